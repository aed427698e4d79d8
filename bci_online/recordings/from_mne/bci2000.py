"""BCI2000 .dat files. MNE gives the counts; the names, gains and states are added here."""

import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

import mne
import numpy as np

from bci_online.arrays import FloatArray
from bci_online.eeg.units import declared_scale
from bci_online.recordings.cues import trigger_cues
from bci_online.recordings.options import ReadOptions
from bci_online.recordings.parsed_file import (
    CUT_OFF,
    MOST_CUE_NAMES,
    ParsedFile,
    check_size,
    choose_columns,
    numbered_names,
)

_CUE_STATES = ("StimulusCode", "TargetCode")  # of its stimulus presentation, and its cursor task
_BOOKKEEPING = re.compile(r"running|recording|.*time|__pad\d*", re.IGNORECASE)
_STATE = re.compile(r"^(\w+) (\d+) \d+ (\d+) (\d+)\s*$", re.MULTILINE)  # bits, byte and bit
_QUANTITY = re.compile(r"([-+]?[\d.]+(?:e[-+]?\d+)?)(\w*)", re.IGNORECASE)
_SAMPLE_BYTES = {"int16": 2, "int32": 4, "float32": 4}


def read_bci2000(path: Path, options: ReadOptions) -> ParsedFile:
    with path.open("rb") as file:
        sizes = dict(re.findall(r"(\w+)=\s*(\S+)", file.readline().decode("latin-1")))
        file.seek(0)
        header = file.read(int(sizes["HeaderLen"])).decode("latin-1")
    width = int(sizes["SourceCh"])
    signal_bytes = width * _SAMPLE_BYTES[sizes.get("DataFormat", "int16")]
    row_bytes = signal_bytes + int(sizes["StatevectorLen"])
    count, leftover = divmod(path.stat().st_size - len(header), row_bytes)
    check_size(count, width)
    raw = mne.io.read_raw_bci2k(path, preload=True)
    names = _parameter(header, "ChannelNames")[:width]
    names += numbered_names(width)[len(names) :]
    columns = choose_columns(names, options.keep, (), options.channel_names)
    samples = np.ascontiguousarray(raw.get_data(columns.positions).T)
    samples -= _quantities(header, "SourceChOffset", width, 0.0)[columns.positions]
    samples *= _quantities(header, "SourceChGain", width, 1.0)[columns.positions]
    parsed = ParsedFile(samples, float(raw.info["sfreq"]), columns, 1.0)
    del raw
    rows = np.memmap(path, np.uint8, "r", len(header), (count, row_bytes))
    states = np.array(rows[:, signal_bytes:])
    found = {name: trigger_cues(values, parsed.rate) for name, values in _states(header, states)}
    used = next((name for name in _CUE_STATES if found.get(name)), None)
    for name, cues in found.items():
        if len({cue.name for cue in cues}) <= MOST_CUE_NAMES:
            parsed.add_markers(name, cues, is_used=name == used)
    if leftover:
        parsed.notices.append(CUT_OFF)
    return parsed


def _parameter(header: str, name: str) -> list[str]:
    """A list is its length, or its labels in braces, and then its values, URL-encoded."""
    found = re.search(rf"\s{name}=\s*(?:(\d+)|\{{([^}}]*)\}})(.*)", header)
    if found is None:
        return []
    length = int(found[1]) if found[1] else len(found[2].split())
    values = found[3].partition("//")[0].split()[:length]
    return [] if {"auto", "%"} & set(values) else [unquote(value, "latin-1") for value in values]


def _quantities(header: str, name: str, width: int, default: float) -> FloatArray:
    """A gain is in microvolts for each count, unless it has a unit, as `0.1muV` has."""
    values = np.full(width, default)
    for i, text in enumerate(_parameter(header, name)[:width]):
        if found := _QUANTITY.fullmatch(text):
            values[i] = float(found[1]) * (declared_scale(found[2].replace("mu", "u")) or 1.0)
    return values


def _states(header: str, states: np.ndarray) -> Iterator[tuple[str, FloatArray]]:
    """`states` is (samples, bytes), each state a run of its bits, lowest first."""
    for name, *place in _STATE.findall(header.partition("[ Parameter")[0]):
        bits, byte, bit = map(int, place)
        if bits <= 32 and not _BOOKKEEPING.fullmatch(name):
            part = states[:, byte : byte + (bit + bits + 7) // 8].astype(np.int64)
            values = part @ (256 ** np.arange(part.shape[1], dtype=np.int64))
            yield name, ((values >> bit) & (2**bits - 1)).astype(float)
