"""What the session's processes say to each other: orders from the guide, and news for it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, StringConstraints, with_config

from bci_online.arrays import FloatArray
from bci_online.decoding.calibration import Calibration
from bci_online.messages import StopCause
from bci_online.recordings.recording import Recording
from bci_online.session.folder import Cap
from bci_online.session.plan import Plan
from bci_online.session.progress import ErdRow, PairAdvice, Review, ScoredBlock, ThresholdRow
from bci_online.session.setup import Setup

TakeKind = Literal["rest", "block", "therapy"]
Steering = Literal["pause", "resume", "discard", "stop"]


# Orders for the live process. Those with an `action` are also what the page sends, as JSON.

STRICT = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)
_ChannelName = Annotated[str, StringConstraints(strip_whitespace=True)]


@dataclass(frozen=True)
class Watch:
    """What the pages need. It is repeated, and the live process halts if it stops coming."""

    is_attended: bool  # an operator's page is open
    streams: bool
    traces: bool


@with_config(STRICT)
@dataclass(frozen=True)
class Arm:
    """Only the operator gives it, and nothing else releases a halt."""

    action: Literal["arm"] = "arm"


@dataclass(frozen=True)
class Halt:
    cause: StopCause


@with_config(STRICT)
@dataclass(frozen=True)
class Connect:
    uid: str | None = None  # without it, the stream that was named at the start
    names: tuple[_ChannelName, ...] | None = None  # one for each column; blank for unused ones
    action: Literal["connect"] = "connect"


@dataclass(frozen=True)
class TakeUp:
    decoder: Path | Calibration | None  # one that has no file yet is for feedback alone


@dataclass(frozen=True)
class Replan:
    plan: Plan


@with_config(STRICT)
@dataclass(frozen=True)
class SetThreshold:
    value: Annotated[float, Field(gt=0, le=1)]
    action: Literal["threshold"] = "threshold"


@dataclass(frozen=True)
class Record:
    kind: TakeKind
    path: Path


@with_config(STRICT)
@dataclass(frozen=True)
class Steer:
    action: Steering


@dataclass(frozen=True)
class BeginUse:
    path: Path


@dataclass(frozen=True)
class EndUse:
    pass


@with_config(STRICT)
@dataclass(frozen=True)
class Ask:
    """Show the person what the game wants: a class, rest, or nothing."""

    cue: str | None
    trial: bool = False  # whether a paced decision follows
    action: Literal["ask"] = "ask"


AtOnce = Watch | Arm | Halt  # these wait for no read, and so keep their order among themselves
LiveOrder = (
    AtOnce | Connect | TakeUp | Replan | SetThreshold | Record | Steer | BeginUse | EndUse | Ask
)


# Orders for the learner.


@dataclass(frozen=True)
class Learn:
    """Bring the scores and the decoder up to date with the folder."""

    cap: Cap | None = None  # the one being worn; without it, the newest recording's
    may_fit: bool = True
    decoded_by: tuple[Path, Path | None] | None = None  # the latest block, and its live decoder
    before: int | None = None  # files from this number on may still be being written


@dataclass(frozen=True)
class ChangePerson:
    setup: Setup


@dataclass(frozen=True)
class FitGeneric:
    """A decoder from other people, centred on this signal. It is not saved."""

    baseline: Recording
    classes: tuple[str, ...]


@dataclass(frozen=True)
class Explain:
    decoder: Path


@dataclass(frozen=True)
class Measure:
    """Bring the ERD and the ranking of pairs up to date. It follows each `Learn` unasked."""


LearnerOrder = Learn | Explain | Measure | ChangePerson | FitGeneric


# News.


@dataclass(frozen=True)
class Reply:
    """To the order of this number. Number 0 stands for starting the process."""

    number: int | None
    refusal: str | None = None
    said: str | None = None


@dataclass(frozen=True)
class Notice:
    text: str
    remedy: str = ""  # for the terminal alone


@dataclass(frozen=True)
class Ended:
    """A process's last news."""


@dataclass(frozen=True)
class Shown:
    display: dict[str, Any]


@dataclass(frozen=True)
class Worn:
    cap: Cap | None
    headset: dict[str, Any]


@dataclass(frozen=True)
class Sighted:
    streams: list[dict[str, Any]]


@dataclass(frozen=True)
class Samples:
    channels: tuple[str, ...]
    rate: float
    values: FloatArray  # (samples, columns): the channels, then the EMG and EOG
    emg_and_eog: tuple[str, ...] = ()


@dataclass(frozen=True)
class Saved:
    """A take has ended."""

    path: Path | None  # None if nothing was written
    failure: str | None


@dataclass(frozen=True)
class Heard:
    cap: Cap | None
    sound_s: float  # of the latest signal, with no trouble in it


@dataclass(frozen=True)
class Baseline:
    recording: Recording | None


@dataclass(frozen=True)
class Kept:
    """A game's trials in the block that is open."""

    trials: dict[str, int]
    under_way: str | None  # the cue of one more


@dataclass(frozen=True)
class BlockClosed:
    path: Path | None  # None if it kept no trial
    trials: dict[str, int]
    failure: str | None
    was_asked: bool
    next_number: int  # in the folder


@dataclass(frozen=True)
class Generic:
    decoder: Calibration


@dataclass(frozen=True)
class Learning:
    share: float


@dataclass(frozen=True)
class Fitted:
    """The next decoder, ahead of its verdict."""

    decoder: Calibration


@dataclass(frozen=True)
class Scored:
    blocks: list[ScoredBlock]


@dataclass(frozen=True)
class Swept:
    decoder: Path
    rows: list[ThresholdRow]


@dataclass(frozen=True)
class Measured:
    rows: list[ErdRow]


@dataclass(frozen=True)
class RankingProgress:
    share: float


@dataclass(frozen=True)
class Ranked:
    advice: PairAdvice | None


@dataclass(frozen=True)
class Reported:
    pass


LiveNews = Reply | Shown | Worn | Sighted | Samples | Saved
GameNews = Heard | Baseline | Kept | BlockClosed
LearnerNews = (
    Learning | Fitted | Scored | Review | Swept | Measured | RankingProgress | Ranked | Reported
)
News = LiveNews | GameNews | LearnerNews | Generic | Notice | Ended
Tell = Callable[[News], object]
