#!/usr/bin/env python3
"""Set up a Windows Python under Wine, on Debian, and run the tests with it.

    windows.py                    the quick tests, and the live ones in tests/windows
    windows.py ARGUMENT...        pytest, with these arguments
    windows.py --python WORD...   that Python, as in `--python -m bci_online demo`
    windows.py --run PROGRAM ...  any Windows program

What it installs is kept in $BCI_ONLINE_WINDOWS, or else in .windows/ in the checkout.
LSL stays on loopback. Needs only the standard library.
"""

import fcntl
import hashlib
import os
import runpy
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import tomllib
import tty
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from environment import ROOT

FOLDER = Path(os.environ.get("BCI_ONLINE_WINDOWS", ROOT / ".windows")).resolve()
PYTHON = FOLDER / "python/python.exe"
_PREFIX = FOLDER / "wine"
_PYTHON_VERSION = "3.11"  # from 3.12, `platform` calls WMI, which crashes Wine 8
_EXTRAS = ("dev", "bundle")
_COMPILER = "x86_64-w64-mingw32-gcc"
_PROGRAMS = {
    "wine": "apt-get install wine wine64",
    _COMPILER: "apt-get install gcc-mingw-w64-x86-64-win32",
    "micromamba": "see https://mamba.readthedocs.io",
}
_LONGEST_STEP_S = 1800
_POLL_S = 0.2
# Wine gives the low numbers to the machine's real ports.
_COM_NUMBERS = range(101, 255, 2)

# Rust's runtime, and so pydantic, needs this function, which Wine has had only since 8.13.
_PROCESS_PRNG = """
#include <windows.h>
#include <ntsecapi.h>
__declspec(dllexport) BOOL WINAPI ProcessPrng(PBYTE data, SIZE_T size) {
    return RtlGenRandom(data, (ULONG)size);
}
"""


def windows_path(path: Path) -> str:
    """Wine shows the whole file system as drive Z."""
    return "Z:" + str(path.resolve()).replace("/", "\\")


def wine_environment() -> dict[str, str]:
    """The variables under which `wine` finds this Python, and this Python finds the checkout."""
    variables = {key: value for key, value in os.environ.items() if not key.startswith("PYTHON")}
    if data := variables.get("BCI_ONLINE_DATA"):
        variables["BCI_ONLINE_DATA"] = windows_path(Path(data))
    folders = (PYTHON.parent, PYTHON.parent / "Library/bin")
    return variables | {
        "WINEPREFIX": str(_PREFIX),
        "WINEDEBUG": os.environ.get("WINEDEBUG", "-all"),
        # NumPy needs the real C runtime, which this Python brings. The rest would open windows.
        "WINEDLLOVERRIDES": "ucrtbase=n,b;winedbg.exe,winemenubuilder.exe,mscoree,mshtml=d",
        "WINEPATH": ";".join(map(windows_path, folders)),
        "PYTHONPATH": windows_path(ROOT),
        "LC_ALL": "C.UTF-8",  # Wine spells file names in the locale's encoding
    }


