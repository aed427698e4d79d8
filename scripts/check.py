#!/usr/bin/env python3
"""Set up an environment if there is none, then run ruff, mypy, pytest, ESLint and tsc.

--quick leaves out the slow tests. Other arguments go to pytest.
"""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

from environment import ROOT, prepare

# Most slow tests wait on real-time streams, so more workers than cores still helps.
_WORKERS = 4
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


if __name__ == "__main__":
    python = prepare("dev")
    options = [f"--numprocesses={_WORKERS}", "--dist=loadgroup", "--no-loadscope-reorder"]
    for word in sys.argv[1:]:
        options += ["-m", "not slow"] if word == "--quick" else [word]
    checks = (
        ["ruff", "check", "."],
        ["ruff", "format", "--check", "."],
        ["mypy"],
        ["pytest", *options],
    )
    # Installing the JavaScript tools mostly waits for the network, so it goes on meanwhile.
    with ThreadPoolExecutor() as pool:
        javascript = pool.submit(check_javascript)
        failed = [words[0] for words in checks if subprocess.call([python, "-m", *words], cwd=ROOT)]
    if javascript.result():
        print(javascript.result(), file=sys.stderr)
        failed.append("JavaScript")
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
