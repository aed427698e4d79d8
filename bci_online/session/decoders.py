"""The decoders in a person's folder."""

from collections.abc import Collection, Iterator

from bci_online.decoding.calibration import Calibration, read_calibration
from bci_online.errors import InputError
from bci_online.imagery import REST
from bci_online.session.folder import Entry, Folder


def saved_decoders(
    folder: Folder, classes: Collection[str], before: Entry | None = None
) -> Iterator[tuple[Entry, Calibration]]:
    """For these classes, newest first. An own classifier in one stays sealed."""
    for entry in reversed(folder.entries("decoder")):
        if before and entry.number > before.number:
            continue
        try:
            calibration = read_calibration(entry.path)
        except InputError:
            continue  # the recordings give another
        if set(calibration.classes) - {REST} == set(classes):
            yield entry, calibration
