"""Drives the session's device through cued trials, and records every start and stop."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Literal

from bci_online.decoding.decoder import DecodedWindow, Decoder
from bci_online.decoding.paced import start_sample
from bci_online.devices.device import fresh_s
from bci_online.devices.serial_port import SerialPort
from bci_online.live.arming import Arming
from bci_online.session.device_record import (
    DeviceEvent,
    DeviceStarted,
    DeviceStopped,
    StoppedBy,
    TrialCued,
)
from bci_online.session.live.cued_trial import AttemptTracker, CuedTrial
from bci_online.session.setup import Setup
from bci_online.session.sham import ShamTiming

# Records an event at its time on the stream's clock. It must not block.
LogEvent = Callable[[DeviceEvent, float], None]

_CLOCK_JUMP_S = 5.0  # stamps that leap this far between reads are wrong, even in a fast replay


@dataclass(frozen=True, eq=False)
class DeviceCue:
    """A trial in which the device may move. The driver tells one from another by identity."""

    name: str
    seconds: float
    cued_by: Literal["session", "program"]
    log: LogEvent  # writes to the recording that holds the trial
    onset: float | None = None  # on the stream's clock; without it, the next read's time
    # The decoder's sample count at the cue; without it, that of the onset's hop.
    start: int | None = None


class DeviceDriver:
    """The only code in a session that tells the serial port to move.

    Any thread may call `stop`. The other methods belong to the live loop's thread. They share the
    arming's mutex.
    """

    def __init__(self, setup: Setup, arming: Arming, resources: ExitStack) -> None:
        self.plan = setup.plan
        self.sham: ShamTiming | None = None
        self.on_trial: Callable[[DeviceCue, CuedTrial], None] = lambda *_: None
        self._arming = arming
        self._fresh_s = fresh_s(setup.plan.decoding.hop_s)
        # The latest trial is kept after its end, since its movement may outlast it.
        self._latest: tuple[DeviceCue, CuedTrial] | None = None
        self._stamp = self._driven_at = self._started_at = 0.0
        self._port: SerialPort | None = None
        if setup.serial:
            on_fault = partial(arming.report, "port")
            hop_s = setup.plan.decoding.hop_s
            self._port = resources.enter_context(SerialPort(*setup.serial, on_fault, hop_s))
        arming.listeners.insert(0, self._stop_unless_armed)

    def add_window(
        self, window: DecodedWindow, decoder: Decoder, cue: DeviceCue | None
    ) -> CuedTrial | None:
        """Give a window to the trial that it ends in, and return the trial. Call `advance` next."""
        if cue is None:
            return None
        prediction = window.prediction
        since_cue_s = 0.0 if cue.start is None else (prediction.sample - cue.start) / decoder.rate
        trial = self._trial_of(cue, prediction.stream_time - since_cue_s)
        if trial.evidence is None:
            start = cue.start
            if start is None:
                start = start_sample(decoder, prediction, prediction.stream_time - trial.onset)
            trial.evidence = AttemptTracker(decoder, cue.name, start, cue.seconds, self.plan.judged)
        trial.evidence.add(window)
        return trial

    def advance(self, stamp: float, cue: DeviceCue | None) -> CuedTrial | None:
        """Start or stop the device as is due at `stamp`. Returns the trial of `cue`."""
        with self._arming.mutex:
            now = time.monotonic()
            if not self._is_in_step(stamp, now):
                self.stop("signal")
            current = self._trial_of(cue, stamp) if cue else None
            self._stop_unless_armed()
            self._stamp, self._driven_at = stamp, now
            if self._latest:
                was_moving = self._is_moving
                _, trial = self._latest
                trial.advance(stamp, is_over=trial is not current)
                self._drive_and_log(was_moving)
            return current

    def interrupt(self) -> None:
        """The signal has a gap. That ends an attempt's movement, but not one by the clock."""
        if self._latest and (evidence := self._latest[1].evidence):
            evidence.interrupt()

    def stop(self, cause: StoppedBy) -> None:
        """Stop the device now, and for the rest of the present trial."""
        with self._arming.mutex:
            if self._latest:
                was_moving = self._is_moving
                since_s = min(time.monotonic() - self._driven_at, self._fresh_s)
                self._latest[1].movement.stop(cause, since_s)
                self._drive_and_log(was_moving)

    @property
    def _is_moving(self) -> bool:
        return self._latest is not None and self._latest[1].movement.is_moving

    def _is_in_step(self, stamp: float, now: float) -> bool:
        """Whether the stream's stamps can be trusted to time a movement.

        They cannot after this process has stalled, after they jump, or when they run so slowly that
        a movement has outlasted its greatest length by the wall clock.
        """
        is_overdue = now - self._started_at >= self.plan.therapy.greatest_s + self._fresh_s
        return (
            now - self._driven_at < self._fresh_s
            and abs(stamp - self._stamp) < _CLOCK_JUMP_S
            and not (self._is_moving and is_overdue)
        )

    def _stop_unless_armed(self) -> None:
        if cause := self._arming.stop_cause:
            self.stop(cause)

    def _trial_of(self, cue: DeviceCue, stamp: float) -> CuedTrial:
        """The trial of this cue. A new cue stops the last trial's movement, and begins another."""
        if self._latest is None or self._latest[0] is not cue:
            self.stop("next trial")
            sham = self.sham.next_trial(cue.name, cue.seconds) if self.sham else None
            trial = CuedTrial(cue.name, stamp if cue.onset is None else cue.onset, self.plan, sham)
            self._latest = cue, trial
            mode = self.plan.therapy.mode
            arm: Literal["real", "sham"] = "sham" if sham else "real"
            cue.log(TrialCued(cue=cue.name, cued_by=cue.cued_by, mode=mode, arm=arm), trial.onset)
            self.on_trial(cue, trial)
        return self._latest[1]

    def _drive_and_log(self, was_moving: bool) -> None:
        """Tell the port whether to move, and record any change, so that the two always agree."""
        assert self._latest is not None
        cue, trial = self._latest
        movement = trial.movement
        label = cue.name
        if self._port:
            self._port.drive(label if movement.is_moving else None)
        if movement.started_by and movement.is_moving and not was_moving:
            self._started_at = time.monotonic()
            after_s = round(movement.start_s, 3)
            started = DeviceStarted(label=label, cause=movement.started_by, after_s=after_s)
            cue.log(started, trial.onset + movement.start_s)
        elif movement.stopped_by and was_moving:
            cause, moved_s = movement.stopped_by, movement.moved_s
            stopped = DeviceStopped(label=label, cause=cause, moved_s=moved_s)
            # A later time may fall in a gap in the signal, where a reader would lose the marker.
            cue.log(stopped, min(trial.onset + movement.stop_s, self._stamp))
