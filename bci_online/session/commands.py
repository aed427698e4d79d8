"""The commands that a controller sends to the live process and to the learner.

They are pickled and sent through a pipe. What comes back is in `updates`. None of them is the
`command` message that the decoder publishes.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from pydantic import ConfigDict, Field, StringConstraints, with_config

from bci_online.decoding.calibration import Calibration
from bci_online.messages import Player, StopCause
from bci_online.recordings.recording import Recording
from bci_online.requests import Request
from bci_online.session.folder import Cap, Folder
from bci_online.session.plan import Plan
from bci_online.session.setup import Setup

RecordingKind = Literal["rest", "block", "therapy"]
RecordingAction = Literal["pause", "resume", "discard", "stop"]

STRICT = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)
_ChannelName = Annotated[str, StringConstraints(strip_whitespace=True)]


# For the live process of a session. The page sends those with an `action` field as JSON.


@dataclass(frozen=True)
class Heartbeat:
    """Says what the pages need. The live process halts the device if heartbeats stop coming."""

    is_attended: bool  # an operator's page is open
    wants_streams: bool  # the list of LSL streams is on screen
    wants_traces: bool  # the signal's traces are on screen


@with_config(STRICT)
@dataclass(frozen=True)
class Arm:
    """Arm the outputs. Only the operator sends this, and nothing else releases a session's halt."""

    action: Literal["arm"] = "arm"


@dataclass(frozen=True)
class Halt:
    """Stop the device and the outputs until the operator arms them again."""

    cause: StopCause


@with_config(STRICT)
@dataclass(frozen=True)
class Connect:
    """Read this LSL stream as the headset."""

    uid: str | None = None  # None means the stream that was named at the start
    names: tuple[_ChannelName, ...] | None = None  # one for each column; blank for unused ones
    action: Literal["connect"] = "connect"


@dataclass(frozen=True)
class LoadDecoder:
    """Decode with this decoder, or with none. One that has no file yet only gives feedback."""

    decoder: Path | Calibration | None


@dataclass(frozen=True)
class SetPlan:
    """Use this plan from now on, and work out the limit for attempts again."""

    plan: Plan


@with_config(STRICT)
@dataclass(frozen=True)
class SetThreshold:
    """Set the threshold for self-paced commands."""

    value: Annotated[float, Field(gt=0, le=1)]
    action: Literal["threshold"] = "threshold"


@dataclass(frozen=True)
class StartRecording:
    """Cue and record a rest, a block of practice or a block of therapy."""

    kind: RecordingKind
    path: Path


@with_config(STRICT)
@dataclass(frozen=True)
class ControlRecording:
    """Pause, resume or stop the recording under way, or discard its present trial."""

    action: RecordingAction


@dataclass(frozen=True)
class BeginUse:
    """Enter the Use step, and record it in this file."""

    path: Path


@dataclass(frozen=True)
class EndUse:
    """Leave the Use step, which halts the device."""


@with_config(STRICT)
@dataclass(frozen=True)
class ShowCue:
    """Show the person what the page's game wants: a class, rest, or nothing."""

    cue: str | None
    trial: bool = False  # whether a paced decision follows
    action: Literal["ask"] = "ask"


# These are carried out as they arrive, in order. The others wait for the present read to end.
UrgentCommand = Heartbeat | Arm | Halt
LiveCommand = (
    UrgentCommand
    | Connect
    | LoadDecoder
    | SetPlan
    | SetThreshold
    | StartRecording
    | ControlRecording
    | BeginUse
    | EndUse
    | ShowCue
)


# For the live process of `serve`, which also takes `LoadDecoder`.


@dataclass(frozen=True)
class HandleRequest:
    """Carry out a client's request, such as a trial or a halt."""

    request: Request


@dataclass(frozen=True)
class PublishPlayer:
    """Publish this `player` message, now and to each new subscriber."""

    player: Player


@dataclass(frozen=True)
class SwitchPlayer:
    """Change to another player. It is refused while a trial of the last one is being recorded."""

    folder: Folder
    classes: tuple[str, ...]
    decoder: Path | Calibration | None


@dataclass(frozen=True)
class CloseBlock:
    """Close the open block after its present trial. `BlockClosed` follows, even with no block."""


@dataclass(frozen=True)
class DiscardTrial:
    """Discard the last labelled trial."""


@dataclass(frozen=True)
class SendBaseline:
    """Ask for the latest clean signal, which comes back as a `Baseline`."""


GameCommand = (
    HandleRequest
    | PublishPlayer
    | SwitchPlayer
    | CloseBlock
    | DiscardTrial
    | SendBaseline
    | LoadDecoder
)


# For the learner.


@dataclass(frozen=True)
class ReviewFolder:
    """Bring the scores and the decoder up to date with the folder. A `Review` comes back."""

    cap: Cap | None = None  # the cap being worn; None means that of the newest recording
    may_fit: bool = True
    decoded_by: tuple[Path, Path | None] | None = None  # the latest block, and its live decoder
    before: int | None = None  # ignore files from this number on, which may still be open


@dataclass(frozen=True)
class ChangePerson:
    """Work on another person's folder from now on."""

    setup: Setup


@dataclass(frozen=True)
class FitGeneric:
    """Make a decoder from other people's data, centred on this signal. It is not saved."""

    baseline: Recording
    classes: tuple[str, ...]


@dataclass(frozen=True)
class WriteReport:
    """Work out what each threshold would give with this decoder, and write its report."""

    decoder: Path


@dataclass(frozen=True)
class UpdateMeasures:
    """Bring the ERD and the ranking of pairs up to date, as the learner does after each review."""


LearnerCommand = ReviewFolder | WriteReport | UpdateMeasures | ChangePerson | FitGeneric
