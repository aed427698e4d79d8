"""The checkout's own virtual environment, made on first use. Needs only the standard library."""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
_FOLDER = ROOT / ".venv"
_OLDEST_PYTHON = (3, 11)


def prepare(extra: str = "") -> Path:
    """Install the package and the named extra, if need be, and return the environment's Python."""
    if sys.version_info < _OLDEST_PYTHON:
        sys.exit(f"error: bci-online needs Python 3.11 or later, not {sys.version.split()[0]}.")
    # Compiling only the modules that get used takes a fraction of the time that pip would.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    python = _FOLDER / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp = _FOLDER / f"installed-{extra or 'base'}"
    fingerprint = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    if python.exists() and stamp.exists() and stamp.read_text() == fingerprint:
        return python
    print(f"Installing bci-online into {_FOLDER}; this happens once.", file=sys.stderr)
    target = f".[{extra}]" if extra else "."
    for command in (
        [sys.executable, "-m", "venv", str(_FOLDER)],
        [str(python), "-m", "pip", "install", "--quiet", "--no-compile", "--editable", target],
    ):
        if subprocess.call(command, cwd=ROOT, stdout=sys.stderr):
            sys.exit(
                f"error: `{' '.join(command[1:])}` failed; the cause is above. Setting up needs "
                "the network, and on Debian or Ubuntu the python3-venv package."
            )
    stamp.write_text(fingerprint)
    return python
