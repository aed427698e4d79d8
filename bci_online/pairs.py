"""Reading NAME=VALUE lists as people type them, such as --events."""

import re
from fnmatch import fnmatchcase

# A name in quotes may hold commas; it ends at the quote before its "=", its comma or the end.
_ITEM = re.compile(r"""\s*(["'])(.+?)\1\s*(?:=([^,]*))?(?:,|$)|([^,]+)""")


def split_pairs(text: str) -> list[tuple[str, str]]:
    """Split text such as `a=b,"c,1"=d` into its (name, value) pairs."""
    pairs = [
        split_pair(plain) if plain else (quoted, (value or quoted).strip())
        for _, quoted, value, plain in _ITEM.findall(text)
        if quoted or plain.strip()
    ]
    if len(dict(pairs)) < len(pairs) and "=" in text.rpartition(",")[2]:
        # A name was repeated, as in `cue,1=left,cue,2=right`, so the commas must be part of the
        # names.
        return [split_pair(item) for item in re.findall(r"([^=]*=[^,]*),?", text)]
    return pairs


def split_pair(item: str) -> tuple[str, str]:
    """Split NAME=VALUE. A name with no value is its own value."""
    name, sign, value = item.rpartition("=")
    return (name if sign else value).strip(), value.strip()


def is_pattern(name: str) -> bool:
    return "*" in name or "?" in name


def fits_pattern(name: str, pattern: str) -> bool:
    """`*` stands for any text and `?` for any one character. Letter case is ignored."""
    return fnmatchcase(name.casefold(), pattern.casefold().replace("[", "[[]"))
