"""Time and peak memory of the whole `calibrate` command, with or without its report."""

import functools
import time
from contextlib import chdir, suppress
from pathlib import Path

import numpy as np
import psutil
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer

from bci_online.sources.simulation.save import save_session
from bci_online.sources.simulation.session import synthetic_recording

from .live_rig import python, workspace

ON_WINDOWS = "benchmarks.calibration:log_variance"


def _log_variances(windows: np.ndarray) -> np.ndarray:
    return np.log(windows.var(axis=2))


def log_variance() -> Pipeline:
    """An estimator on windows that is so cheap that the time and memory are ours."""
    return make_pipeline(FunctionTransformer(_log_variances), LogisticRegression(max_iter=1000))


@functools.cache
def _synthetic_run(seed: int) -> Path:
    """The size of a PhysioNet run: 64 channels at 160 Hz for two minutes."""
    path = workspace() / f"run{seed}_raw.fif"
    save_session(synthetic_recording(64, rate=160, trials_per_class=8, seed=seed), path)
    return path


def cost(
    method: str, runs: int, physionet: Path | None = None, *, report: bool = True
) -> tuple[float, float]:
    """Seconds and MB, on S001R04 and S001R08 if their folder is given, else on synthetic runs."""
    if physionet:
        words = [*(next(physionet.rglob(f"S001R0{n}.edf")) for n in (4, 8))]
        words += ["--events", "T1=left,T2=right", "--rest", "T0"]
    else:
        words = [*map(_synthetic_run, range(runs)), "--events", "left,right", "--rest", "rest"]
    words += ["--method", method, "--out", workspace() / "timed.npz", "--overwrite"]
    words += ["--input", "aligned"] if method == ON_WINDOWS else []
    words += [] if report else ["--no-report"]
    started, peak = time.perf_counter(), 0
    # A method's module is looked for in the working folder.
    folder = Path(__file__).parents[1] if method == ON_WINDOWS else Path.cwd()
    with chdir(folder), python("-m", "bci_online", "calibrate", *words) as child:
        while child.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, psutil.Process(child.pid).memory_info().rss)
            time.sleep(0.02)
    if child.returncode:
        raise RuntimeError(f"calibrating {method} failed")
    return time.perf_counter() - started, peak / 1e6
