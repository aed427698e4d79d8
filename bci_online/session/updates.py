"""The updates that the child processes send to their controller, pickled through a pipe."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bci_online.arrays import FloatArray
from bci_online.decoding.calibration import Calibration
from bci_online.recordings.recording import Recording
from bci_online.session.folder import Cap
from bci_online.session.progress import ErdRow, PairAdvice, Review, ScoredBlock, ThresholdRow

# From any child process.


@dataclass(frozen=True)
class Reply:
    """The answer to the command with this number. Number 0 reports the start of the process."""

    number: int | None
    refusal: str | None = None
    text: str | None = None  # a remark for the operator, or the page of a report


@dataclass(frozen=True)
class Notice:
    """A warning for the operator."""

    text: str
    remedy: str = ""  # printed in the terminal, but not shown on the page


@dataclass(frozen=True)
class ProcessEnded:
    """The last update of a process. The parent makes it when the pipe closes."""


# From the live process of a session.


@dataclass(frozen=True)
class DisplayState:
    """The cue, the feedback and the arming, as the pages' `display` message."""

    display: dict[str, Any]


@dataclass(frozen=True)
class HeadsetState:
    """The connected cap, and the fields of the pages' `headset` message."""

    cap: Cap | None
    headset: dict[str, Any]


@dataclass(frozen=True)
class StreamsFound:
    """The LSL streams that the operator can choose from."""

    streams: list[dict[str, Any]]


@dataclass(frozen=True)
class SignalSamples:
    """The latest samples in µV, for the traces."""

    channels: tuple[str, ...]
    rate: float
    values: FloatArray  # (samples, columns): the channels, then the EMG and EOG
    emg_and_eog: tuple[str, ...] = ()


@dataclass(frozen=True)
class RecordingEnded:
    """A rest or a block has ended, and its file is closed."""

    path: Path | None  # None if nothing was written
    failure: str | None


# From the live process of `serve`.


@dataclass(frozen=True)
class SignalState:
    """The connected cap, and how much clean signal there is to make a baseline from."""

    cap: Cap | None
    clean_s: float


@dataclass(frozen=True)
class Baseline:
    """The latest clean signal, or None if there is none."""

    recording: Recording | None


@dataclass(frozen=True)
class TrialCounts:
    """The labelled trials in the open block."""

    trials: dict[str, int]  # finished ones, by cue
    under_way: str | None  # the cue of the trial that is being recorded


@dataclass(frozen=True)
class BlockClosed:
    """A block of labelled trials has been closed."""

    path: Path | None  # None if it kept no trial
    trials: dict[str, int]
    failure: str | None
    was_asked: bool  # by `CloseBlock`
    next_number: int  # the number that the folder's next file will get


# From the learner, which also sends `Review`.


@dataclass(frozen=True)
class GenericDecoderFitted:
    """The answer to `FitGeneric`."""

    decoder: Calibration


@dataclass(frozen=True)
class FitProgress:
    """How far the refit has come, from 0 to 1."""

    share: float


@dataclass(frozen=True)
class DecoderFitted:
    """The next decoder, before it is cross-validated. It can give feedback, but no command."""

    decoder: Calibration


@dataclass(frozen=True)
class BlocksScored:
    """The score of every block of practice, oldest first."""

    blocks: list[ScoredBlock]


@dataclass(frozen=True)
class ThresholdsSwept:
    """The hits and false commands that each threshold would give with this decoder."""

    decoder: Path
    rows: list[ThresholdRow]


@dataclass(frozen=True)
class ErdMeasured:
    """The ERD of every day."""

    rows: list[ErdRow]


@dataclass(frozen=True)
class RankingProgress:
    """How far the ranking of pairs has come, from 0 to 1."""

    share: float


@dataclass(frozen=True)
class PairsRanked:
    """The ranking of pairs of classes, or None if there is nothing to rank."""

    advice: PairAdvice | None


@dataclass(frozen=True)
class ReportFinished:
    """The work on `WriteReport` has ended, whether or not the report could be made."""


_LiveUpdate = DisplayState | HeadsetState | StreamsFound | SignalSamples | RecordingEnded
_GameUpdate = SignalState | Baseline | TrialCounts | BlockClosed
_FitUpdate = GenericDecoderFitted | FitProgress | DecoderFitted | BlocksScored | Review
_MeasureUpdate = ThresholdsSwept | ErdMeasured | RankingProgress | PairsRanked | ReportFinished
Update = Reply | Notice | ProcessEnded | _LiveUpdate | _GameUpdate | _FitUpdate | _MeasureUpdate
SendUpdate = Callable[[Update], object]
