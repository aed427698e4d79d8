#!/usr/bin/env python3
"""Set up an environment if there is none, then run ruff, mypy, pytest, ESLint and tsc.

--quick leaves out the slow tests. Other arguments go to pytest.
"""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from environment import ROOT, prepare

# Most slow tests wait on real-time streams, so more workers than cores still helps.
_WORKERS = 4
_QUICK_WORKERS = 3
_LONGEST_NPM_S = 600


def check_javascript() -> str:
    """Gives what went wrong, or nothing. Only CI insists on Node, which few changes need."""
    npm = shutil.which("npm")
    if npm is None:
        print("npm is not installed, so the JavaScript is not checked.", file=sys.stderr)
        return "npm is missing." if "CI" in os.environ else ""
    installed, lock = ROOT / "node_modules/.package-lock.json", ROOT / "package-lock.json"
    is_installed = installed.exists() and installed.stat().st_mtime >= lock.stat().st_mtime
    for words in ([] if is_installed else [["ci"]]) + [["run", "lint"], ["run", "types"]]:
        done = subprocess.run(
            [npm, *words], cwd=ROOT, capture_output=True, text=True, timeout=_LONGEST_NPM_S
        )
        if done.returncode:
            return f"`npm {' '.join(words)}` failed.\n{done.stdout}{done.stderr}"
    return ""


def check_python(python: Path) -> str:
    """Gives what ruff and mypy found wrong, or nothing."""
    findings = ""
    for words in (["ruff", "check", "."], ["ruff", "format", "--check", "."], ["mypy"]):
        done = subprocess.run(
            [python, "-m", *words], cwd=ROOT, capture_output=True, text=True, errors="replace"
        )
        if done.returncode:
            findings += f"`{' '.join(words)}` failed.\n{done.stdout}{done.stderr}"
    return findings


def compile_tests(python: Path) -> None:
    """In a new checkout, import the tests once, so that the workers do not each compile them."""
    if not (ROOT / "tests/__pycache__").exists():
        subprocess.run([python, "-m", "pytest", "--collect-only"], cwd=ROOT, capture_output=True)


if __name__ == "__main__":
    python = prepare("dev")
    workers = _QUICK_WORKERS if "--quick" in sys.argv else _WORKERS
    options = [f"--numprocesses={workers}", "--dist=loadgroup", "--no-loadscope-reorder"]
    for word in sys.argv[1:]:
        options += ["-m", "not slow"] if word == "--quick" else [word]
    # Each linter uses only one core, so they run beside the tests.
    with ThreadPoolExecutor() as pool:
        linters = {
            "ruff or mypy": pool.submit(check_python, python),
            "JavaScript": pool.submit(check_javascript),
        }
        compile_tests(python)
        failed = ["pytest"] if subprocess.call([python, "-m", "pytest", *options], cwd=ROOT) else []
    for name, linter in linters.items():
        if linter.result():
            print(linter.result(), file=sys.stderr)
            failed.append(name)
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
