"""What the folder's program runs. It also stands in for Python in the processes that it starts."""

import multiprocessing
import os
import runpy
import sys
import webbrowser
from importlib import import_module
from pathlib import Path
from typing import Any

_LOKY = "joblib.externals.loky.backend"


def run_as_joblib_worker(words: list[str]) -> None:
    """joblib starts its workers as if this program were Python. Returns if this is not one."""
    if words[:1] == ["--multiprocessing-fork"] and words[-1].isdecimal():
        import_module(f"{_LOKY}.popen_loky_win32").main(int(words[-1]), os.getppid())
        sys.exit()
    # Python's options, such as -B, may come first.
    index = next((index for index, word in enumerate(words) if not word.startswith("-")), 0)
    if index and words[index - 1] == "-m" and words[index].startswith(f"{_LOKY}."):
        sys.argv = words[index:]
        runpy.run_module(words[index], run_name="__main__", alter_sys=True)
        sys.exit()
    if index and words[index - 1] == "-c" and words[index].startswith(f"from {_LOKY}."):
        sys.argv = ["-c", *words[index + 1 :]]
        exec(words[index], {})
        sys.exit()


def keep_libraries_from_the_browser() -> None:
    """On Linux, PyInstaller puts the folder's libraries first, and a browser needs the system's."""
    open_page, bundled = webbrowser.open, os.environ["LD_LIBRARY_PATH"]

    def open_with_system_libraries(*arguments: Any, **options: Any) -> bool:
        os.environ["LD_LIBRARY_PATH"] = os.environ.get("LD_LIBRARY_PATH_ORIG", "")
        try:
            return open_page(*arguments, **options)
        finally:
            os.environ["LD_LIBRARY_PATH"] = bundled

    webbrowser.open = open_with_system_libraries


if __name__ == "__main__":
    sys.path.append(str(Path(sys.executable).resolve().with_name("packages")))
    run_as_joblib_worker(sys.argv[1:])
    multiprocessing.freeze_support()
    if sys.platform == "linux":
        keep_libraries_from_the_browser()
    # By name, so that PyInstaller does not follow the import.
    import_module("bci_online.cli.main").main(is_bundled=True)
