"""Finding and reading a BIDS `channels.tsv`, and applying its types and bad channels."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bci_online.eeg.channels import absent_channels, find_channels
from bci_online.errors import listing
from bci_online.recordings.refusals import explain_read_errors
from bci_online.recordings.text.encoding import open_text
from bci_online.recordings.text.layout import split

# Any other type becomes "misc", which is taken for EEG only in a recording that has no other.
_MNE_TYPES = {
    "EEG": "eeg",
    "TRIG": "stim",
    "EMG": "emg",
    **dict.fromkeys(("EOG", "HEOG", "VEOG"), "eog"),
    **dict.fromkeys(("ECG", "EKG"), "ecg"),
}
_ENDING = "channels.tsv"
_LEVELS = 4  # the folders of the modality, the session, the subject and the data set
_UNSTATED = ("", "N/A", "NA", "NAN", "UNKNOWN")


def apply_channel_table(source: Any, path: Path, unread: Sequence[str] = ()) -> list[str]:
    """Set the types and bad channels of an MNE object from its BIDS table, and return notices.

    `unread` names the file's channels that were left out when `source` was opened.
    """
    table = find_channel_table(path)
    if table is None:
        return []
    listed = read_channel_table(table)
    if not listed:
        return [f'{table.name} lists no channel under "name", so its types are not used.']
    names = list(source.ch_names)
    positions = find_channels([channel.name for channel in listed], names)
    if len(listed) == len(names) and all(
        position in (None, row) for row, position in enumerate(positions)
    ):
        positions = [*range(len(names))]  # BIDS asks for the file's order, whatever the spelling
    matched = {
        names[position]: channel
        for position, channel in zip(positions, listed, strict=True)
        if position is not None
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
        for position, channel in zip(positions, listed, strict=True)
        if position is None and (channel.is_bad or channel.type not in ("", "EEG"))
    ]
    if absent := absent_channels(unmatched, unread):
        return [
            f"{table.name} rules out {listing(absent)}, but no channel has such a name. If one "
            "is there under another, leave it out with --exclude."
        ]
    return []


@dataclass(frozen=True)
class ListedChannel:
    """One row of `channels.tsv`."""

    name: str
    type: str  # in capitals; empty if it is not stated
    is_bad: bool


def find_channel_table(recording: Path) -> Path | None:
    """The `channels.tsv` that applies to the recording, if there is one.

    BIDS lets several recordings share a table, so the nearest and most specific one is taken.
    """
    *entities, modality = recording.stem.split("_")
    if modality.lower() != "eeg":
        return None
    folders = recording.absolute().parents[:_LEVELS]
    roots = (
        level
        for level, folder in enumerate(folders)
        if (folder / "dataset_description.json").exists()
    )
    for folder in folders[: next(roots, 0) + 1]:
        tables = [
            table
            for table in sorted(folder.glob(f"*{_ENDING}"))
            if table.is_file() and _applies(table, entities)
        ]
        if tables:
            return max(tables, key=lambda table: table.name.count("_"))
    return None


def read_channel_table(path: Path) -> list[ListedChannel]:
    """The table's rows; empty if no column is headed `name`."""
    with explain_read_errors(path):
        lines = [line for _, line in open_text(path).filled_lines()]
    for i, line in enumerate(lines):
        for separator in "\t;,| ":
            header = split(line.casefold(), separator)
            if "name" in header:
                rows = (zip(header, split(row, separator), strict=False) for row in lines[i + 1 :])
                return [_channel(cells) for cells in map(dict, rows) if cells.get("name")]
    return []


def _applies(table: Path, entities: list[str]) -> bool:
    """Whether every entity in the table's name, such as `sub-01`, is in the recording's too."""
    *stated, ending = table.name.split("_")
    return ending == _ENDING and set(stated) <= set(entities)


def _channel(cells: dict[str, str]) -> ListedChannel:
    kind = cells.get("type", "").upper()
    is_bad = cells.get("status", "").casefold() == "bad"
    return ListedChannel(cells["name"], "" if kind in _UNSTATED else kind, is_bad)
