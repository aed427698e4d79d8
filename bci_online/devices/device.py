"""What every device shares: a thread of its own, and a hold whenever the decoder falls silent."""

import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from typing import Self

from bci_online.messages import Command, Prediction, Status

_TICK_S = 0.1
_FRESH_S = 0.5  # an effort that is not confirmed within this, or within two hops, is over
_HANDOVER_S = 0.02  # the longest that a hold waits for a write under way
_RETRY_S = 1.0
_EXIT_WAIT_S = 0.5

OnFault = Callable[[str | None], None]  # with the cause, or with None once it is mended


class Device(ABC):
    """Its public methods never wait for the hardware. Use it in a `with`."""

    def __init__(self, on_fault: OnFault, hop_s: float) -> None:
        self._on_fault, self._fresh_s = on_fault, max(_FRESH_S, 2 * hop_s)
        self._effort: str | None = None
        self._until = 0.0
        self._commands: deque[str] = deque(maxlen=4)
        self._writing, self._woken, self._is_over = threading.Lock(), threading.Event(), False
        self._thread = threading.Thread(target=self._serve, name="bci-online device", daemon=True)

    @property
    def movement(self) -> str | None:
        """The class that the device is being told to move for, now."""
        return self._effort if time.monotonic() < self._until else None

    def output(self, message: object) -> None:
        """Follow the service's efforts and commands, and hold when its status says so."""
        match message:
            case Prediction():
                self.drive(message.effort)
            case Command():
                self._commands.append(message.label)
                self._woken.set()
            case Status() if message.state != "decoding" or not message.armed:
                self._commands.clear()
                self.drive(None)
                self._await_the_write()  # it may hold a command, even with no effort

    def output_attempts(self, message: object) -> None:
        """In place of `output`, so that nothing but an attempt moves it."""
        match message:
            case Prediction():
                self.drive(message.move)
            case Status():
                self.output(message)

    def drive(self, effort: str | None) -> None:
        is_new, self._effort = effort != self._effort, effort
        self._until = time.monotonic() + self._fresh_s
        if is_new:
            self._woken.set()
            if effort is None:
                self._await_the_write()

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._effort, self._is_over = None, True
        self._commands.clear()
        self._woken.set()
        self._thread.join(_EXIT_WAIT_S)

    @abstractmethod
    def _send(self, effort: str | None, commands: list[str]) -> None:
        """Raises OSError with what to tell the user."""

    @abstractmethod
    def _reopen(self) -> None:
        """After a fault. Raises OSError if that lasts."""

    @abstractmethod
    def _close(self) -> None: ...

    def _await_the_write(self) -> None:
        """So that no movement is sent after a stop has been answered."""
        if self._writing.acquire(timeout=_HANDOVER_S):
            self._writing.release()

    def _serve(self) -> None:
        is_broken = is_last = False
        while not is_last:
            self._woken.wait(_RETRY_S if is_broken else _TICK_S)
            self._woken.clear()
            is_last = self._is_over
            try:
                if is_broken:
                    self._reopen()
                with self._writing:
                    commands = [*self._commands]
                    self._commands.clear()
                    self._send(self.movement, commands)
            except OSError as error:
                self._close()
                if not is_broken:
                    self._on_fault(str(error))
                is_broken = True
            else:
                if is_broken:
                    self._on_fault(None)
                is_broken = False
        self._close()
