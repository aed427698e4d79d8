"""Matching electrode names across amplifiers and file formats, and telling them from the rest."""

import re
from collections.abc import Sequence

_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_TYPE_PREFIX = re.compile(r"^(eeg|raw)[\s._:-]+(?=\S)")
_REFERENCE_SUFFIX = re.compile(r"(?<=\S)\s*[-_:]\s*(ref|le|ar|avg|av|car|cms|[am][12]|a1a2)$")
_EXPORT_PREFIX = re.compile(r"^(eeg[\s._:-]+|raw_(?!cq))(?=[a-z])", re.IGNORECASE)
_WORD = re.compile(r"[A-Z]{2,}(?![a-z])|[A-Za-z][a-z]*")

# Parts of a name that no electrode has, wherever they stand.
_AUXILIARY_STEM = re.compile(
    r"eog|ecg|ekg|emg|trig|marker|mkidx|counter|stamp|interpolat|accel|gyro|magnet|quaternion"
    r"|battery|quality|impedance|annotation|stimul|event|index|packet|package|rawcq|not ?used"
    r"|buffer|clock|flag|highbit"
    r"|^exg?\d$"  # BioSemi's external leads; OpenBCI's "EXG Channel 0" is EEG
    r"|^q[0-3]$"  # Emotiv's quaternions
)
# Whole words only, since some of them are also parts of electrode names.
_AUXILIARY_WORD = re.compile(
    r"(acc|mag|gyr)[xyz]?|aux|analog|digital|other|misc|status|sti|stim|trg|sync|stesync|time|epoch"
    r"|sample|samples|sequence|seq|frame|validation|gsr|eda|ppg|plet|pleth|pulse|spo|resp"
    r"|respiration|temp|temperature|erg|loc|roc|chin|photic|photo|audio|unnamed"
    r"|cq|eq|mot|pow|pm|fe|mc"  # Emotiv's other streams
    r"|delta|theta|alpha|beta|gamma|hsi"
)


def tidy_name(name: str) -> str:
    """The name without padding or an exporter's prefix: `C3..`, `EEG.C3` and `RAW_C3` give `C3`.

    A numbered name such as `EEG 001` keeps its prefix.
    """
    return _EXPORT_PREFIX.sub("", name.strip(" \t\0.")) or name


def is_auxiliary(name: str) -> bool:
    """Whether the name is that of an eye, heart, muscle, trigger, counter or motion channel."""
    words = (word.lower() for word in _WORD.findall(name))
    return bool(_AUXILIARY_STEM.search(tidy_name(name).lower())) or any(
        _AUXILIARY_WORD.fullmatch(word) for word in words
    )


def channel_key(name: str) -> str:
    """A key for comparing names: equal for `C3..`, `EEG.C3` and `EEG C3-Ref`, and for T3 and T7."""
    key = name.strip(" \t\0.").casefold()
    key = _REFERENCE_SUFFIX.sub("", _TYPE_PREFIX.sub("", key)).strip(" .")
    return _OLD_NAMES.get(key, key)


def find_channels(wanted: Sequence[str], available: Sequence[str]) -> list[int | None]:
    """The position of each wanted name; None where it is absent or could mean two channels."""
    keys = [channel_key(name) for name in available]
    positions: list[int | None] = []
    for name in wanted:
        key = channel_key(name)
        matches = [i for i, other in enumerate(available) if other == name]
        matches = matches or [i for i, other in enumerate(keys) if other == key]
        positions.append(matches[0] if len(matches) == 1 else None)
    return positions


def absent_channels(wanted: Sequence[str], labels: Sequence[str]) -> list[str]:
    """The wanted names that match none of `labels`, under any spelling."""
    keys = {channel_key(label) for label in labels}
    return [name for name in wanted if channel_key(name) not in keys]
