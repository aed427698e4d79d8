"""Where Wine 8 falls short of Windows."""

import ctypes
import sys

import pytest

IS_WINE = sys.platform == "win32" and hasattr(ctypes.WinDLL("ntdll"), "wine_get_version")


def skip_without_node():
    if IS_WINE:
        pytest.skip("under Wine 8, Playwright's Node cannot reserve its memory")
