"""The names that the operator gave a stream's channels, to be offered again on a later day."""

from contextlib import suppress

from pydantic import BaseModel, ValidationError

from bci_online.errors import InputError
from bci_online.files import atomic_write
from bci_online.session.folder import Folder


class Naming(BaseModel):
    stream: str
    channel_names: list[str]


def last_naming(folder: Folder) -> Naming | None:
    for entry in reversed(folder.entries("headset")):
        with suppress(OSError, ValidationError):
            return Naming.model_validate_json(entry.path.read_bytes())
    return None


def remember(folder: Folder, naming: Naming) -> None:
    if naming != last_naming(folder):
        with suppress(InputError), atomic_write(folder.new_path("headset")) as file:
            file.write(naming.model_dump_json().encode())
