"""Holding a key during an effort or an attempt's movement, so that any game can be played."""

import logging
import os
import sys
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from typing import Any, Self

from bci_online.devices import windows
from bci_online.devices.device import Device, OnFault
from bci_online.errors import InputError, unknown
from bci_online.interrupts import on_console_close
from bci_online.pairs import split_pairs

log = logging.getLogger(__name__)


def key_names(text: str, classes: Sequence[str]) -> dict[str, str]:
    """Parse --press, such as `left=a,right=space`. `classes` are the ones that can be named."""
    pairs = split_pairs(text)
    if not pairs or len(dict(pairs)) < len(pairs) or any("" in pair for pair in pairs):
        raise InputError(f'cannot read --press "{text}". Name each class once, as left=a,right=d.')
    for name, _ in pairs:
        if name not in classes:
            raise unknown("class for --press", name, classes)
    return dict(pairs)


class KeyPresser(Device):
    """Holds down the key of the class that is moving. `names` maps each class to its key."""

    def __init__(self, names: Mapping[str, str], on_fault: OnFault, hop_s: float) -> None:
        super().__init__(on_fault, hop_s)
        keyboard = _import_pynput()
        special = keyboard.Key.__members__
        for name in names.values():
            if len(name) > 1 and name.lower() not in special:
                raise unknown("key", name, special)
        self._keys = {label: _pynput_key(keyboard, name) for label, name in names.items()}
        _check_desktop()
        self._new_controller = keyboard.Controller
        self._keyboard = self._new_controller()
        self._held: Any = None
        self._console_handler = ExitStack()

    def __enter__(self) -> Self:
        if sys.platform == "win32":
            self._console_handler.enter_context(on_console_close(super().__exit__))
        return super().__enter__()

    def __exit__(self, *_: object) -> None:
        with self._console_handler:
            super().__exit__()

    def _send(self) -> bool:
        self._hold_down(self._keys.get(self.movement or ""))
        return True

    def _hold_down(self, key: Any) -> None:
        if key == self._held:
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
            self._keyboard = self._new_controller()
        except Exception as error:
            raise OSError(str(error)) from error

    def _close(self) -> None:
        with suppress(OSError):
            self._hold_down(None)
        self._held = None


def _check_desktop() -> None:
    """Refuse or warn where the system would discard the keys, since pynput says nothing."""
    if sys.platform == "darwin":
        import HIServices  # comes with pynput

        if not HIServices.AXIsProcessTrusted():
            raise InputError(
                "--press needs macOS's permission to control the keyboard. Allow your terminal in "
                "System Settings > Privacy & Security > Accessibility, and start it again."
            )
    elif os.environ.get("WAYLAND_DISPLAY") or os.environ.get("XDG_SESSION_TYPE") == "wayland":
        log.warning(
            "under Wayland, --press reaches only programs that run through Xwayland. If your game "
            "sees no keys, log in to an X11 session."
        )


def _pynput_key(keyboard: Any, name: str) -> Any:
    if sys.platform == "win32" and (key := windows.scan_code_key(keyboard, name)):
        return key
    if len(name) > 1:
        return keyboard.Key[name.lower()]
    # Under X, a bare character goes to one window as a made-up event, which most games ignore.
    return (
        keyboard.KeyCode.from_vk(ord(name)) if sys.platform == "linux" and name.isascii() else name
    )


def _import_pynput() -> Any:
    try:
        from pynput import keyboard
    except ImportError as error:
        if error.name == "pynput":
            raise InputError(
                "--press needs pynput. Install the extra `keys`, or `pip install pynput`."
            ) from error
        raise InputError(
            "--press cannot reach a keyboard. On Linux it needs an X display: check DISPLAY. "
            "Wayland alone has none."
        ) from error
    return keyboard
