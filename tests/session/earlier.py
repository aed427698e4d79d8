"""Synthetic files in a person's folder, as if a session had recorded them."""

import re
from dataclasses import replace

from bci_online.decoding.settings import Settings
from bci_online.recordings.options import ReadOptions
from bci_online.recordings.recording import Cue
from bci_online.session.commands import ReviewFolder
from bci_online.session.folder import Folder
from bci_online.session.learning.learner import Learner
from bci_online.session.person_settings import PersonSettings, save_settings
from bci_online.session.plan import Plan
from bci_online.sources.simulation.headset import SyntheticHeadset
from bci_online.sources.simulation.save import save_session
from bci_online.sources.simulation.session import synthetic_recording

LAYOUT = 6
HANDS = "left", "right"
# For tests that time no movement. A headset that runs 12 times too fast would otherwise make the
# live process and the browser handle 120 windows a second.
COARSE = Settings(hop_s=0.4, folds=2)


def add_block(folder, classes=HANDS, layout=LAYOUT, trials=5, change=lambda same: same):
    path = folder.new_path("block")
    seed = len(folder.entries("block", "rest"))
    recording = synthetic_recording(layout, classes=classes, trials_per_class=trials, seed=seed)
    save_session(change(replace(recording, name="cap")), path)
    return path


def add_rest(folder, classes=HANDS, layout=LAYOUT, seconds=30, gain=1):
    headset = SyntheticHeadset(layout, seed=100 + len(folder.entries("block", "rest")))
    like = synthetic_recording(layout, classes=classes, trials_per_class=1)
    samples, cues = headset.read(round(seconds * headset.rate)), (Cue(0, seconds, "idle"),)
    save_session(
        replace(like, name="cap", samples=gain * samples, cues=cues), folder.new_path("rest")
    )


def save_decoding(folder, decoding):
    """Sessions in this folder will decode with these settings, as after `--config`."""
    save_settings(folder, PersonSettings(decoding=decoding))


def review(folder, classes=HANDS, cap=None, **plan):
    return Learner(folder, Plan(classes, **plan), ReadOptions(), lambda _: None).review(
        ReviewFolder(cap)
    )


def practised_folder(root):
    """With a decoder that is quick to fit, and good enough for the device to follow."""
    folder = Folder("p01", root)
    add_rest(folder)
    add_block(folder, trials=10)
    assert review(folder, decoding=Settings(method="mdsm", population="none")).decoder.above_chance
    return folder


def skip_the_report(decoder):
    """A session draws none where there is one, which saves it seconds."""
    decoder.path.with_suffix(".html").touch()


def backdate(folder_path, day="2020-02-02"):
    """Gives each file's bytes, by its new path."""
    for path in list(folder_path.iterdir()):
        path.rename(path.with_name(re.sub(r"\d{4}-\d\d-\d\d", day, path.name)))
    return {path: path.read_bytes() for path in folder_path.iterdir()}
