"""A script that runs a command in its Windows console, and types there what its input says."""

import ctypes
import msvcrt
import signal
import struct
import subprocess
import sys
import threading

_KEY_EVENT, _CTRL_C_EVENT, _ENHANCED_KEY = 1, 0, 0x100
# The virtual key, the scan code, the character and the flags.
_KEYS = {
    "2": (0x32, 0x03, ord("2"), 0),
    "left": (0x25, 0x4B, 0, _ENHANCED_KEY),
    "space": (0x20, 0x39, ord(" "), 0),
}
_kernel32 = ctypes.WinDLL("kernel32")


def type_into(console):
    handle = ctypes.c_void_p(msvcrt.get_osfhandle(console.fileno()))
    with open(0, buffering=0, mode="rb", closefd=False) as names:
        for name in (line.decode().strip() for line in names):
            if name == "ctrl-c":
                _kernel32.GenerateConsoleCtrlEvent(_CTRL_C_EVENT, 0)
                continue
            for is_down in (True, False):
                record = struct.pack("HiHHHHI", _KEY_EVENT, is_down, 1, *_KEYS[name])
                _kernel32.WriteConsoleInputW(handle, record, 1, ctypes.byref(ctypes.c_ulong()))


if __name__ == "__main__":
    _kernel32.SetConsoleCtrlHandler(None, False)  # the tests may have been started deaf to Ctrl-C
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with open("CONIN$", "r+b", buffering=0) as console:  # noqa: PTH123
        command = subprocess.Popen(sys.argv[1:], stdin=console, stdout=1, stderr=2)
        threading.Thread(target=type_into, args=[console], daemon=True).start()
        sys.exit(command.wait())
