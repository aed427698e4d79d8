"""Whose a file is, going by its path."""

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
        found = re.search(pattern or _LEADING_NUMBER, path if pattern else Path(path).stem)
    except re.error as error:
        raise InputError(f"--person {pattern} is not a regular expression: {error}.") from None
    if pattern and not (found and found[0]):
        raise InputError(f"--person {pattern} finds nothing in {path}.")
    return found[0] if found else Path(path).stem


def group_by_person(paths: Sequence[str], pattern: str | None) -> dict[str, list[str]]:
    people: dict[str, list[str]] = {}
    for path in paths:
        people.setdefault(person_of(path, pattern), []).append(path)
    return people


def apparent_people(paths: Sequence[str]) -> list[str]:
    """The codes, such as S001 or sub-02, that the files' names or else their folders hold."""
    found = set()
    for path in map(Path, paths):
        codes = (_CODE.search(part) for part in reversed(path.parts))
        found |= {code[1] for code in [next(filter(None, codes), None)] if code}
    return sorted(found)
