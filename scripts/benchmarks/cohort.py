"""`evaluate --person` on PhysioNet: its time on one core and on two, and its memory."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from .table import print_table

_FLAGS = "--events", "T1=left,T2=right", "--rest", "T0", "--method", "ensemble,mdsm"


def _cost(files: list[Path], jobs: int) -> tuple[float, float]:
    """Seconds, and the peak MB of all its processes together."""
    command = [sys.executable, "-m", "bci_online", "evaluate", *files, "--person", r"S\d{3}"]
    started, peak = time.perf_counter(), 0
    with tempfile.TemporaryDirectory() as folder:
        words = [*command, *_FLAGS, "--jobs", str(jobs)]
        process = psutil.Popen(words, cwd=folder, stdout=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.2)
    if process.returncode:
        sys.exit("error: evaluate failed.")
    return time.perf_counter() - started, peak / 1e6


def report(folder: Path) -> None:
    files = sorted(path.resolve() for n in (4, 8, 12) for path in folder.rglob(f"S???R{n:02}.edf"))
    cases = [(files[:9], 2), (files, 2), (files, 1)]
    rows = ([len(chosen) // 3, jobs, *map(round, _cost(chosen, jobs))] for chosen, jobs in cases)
    print_table(["People", "Cores", "Seconds", "Peak MB"], rows)
