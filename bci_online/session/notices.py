"""What the operator should know. Each notice goes when the state that it speaks of does."""

import logging
from collections.abc import Sequence

from bci_online.session.wording import without_flags

log = logging.getLogger(__name__)

_EVENTS_KEPT = 4


class Notices:
    def __init__(self) -> None:
        self._events: list[str] = []
        self._present: list[str] = []
        self._dismissed: set[str] = set()

    def add_event(self, text: str) -> None:
        """It stays until the operator moves on."""
        self._events = [*(own for own in self._events if own != text), text][-_EVENTS_KEPT:]
        self._dismissed.discard(text)

    def move_on(self) -> None:
        self._events.clear()

    def dismiss(self) -> None:
        self._dismissed = set(self._present)

    def shown(self, standing: Sequence[str]) -> list[str]:
        """The events, and those notices that hold now."""
        present = list(dict.fromkeys([*standing, *self._events]))
        for text in present:
            if text not in self._present:
                log.warning("%s", text)
        self._present = present
        self._dismissed &= set(present)
        return [without_flags(text) for text in present if text not in self._dismissed]
