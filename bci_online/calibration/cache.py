"""A cache of results for each recording, so that a session's refits do not repeat the work."""

from collections.abc import Callable, Collection, Hashable
from typing import Any, TypeVar

from bci_online.recordings.recording import Recording

Value = TypeVar("Value")


class RecordingCache:
    def __init__(self) -> None:
        self._values: dict[tuple[str, Hashable], Any] = {}

    def of(self, recording: Recording, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Return the cached value, or call `compute` and keep its result.

        `key` must hold everything besides the recording that the result depends on. A recording
        without a hash is never cached.
        """
        if not recording.sha256:
            return compute()
        full_key = recording.sha256, (recording.channels, key)
        if full_key not in self._values:
            self._values[full_key] = compute()
        value: Value = self._values[full_key]
        return value

    def keep_only(self, hashes: Collection[str]) -> None:
        """Forget every recording but those with these SHA-256 hashes."""
        self._values = {key: value for key, value in self._values.items() if key[0] in hashes}
