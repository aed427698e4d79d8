"""The one record of what a session's device did. It is part of the recording.

Each cued trial, and each start and stop, is a message in the file's `messages` stream, written as
it happens. So it is kept whatever becomes of the trial, or of the session.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, TypeAdapter

from bci_online.eeg.markers import DEVICE_START, DEVICE_STOP
from bci_online.messages import StopCause
from bci_online.session.modes import Mode

StartedBy = Literal["attempt", "assisted", "passive", "sham"]
StoppedBy = (
    StopCause  # a halt or a disarm
    | Literal["attempt ended", "trial ended", "length", "doubt", "signal", "next trial"]
    | Literal["pause", "discard", "stop"]  # the operator's buttons
    | Literal["cut off"]  # the recording ends first, as after a kill
)


class TrialCued(BaseModel):
    """The event that a trial has begun in which the device may move."""

    topic: Literal["trial"] = "trial"
    cue: str
    cued_by: Literal["session", "program"]  # in a block of therapy, or by a request
    mode: Mode
    arm: Literal["real", "sham"]

    @property
    def marker(self) -> None:
        """No marker is written for this event, since the cue already has one."""


class DeviceStarted(BaseModel):
    """The event that the device was told to move."""

    topic: Literal["device start"] = "device start"
    label: str
    cause: StartedBy
    after_s: float  # from the cue

    @property
    def marker(self) -> str:
        return f"{DEVICE_START}:{self.cause}"


class DeviceStopped(BaseModel):
    """The event that the device was told to stop."""

    topic: Literal["device stop"] = "device stop"
    label: str
    cause: StoppedBy
    moved_s: float

    @property
    def marker(self) -> str:
        return f"{DEVICE_STOP}:{self.cause}"


DeviceEvent = TrialCued | DeviceStarted | DeviceStopped
_EVENT: TypeAdapter[DeviceEvent] = TypeAdapter(Annotated[DeviceEvent, Field(discriminator="topic")])
_TOPICS = "trial", "device start", "device stop"


@dataclass(frozen=True)
class Movement:
    """One movement of the device, put together from its start and stop events."""

    onset_s: float  # in the recording
    label: str
    after_s: float | None  # from the cue; None if it began in the previous file
    started_by: StartedBy | None  # None if it began in the previous file
    moved_s: float
    stopped_by: StoppedBy | None  # None in a block from before this record was kept


@dataclass(frozen=True)
class RecordedTrial:
    """A cued trial and its movement, if it had one, as the recording's events tell it."""

    onset_s: float
    cued: TrialCued | None  # None if it began in the previous file
    movement: Movement | None = None

    @property
    def cue(self) -> str:
        return self.cued.cue if self.cued else self.movements[0].label

    @property
    def movements(self) -> tuple[Movement, ...]:
        return (self.movement,) if self.movement else ()


def recorded_trials(
    messages: Iterable[tuple[float, dict[str, Any]]], duration_s: float
) -> list[RecordedTrial]:
    """Rebuild the trials from a recording's (time, message) pairs, in the order of writing."""
    trials: list[RecordedTrial] = []
    for onset_s, message in messages:
        if message.get("topic") not in _TOPICS:
            continue
        event = _EVENT.validate_python(message)
        if isinstance(event, TrialCued):
            trials.append(RecordedTrial(onset_s, event))
            continue
        trial = trials.pop() if trials else RecordedTrial(0.0, None)
        if isinstance(event, DeviceStarted):
            to_the_end_s = round(max(0.0, duration_s - onset_s), 3)
            # It counts as cut off until its stop event is found.
            movement = Movement(
                onset_s, event.label, event.after_s, event.cause, to_the_end_s, "cut off"
            )
        elif trial.movement:
            movement = replace(trial.movement, moved_s=event.moved_s, stopped_by=event.cause)
        else:
            movement = Movement(0.0, event.label, None, None, round(onset_s, 3), event.cause)
        trials.append(replace(trial, movement=movement))
    return trials
