"""Quoting the paths in a command that the user is meant to paste."""

import os
import re
import shlex
import sys


def pasteable(path: os.PathLike[str] | str) -> str:
    """A path as one argument, for this system's shells."""
    text = os.fsdecode(path)
    text = os.path.join(os.curdir, text) if text.startswith("-") else text  # noqa: PTH118
    if sys.platform == "win32":  # double quotes are all that cmd and PowerShell agree on
        return text if re.fullmatch(r"[\w.:/\\-]+", text) else f'"{text}"'
    return shlex.quote(text)
