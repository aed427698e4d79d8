"""The file that an OpenBCI Cyton writes to its SD card: rows of counts in hexadecimal."""

import re
from binascii import unhexlify
from functools import partial
from pathlib import Path

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.eeg.units import CYTON_UV_PER_COUNT
from bci_online.recordings.options import ReadOptions
from bci_online.recordings.parsed_file import ParsedFile, check_size, choose_columns, numbered_names

# A counter, 8 or 16 channels of 24 bits, and in some rows three values of the accelerometer.
_ROW = re.compile(rb"\W*([0-9A-F]{2})((?:(?:,[0-9A-F]{6}){8}){1,2})(?:,[0-9A-F]{4}){0,3},?\s*")
_STAMP = re.compile(rb"\W*%.*\s*|\s*([0-9A-F]{8})?\s*")  # "%STOP AT", and the time below it
_RATE_TITLE = b"%SamplingFreq"  # newer firmware opens the footer with it
_FOOTER = (b"%Total time", _RATE_TITLE)
_UNWRITTEN = (b"\0", b"\xff")  # the board reserves the whole file before it records
_DEFAULT_RATE_HZ = 250.0  # with a Daisy too, although the radio then carries half
_RATES_HZ = [250 * 2**doubling for doubling in range(7)]
_LONGEST_LINE = 256
_LINES_TO_RECOGNISE = 20
_COUNTER_PERIOD = 256


def is_sd_card_file(path: Path) -> bool:
    with path.open("rb") as file:
        lines = [file.readline(_LONGEST_LINE) for _ in range(_LINES_TO_RECOGNISE)]
    return sum(bool(_ROW.fullmatch(line)) for line in lines) > _LINES_TO_RECOGNISE / 2


def read_sd_card_file(path: Path, options: ReadOptions) -> ParsedFile:
    counters, counts = bytearray(), bytearray()
    breaks = set()
    row_bytes = 0
    damaged = 0
    stated_hz = None
    with path.open("rb") as file:
        for line in iter(partial(file.readline, _LONGEST_LINE), b""):
            if line.startswith(_RATE_TITLE):
                stated_hz = _stated_rate(file.readline(_LONGEST_LINE))
            if line.startswith((*_FOOTER, *_UNWRITTEN)):
                break
            row = _ROW.fullmatch(line)
            values = unhexlify(row[2].replace(b",", b"")) if row else b""
            row_bytes = row_bytes or len(values)
            if row and len(values) == row_bytes:
                counters += unhexlify(row[1])
                counts += values
            elif line.strip():
                breaks.add(len(counters))
                damaged += not _STAMP.fullmatch(line)
    rate = options.rate or stated_hz or _DEFAULT_RATE_HZ
    width = row_bytes // 3
    check_size(len(counters), width, rate)
    columns = choose_columns(numbered_names(width), options.keep, (), options.channel_names)
    parsed = ParsedFile(
        _decode_int24(counts, width, columns.positions), rate, columns, CYTON_UV_PER_COUNT
    )
    parsed.breaks += [*breaks, *_counter_jumps(counters)]
    parsed.notices.append(
        f"it is read as an OpenBCI SD card's file, at {rate:g} Hz and the default gain of 24. If "
        "the board was set otherwise, give --rate or --unit. Give its cues with --cues."
    )
    if damaged:
        parsed.notices.append(f"{damaged} line(s) are damaged or cut off, and are left out.")
    return parsed


def _stated_rate(line: bytes) -> float | None:
    """The rate in a footer's line, in hexadecimal or decimal. No rate of the board is ambiguous."""
    digits = line.strip().lstrip(b"0")
    return next((float(hz) for hz in _RATES_HZ if digits in (b"%X" % hz, b"%d" % hz)), None)


def _decode_int24(counts: bytearray, width: int, positions: list[int]) -> FloatArray:
    """Decode big-endian signed 24-bit values into (samples, channels), for the given columns."""
    value_bytes = np.frombuffer(counts, np.uint8).reshape(-1, width, 3)[:, positions]
    samples = value_bytes[..., 0].view(np.int8).astype(float, order="C")
    for lower in (1, 2):
        samples *= 256
        samples += value_bytes[..., lower]
    return samples


def _counter_jumps(counters: bytearray) -> list[int]:
    steps = np.diff(np.frombuffer(counters, np.uint8).astype(int)) % _COUNTER_PERIOD
    jumps = np.flatnonzero(steps != 1) + 1
    # A counter that mostly jumps is used for something else by a custom firmware.
    return jumps.tolist() if len(jumps) < len(steps) / 4 else []
