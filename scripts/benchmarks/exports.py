"""The time and memory of `export --visits --report` on a synthetic study.

From the repository's root: `python -m scripts.benchmarks.exports`. It exits 1 if an export takes
over a minute or 1 GB. One visit's files are linked into all the others, so the study needs little
room, and they are read from the system's cache rather than from a disk.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import psutil

from bci_online.cues.cued_file import CuedFile
from bci_online.cues.protocol import Step, balanced_order, plan, therapy_plan
from bci_online.imagery import REST
from bci_online.messages import Prediction
from bci_online.session.device_record import DeviceStarted, DeviceStopped, TrialCued
from bci_online.session.folder import Folder
from bci_online.session.learning.erd_history import ErdHistory
from bci_online.session.learning.scoring import save_score
from bci_online.session.plan import TIMING
from bci_online.session.progress import BlockScore
from bci_online.session.results import TrialResult
from bci_online.session.therapy_file import AttemptRecord, TherapyBlock, TherapyTrial
from bci_online.sources.simulation.headset import SyntheticHeadset

from .table import print_table

PATIENTS, VISITS, CHANNELS, THERAPY_BLOCKS = 20, 15, 16, 3
MOST_S, MOST_MB = 60, 1000
_HANDS = "left", "right"
_READ_S, _MOVED = 0.1, (1.6, 3.8)


def _record(path: Path, steps: list[Step], kind: str) -> None:
    """Write a recording a tenth of a second at a time, as a session does."""
    headset = SyntheticHeadset(CHANNELS, seed=len(steps))
    description, now_s = {"type": "EEG", "unit": "microvolts"}, 0.0
    with path.open("wb") as file:
        saved = CuedFile(
            file,
            name="synthetic",
            rate=headset.rate,
            channels=[{"label": name, **description} for name in headset.channels],
            dtype=np.dtype(np.float32),
            classes=() if kind == "use" else _HANDS,
        )
        for step in [*steps, Step("end", 1, 0)]:
            cue = step.label if step.phase == "imagery" else None
            if kind != "use":
                saved.mark(step.marker, now_s)
            samples = headset.read(round(step.seconds * headset.rate), cue or REST)
            stamps = now_s + np.arange(len(samples)) / headset.rate
            for read in np.array_split(np.arange(len(samples)), round(step.seconds / _READ_S)):
                saved.add_samples(samples[read], stamps[read])
            if kind == "therapy" and cue:
                _log_trial(saved, cue, now_s)
            if kind == "use":
                window = {"seq": 0, "time": 0, "sample": 0, "stream_time": now_s, "quality": "ok"}
                prediction = Prediction(
                    **window, label=cue, probabilities=dict.fromkeys(_HANDS, 0.5)
                )
                saved.log(prediction.model_dump_json(), now_s, f"effort:{cue or 'none'}")
            now_s += step.seconds
        saved.finish()


def _log_trial(saved: CuedFile, cue: str, onset_s: float) -> None:
    cued = TrialCued(cue=cue, cued_by="session", mode="attempt", arm="real")
    started = DeviceStarted(label=cue, cause="attempt", after_s=_MOVED[0])
    stopped = DeviceStopped(label=cue, cause="attempt ended", moved_s=_MOVED[1] - _MOVED[0])
    events = (
        [(cued, 0.0)] if cue == REST else [(cued, 0.0), (started, _MOVED[0]), (stopped, _MOVED[1])]
    )
    for event, after_s in events:
        saved.log(event.model_dump_json(), onset_s + after_s, event.marker)


def _one_visit(folder: Folder) -> None:
    """A rest, a block of practice, three of therapy, and the recording of use beside those."""
    folder.path.mkdir()
    _record(folder.new_path("rest"), plan([], TIMING), "rest")
    labels = balanced_order(_HANDS, 5, 0)
    _record(path := folder.new_path("block"), plan(labels, TIMING)[:-1], "block")
    decided = {"decoded": "left", "probabilities": dict.fromkeys(_HANDS, 0.5)}
    save_score(
        path, BlockScore(decoder="d", trials=[TrialResult(cue=cue, **decided) for cue in labels])
    )
    labels = [*balanced_order(_HANDS, 10, 0), *3 * [REST]]
    steps = therapy_plan(labels, TIMING)
    _record(folder.new_path("use"), THERAPY_BLOCKS * [*steps, Step("break", 60, 0)], "use")
    attempted = decided | {
        "attempts": {"left": AttemptRecord(peak=1, limit=0.5, moved=[_MOVED])},
        "shares": [(step / 10, 0.5) for step in range(40)],
    }
    block = TherapyBlock(
        decoder="d", sham=None, trials=[TherapyTrial(cue=cue, **attempted) for cue in labels]
    )
    for _ in range(THERAPY_BLOCKS):
        _record(path := folder.new_path("therapy"), steps, "therapy")
        path.with_suffix(".json").write_text(block.model_dump_json())


def _link_study(visit: Folder, study: Path) -> None:
    for person in range(1, PATIENTS + 1):
        (folder := study / f"p{person:02}").mkdir(parents=True)
        for number in range(VISITS):
            day = date(2026, 1, 5) + timedelta(days=7 * (number // 3) + 2 * (number % 3))
            for path in visit.path.iterdir():
                _, file_number, *_, kind = path.name.split("-")
                os.link(
                    path, folder / f"{folder.name}-{10 * number + int(file_number):03}-{day}-{kind}"
                )


def _cost(study: Path) -> tuple[float, float, float]:
    """Seconds on the clock and of the processor, and peak MB."""
    words = [sys.executable, "-m", "bci_online", "export", study]
    words += ["--visits", study / "visits.csv", "--report", study / "report.html"]
    started, busy_s, peak = time.perf_counter(), 0.0, 0
    process = psutil.Popen(words, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, process.memory_info().rss)
            busy_s = sum(process.cpu_times()[:2])
        time.sleep(0.02)
    if process.returncode:
        sys.exit("error: export failed.")
    return time.perf_counter() - started, busy_s, peak / 1e6


def report() -> bool:
    """Gives whether it was within its limits."""
    with tempfile.TemporaryDirectory() as scratch:
        visit = Folder("visit", Path(scratch))
        cold, warm = Path(scratch, "cold"), Path(scratch, "warm")
        _one_visit(visit)
        size_gb = PATIENTS * VISITS * sum(p.stat().st_size for p in visit.path.iterdir()) / 1e9
        _link_study(visit, cold)
        ErdHistory(visit, ()).rows((), lambda: None)
        _link_study(visit, warm)
        costs = {"As sessions leave it": _cost(warm), "With no saved ERD": _cost(cold)}
    study = f"{PATIENTS} patients, {VISITS} visits, {size_gb:.1f} GB"
    heading = study, "Seconds", "CPU seconds", "Peak MB"
    print_table(heading, ([name, *map(round, cost)] for name, cost in costs.items()))
    return all(seconds < MOST_S and peak_mb < MOST_MB for seconds, _, peak_mb in costs.values())


if __name__ == "__main__":
    sys.exit(0 if report() else "failed: the export is over its limits")
