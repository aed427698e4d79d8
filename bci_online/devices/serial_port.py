"""The serial line: `move CLASS` during an effort or attempt, else `hold`; and `command CLASS`."""

import os
from contextlib import suppress
from urllib.parse import quote

import serial

from bci_online.devices.device import Device, OnFault
from bci_online.errors import InputError

_LONGEST_QUEUE_S = 0.1  # of lines that have not left; the device would act on old ones
_BITS_A_BYTE = 10


class SerialPort(Device):
    def __init__(self, name: str, baud: int, on_fault: OnFault, hop_s: float) -> None:
        super().__init__(on_fault, hop_s)
        self._port = serial.Serial(baudrate=baud, write_timeout=0, exclusive=True)
        self._port.port = self._name = name
        self._longest_queue = _LONGEST_QUEUE_S * baud / _BITS_A_BYTE
        try:
            self._reopen()
        except (OSError, ValueError) as error:
            raise InputError(
                f"cannot open the serial port {name}: {_cause(error)}. Check its name and its "
                "cable, and that no other program holds it."
            ) from error

    def _send(self, effort: str | None, commands: list[str]) -> None:
        lines = [f"command {_word(own)}" for own in commands]
        lines.append("hold" if effort is None else f"move {_word(effort)}")
        text = "".join(f"{line}\n" for line in lines).encode("ascii")
        try:
            is_taken = self._port.out_waiting <= self._longest_queue and self._write(text)
        except OSError as error:
            cause = _cause(error)
            raise OSError(f"the serial port {self._name} has failed: {cause}.") from error
        if not is_taken:
            raise OSError(f"the serial port {self._name} is not taking its lines.")

    def _write(self, text: bytes) -> bool:
        # On a full port pyserial would retry for ever, whatever its time-out.
        with suppress(BlockingIOError):
            is_posix = hasattr(self._port, "fd")
            count = os.write(self._port.fd, text) if is_posix else self._port.write(text)
            return bool(count == len(text))
        return False

    def _reopen(self) -> None:
        self._port.open()
        self._drop_unsent()

    def _close(self) -> None:
        if not self._is_over:
            self._drop_unsent()
        with suppress(OSError):
            self._port.close()

    def _drop_unsent(self) -> None:
        with suppress(Exception):  # termios has an error of its own
            self._port.reset_output_buffer()


def _word(name: str) -> str:
    """Spelt as in a URL, so that no name can break the line or leave ASCII."""
    return quote(name, safe="")


def _cause(error: Exception) -> str:
    number = getattr(error, "errno", None)
    return os.strerror(number).lower() if isinstance(number, int) else str(error)
