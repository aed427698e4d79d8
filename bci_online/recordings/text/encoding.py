"""Opening a text file, whatever its encoding and line ends."""

import codecs
import locale
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from bci_online.recordings.draft import Unreadable

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # begins as UTF-16's mark does, so it comes first
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_BLOCK_BYTES = 2**20
_TAIL_BYTES = 2**16
_LONGEST_LINE = 2**20
_CONTROL_BYTE = re.compile(rb"[\x00-\x08\x0e-\x19]")
_EMPTY = ' \t,;|"\u00a0\u200b'  # a line of these alone is an empty row
# Each byte that is not UTF-8 arrives as a surrogate, and stands for its letter in Windows-1252.
_WESTERN = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
_PADDING = "\r\n\0\x1a\ufeff"  # with what crashes, DOS and joining files leave behind


@dataclass(frozen=True)
class TextFile:
    path: Path
    encoding: str
    most_lines: int
    is_guessed: bool = False

    def filled_lines(self) -> Iterator[tuple[int, str]]:
        """Each line that holds anything, with its number."""
        is_western = self.is_guessed and self.encoding == "utf-8"
        errors = "surrogateescape" if is_western else "replace"
        with self.path.open(encoding=self.encoding, errors=errors) as file:
            for number, raw in enumerate(iter(lambda: file.readline(_LONGEST_LINE), ""), start=1):
                line = raw.strip(_PADDING)
                if line and len(raw) == _LONGEST_LINE:
                    raise Unreadable(f"line {number} is too long. Put each sample in its own row.")
                if line.lstrip(_EMPTY):
                    yield number, line.translate(_WESTERN) if is_western else line

    def last_lines(self) -> list[str]:
        """The filled lines near the end, good enough to count their cells."""
        with self.path.open("rb") as file:
            start = file.read(4)  # with any byte-order mark
            file.seek(max(4, (self.path.stat().st_size - _TAIL_BYTES) // 4 * 4))
            lines = (start + file.read()).decode(self.encoding, "replace").splitlines()[1:]
        return [line for line in lines if line.strip(_EMPTY + _PADDING)]

    def ends_in_mid_line(self) -> bool:
        with self.path.open("rb") as file:
            file.seek(max(0, self.path.stat().st_size - 4))
            return not file.read().rstrip(b"\0\x1a").endswith((b"\n", b"\r"))

    def notices(self, names: list[str]) -> list[str]:
        """A warning if the guess at the encoding matters to any of these names."""
        doubtful = [name for name in names if self.is_guessed and not name.isascii()]
        return [
            f'{self.path.name} is not UTF-8, so its letters are guessed. If "{name}" looks '
            "wrong, save it as UTF-8."
            for name in doubtful[:1]
        ]


def open_text(path: Path) -> TextFile:
    with path.open("rb") as file:
        marked = _marked_encoding(file.read(4096))
        file.seek(0)
        decoder, is_legacy = codecs.getincrementaldecoder("utf-8")(), False
        line_ends = 0
        while block := file.read(_BLOCK_BYTES):
            line_ends += block.count(b"\n") + block.count(b"\r")
            if not (marked or is_legacy):
                try:
                    decoder.decode(block)
                except UnicodeDecodeError:
                    is_legacy = True
    encoding = marked or (_code_page() if is_legacy else "utf-8")
    return TextFile(path, encoding, line_ends + 1, is_guessed=is_legacy)


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if start[high::2].count(0) > len(start) / 4 > 10 * start[low::2].count(0):
            return encoding
    if len(_CONTROL_BYTE.findall(start.rstrip(b"\0"))) > len(start) / 50:
        raise Unreadable("it is not text. If it is a recording, give it its format's extension.")
    return None


def _code_page() -> str:
    """On Windows, the machine's own. A few labels are too little text to detect one from."""
    own = locale.getencoding()
    return own if own.startswith("cp") and own not in ("cp1252", "cp65001") else "utf-8"
