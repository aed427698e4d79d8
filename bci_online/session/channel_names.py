"""The names that the operator gave a stream's channels, to be offered again on a later day."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from pydantic import BaseModel, ValidationError

from bci_online.eeg.channels import is_auxiliary
from bci_online.eeg.scalp import scalp_position
from bci_online.errors import InputError, listing
from bci_online.files import atomic_write
from bci_online.session.folder import Folder


class ChannelNaming(BaseModel):
    """The names that the operator typed for one stream's columns, in the stream's order."""

    stream: str
    channel_names: list[str]


def _namings(folder: Folder) -> Iterator[ChannelNaming]:
    """The namings that are saved in the folder, newest first."""
    for entry in reversed(folder.entries("headset")):
        with suppress(OSError, ValidationError):
            yield ChannelNaming.model_validate_json(entry.path.read_bytes())


def last_naming(folder: Folder) -> ChannelNaming | None:
    return next(_namings(folder), None)


def was_named(folder: Folder, stream: str) -> bool:
    return any(naming.stream == stream for naming in _namings(folder))


def spelling_warning(names: Sequence[str]) -> str | None:
    """A warning about names that are no site on the head, and so may be typing errors."""
    misspelt = [name for name in names if name and not (scalp_position(name) or is_auxiliary(name))]
    return (
        f"no site on the head is called {listing(misspelt)}. Check the spelling."
        if misspelt
        else None
    )


def save_naming(folder: Folder, naming: ChannelNaming) -> None:
    if naming != last_naming(folder):
        with suppress(InputError), atomic_write(folder.new_path("headset")) as file:
            file.write(naming.model_dump_json().encode())
