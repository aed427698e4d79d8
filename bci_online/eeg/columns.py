"""What a stream says about its columns, and which of them are electrodes."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

from bci_online.eeg.channels import is_auxiliary
from bci_online.eeg.selection import Selection, select_eeg
from bci_online.eeg.units import declared_scale

EMG_OR_EOG = re.compile("emg|eog", re.IGNORECASE)
_EEG_TYPES = ("eeg", "exg")
_OTHER_CONTENT = re.compile(
    r"audio|video|gaze|eye|mocap|motion|imu|position|nirs|meg|power|fft|metric|probab|control"
)


@dataclass(frozen=True)
class Column:
    """One channel as its stream describes it. Whatever the stream leaves out is empty."""

    label: str = ""
    type: str = ""
    unit: str = ""
    microvolts: float | None = None  # µV per value, if the unit or a scaling factor gives it

    @classmethod
    def described(cls, text_of: Callable[[str], str | None], *, is_integer: bool) -> Self:
        """Read LSL's <channel> element, live or in a file. `text_of` gives a child tag's text."""

        def text(*tags: str) -> str:
            return next(filter(None, ((text_of(tag) or "").strip() for tag in tags)), "")

        unit = text("unit")
        microvolts = declared_scale(unit)
        # BrainAmp states the size of a count even when it sends microvolts, already scaled.
        if is_integer and (factor := _positive_number(text("scaling_factor", "scalingfactor"))):
            microvolts = factor * (microvolts or 1.0)
        return cls(text("label", "name"), text("type"), unit, microvolts)


def is_eeg_type(kind: str) -> bool:
    """Whether the type of a stream, or of a column, says EEG."""
    return kind.strip().casefold() in _EEG_TYPES


def may_be_eeg_type(kind: str) -> bool:
    """Whether a stream of this type could be EEG. `Data`, `signal` and a blank type all could."""
    is_other = is_auxiliary(kind) or _OTHER_CONTENT.search(kind.casefold())
    return is_eeg_type(kind) or not is_other


def typed_as_other(columns: Sequence[Column]) -> list[int]:
    """The positions of the columns whose declared type is not EEG.

    If no column is typed EEG, the types are not trusted far: only EMG and EOG columns are ruled
    out, and only if some other column remains.
    """
    if not any(is_eeg_type(column.type) for column in columns):
        emg_or_eog = [i for i, column in enumerate(columns) if EMG_OR_EOG.search(column.type)]
        return emg_or_eog if len(emg_or_eog) < len(columns) else []
    return [i for i, column in enumerate(columns) if column.type and not is_eeg_type(column.type)]


def select_columns(columns: Sequence[Column], keep: Sequence[str] = ()) -> Selection:
    """Choose the EEG among a live stream's columns. A column without a name cannot be decoded."""
    unnamed = (i for i, column in enumerate(columns) if not column.label)
    labels = [column.label for column in columns]
    return select_eeg(labels, {*typed_as_other(columns), *unnamed}, keep)


def _positive_number(text: str) -> float | None:
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return None
    return number if 0 < number < math.inf else None
