"""Holding a key during an effort or an attempt's movement, so that any game can be played."""

import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from bci_online.devices.device import Device, OnFault
from bci_online.errors import InputError, unknown
from bci_online.pairs import split_pairs


def key_names(text: str, classes: Sequence[str]) -> dict[str, str]:
    """From `left=a,right=space`. `classes` are those that can have an effort."""
    pairs = split_pairs(text)
    if not pairs or len(dict(pairs)) < len(pairs) or any("" in pair for pair in pairs):
        raise InputError(f'cannot read --press "{text}". Name each class once, as left=a,right=d.')
    for name, _ in pairs:
        if name not in classes:
            raise unknown("class for --press", name, classes)
    return dict(pairs)


class Keys(Device):
    def __init__(self, names: Mapping[str, str], on_fault: OnFault, hop_s: float) -> None:
        super().__init__(on_fault, hop_s)
        keyboard = _pynput()
        special = keyboard.Key.__members__
        for name in names.values():
            if len(name) > 1 and name.lower() not in special:
                raise unknown("key", name, special)
        self._keys = {own: _key(keyboard, name) for own, name in names.items()}
        self._connect = keyboard.Controller
        self._keyboard = self._connect()
        self._held: Any = None

    def _send(self, effort: str | None, commands: list[str]) -> None:
        if (key := self._keys.get(effort or "")) == self._held:
            return
        try:
            if self._held is not None:
                self._keyboard.release(self._held)
            self._held = key
            if key is not None:
                self._keyboard.press(key)
        except Exception as error:  # each system's back end has errors of its own
            raise OSError(f"keys can no longer be pressed: {error!r}.") from error

    def _reopen(self) -> None:
        try:
            self._keyboard = self._connect()
        except Exception as error:
            raise OSError(str(error)) from error

    def _close(self) -> None:
        with suppress(OSError):
            self._send(None, [])
        self._held = None


def _key(keyboard: Any, name: str) -> Any:
    if len(name) > 1:
        return keyboard.Key[name.lower()]
    # Under X, a bare character goes to one window as a made-up event, which most games ignore.
    return (
        keyboard.KeyCode.from_vk(ord(name)) if sys.platform == "linux" and name.isascii() else name
    )


def _pynput() -> Any:
    try:
        from pynput import keyboard
    except ImportError as error:
        if error.name == "pynput":
            raise InputError(
                "--press needs pynput. Install the extra `keys`, or `pip install pynput`."
            ) from error
        raise InputError(
            "--press cannot reach a keyboard. On Linux it needs an X display: check DISPLAY."
        ) from error
    return keyboard
