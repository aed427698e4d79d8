"""pylsl, imported so that a missing liblsl ends in a remedy instead of a traceback."""

import platform

from bci_online.errors import InputError


def _remedy() -> str:
    install_advice = "`conda install -c conda-forge liblsl`, or set PYLSL_LIB to its file."
    system, machine = platform.system(), platform.machine().lower()
    if system == "Windows":
        return (
            "pylsl brings lsl.dll, which needs the Microsoft Visual C++ Redistributable: install "
            f"that, for the same processor type as Python. Failing that, {install_advice}"
        )
    if system == "Linux" and machine.startswith(("arm", "aarch")):
        return (
            "pylsl brings none for ARM Linux. Build liblsl from github.com/sccn/liblsl and set "
            "PYLSL_LIB to its file. In Docker, run the image as linux/amd64."
        )
    return f"Install it with {install_advice}"


try:
    import pylsl
except (RuntimeError, OSError) as error:
    raise InputError(
        f"the LSL library, liblsl, is missing or does not load on this system. {_remedy()}"
    ) from error

__all__ = ["local_clock", "pylsl"]


def local_clock() -> float:
    """Seconds on this machine's LSL clock."""
    return float(pylsl.local_clock())
