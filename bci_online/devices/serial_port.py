"""The serial line: `move CLASS` during an effort or attempt, else `hold`; and `command CLASS`."""

import math
import os
import re
import time
from contextlib import suppress
from urllib.parse import quote

import serial

from bci_online.devices.device import Device, OnFault, StalledError
from bci_online.devices.flow_control import ANSWER_S, FlowControl
from bci_online.errors import InputError

_HOLD = "hold"
_CANCEL = "!"  # ends a line that was cut short; no quoted class name holds it
_REPEAT_S = 0.1  # how often `hold` or `move` is sent again
_LATENCY_S = 0.02  # a healthy port sends a line within this, besides the time of its bits
_BITS_PER_BYTE = 10  # with the start and stop bits
_LAST_HOLD_S = 0.4  # how long the exit waits for its `hold` to leave
_MAX_READ_BYTES = 65_536  # in one step, so that a flood cannot delay a `hold`
# On Windows, pyserial keeps only the repr of the system's error, inside a sentence.
_QUOTED_ERROR = re.compile(r"""Error\(\d+, (['"])(.+?)\1, """)


class SerialPort(Device):
    """A device on a serial port.

    The port is given one line at a time, so that no queue of old lines can form in its driver.
    """

    _step_s = 0.01  # often enough that a driver's 4 kB input buffer copes with 4 Mbaud

    def __init__(self, name: str, baud: int, on_fault: OnFault, hop_s: float) -> None:
        super().__init__(on_fault, hop_s)
        self._port = serial.Serial(baudrate=baud, timeout=0, write_timeout=ANSWER_S, exclusive=True)
        self._port.port = self._name = name
        self._flow_control = FlowControl(time.monotonic)
        self._outgoing: str | None = None  # the line that is still in the port's output buffer
        self._outgoing_deadline = self._repeat_at = -math.inf
        self._sent_state_line: str | None = None  # the latest `hold` or `move`
        self._is_ready = self._is_line_cut = self._is_full = False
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
            self._flow_control.update(self._port.read(_MAX_READ_BYTES))
            if was_full:
                self._is_full = not self._write(_CANCEL)
            else:
                self._check_outgoing_line()
                self._send_next_line()
        except serial.SerialTimeoutException as error:
            raise OSError(self._fault("is not taking its lines")) from error
        except OSError as error:
            raise OSError(self._fault(f"has failed: {_cause(error)}")) from error
        # A virtual port hides its queue. Flushing a full one would make room, which would look like
        # a recovery. So it is left full until its reader takes something, and only then reopened.
        if self._is_full:
            raise StalledError(self._fault("is not taking its lines"))
        if was_full or (self._outgoing and time.monotonic() >= self._outgoing_deadline + ANSWER_S):
            raise OSError(self._fault("is not taking its lines"))
        if self._flow_control.has_timed_out:
            raise OSError(self._fault("has a device that has stopped answering"))
        if self._flow_control.is_behind:
            raise StalledError(self._fault("has a device that is still reading old lines"))
        return self._is_ready

    def _check_outgoing_line(self) -> None:
        """Notice that the last line has left the port, or drop it if it is stuck and outdated."""
        # Only zero means anything: Linux counts 1,280 bytes for any write under way on USB.
        if self._outgoing and not self._port.out_waiting:
            self._outgoing = None
        self._is_ready = self._flow_control.is_ready and (self._is_ready or not self._outgoing)
        is_command = bool(self._outgoing and self._outgoing.startswith("command"))
        is_still_valid = self._outgoing in (None, _HOLD, _CANCEL, self._due_state_line()) or (
            is_command and self._has_commanded
        )
        # A line that is leaving on time may finish, since half a line is worse than a whole one.
        if not is_still_valid and time.monotonic() >= self._outgoing_deadline:
            self._drop_unsent()

    def _send_next_line(self) -> None:
        if not self._is_ready:
            self._commands.clear()
        if self._outgoing or not self._flow_control.may_send or (line := self._next_line()) is None:
            return
        now = time.monotonic()
        self._outgoing = line
        sending_s = (len(line) + 1) * _BITS_PER_BYTE / self._port.baudrate
        self._outgoing_deadline = now + _LATENCY_S + sending_s
        self._is_full = not self._write(line)
        self._is_line_cut = False
        self._flow_control.note_sent(is_hold=line == _HOLD)
        if line.startswith((_HOLD, "move")):
            self._sent_state_line = line
            self._repeat_at = now + _REPEAT_S - self._step_s / 2

    def _next_line(self) -> str | None:
        """The most urgent line: a cancellation, a new `hold`, a command, then a state line."""
        if self._is_line_cut:
            return _CANCEL
        line = self._due_state_line()
        if line == _HOLD and (self._sent_state_line != _HOLD or not self._flow_control.is_ready):
            return _HOLD
        if (label := self._next_command()) is not None:
            return f"command {_quoted(label)}"
        is_due = line != self._sent_state_line or time.monotonic() >= self._repeat_at
        return line if is_due else None

    def _due_state_line(self) -> str:
        """The `hold` or `move` line that is true now."""
        movement = self.movement if self._is_ready else None
        return _HOLD if movement is None else f"move {_quoted(movement)}"

    def _write(self, line: str) -> bool:
        """Write a line without waiting, and return whether the port had room for all of it."""
        text = f"{line}\n".encode("ascii")
        # On a full POSIX port pyserial would spin until its time-out.
        with suppress(BlockingIOError):
            is_posix = hasattr(self._port, "fd")
            count = os.write(self._port.fd, text) if is_posix else self._port.write(text)
            return bool(count == len(text))
        return False

    def _reopen(self) -> None:
        self._port.open()
        self._flow_control.note_opening()
        self._is_ready = self._is_full = False

    def _close(self) -> None:
        # Whatever is wrong with the port, it must be closed; termios raises more than OSError.
        if self._is_exiting and self._is_open and self._is_ready:
            with suppress(Exception):
                self._send_last_hold()
        with suppress(Exception):
            if self._outgoing:
                self._drop_unsent()
        with suppress(Exception):
            self._port.close()

    def _send_last_hold(self) -> None:
        self._sent_state_line = None
        deadline = time.monotonic() + _LAST_HOLD_S
        while (self._outgoing or self._sent_state_line != _HOLD) and time.monotonic() < deadline:
            self._send()
            time.sleep(self._step_s)

    def _drop_unsent(self) -> None:
        self._outgoing = None
        self._sent_state_line = None
        self._is_line_cut = True
        self._port.reset_output_buffer()

    def _fault(self, cause: str) -> str:
        return f"the serial port {self._name} {cause}."


def _quoted(name: str) -> str:
    """A class name, percent-encoded so that it can neither break the line nor leave ASCII."""
    return quote(name, safe="")


def _cause(error: Exception) -> str:
    """The system's words for a failure, without pyserial's wrapping."""
    number = getattr(error, "errno", None)
    if isinstance(number, int):
        return os.strerror(number).lower()
    quoted = _QUOTED_ERROR.search(str(error))
    return quoted[2].rstrip(".").lower() if quoted else str(error)
