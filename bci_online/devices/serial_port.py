"""The serial line: `move CLASS` during an effort or attempt, else `hold`; and `command CLASS`."""

import math
import os
import re
import time
from contextlib import suppress
from urllib.parse import quote

import serial

from bci_online.devices.device import Device, OnFault, StalledError
from bci_online.devices.pacing import ANSWER_S, Pacer
from bci_online.errors import InputError

_HOLD = "hold"
_CANCEL = "!"  # ends a line that was cut short; no class is spelt with it
_REPEAT_S = 0.1
_LATENCY_S = 0.02  # a healthy port sends a line within this, besides the time of its bits
_BITS_A_BYTE = 10
_LAST_HOLD_S = 0.4  # how long the exit waits for its `hold` to leave
_MOST_READ_BYTES = 65_536  # in one step, so that a flood cannot delay a `hold`
# On Windows, pyserial keeps only the repr of the system's error, inside a sentence.
_QUOTED_ERROR = re.compile(r"""Error\(\d+, (['"])(.+?)\1, """)


class SerialPort(Device):
    """The port is given one line at a time, so that no queue of old lines can form in it."""

    _step_s = 0.01  # a driver's 4 kB of input then last up to 4 Mbaud

    def __init__(self, name: str, baud: int, on_fault: OnFault, hop_s: float) -> None:
        super().__init__(on_fault, hop_s)
        self._port = serial.Serial(baudrate=baud, timeout=0, write_timeout=ANSWER_S, exclusive=True)
        self._port.port = self._name = name
        self._pacer = Pacer(time.monotonic)
        self._leaving: str | None = None  # the line that is still in the port
        self._leaves_by = self._repeat_at = -math.inf
        self._state_line: str | None = None  # the latest `hold` or `move`
        self._can_hear = self._is_line_cut = self._is_full = False
        try:
            self._reopen()
        except (OSError, ValueError) as error:
            raise InputError(
                f"cannot open the serial port {name}: {_cause(error)}. Check its name and its "
                "cable, and that no other program holds it."
            ) from error

    def _send(self) -> bool:
        was_full = self._is_full
        try:
            self._pacer.update(self._port.read(_MOST_READ_BYTES))
            if was_full:
                self._is_full = not self._write(_CANCEL)
            else:
                self._check_the_leaving_line()
                self._send_the_next_line()
        except serial.SerialTimeoutException as error:
            raise OSError(self._fault("is not taking its lines")) from error
        except OSError as error:
            raise OSError(self._fault(f"has failed: {_cause(error)}")) from error
        # A virtual port hides its queue. Emptying it would make room, and pass for a recovery,
        # so it is left full until its reader takes something, and only then opened afresh.
        if self._is_full:
            raise StalledError(self._fault("is not taking its lines"))
        if was_full or (self._leaving and time.monotonic() >= self._leaves_by + ANSWER_S):
            raise OSError(self._fault("is not taking its lines"))
        if self._pacer.has_timed_out:
            raise OSError(self._fault("has a device that has stopped answering"))
        if self._pacer.is_behind:
            raise StalledError(self._fault("has a device that is still reading old lines"))
        return self._can_hear

    def _check_the_leaving_line(self) -> None:
        # Only zero means anything: Linux counts 1,280 bytes for any write under way on USB.
        if self._leaving and not self._port.out_waiting:
            self._leaving = None
        self._can_hear = self._pacer.is_ready and (self._can_hear or not self._leaving)
        is_command = bool(self._leaving and self._leaving.startswith("command"))
        is_wanted = self._leaving in (None, _HOLD, _CANCEL, self._wanted_line()) or (
            is_command and self._has_commanded
        )
        # A line that is leaving on time is let finish, since half of one is worse than all.
        if not is_wanted and time.monotonic() >= self._leaves_by:
            self._drop_unsent()

    def _send_the_next_line(self) -> None:
        if not self._can_hear:
            self._commands.clear()
        if self._leaving or not self._pacer.may_send or (line := self._next_line()) is None:
            return
        now, self._leaving = time.monotonic(), line
        self._leaves_by = now + _LATENCY_S + (len(line) + 1) * _BITS_A_BYTE / self._port.baudrate
        self._is_full = not self._write(line)
        self._is_line_cut = False
        self._pacer.note_sent(is_hold=line == _HOLD)
        if line.startswith((_HOLD, "move")):
            self._state_line, self._repeat_at = line, now + _REPEAT_S - self._step_s / 2

    def _next_line(self) -> str | None:
        if self._is_line_cut:
            return _CANCEL
        line = self._wanted_line()
        if line == _HOLD and (self._state_line != _HOLD or not self._pacer.is_ready):
            return _HOLD
        if (label := self._next_command()) is not None:
            return f"command {_word(label)}"
        return line if line != self._state_line or time.monotonic() >= self._repeat_at else None

    def _wanted_line(self) -> str:
        movement = self.movement if self._can_hear else None
        return _HOLD if movement is None else f"move {_word(movement)}"

    def _write(self, line: str) -> bool:
        """Gives whether the port had room for all of it."""
        text = f"{line}\n".encode("ascii")
        # On a full POSIX port pyserial would spin until its time-out.
        with suppress(BlockingIOError):
            is_posix = hasattr(self._port, "fd")
            count = os.write(self._port.fd, text) if is_posix else self._port.write(text)
            return bool(count == len(text))
        return False

    def _reopen(self) -> None:
        self._port.open()
        self._pacer.note_opening()
        self._can_hear = self._is_full = False

    def _close(self) -> None:
        # Whatever is wrong with the port, it must be closed; termios raises more than OSError.
        if self._is_over and self._is_open and self._can_hear:
            with suppress(Exception):
                self._send_the_last_hold()
        with suppress(Exception):
            if self._leaving:
                self._drop_unsent()
        with suppress(Exception):
            self._port.close()

    def _send_the_last_hold(self) -> None:
        self._state_line, deadline = None, time.monotonic() + _LAST_HOLD_S
        while (self._leaving or self._state_line != _HOLD) and time.monotonic() < deadline:
            self._send()
            time.sleep(self._step_s)

    def _drop_unsent(self) -> None:
        self._leaving, self._state_line, self._is_line_cut = None, None, True
        self._port.reset_output_buffer()

    def _fault(self, cause: str) -> str:
        return f"the serial port {self._name} {cause}."


def _word(name: str) -> str:
    """Spelt as in a URL, so that no name can break the line or leave ASCII."""
    return quote(name, safe="")


def _cause(error: Exception) -> str:
    number = getattr(error, "errno", None)
    if isinstance(number, int):
        return os.strerror(number).lower()
    quoted = _QUOTED_ERROR.search(str(error))
    return quoted[2].rstrip(".").lower() if quoted else str(error)
