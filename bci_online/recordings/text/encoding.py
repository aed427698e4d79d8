"""Opening a text file, whatever its encoding and line ends."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from bci_online.files import encoding_of
from bci_online.recordings.parsed_file import UnreadableFile

_BLOCK_BYTES = 2**16
_TAIL_BYTES = 2**16
_LONGEST_LINE = 2**20
_NUMBERS_AND_PADDING = re.compile(
    rb"[-+.,;\d\x1a]\0{0,3}"  # with the zeros that wide encodings add
    rb"|\0{4,}"  # left by a crash
    rb"|(?<=[^\0\xfe\xff]{2})\0(?!\0)"  # the end of a label that a program in C wrote
)
_EMPTY = ' \t,;|"\u00a0\u200b'  # a line of these alone is an empty row
# Line ends, and what crashes, DOS and the joining of files leave behind.
_PADDING = "\r\n\0\x1a\ufeff"


@dataclass(frozen=True)
class TextFile:
    """A text file of known encoding, which is read line by line and never held whole."""

    path: Path
    encoding: str
    most_lines: int  # an upper bound, since CR and LF each count as a line end

    def filled_lines(self) -> Iterator[tuple[int, str]]:
        """The number and text of each line that is not empty."""
        with self.path.open(encoding=self.encoding, errors="replace") as file:
            for number, raw in enumerate(iter(lambda: file.readline(_LONGEST_LINE), ""), start=1):
                line = raw.strip(_PADDING)
                if line and len(raw) == _LONGEST_LINE:
                    raise UnreadableFile(
                        f"line {number} is too long. Put each sample in its own row."
                    )
                if line.lstrip(_EMPTY):
                    yield number, line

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
        is_guessed = not self.encoding.startswith("utf")
        doubtful = [name for name in names if is_guessed and not name.isascii()]
        return [
            f'{self.path.name} is not UTF-8, so its letters are guessed. If "{name}" looks '
            "wrong, save it as UTF-8."
            for name in doubtful[:1]
        ]


def open_text(path: Path) -> TextFile:
    """Count the lines and detect the encoding, from the first block that is not plain ASCII."""
    sample = b""
    line_ends = 0
    with path.open("rb") as file:
        for block in iter(partial(file.read, _BLOCK_BYTES), b""):
            line_ends += block.count(b"\n") + block.count(b"\r")
            # The first accented label may come after minutes of plain numbers.
            if not sample or (sample.isascii() and not block.isascii()):
                sample = block
    if (encoding := encoding_of(_without_numbers(sample))) is None:
        raise UnreadableFile(
            "it is not text. If it is a recording, give it its format's extension."
        )
    return TextFile(path, encoding, line_ends + 1)


def _without_numbers(block: bytes) -> bytes:
    """The block's distinct lines without numbers, which would drown the few telling letters."""
    return b"\n".join(dict.fromkeys(_NUMBERS_AND_PADDING.sub(b"", block).split(b"\n")))
