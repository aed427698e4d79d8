"""Finding the people's folders."""

from pathlib import Path

from bci_online.errors import InputError
from bci_online.session.folder import Entry, Folder


def find_people(path: Path) -> list[Folder]:
    """One person's folder, or a folder of them."""
    if not path.is_dir():
        raise InputError(f"{path} is not a folder. Give one such as calibrations/p01.")
    for paths in ([path.resolve()], sorted(inner for inner in path.iterdir() if inner.is_dir())):
        if found := [folder for folder in map(Folder.at, paths) if recordings(folder)]:
            return found
    raise InputError(f"{path} holds no recordings of `bci-online session`, nor do its folders.")


def recordings(folder: Folder) -> list[Entry]:
    """An empty file was cut off before its first sample."""
    return [entry for entry in folder.entries("rest", "block", "therapy", "use") if entry.size]
