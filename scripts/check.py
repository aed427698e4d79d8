#!/usr/bin/env python3
"""Set up an environment if there is none, then run ruff, mypy and pytest.

--quick leaves out the slow tests. Other arguments go to pytest.
"""

import subprocess
import sys

from environment import ROOT, prepare

# Most slow tests wait on real-time streams, so more workers than cores still helps.
_WORKERS = 4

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
    failed = [words[0] for words in checks if subprocess.call([python, "-m", *words], cwd=ROOT)]
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
