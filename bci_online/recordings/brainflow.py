"""BrainFlow's raw data: a board's values in a fixed order, without names."""

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.recordings.parsed_file import numbered_names
from bci_online.recordings.rates import unix_unit

# The EEG columns of each board, by its number of columns, from BrainFlow's descriptions. The last
# two columns are always the time and the marker.
_EEG_COLUMNS = {
    **dict.fromkeys((7, 8, 15), range(1, 5)),  # Muse, Explore, Ganglion
    **dict.fromkeys((11, 12, 13, 14, 24, 25), range(1, 9)),  # PiEEG, Crown, Cyton
    **dict.fromkeys((22, 32), range(1, 17)),  # eego, Cyton with Daisy
    **dict.fromkeys((35, 36, 38, 62), range(1, 33)),  # FreeEEG32, Explore, eego
    **dict.fromkeys((70, 94), range(1, 65)),
    19: range(8),  # Unicorn
    29: range(9, 25),  # Galea
    34: range(1, 25),
    131: range(1, 129),
}
BOARD_ROWS = 250  # rows that are enough to recognise a board
_SHARED_WITH_FOUR_CHANNELS = (12, 25)  # BrainBit, and the Ganglion over Wi-Fi
_CHANGING = 0.5  # a signal changes at more than this share of its samples


def is_unix_time(column: FloatArray) -> bool:
    return unix_unit(float(np.median(np.nan_to_num(column)))) == 1


def column_names(head: FloatArray, *, has_brainflow_digits: bool = False) -> list[str] | None:
    """Name the columns if `head`, the first rows of (samples, columns), is a board's; else None.

    `has_brainflow_digits` says that the numbers have six decimals, as BrainFlow writes them.
    """
    width = head.shape[1]
    if width not in _EEG_COLUMNS or len(head) < 2 or not is_unix_time(head[:, -2]):
        return None
    eeg = _EEG_COLUMNS[width]
    head = np.nan_to_num(head)
    changing = np.mean(head[1:] != head[:-1], axis=0) > _CHANGING
    counter = head[:, 15 if eeg[0] == 0 else 0]
    changing_after_eeg = changing[eeg.stop : -2]
    if changing[-1] or np.any(counter != np.round(counter)) or np.any(counter < 0):
        return None
    # If every later column is a signal too, this is some other table with more EEG channels.
    if changing_after_eeg.size and changing_after_eeg.all() and not has_brainflow_digits:
        return None
    if width in _SHARED_WITH_FOUR_CHANNELS and not changing[5:9].any():
        eeg = eeg[:4]
    names = [f"Other {i + 1}" for i in range(width - 2)]
    names[eeg.start : eeg.stop] = numbered_names(len(eeg))
    return [*names, "Timestamp", "Marker"]


def notice(names: list[str]) -> str:
    """Tell the user which columns were taken for EEG, given the result of `column_names`."""
    eeg = [i + 1 for i, name in enumerate(names) if name.startswith("Ch")]
    return (
        f"it is read as BrainFlow's raw data, with the EEG in columns {eeg[0]} to {eeg[-1]}. "
        "Name the electrodes with --channel-names."
    )