def prepare() -> None:
    """Install whatever is not there yet."""
    if missing := [f"{name} ({how})" for name, how in _PROGRAMS.items() if not shutil.which(name)]:
        sys.exit(f"error: install {', '.join(missing)}.")
    FOLDER.mkdir(parents=True, exist_ok=True)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = [project["optional-dependencies"].get(extra, []) for extra in _EXTRAS]
    packages = sorted(set(project["dependencies"]).union(*extras))
    with (FOLDER / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        _install("Wine", [_PROCESS_PRNG], _wine_commands())
        _install("Python", [_PYTHON_VERSION], _python_commands())
        _install("packages", [_PYTHON_VERSION, *packages], _package_commands(packages))


def _install(part: str, inputs: list[str], commands: Iterator[list[str | Path]]) -> None:
    stamp = FOLDER / f"installed-{part.lower()}"
    wanted = hashlib.sha256("\n".join(inputs).encode()).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Setting up {part} in {FOLDER}; this happens once.", file=sys.stderr)
    # A log, because Wine's services outlive the command and would hold a pipe open.
    log = FOLDER / f"{part.lower()}.log"
    with log.open("w") as output:
        for command in commands:
            if subprocess.call(
                command,
                env=wine_environment(),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                timeout=_LONGEST_STEP_S,
            ):
                sys.exit(f"{log.read_text()}error: {command[0]} failed; the cause is above.")
    stamp.write_text(wanted)


def _wine_commands() -> Iterator[list[str | Path]]:
    yield ["wine", "wineboot", "--init"]
    yield ["wine", "winecfg", "-v", "win10"]
    library = _PREFIX / "drive_c/windows/system32/bcryptprimitives.dll"
    if not library.exists():
        source = FOLDER / "process_prng.c"
        source.write_text(_PROCESS_PRNG)
        yield [_COMPILER, "-shared", "-o", library, source, "-ladvapi32"]


def _python_commands() -> Iterator[list[str | Path]]:
    yield [
        *("micromamba", "create", "--yes", "--quiet", "--prefix", PYTHON.parent),
        *("--override-channels", "--channel", "conda-forge", "--platform", "win-64"),
        f"python={_PYTHON_VERSION}",
    ]
    # On Linux micromamba puts pip in `lib`, which would hide `Lib` from a path in small letters.
    shutil.rmtree(PYTHON.parent / "lib", ignore_errors=True)


def _package_commands(packages: list[str]) -> Iterator[list[str | Path]]:
    # Unlike pip, uv follows the requirements of another system than the one that it runs on.
    uv = FOLDER / "uv/bin/uv"
    if not uv.exists():
        yield [sys.executable, "-m", "pip", "install", "--target", uv.parents[1], "uv"]
    yield [
        *(uv, "pip", "install", "--python", sys.executable, "--cache-dir", FOLDER / "cache"),
        *("--python-platform", "x86_64-pc-windows-msvc", "--python-version", _PYTHON_VERSION),
        *("--target", PYTHON.parent / "Lib/site-packages", *packages),
    ]


@contextmanager
def null_modem() -> Iterator[str]:
    """Two COM ports wired to each other, as "COM101,COM102"."""
    pairs = [os.openpty(), os.openpty()]
    devices = _PREFIX / "dosdevices"
    first = next(number for number in _COM_NUMBERS if not (devices / f"com{number}").is_symlink())
    links = [devices / f"com{number}" for number in (first, first + 1)]
    for link, (_, terminal) in zip(links, pairs, strict=True):
        tty.setraw(terminal)
        link.symlink_to(os.ttyname(terminal))
    for (source, _), (target, _) in (pairs, pairs[::-1]):
        threading.Thread(target=_copy, args=(source, target), daemon=True).start()
    try:
        yield ",".join(link.name.upper() for link in links)
    finally:
        for link in links:
            link.unlink(missing_ok=True)


def _copy(source: int, target: int) -> None:
    with suppress(OSError):
        while data := os.read(source, 65536):
            while data:
                data = data[os.write(target, data) :]


def run(words: list[str], cwd: Path | None = None, **variables: str) -> int:
    """Run a Windows program to its end, with no input, and give its exit code."""
    with tempfile.TemporaryDirectory(prefix="bci-online-wine-") as folder:
        # By its path, since importing the package would need its dependencies on this side too.
        runpy.run_path(str(ROOT / "bci_online/transport/loopback.py"))["confine_lsl"](Path(folder))
        variables["LSLAPICFG"] = windows_path(Path(os.environ["LSLAPICFG"]))
        # Under Wine, Python does not start if a standard stream is a file.
        process = subprocess.Popen(
            ["wine", *words],
            cwd=cwd,
            env=wine_environment() | variables,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        )
        assert process.stdin and process.stdout and process.stderr
        process.stdin.close()
        for stop in (signal.SIGINT, signal.SIGTERM):
            signal.signal(stop, lambda *_: process.send_signal(signal.SIGINT))
        targets = {process.stdout: sys.stdout.buffer, process.stderr: sys.stderr.buffer}
        # Wine's services may hold the pipes open, so their end does not mark the program's.
        while targets:
            has_ended = process.poll() is not None
            ready = select.select(list(targets), [], [], 0 if has_ended else _POLL_S)[0]
            if has_ended and not ready:
                break
            for pipe in ready:
                if data := os.read(pipe.fileno(), 65536):
                    targets[pipe].write(data)
                    targets[pipe].flush()
                else:
                    del targets[pipe]
        return process.wait(_LONGEST_STEP_S)


def main(words: list[str]) -> int:
    if words[:1] in (["-h"], ["--help"]):
        print(__doc__)
        return 0
    prepare()
    if words[:1] == ["--run"]:
        return run(words[1:])
    if words[:1] == ["--python"]:
        return run([str(PYTHON), *words[1:]])
    with null_modem() as ports:
        pytest = [str(PYTHON), "-m", "pytest", "-m", "not slow"]
        return run([*pytest, *words], ROOT, BCI_ONLINE_NULL_MODEM=ports)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
