#!/usr/bin/env python3
"""Build a folder that holds bci-online and needs no Python, for the system that this runs on.

PyInstaller makes the program, out of Python and its standard library. The package and its
dependencies go beside that whole, as pip installs them. Many of them find modules, data and
libraries by name while they run, and PyInstaller's search of their code would miss those.
Needs only the standard library.
"""

import argparse
import compileall
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import tomllib
from importlib.util import find_spec
from pathlib import Path
from py_compile import PycInvalidationMode

from bundling.licences import write_licences
from environment import ROOT

# Boards such as OpenBCI's, and keys for a game. The other extras serve research.
_EXTRAS = "brainflow,keys"
_PYINSTALLER = "pyinstaller>=6.10"
_WORK = ROOT / "build/bundle" / sys.platform
_PROGRAM = "bci-online.exe" if os.name == "nt" else "bci-online"
_LONGEST_STEP_S = 1800
_ONLY_FOR_COMPILING = {".a", ".lib", ".pxd", ".pyx"}
# BrainFlow's one wheel has the libraries of every system.
_FOR_OTHER_SYSTEMS = {"win32": {".dylib", ".so"}, "darwin": {".dll"}, "linux": {".dll", ".dylib"}}


def run(*words: str | Path, cwd: Path = ROOT) -> None:
    if subprocess.call(words, cwd=cwd, timeout=_LONGEST_STEP_S):
        sys.exit(f"error: `{' '.join(map(str, words))}` failed; the cause is above.")


def build_environment() -> Path:
    """The Python of an environment that has pip and PyInstaller."""
    folder = _WORK / "tools"
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        run(sys.executable, "-m", "venv", folder)
    run(python, "-m", "pip", "install", "--quiet", _PYINSTALLER)
    return python


def install_packages(python: Path, extras: str, added: list[str], target: Path) -> None:
    package = f".[{extras}]" if extras else "."
    # pip would warn of conflicts with the environment, which is no part of the folder.
    quietly = "--quiet", "--no-compile", "--no-warn-conflicts"
    run(python, "-m", "pip", "install", *quietly, "--target", target, package, *added)


def trim(packages: Path) -> None:
    """Remove what never runs, and what names the computer that built it."""
    # curryreader asks for pip, and never uses it.
    installers = packages / "bin", packages / "pip", *packages.glob("pip-*.dist-info")
    for folder in (*installers, *packages.rglob("tests"), *packages.rglob("__pycache__")):
        shutil.rmtree(folder, ignore_errors=True)
    unused = _ONLY_FOR_COMPILING | _FOR_OTHER_SYSTEMS.get(sys.platform, set())
    for path in packages.rglob("*"):
        if path.is_file() and (path.suffix in unused or path.name == "direct_url.json"):
            path.unlink()


def compile_modules(packages: Path) -> None:
    """The program writes no bytecode, so without this it would compile at every start."""
    # Copying or zipping changes the files' times, so the bytecode must not depend on them.
    mode = PycInvalidationMode.UNCHECKED_HASH
    if not compileall.compile_dir(
        packages, quiet=1, stripdir=str(packages.parent), invalidation_mode=mode
    ):
        sys.exit("error: a module does not compile; the cause is above.")


def check(program: Path) -> None:
    """Go from a recording to a report, which loads most of what is there, and sends nothing."""
    with tempfile.TemporaryDirectory() as folder:
        run(program, "simulate", "--out", "check.xdf", "--trials", "10", cwd=Path(folder))
        run(program, "calibrate", "check.xdf", "--out", "check.npz", cwd=Path(folder))


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    system = f"{platform.system()}-{platform.machine()}".lower()
    parser.add_argument(
        "--out", type=Path, default=ROOT / "dist" / system, help="make bci-online/ in this folder"
    )
    parser.add_argument("--extras", default=_EXTRAS, help=f"default: {_EXTRAS}")
    parser.add_argument(
        "--add", action="append", default=[], metavar="PACKAGE", help="also install this"
    )
    parser.add_argument(
        "--packages",
        type=Path,
        metavar="FOLDER",
        help="install nothing, but copy this, which `pip install --target` has filled",
    )
    given = parser.parse_args()
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    known = project["optional-dependencies"]
    if wrong := set(filter(None, given.extras.split(","))) - set(known):
        parser.error(f"there is no extra {', '.join(sorted(wrong))}. Valid: {', '.join(known)}.")
    if given.packages and not (given.packages / "bci_online/demo/game_files").is_dir():
        parser.error(f"bci-online is not installed in {given.packages}.")
    if given.packages and (given.add or given.extras != _EXTRAS):
        parser.error("--packages installs nothing, so leave out --extras and --add.")
    folder = given.out / "bci-online"
    if folder.exists() and not (folder / "packages/bci_online").is_dir():
        parser.error(f"{folder} exists, and is not an earlier build. Remove it, or give --out.")
    if (folder / "calibrations").exists():
        parser.error(f"{folder / 'calibrations'} would be lost. Move it, or give --out.")
    return given


def main() -> None:
    given = arguments()
    is_ready = given.packages and find_spec("PyInstaller")
    python = Path(sys.executable) if is_ready else build_environment()
    # It takes the place of an earlier build only once it has passed the check.
    staged = _WORK / "bci-online"
    places = "--distpath", _WORK, "--workpath", _WORK / "pyinstaller"
    spec = ROOT / "scripts/bundling/program.spec"
    run(python, "-m", "PyInstaller", "--noconfirm", "--log-level", "WARN", *places, spec)
    # Wine finds this only beside the program, and NumPy fails on Wine's. Windows ignores it.
    if (c_runtime := staged / "_internal/ucrtbase.dll").exists():
        shutil.copy(c_runtime, staged)
    packages = staged / "packages"
    if given.packages:
        shutil.copytree(given.packages, packages, ignore=shutil.ignore_patterns("tests"))
    else:
        install_packages(python, given.extras, given.add, packages)
    trim(packages)
    compile_modules(packages)
    write_licences(staged)
    check(staged / _PROGRAM)
    folder = given.out / "bci-online"
    if folder.exists():
        shutil.rmtree(folder)
    given.out.mkdir(parents=True, exist_ok=True)
    shutil.move(staged, folder)
    sizes = [path.lstat().st_size for path in folder.rglob("*") if path.is_file()]
    print(f"Built {folder}: {sum(sizes) / 1e6:.0f} MB in {len(sizes)} files.")


if __name__ == "__main__":
    main()
