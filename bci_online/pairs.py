"""Reading NAME=VALUE lists as people type them, such as --events."""

import re
from fnmatch import fnmatchcase

# A name in quotes may hold commas; it ends at the quote before its "=", its comma or the end.
_ITEM = re.compile(r"""\s*(["'])(.+?)\1\s*(?:=([^,]*))?(?:,|$)|([^,]+)""")


def split_pairs(text: str) -> list[tuple[str, str]]:
    """From `a=b,"c,1"=d`."""
    pairs = [
        split_pair(plain) if plain else (quoted, (own or quoted).strip())
        for _, quoted, own, plain in _ITEM.findall(text)
        if quoted or plain.strip()
    ]
    if len(dict(pairs)) < len(pairs) and "=" in text.rpartition(",")[2]:
        # As in `cue,1=left,cue,2=right`, which can only mean names that hold commas.
        return [split_pair(item) for item in re.findall(r"([^=]*=[^,]*),?", text)]
    return pairs


def split_pair(item: str) -> tuple[str, str]:
    """A name alone stands for itself."""
    name, sign, own = item.rpartition("=")
    return (name if sign else own).strip(), own.strip()


def is_pattern(name: str) -> bool:
    return "*" in name or "?" in name


def fits_pattern(name: str, pattern: str) -> bool:
    """`*` stands for any text and `?` for any one character. Letter case is ignored."""
    return fnmatchcase(name.casefold(), pattern.casefold().replace("[", "[[]"))
