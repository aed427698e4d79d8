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
    stream: str
    channel_names: list[str]


def _namings(folder: Folder) -> Iterator[ChannelNaming]:
    """Newest first."""
    for entry in reversed(folder.entries("headset")):
        with suppress(OSError, ValidationError):
            yield ChannelNaming.model_validate_json(entry.path.read_bytes())


def last_naming(folder: Folder) -> ChannelNaming | None:
    return next(_namings(folder), None)


def was_named(folder: Folder, stream: str) -> bool:
    return any(own.stream == stream for own in _namings(folder))


def spelling_warning(names: Sequence[str]) -> str | None:
    """A question about names that may be slips of the finger."""
    odd = [own for own in names if own and not (scalp_position(own) or is_auxiliary(own))]
    return f"no site on the head is called {listing(odd)}. Check the spelling." if odd else None


def save_naming(folder: Folder, naming: ChannelNaming) -> None:
    if naming != last_naming(folder):
        with suppress(InputError), atomic_write(folder.new_path("headset")) as file:
            file.write(naming.model_dump_json().encode())
