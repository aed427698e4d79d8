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

_CUE_STATES = ("StimulusCode", "TargetCode")  # of BCI2000's stimulus presentation and cursor task
_BOOKKEEPING = re.compile(r"running|recording|.*time|__pad\d*", re.IGNORECASE)
# A state's name, its length in bits, and the byte and bit at which it starts.
_STATE = re.compile(r"^(\w+) (\d+) \d+ (\d+) (\d+)\s*$", re.MULTILINE)
_QUANTITY = re.compile(r"([-+]?[\d.]+(?:e[-+]?\d+)?)(\w*)", re.IGNORECASE)
_SAMPLE_BYTES = {"int16": 2, "int32": 4, "float32": 4}


def read_bci2000(path: Path, options: ReadOptions) -> ParsedFile:
    with path.open("rb") as file:
        sizes = dict(re.findall(r"(\w+)=\s*(\S+)", file.readline().decode("latin-1")))
        file.seek(0)
        header = file.read(int(sizes["HeaderLen"])).decode("latin-1")
    n_channels = int(sizes["SourceCh"])
    signal_bytes = n_channels * _SAMPLE_BYTES[sizes.get("DataFormat", "int16")]
    row_bytes = signal_bytes + int(sizes["StatevectorLen"])
    n_samples, leftover = divmod(path.stat().st_size - len(header), row_bytes)
    check_size(n_samples, n_channels)
    raw = mne.io.read_raw_bci2k(path, preload=True)
    names = _parameter(header, "ChannelNames")[:n_channels]
    names += numbered_names(n_channels)[len(names) :]
    columns = choose_columns(names, options.keep, (), options.channel_names)
    samples = np.ascontiguousarray(raw.get_data(columns.positions).T)
    samples -= _quantities(header, "SourceChOffset", n_channels, 0.0)[columns.positions]
    samples *= _quantities(header, "SourceChGain", n_channels, 1.0)[columns.positions]
    parsed = ParsedFile(samples, float(raw.info["sfreq"]), columns, 1.0)
    del raw
    rows = np.memmap(path, np.uint8, "r", len(header), (n_samples, row_bytes))
    states = np.array(rows[:, signal_bytes:])
    cues_by_state = {
        name: trigger_cues(values, parsed.rate) for name, values in _states(header, states)
    }
    used = next((name for name in _CUE_STATES if cues_by_state.get(name)), None)
    for name, cues in cues_by_state.items():
        if len({cue.name for cue in cues}) <= MOST_CUE_NAMES:
            parsed.add_markers(name, cues, is_used=name == used)
    if leftover:
        parsed.notices.append(CUT_OFF)
    return parsed


def _parameter(header: str, name: str) -> list[str]:
    """The values of a list parameter in the header; empty if it is absent or automatic.

    A list is written as its length, or its labels in braces, and then its URL-encoded values.
    """
    match = re.search(rf"\s{name}=\s*(?:(\d+)|\{{([^}}]*)\}})(.*)", header)
    if match is None:
        return []
    length = int(match[1]) if match[1] else len(match[2].split())
    values = match[3].partition("//")[0].split()[:length]
    return [] if {"auto", "%"} & set(values) else [unquote(value, "latin-1") for value in values]


def _quantities(header: str, name: str, width: int, default: float) -> FloatArray:
    """A gain or an offset for each channel. One with a unit, as `0.1muV`, is converted to µV."""
    values = np.full(width, default)
    for i, text in enumerate(_parameter(header, name)[:width]):
        if match := _QUANTITY.fullmatch(text):
            values[i] = float(match[1]) * (declared_scale(match[2].replace("mu", "u")) or 1.0)
    return values


def _states(header: str, states: np.ndarray) -> Iterator[tuple[str, FloatArray]]:
    """Each state's name and its value at every sample, without the clocks and run flags.

    `states` is (samples, bytes). A state is a run of bits in a row, with the lowest first.
    """
    for name, *place in _STATE.findall(header.partition("[ Parameter")[0]):
        bits, byte, bit = map(int, place)
        if bits <= 32 and not _BOOKKEEPING.fullmatch(name):
            state_bytes = states[:, byte : byte + (bit + bits + 7) // 8].astype(np.int64)
            values = state_bytes @ (256 ** np.arange(state_bytes.shape[1], dtype=np.int64))
            yield name, ((values >> bit) & (2**bits - 1)).astype(float)
