"""What a study's folders hold, once read. Every export is made from these, so all agree."""

from dataclasses import dataclass, field
from typing import Literal

from bci_online.imagery import REST
from bci_online.session.device_record import Movement
from bci_online.session.folder import FolderEntry
from bci_online.session.modes import Mode
from bci_online.session.person_settings import PersonSettings
from bci_online.session.progress import ErdRow
from bci_online.session.results import TrialResult

StudyArm = Literal["real", "sham"]
CuedBy = Literal["session", "program", "game"]
# An unusable trial ran to its end with no usable signal. An interrupted one was broken off or
# discarded.
Outcome = Literal["finished", "unusable", "interrupted"]

STEPS = {"rest": "rest", "block": "practice", "therapy": "therapy", "use": "use"}


@dataclass(slots=True)
class Trial:
    """One trial of practice, therapy or use, as the exports see it."""

    onset_s: float | None  # None if it began in the previous file
    cue: str | None
    cued_by: CuedBy
    outcome: Outcome
    number: int | None = None  # in its block; an interrupted trial is given again, and has none
    decoder: str | None = None
    decoded: str | None = None
    probability: float | None = None
    bypassed: tuple[str, ...] | None = None
    mode: Mode | None = None  # the mode and the arm are given only if the device could move
    arm: StudyArm | None = None
    movements: tuple[Movement, ...] | None = None  # None if they were not recorded
    effort_s: float | None = None
    would_move: bool | None = None  # of a rest trial that a decoder scored as an attempt
    erd: dict[tuple[str, str], float | None] = field(default_factory=dict)  # by band and electrode
    erd_blank: str | None = None  # why any value of `erd` is None
    erd_moved_s: float | None = None

    def take_result(self, result: TrialResult) -> None:
        self.decoded, self.bypassed = result.decoded, result.bypassed
        if result.probabilities and result.decoded:
            self.probability = round(result.probabilities[result.decoded], 4)

    @property
    def moved_s(self) -> float | None:
        if self.movements is None:
            return None
        return round(sum(map(length_s, self.movements)), 2)

    @property
    def is_attempt(self) -> bool:
        """Whether the person had a fair chance at a movement of the device."""
        return self.mode is not None and self.cue != REST and self.outcome == "finished"


def length_s(movement: Movement) -> float:
    """A movement's end less its start, so that it rounds as on the page and in `therapy.json`."""
    start_s = movement.after_s or 0.0
    return round(start_s + movement.moved_s, 3) - start_s


@dataclass
class RecordingRecord:
    """What has been read from one recording."""

    entry: FolderEntry
    trials: list[Trial] = field(default_factory=list)
    # Trials that were scored before they were learned from, and before the device moved.
    scored: list[TrialResult] = field(default_factory=list)
    bypassed: set[str] = field(default_factory=set)


@dataclass
class Patient:
    """All that has been read from one person's folder."""

    name: str
    settings: PersonSettings
    arm: StudyArm
    recordings: list[RecordingRecord]
    erd: list[ErdRow]  # as on the session's page
