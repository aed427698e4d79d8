"""Synthetic folders to export, and reading the exports back."""

import csv

import numpy as np
from click.testing import CliRunner

from bci_online.cli import export
from bci_online.cues.cued_file import CuedFile
from bci_online.cues.protocol import Step, plan, therapy_plan
from bci_online.session.device_record import DeviceStarted, DeviceStopped, TrialCued
from bci_online.session.plan import TIMING
from bci_online.session.therapy_file import AttemptRecord, TherapyBlock, TherapyTrial

RATE = 128
CHANNELS = "C3", "C4", "Cz", "FC3", "FC4", "CP3"


def run(*words):
    return CliRunner().invoke(export.command, [*map(str, words)], catch_exceptions=False)


def rows_of(path, **dialect):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file, **dialect))


def table(flag, folder):
    """The rows of `--trials` or `--visits`."""
    run(folder, flag, out := folder.parent / "table.csv", "--overwrite")
    return rows_of(out)


def add_cued(folder, cues, moved=None, change=None, arm="real", others=(), **result):
    """A block with the session's timing, whose EEG is noise that the electrodes share.

    With `moved`, it is therapy, and the device moves over that span of each trial but rest.
    `change` may alter the samples in place. It is given them, and each trial's cue and onset.
    `others` are columns that are not EEG, and `result` goes into each trial of `therapy.json`.
    """
    is_therapy = moved is not None
    steps = therapy_plan(cues, TIMING) if is_therapy else plan(cues, TIMING)[:-1]
    steps.append(Step("end", 1, 0))
    starts = np.cumsum([0, *(step.seconds for step in steps)]).tolist()
    trials = [(s.label, at) for s, at in zip(steps, starts, strict=False) if s.phase == "imagery"]
    path = folder.new_path("therapy" if is_therapy else "block")
    random, count = (
        np.random.default_rng(len(folder.entries("block", "therapy"))),
        starts[-1] * RATE,
    )
    samples = random.normal(0, 5, (int(count), len(CHANNELS) + len(others)))
    samples += random.normal(0, 10, (int(count), 1))
    if change:
        change(samples, trials)
    columns = [*({"label": name, "type": "EEG", "unit": "uV"} for name in CHANNELS), *others]
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        known = {"rate": RATE, "channels": columns, "dtype": np.dtype(np.float32)}
        saved = CuedFile(file, name="cap", classes=sorted({*cues} - {"rest"}), **known)
        for step, start, stop in zip(steps, starts, starts[1:], strict=False):
            saved.mark(step.marker, start)
            numbers = np.arange(int(start * RATE), int(stop * RATE))
            saved.add_samples(samples[numbers], numbers / RATE)
            if is_therapy and step.phase == "imagery":
                _log_trial(saved, step.label, start, moved, arm)
        saved.finish()
    if is_therapy:
        spans = [moved] if moved else []
        seen = {"attempts": {cues[0]: AttemptRecord(peak=1, limit=0.5, moved=spans)}}
        results = [TherapyTrial(**{"cue": cue, "decoded": cue} | seen | result) for cue in cues]
        block = TherapyBlock(decoder="d.npz", sham=None if arm == "real" else "p00", trials=results)
        path.with_suffix(".json").write_text(block.model_dump_json())
    return path


def _log_trial(saved, cue, onset_s, moved, arm):
    events = [(TrialCued(cue=cue, cued_by="session", mode="attempt", arm=arm), 0)]
    if moved and cue != "rest":
        (start_s, stop_s), cause = moved, "attempt" if arm == "real" else "sham"
        events.append((DeviceStarted(label=cue, cause=cause, after_s=start_s), start_s))
        events.append((DeviceStopped(label=cue, cause="length", moved_s=stop_s - start_s), stop_s))
    for event, after_s in events:
        saved.log(event.model_dump_json(), onset_s + after_s, event.marker)


def part(onset_s, start_s, stop_s):
    return slice(round((onset_s + start_s) * RATE), round((onset_s + stop_s) * RATE))


def scaled(gain, start_s=0, stop_s=4, channels=slice(None)):
    """A change for `add_cued`: this part of each movement's trial has that much amplitude."""

    def change(samples, trials):
        for cue, onset_s in trials:
            samples[part(onset_s, start_s, stop_s), channels] *= 1 if cue == "rest" else gain

    return change


def cap_off(noise_uv, first=0):
    """A change for `add_cued`: the cap is off from just before that trial."""

    def change(samples, trials):
        off = samples[part(trials[first][1], -0.5, 1000)]
        off[:] = np.random.default_rng(0).normal(0, noise_uv, off.shape)

    return change
