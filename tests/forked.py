"""Commands that only read and write files, run in a fork of a process with their imports done.

Each still has a process of its own, and saves the two seconds that those imports take.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

_OFFLINE = ("calibrate", "decode", "evaluate", "export", "inspect", "population")
CAN_FORK = sys.platform == "linux"

_IMPORTS = [
    "bci_online.calibration.comparing.cohort",
    "bci_online.calibration.report.page",
    "bci_online.methods.estimators",
    "mne.epochs",
    "mne.io.edf",
    "pandas",
    "skops.io",
    "tests.forked",
]


def is_offline(words):
    """Whether this command line only reads and writes files."""
    name = words[0] if words else None
    return name in _OFFLINE or (name == "simulate" and "--out" in words)


def run_forked(words, timeout, cwd=None):
    forking = multiprocessing.get_context("forkserver")
    forking.set_forkserver_preload(_IMPORTS)
    with tempfile.TemporaryDirectory() as folder:
        outputs = [Path(folder, name) for name in ("out", "err")]
        child = forking.Process(target=_main, args=(words, cwd or Path.cwd(), outputs))
        child.start()
        child.join(timeout)
        if child.is_alive():
            child.kill()
            raise subprocess.TimeoutExpired(words, timeout)
        printed = [path.read_text("utf-8") for path in outputs]
    return subprocess.CompletedProcess(words, child.exitcode, *printed)


def _main(words, cwd, outputs):
    from joblib.externals.loky import reusable_executor

    from bci_online.cli.main import main

    os.chdir(cwd)
    for number, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), number)
    sys.argv[1:] = words
    try:
        main()
    finally:  # a fork runs no exit handlers, and would wait for the workers
        if executor := reusable_executor._executor:
            executor.shutdown(kill_workers=True)
