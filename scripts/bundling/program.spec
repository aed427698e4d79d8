# PyInstaller's recipe for the program: Python, its standard library, and entry.py.
import os
import pkgutil
import sys
from importlib.metadata import distribution
from importlib.util import find_spec
from pathlib import Path

# Nothing in the folder uses these. Readline and GDBM would also bring the GPL with them.
LEFT_OUT = {
    *("tkinter", "_tkinter", "turtle", "turtledemo", "idlelib", "antigravity", "this"),
    *("curses", "_curses", "_curses_panel", "readline", "_dbm", "_gdbm", "nis", "_sqlite3"),
    *("sqlite3", "test", "ensurepip", "venv", "lib2to3", "distutils", "pydoc_data"),
    *("setuptools", "pkg_resources", "_distutils_hack", "sitecustomize", "usercustomize"),
}
# Wheels for Windows count on these, and a new computer has none of them.
WINDOWS_RUNTIME = ("python3.dll", "msvcp140.dll", "vcruntime140.dll", "vcruntime140_1.dll")


def with_submodules(name):
    if spec := find_spec(name):
        yield name
        for inner in pkgutil.iter_modules(spec.submodule_search_locations or [], f"{name}."):
            if inner.ispkg:
                yield from with_submodules(inner.name)
            elif not inner.name.endswith("__main__"):
                yield inner.name


def windows_library(name):
    for folder in (Path(sys.base_prefix), Path(os.environ["SYSTEMROOT"], "System32")):
        if (folder / name).exists():
            return str(folder / name), "."
    sys.exit(f"error: {name} is missing. Install Microsoft's Visual C++ Redistributable.")


analysis = Analysis(
    [str(Path(SPECPATH, "entry.py"))],
    hiddenimports=[
        module
        for name in sorted(sys.stdlib_module_names - LEFT_OUT)
        for module in with_submodules(name)
    ],
    excludes=sorted(LEFT_OUT),
    binaries=[windows_library(name) for name in WINDOWS_RUNTIME if os.name == "nt"],
)
program = EXE(
    PYZ(analysis.pure), analysis.scripts, exclude_binaries=True, name="bci-online", upx=False
)
COLLECT(program, analysis.binaries, analysis.datas, name="bci-online", upx=False)

sys.path.insert(0, SPECPATH)
from licences import write_runtime_licences

write_runtime_licences(
    Path(DISTPATH, "bci-online"),
    distribution("pyinstaller"),
    [Path(source) for _, source, kind in analysis.binaries if kind == "BINARY"],
)
