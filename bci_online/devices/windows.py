"""Pressing keys by scan code on Windows, which pynput does not do by itself."""

import ctypes
from typing import Any

_ctypes: Any = ctypes  # its Windows part is unknown to a type checker on other systems

_KEYEVENTF_EXTENDEDKEY, _KEYEVENTF_SCANCODE = 0x1, 0x8
_MAPVK_VK_TO_VSC_EX = 4
_EXTENDED_PREFIX = 0xE0
_AMBIGUOUS_KEYS = ("num_lock", "pause", "print_screen")  # their scan codes name other keys too


def scan_code_key(keyboard: Any, name: str) -> Any:
    """The key as a scan code, which games read; None if this layout has no single key for it.

    `keyboard` is `pynput.keyboard`, which by itself sends virtual keys.
    """
    # Load a private copy: `ctypes.windll` is shared, and pynput sets other argument types on it.
    user32 = _ctypes.WinDLL("user32")
    flags = _KEYEVENTF_SCANCODE
    if name.lower() in _AMBIGUOUS_KEYS:
        return None
    if len(name) > 1:
        special = keyboard.Key[name.lower()].value
        virtual_key = special.vk
        flags = flags | (special._flags or 0)
    elif ord(name) > 0xFFFF:
        return None
    else:
        modifiers, virtual_key = divmod(user32.VkKeyScanW(ord(name)) & 0xFFFF, 0x100)
        if modifiers:
            return None
    prefix, scan_code = divmod(user32.MapVirtualKeyW(virtual_key, _MAPVK_VK_TO_VSC_EX), 0x100)
    if prefix == _EXTENDED_PREFIX:
        flags |= _KEYEVENTF_EXTENDEDKEY
    if not scan_code:
        return None
    return keyboard.KeyCode.from_vk(virtual_key, _scan=scan_code, _flags=flags)
