"""What every device shares: a thread of its own, and a hold whenever the decoder falls silent."""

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
_HANDOVER_S = 0.02  # the longest that a hold waits for a write under way
_RETRY_S = 1.0
_ENTRY_WAIT_S = 10.0
_EXIT_WAIT_S = 0.5

OnFault = Callable[[str | None], None]  # with the cause, or with None once it is mended


def fresh_s(hop_s: float) -> float:
    """How long a device goes on moving without being told again."""
    return max(_FRESH_S, 2 * hop_s)


class StalledError(OSError):
    """A fault that is waited out with the device left open."""


class Device(ABC):
    """Use it in a `with`, which begins once the device can hear or has reported a fault.

    The methods that pass it messages never wait for the hardware.
    """

    _step_s = 0.1

    def __init__(self, on_fault: OnFault, hop_s: float) -> None:
        self._on_fault, self._fresh_s = on_fault, fresh_s(hop_s)
        self._effort: str | None = None
        self._until = 0.0
        self._prediction_expires = math.inf
        self._commands: deque[tuple[str, float]] = deque(maxlen=4)  # each with its expiry
        self._has_commanded = False  # since the last stop
        self._is_open, self._is_faulty, self._is_over = True, False, False
        self._writing, self._woken = threading.Lock(), threading.Event()
        self._has_started = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="bci-online device", daemon=True)

    @property
    def movement(self) -> str | None:
        """The class that the device is being told to move for, now."""
        until = min(self._until, self._prediction_expires)
        return self._effort if time.monotonic() < until and not self._is_over else None

    def output(self, message: object) -> None:
        """Follow the service's efforts and commands, and hold when its status says so."""
        match message:
            case Prediction():
                self._follow(message, message.effort)
            case Command():
                self._has_commanded = True
                self._commands.append((message.label, self._expiry(message)))
                self._woken.set()
            case Status() if message.state != "decoding" or not message.armed:
                self._stop()

    def output_attempts(self, message: object) -> None:
        """In place of `output`, so that nothing but an attempt moves it."""
        match message:
            case Prediction():
                self._follow(message, message.move)
            case Status():
                self.output(message)

    def drive(self, effort: str | None) -> None:
        is_new, self._effort = effort != self._effort, effort
        self._until = time.monotonic() + self._fresh_s
        if is_new:
            self._woken.set()
            if effort is None:
                self._await_the_write()

    def step(self) -> None:
        """One turn of the device's thread: send what is due, and report any change of fault."""
        try:
            if not self._is_open:
                self._reopen()
                self._is_open = True
            with self._writing:
                can_hear = self._send()
        except StalledError as error:
            self._report(str(error))
        except Exception as error:  # drivers raise more than OSError, and none may end the thread
            self._report(str(error) or repr(error))
            self._close()
            self._is_open = False
        else:
            if can_hear:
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
        self._is_over = True
        self._stop()
        self._woken.set()
        self._thread.join(_EXIT_WAIT_S)

    @abstractmethod
    def _send(self) -> bool:
        """Gives whether the device can hear. Raises OSError with what to tell the user."""

    @abstractmethod
    def _reopen(self) -> None:
        """After a fault. Raises OSError if that lasts."""

    @abstractmethod
    def _close(self) -> None:
        """After a fault, and at the exit, when it must leave the device holding."""

    def _follow(self, prediction: Prediction, movement: str | None) -> None:
        self._prediction_expires = self._expiry(prediction)  # first, since `drive` wakes the thread
        self.drive(movement)

    def _expiry(self, message: Prediction | Command) -> float:
        """Counted from the decision, since the process may have been paused on the way here."""
        return time.monotonic() + self._fresh_s - max(0.0, time.time() - message.time)

    def _next_command(self) -> str | None:
        with suppress(IndexError):  # there is none, or a stop has just cleared them
            while True:
                label, expires = self._commands.popleft()
                if time.monotonic() < expires:
                    return label
        return None

    def _stop(self) -> None:
        may_be_writing = self._has_commanded or self._effort is not None
        self._commands.clear()
        self._effort, self._has_commanded = None, False
        if may_be_writing:
            self._woken.set()
            self._await_the_write()

    def _await_the_write(self) -> None:
        """So that no movement is sent after a stop has been answered."""
        if self._writing.acquire(timeout=_HANDOVER_S):
            self._writing.release()

    def _report(self, fault: str | None) -> None:
        if self._is_faulty != (fault is not None):
            self._is_faulty = fault is not None
            self._on_fault(fault)
        self._has_started.set()

    def _serve(self) -> None:
        while not self._is_over:
            self.step()
            self._woken.wait(self._step_s if self._is_open else _RETRY_S)
            self._woken.clear()
        self._close()
