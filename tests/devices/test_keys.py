"""What `--press` asks of Wayland, macOS and Windows, against stand-ins for those systems."""

import ctypes
import enum
import sys
from dataclasses import dataclass
from types import SimpleNamespace

import pytest

from bci_online import InputError, interrupts
from bci_online.devices import keys, windows
from tests.rigs import until


@dataclass(frozen=True)
class KeyCode:
    vk: int
    _scan: int | None = None
    _flags: int | None = None

    @classmethod
    def from_vk(cls, vk, **extensions):
        return cls(vk, **extensions)


class Key(enum.Enum):
    space = KeyCode(0x20)
    left = KeyCode(0x25, _flags=1)
    cmd = KeyCode(0x5B)
    pause = KeyCode(0x13)


@pytest.fixture
def held(monkeypatch):
    """The keys that are down."""
    held = set()
    controller = SimpleNamespace(press=held.add, release=held.remove)
    keyboard = SimpleNamespace(Key=Key, KeyCode=KeyCode, Controller=lambda: controller)
    monkeypatch.setattr(keys, "_import_pynput", lambda: keyboard)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    monkeypatch.delenv("XDG_SESSION_TYPE", raising=False)
    return held


@pytest.fixture
def console_handlers(monkeypatch):
    """Windows with a US keyboard."""
    handlers = []
    virtual_keys = {ord("a"): 0x41, ord("A"): 0x141}
    scan_codes = {0x41: 0x1E, 0x20: 0x39, 0x25: 0x4B, 0x5B: 0xE05B, 0x13: 0xE11D}
    user32 = SimpleNamespace(
        VkKeyScanW=lambda letter: virtual_keys.get(letter, -1),
        MapVirtualKeyW=lambda virtual_key, _: scan_codes[virtual_key],
    )
    kernel32 = SimpleNamespace(
        SetConsoleCtrlHandler=lambda it, add: (handlers.append if add else handlers.remove)(it)
    )
    libraries = {"user32": user32, "kernel32": kernel32}
    stand_in = SimpleNamespace(WinDLL=libraries.get, WINFUNCTYPE=ctypes.CFUNCTYPE)
    monkeypatch.setattr(windows, "_ctypes", stand_in)
    monkeypatch.setattr(interrupts, "_ctypes", stand_in)
    pretend(monkeypatch, "win32")
    return handlers


def pretend(monkeypatch, platform):
    monkeypatch.setattr(keys, "sys", SimpleNamespace(platform=platform))


@pytest.mark.parametrize(
    ("variable", "value", "is_told"),
    [
        ("WAYLAND_DISPLAY", "wayland-0", True),
        ("XDG_SESSION_TYPE", "wayland", True),
        ("XDG_SESSION_TYPE", "x11", False),
    ],
)
def test_wayland_gets_a_notice(held, monkeypatch, caplog, variable, value, is_told):
    pretend(monkeypatch, "linux")
    monkeypatch.setenv(variable, value)
    keys.KeyPresser({"left": "a"}, print, 0.1)
    assert ("Xwayland" in caplog.text) == is_told


def test_macos_is_refused_until_it_gives_its_permission(held, monkeypatch):
    pretend(monkeypatch, "darwin")
    services = SimpleNamespace(AXIsProcessTrusted=iter([False, True]).__next__)
    monkeypatch.setitem(sys.modules, "HIServices", services)
    with pytest.raises(InputError, match="Accessibility"):
        keys.KeyPresser({"left": "a"}, print, 0.1)
    with keys.KeyPresser({"left": "a"}, print, 0.1) as device:
        assert until(lambda: device.drive("left") or held.copy()) == {"a"}


@pytest.mark.parametrize(
    ("name", "sent"),
    [
        ("a", KeyCode(0x41, 0x1E, 0x8)),
        ("space", KeyCode(0x20, 0x39, 0x8)),
        ("Left", KeyCode(0x25, 0x4B, 0x9)),
        ("cmd", KeyCode(0x5B, 0x5B, 0x9)),
        ("pause", Key.pause),
        ("A", "A"),
        ("ж", "ж"),
    ],
)
def test_windows_gets_a_scan_code_for_each_key_that_has_one(held, console_handlers, name, sent):
    with keys.KeyPresser({"left": name}, print, 0.1) as device:
        assert until(lambda: device.drive("left") or held.copy()) == {sent}


def test_closing_the_console_on_windows_lets_go_of_the_key(held, console_handlers):
    ctrl_c, close = 0, 2
    with keys.KeyPresser({"left": "a"}, print, hop_s=60) as device:
        device.drive("left")
        until(lambda: held)
        (handler,) = console_handlers
        assert not handler(ctrl_c) and held
        assert not handler(close) and not held
        device.drive("left")
        assert device.movement is None
    assert console_handlers == [handler]  # removing it now would hold up the exit


def test_the_console_is_left_as_it_was_found(held, console_handlers):
    with keys.KeyPresser({"left": "a"}, print, 0.1):
        assert console_handlers
    assert not console_handlers
