"""What has been worked out about a recording, kept from one calibration to the next."""

from collections.abc import Callable, Collection, Hashable
from typing import Any, TypeVar

from bci_online.recordings.recording import Recording

Found = TypeVar("Found")


class RecordingCache:
    def __init__(self) -> None:
        self._found: dict[tuple[str, Hashable], Any] = {}

    def of(self, recording: Recording, key: Hashable, work: Callable[[], Found]) -> Found:
        """`key` holds all else that the outcome depends on."""
        if not recording.sha256:
            return work()
        place = recording.sha256, (recording.channels, key)
        if place not in self._found:
            self._found[place] = work()
        found: Found = self._found[place]
        return found

    def keep_only(self, hashes: Collection[str]) -> None:
        self._found = {key: own for key, own in self._found.items() if key[0] in hashes}
