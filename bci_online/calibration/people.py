"""Telling from a file's path which person it belongs to."""

import re
from collections.abc import Sequence
from pathlib import Path

from bci_online.errors import InputError

_LEADING_NUMBER = r"^\D*\d+"  # S001, sub-02, p01
_CODE = re.compile(
    r"(?:^|[/_-])((?:sub|subj|subject|participant|patient|[sp])[-_ ]?\d+|[AB]0\d(?=\d*[TE]))", re.I
)


def person_of(path: str, pattern: str | None) -> str:
    """What `pattern` finds in the path; or the file's name up to its first number."""
    try:
        match = re.search(pattern or _LEADING_NUMBER, path if pattern else Path(path).stem)
    except re.error as error:
        raise InputError(f"--person {pattern} is not a regular expression: {error}.") from None
    if pattern and not (match and match[0]):
        raise InputError(f"--person {pattern} finds nothing in {path}.")
    return match[0] if match else Path(path).stem


def group_by_person(paths: Sequence[str], pattern: str | None) -> dict[str, list[str]]:
    people: dict[str, list[str]] = {}
    for path in paths:
        people.setdefault(person_of(path, pattern), []).append(path)
    return people


def apparent_people(paths: Sequence[str]) -> list[str]:
    """The codes, such as S001 or sub-02, that the files' names or else their folders hold."""
    codes = set()
    for path in map(Path, paths):
        for part in reversed(path.parts):
            if match := _CODE.search(part):
                codes.add(match[1])
                break
    return sorted(codes)
