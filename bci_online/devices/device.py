"""The base of every device: its thread, and a stop whenever the decoder falls silent."""

import math
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from bci_online.messages import Command, Prediction, Status

_FRESH_S = 0.5  # an effort that is not confirmed within this, or within two hops, is over
_WRITE_WAIT_S = 0.02  # the longest that a hold waits for a write under way
_RETRY_S = 1.0
_ENTRY_WAIT_S = 10.0
_EXIT_WAIT_S = 0.5

OnFault = Callable[[str | None], None]  # called with the cause, or with None on recovery


def fresh_s(hop_s: float) -> float:
    """How long a device goes on moving without being told again."""
    return max(_FRESH_S, 2 * hop_s)


class StalledError(OSError):
    """A fault that may pass by itself, so the device is left open rather than reopened."""


class Device(ABC):
    """An output that moves while it is told to, and stops unless that is confirmed in time.

    Use it in a `with` block, which begins once the device is ready or has reported a fault. A
    thread does the writing, so the methods that pass it messages do not wait for the hardware,
    except that a stop waits briefly for a write under way.
    """

    _step_s = 0.1  # the longest that the thread sleeps between turns

    def __init__(self, on_fault: OnFault, hop_s: float) -> None:
        self._on_fault = on_fault
        self._fresh_s = fresh_s(hop_s)
        self._effort: str | None = None
        self._effort_expires = 0.0
        self._prediction_expires = math.inf
        self._commands: deque[tuple[str, float]] = deque(maxlen=4)  # each with its expiry
        self._has_commanded = False  # since the last stop
        self._is_open = True
        self._is_faulty = False
        self._is_exiting = False
        self._write_lock = threading.Lock()
        self._wake_up = threading.Event()
        self._has_started = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="bci-online device", daemon=True)

    @property
    def movement(self) -> str | None:
        """The class that the device is being told to move for, now."""
        until = min(self._effort_expires, self._prediction_expires)
        return self._effort if time.monotonic() < until and not self._is_exiting else None

    def output(self, message: object) -> None:
        """Follow the service's efforts and commands, and hold when its status says so."""
        match message:
            case Prediction():
                self._follow(message, message.effort)
            case Command():
                self._has_commanded = True
                self._commands.append((message.label, self._expiry(message)))
                self._wake_up.set()
            case Status() if message.state != "decoding" or not message.armed:
                self._stop()

    def output_attempts(self, message: object) -> None:
        """Use in place of `output` to follow only attempts, and neither efforts nor commands."""
        match message:
            case Prediction():
                self._follow(message, message.move)
            case Status():
                self.output(message)

    def drive(self, effort: str | None) -> None:
        """Move for this class until `fresh_s` has passed, or stop if it is None."""
        is_new = effort != self._effort
        self._effort = effort
        self._effort_expires = time.monotonic() + self._fresh_s
        if is_new:
            self._wake_up.set()
            if effort is None:
                self._wait_for_write()

    def step(self) -> None:
        """One turn of the device's thread: send what is due, and report any change of fault."""
        try:
            if not self._is_open:
                self._reopen()
                self._is_open = True
            with self._write_lock:
                is_ready = self._send()
        except StalledError as error:
            self._report(str(error))
        except Exception as error:  # drivers raise more than OSError, and none may end the thread
            self._report(str(error) or repr(error))
            self._close()
            self._is_open = False
        else:
            if is_ready:
                self._report(None)

    def __enter__(self) -> Self:
        self._thread.start()
        try:
            if not self._has_started.wait(_ENTRY_WAIT_S):
                self._report("the device's driver does not respond.")
        except KeyboardInterrupt:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._is_exiting = True
        self._stop()
        self._wake_up.set()
        self._thread.join(_EXIT_WAIT_S)

    @abstractmethod
    def _send(self) -> bool:
        """Write what is due, and return whether the device is ready to be moved.

        Raises OSError with a message for the user.
        """

    @abstractmethod
    def _reopen(self) -> None:
        """Open the device again after a fault. Raises OSError if the fault persists."""

    @abstractmethod
    def _close(self) -> None:
        """Close the device, after a fault or at the exit. At the exit it must be left still."""

    def _follow(self, prediction: Prediction, movement: str | None) -> None:
        # Set the expiry first, since `drive` wakes the thread.
        self._prediction_expires = self._expiry(prediction)
        self.drive(movement)

    def _expiry(self, message: Prediction | Command) -> float:
        """When a message stops being fresh, by time.monotonic().

        It is counted from the decision, since the process may have been paused on the way here.
        """
        return time.monotonic() + self._fresh_s - max(0.0, time.time() - message.time)

    def _next_command(self) -> str | None:
        """Take the oldest queued command that has not expired."""
        with suppress(IndexError):  # there is none, or a stop has just cleared them
            while True:
                label, expires = self._commands.popleft()
                if time.monotonic() < expires:
                    return label
        return None

    def _stop(self) -> None:
        may_be_writing = self._has_commanded or self._effort is not None
        self._commands.clear()
        self._effort = None
        self._has_commanded = False
        if may_be_writing:
            self._wake_up.set()
            self._wait_for_write()

    def _wait_for_write(self) -> None:
        """Let a write under way finish, so that no movement is sent after a stop is answered."""
        if self._write_lock.acquire(timeout=_WRITE_WAIT_S):
            self._write_lock.release()

    def _report(self, fault: str | None) -> None:
        if self._is_faulty != (fault is not None):
            self._is_faulty = fault is not None
            self._on_fault(fault)
        self._has_started.set()

    def _serve(self) -> None:
        while not self._is_exiting:
            self.step()
            self._wake_up.wait(self._step_s if self._is_open else _RETRY_S)
            self._wake_up.clear()
        self._close()
