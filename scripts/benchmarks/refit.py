"""From a block's end until the next decoder can give feedback, on real EEG at 500 Hz.

It times the session's learner in this process. PhysioNet's S001 gives the rest and six blocks.
"""

import os
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from bci_online.recordings.options import ReadOptions
from bci_online.recordings.recording import Cue, Recording
from bci_online.session import commands, updates
from bci_online.session.folder import Cap, Folder
from bci_online.session.learning.learner import Learner
from bci_online.session.plan import Plan
from bci_online.sources.simulation.save import save_session

from .live_rig import workspace
from .step import resampled
from .table import print_table

_NAMES = {"T0": "rest", "T1": "left", "T2": "right"}
_BLOCK_CUES = 20  # ten movements, each with its rest
_PLAN = Plan(("left", "right"))


def recordings(physionet: Path) -> tuple[Recording, list[Recording]]:
    def cut(run: int, cues: list[Cue] | None = None) -> Recording:
        whole = resampled(physionet, run)
        cues = cues or [replace(cue, name=_NAMES[cue.name]) for cue in whole.cues[1:][:_BLOCK_CUES]]
        samples = whole.samples[: round((cues[-1].onset_s + cues[-1].duration_s + 1) * whole.rate)]
        named = {"events": {name: name for name in _PLAN.classes}, "rest": "rest"}
        return replace(whole, name="cap", samples=samples, cues=tuple(cues), **named)

    return cut(1, [Cue(0, 57, "idle")]), [cut(run) for run in (3, 4, 7, 8, 11, 12)]


def waits_s(physionet: Path, earlier: int) -> dict[str, float]:
    """Seconds until the feedback, the score and the verdict.

    `earlier` blocks from another day are put in the folder first. With enough of them, the decoder
    learns from as many trials as it ever does, which is 100.
    """
    rest, blocks = recordings(physionet)
    folder = Folder("p01", Path(tempfile.mkdtemp(dir=workspace())))
    today, folder.day = folder.day, "2020-01-01"
    for number in range(earlier):
        path = folder.new_path("block")
        if 0 < number < earlier - len(blocks):
            os.link(folder.entries("block")[0].path, path)
        else:  # no two that are learned from may be the same
            like = blocks[number % len(blocks)]
            save_session(replace(like, samples=like.samples * (1.01 + number / 1e4)), path)
        path.with_suffix(".json").write_text('{"decoder": null, "trials": [{"cue": "left"}]}')
    folder.day = today
    moments = {}  # when each kind of update first came
    save_session(rest, folder.new_path("rest"))
    for block in blocks[:-1]:
        save_session(block, folder.new_path("block"))

    def on_update(update: updates.Update) -> None:
        moments.setdefault(type(update), time.perf_counter())

    learner = Learner(folder, _PLAN, ReadOptions(), on_update)
    cap = Cap("cap", rest.channels)
    before = learner.review(commands.ReviewFolder(cap)).decoder
    last = folder.new_path("block")
    save_session(blocks[-1], last)
    moments.clear()
    started = time.perf_counter()
    after = learner.review(commands.ReviewFolder(cap, True, (last, before.path))).decoder
    if after.path == before.path:
        raise RuntimeError("it did not refit")
    moments[None] = time.perf_counter()
    stages = {"feedback": updates.DecoderFitted, "score": updates.BlocksScored, "verdict": None}
    return {name: moments[kind] - started for name, kind in stages.items()}


def report(physionet: Path) -> None:
    rows = (
        [earlier, *(f"{wait_s:.1f}" for wait_s in waits_s(physionet, earlier).values())]
        for earlier in (0, 300)
    )
    print_table(["Earlier blocks", "Feedback, s", "Score, s", "Verdict, s"], rows)
