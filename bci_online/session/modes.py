"""A patient's mode of therapy, the shape of a movement, and what each mode needs."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from bci_online.decoding.scores import FEWEST_MOVEMENTS
from bci_online.imagery import REST
from bci_online.limits import LONGEST_MOVEMENT_S

if TYPE_CHECKING:
    from bci_online.decoding.calibration import Calibration

Mode = Literal["attempt", "assisted", "passive"]

MOVE_AT_S = 3.0  # leaves the time to react, and several windows, before the hand is moved


@dataclass(frozen=True)
class TherapySettings:
    """What starts a movement, and how long it lasts. In a pulse, the two lengths are equal."""

    mode: Mode = "attempt"
    move_at_s: float = MOVE_AT_S  # from the cue, in the assisted and passive modes
    least_s: float = 0.0
    greatest_s: float = LONGEST_MOVEMENT_S

    @property
    def moves_by_the_clock(self) -> bool:
        return self.mode != "attempt"


def why_unfit_for_attempts(calibration: "Calibration | None") -> str | None:
    """Why the device may not follow this decoder, or None if it may."""
    if calibration is None or (scores := calibration.header.scores) is None:
        return "there is no decoder from this person's practice yet"
    movements = sum(name != REST for name in calibration.classes)
    trials = round(sum(map(sum, scores.confusion[:movements])))
    if trials < FEWEST_MOVEMENTS:
        return f"the decoder has learned from {trials} of the {FEWEST_MOVEMENTS} movements needed"
    if not calibration.above_chance:
        return f"the decoder has not done better than chance ({scores.accuracy:.0%} right)"
    return None
