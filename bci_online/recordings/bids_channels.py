"""What a BIDS data set's `channels.tsv` says about the channels of a recording."""

from dataclasses import dataclass
from pathlib import Path

from bci_online.recordings.refusals import explained
from bci_online.recordings.text.encoding import open_text
from bci_online.recordings.text.layout import split

_ENDING = "channels.tsv"
_LEVELS = 4  # the folders of the modality, the session, the subject and the data set
_UNSTATED = ("", "N/A", "NA", "NAN", "UNKNOWN")


@dataclass(frozen=True)
class ListedChannel:
    name: str
    type: str  # in capitals; empty if it is not stated
    is_bad: bool


def find_channel_table(recording: Path) -> Path | None:
    """The nearest and most specific one, since BIDS lets several recordings share a table."""
    *entities, modality = recording.stem.split("_")
    if modality.lower() != "eeg":
        return None
    folders = recording.absolute().parents[:_LEVELS]
    roots = (
        at for at, folder in enumerate(folders) if (folder / "dataset_description.json").exists()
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
    """Empty if no column is headed `name`."""
    with explained(path):
        lines = [line for _, line in open_text(path).filled_lines()]
    for at, line in enumerate(lines):
        for separator in "\t;,| ":
            header = split(line.casefold(), separator)
            if "name" in header:
                rows = (zip(header, split(row, separator), strict=False) for row in lines[at + 1 :])
                return [_channel(cells) for cells in map(dict, rows) if cells.get("name")]
    return []


def _applies(table: Path, entities: list[str]) -> bool:
    *stated, ending = table.name.split("_")
    return ending == _ENDING and set(stated) <= set(entities)


def _channel(cells: dict[str, str]) -> ListedChannel:
    kind = cells.get("type", "").upper()
    is_bad = cells.get("status", "").casefold() == "bad"
    return ListedChannel(cells["name"], "" if kind in _UNSTATED else kind, is_bad)
