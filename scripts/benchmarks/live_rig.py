"""What the live benchmarks and the soak share: a synthetic calibration, and child processes."""

import atexit
import functools
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pylsl

from bci_online import Calibration
from bci_online.arrays import FloatArray
from bci_online.transport.loopback import confine_lsl

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1")


@functools.cache
def workspace() -> Path:
    """A folder that lasts until exit. From here on, LSL stays on loopback."""
    folder = Path(tempfile.mkdtemp(prefix="bci-online-live-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    confine_lsl(folder)
    return folder


@functools.cache
def calibrated(channels: int, rate: float, **settings: object) -> Path:
    """A calibration file for the synthetic person of `later_session`."""
    from bci_online import calibrate
    from bci_online.sources.simulation.session import synthetic_recording

    path = Path(tempfile.mkdtemp(dir=workspace())) / "synthetic.npz"
    session = synthetic_recording(channels, rate=rate, trials_per_class=10)
    calibrate(session, **settings).save(path)
    return path


def later_session(channels: int, rate: float) -> FloatArray:
    """Synthetic (samples, channels), forwards then backwards, so that it loops without a step."""
    from bci_online.sources.simulation.session import synthetic_recording

    samples = synthetic_recording(channels, rate=rate, trials_per_class=2, seed=1).samples
    return np.concatenate([samples, samples[::-1]])


def outlet_for(name: str, calibration: Calibration) -> pylsl.StreamOutlet:
    channels = calibration.channels
    info = pylsl.StreamInfo(name, "EEG", len(channels), calibration.rate, "float32", name)
    info.set_channel_labels(channels)
    info.set_channel_types("EEG")
    info.set_channel_units("microvolts")
    return pylsl.StreamOutlet(info)


def free_endpoint() -> str:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@contextmanager
def python(*words: object) -> Iterator["subprocess.Popen[bytes]"]:
    """A child with one BLAS thread, ended on leaving. Its output shows only if it fails."""
    with tempfile.TemporaryFile(dir=workspace()) as output:
        command = [sys.executable, *map(str, words)]
        child = subprocess.Popen(
            command, env=os.environ | _ONE_THREAD, stdout=output, stderr=output
        )
        try:
            yield child
        finally:
            if child.poll():
                output.seek(0)
                sys.stderr.write(output.read().decode(errors="replace"))
            child.kill()
            child.wait()


def run_words(model: Path, stream: str, endpoint: str) -> list[object]:
    return ["-m", "bci_online", "run", model, "--stream", stream, "--bind", endpoint]
