"""What the operator should know. Each notice goes when the state that it speaks of does."""

import logging
from collections.abc import Sequence

log = logging.getLogger(__name__)

_EVENTS_KEPT = 4


class Notices:
    def __init__(self) -> None:
        self._events: dict[str, str] = {}  # oldest first, each with its remedy
        self._present: list[str] = []
        self._dismissed: set[str] = set()

    def add_event(self, text: str, remedy: str = "") -> None:
        """It stays until the operator moves on. Only the terminal gets `remedy`."""
        self._events.pop(text, None)
        self._events = dict([*self._events.items(), (text, remedy)][-_EVENTS_KEPT:])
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
                log.warning("%s", f"{text} {self._events.get(text, '')}".rstrip())
        self._present = present
        self._dismissed &= set(present)
        return [text for text in present if text not in self._dismissed]
