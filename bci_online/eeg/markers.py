"""What counts as a marker, and what it is called, in a stream or in a trigger channel."""

import json
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np

from bci_online.arrays import FloatArray

SHORTEST_MEAN_SPACING_S = 0.1  # a channel that changes more often carries a signal, not cues
SOURCE_PREFIX = "source:"  # on another program's markers, in a file that `record` wrote
# Markers of a session; a cause is appended.
DEVICE_START, DEVICE_STOP = "device:start", "device:stop"

_WHOLE_NUMBER = re.compile(r"([-+]?\d+)[.,]0*")
_NUMBER = re.compile(r"[-+]?\d+\.?\d*(e[-+]?\d+)?", re.IGNORECASE)
_TRIGGER_NAME = re.compile(r"trig|^trg|^status$|^sti(m|\b|\d)|marker|event", re.IGNORECASE)
_BOOKKEEPING_NAME = re.compile(r"index|type|date|duration|time", re.IGNORECASE)
_VALUE_LABELS = ("markervalue", "class", "label", "condition", "value", "code")  # best first
_RESTING_SHARE = 0.75
_HELD_S = 0.5  # a sampled level's stamps may be this far apart, on an uneven link
_MOST_FIELDS = 32


def cue_name(value: object) -> str:
    """A marker's value as a cue's name: without padding, in one Unicode form, and 769.0 as 769."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    text = unicodedata.normalize("NFKC", text).strip(" \t\r\n\0\u200b\ufeff")
    whole = _WHOLE_NUMBER.fullmatch(text)
    return whole[1] if whole else text


def is_trigger(name: str) -> bool:
    """Whether a channel's name or type says that it holds trigger codes."""
    return bool(_TRIGGER_NAME.search(name)) and not _BOOKKEEPING_NAME.search(name)


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text.removeprefix(SOURCE_PREFIX)))


def is_held(elapsed_s: float, rate: float) -> bool:
    """Whether a value that repeats after this long is a level, sampled again, and no new marker.

    A declared rate alone does not tell: many senders declare one and send only events.
    """
    return rate > 0 and elapsed_s <= max(_HELD_S, 1.5 / rate)


def marker_fields(labels: Sequence[str], values: Sequence[str]) -> dict[str, str]:
    """Split one marker into named fields: its JSON fields, or else its columns.

    A column without a unique label is named by its number.
    """
    if len(values) == 1 and values[0].startswith("{"):
        with suppress(ValueError, RecursionError):
            fields = [*json.loads(values[0]).items()][:_MOST_FIELDS]
            scalars = {key: cue_name(v) for key, v in fields if isinstance(v, str | int | float)}
            if scalars:
                return scalars
    return {
        label if label and labels.count(label) == 1 else str(number): value
        for number, (label, value) in enumerate(zip(labels, values, strict=True), start=1)
    }


def labelled_field(names: Iterable[str]) -> str | None:
    """The field whose name, such as `value` or `label`, says that it holds the marker's value."""
    keys = {re.sub(r"[\W_]", "", name.casefold()): name for name in names}
    return next((keys[label] for label in _VALUE_LABELS if label in keys), None)


def likely_cue_fields(fields: Mapping[str, Sequence[str]]) -> list[str]:
    """The names of the fields that may hold the cues, likeliest first.

    `fields` gives each field's value in every marker of a stream.
    """
    candidates = [name for name, values in fields.items() if not _is_counter_or_clock(values)]
    varied = [name for name in candidates if len({*fields[name]} - {""}) > 1]
    if labelled := labelled_field(varied) or labelled_field(fields):
        return [labelled, *(name for name in varied if name != labelled)]
    return varied or candidates[:1] or [*fields][:1]


def _is_counter_or_clock(values: Sequence[str]) -> bool:
    """Whether the values only rise or never repeat, as trial numbers, times and ids do."""
    texts = [value.removeprefix(SOURCE_PREFIX) for value in values if value]
    distinct = len(set(texts))
    if not all(map(is_number, texts)):
        return distinct == len(texts) > 8
    only_rises = all(a <= b for a, b in pairwise(map(float, texts)))
    return (only_rises and distinct > 2) or distinct == len(texts) > 4


def trigger_runs(
    values: FloatArray, rate: float, *, biosemi: bool = False
) -> list[tuple[int, int, str]]:
    """The first sample, the end and the code of each run of a non-idle value in a trigger channel.

    Empty if the channel changes too often to hold cues.
    """
    codes = np.rint(np.clip(np.nan_to_num(values), -(2**31), 2**31)).astype(np.int64)
    if biosemi:
        codes &= 0xFFFF  # the higher bits are the amplifier's own state
        if np.all(codes >> 8 == 0xFF):  # inputs 9 to 16 read high when nothing is plugged in
            codes &= 0xFF
    starts = np.flatnonzero(np.diff(codes, prepend=codes[:1] - 1))
    if len(starts) < 2 or len(starts) > 10 + len(codes) / rate / SHORTEST_MEAN_SPACING_S:
        return []
    # Brain Products' amplifiers rest at -1, but in g.tec's files -1 is a class.
    idle = (0, -1) if np.mean(codes == -1) > _RESTING_SHARE else (0,)
    runs = zip(starts, [*starts[1:], len(codes)], codes[starts], strict=True)
    return [(int(start), int(stop), str(code)) for start, stop, code in runs if code not in idle]
