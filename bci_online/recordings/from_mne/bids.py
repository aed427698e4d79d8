"""Giving an opened recording the channel types and the bad channels of its `channels.tsv`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bci_online.eeg.channels import absent_channels, find_channels
from bci_online.errors import listing
from bci_online.recordings.bids_channels import find_channel_table, read_channel_table

# Any other type becomes "misc", which is taken for EEG only in a recording that has no other.
_MNE_TYPES = {
    "EEG": "eeg",
    "TRIG": "stim",
    "EMG": "emg",
    **dict.fromkeys(("EOG", "HEOG", "VEOG"), "eog"),
    **dict.fromkeys(("ECG", "EKG"), "ecg"),
}


def apply_channel_table(source: Any, path: Path, unread: Sequence[str] = ()) -> list[str]:
    """Changes `source`, and returns notices. `unread` are the file's channels that it lacks."""
    table = find_channel_table(path)
    if table is None:
        return []
    listed = read_channel_table(table)
    if not listed:
        return [f'{table.name} lists no channel under "name", so its types are not used.']
    names = list(source.ch_names)
    found = find_channels([channel.name for channel in listed], names)
    if len(listed) == len(names) and all(at in (None, row) for row, at in enumerate(found)):
        found = [*range(len(names))]  # BIDS asks for the file's order, whatever the spelling
    matched = {
        names[at]: channel for at, channel in zip(found, listed, strict=True) if at is not None
    }
    kinds = dict(zip(names, source.get_channel_types(), strict=True))
    stated = {name: _MNE_TYPES.get(row.type, "misc") for name, row in matched.items() if row.type}
    # Converters often call every channel EEG, which must not undo what the file itself says.
    changed = {
        name: kind
        for name, kind in stated.items()
        if kind != kinds[name] and (kind != "eeg" or kinds[name] == "misc")
    }
    source.set_channel_types(changed, on_unit_change="ignore")
    bad = [name for name, channel in matched.items() if channel.is_bad]
    source.info["bads"] = list(dict.fromkeys([*source.info["bads"], *bad]))
    unmatched = [
        channel.name
        for at, channel in zip(found, listed, strict=True)
        if at is None and (channel.is_bad or channel.type not in ("", "EEG"))
    ]
    if absent := absent_channels(unmatched, unread):
        return [
            f"{table.name} rules out {listing(absent)}, but no channel has such a name. If one "
            "is there under another, leave it out with --exclude."
        ]
    return []
