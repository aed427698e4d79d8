"""One trial's movement: what starts it, and how long it lasts. There is at most one."""

from bci_online.session.device_record import StartedBy, StoppedBy
from bci_online.session.modes import TherapySettings

_SLACK_S = 0.005  # for stamps that are rounded


class TrialMovement:
    """The state of a trial's one movement. Times are in seconds from the cue."""

    def __init__(self, therapy: TherapySettings) -> None:
        self.started_by: StartedBy | None = None
        # Setting this before the movement has started keeps it from starting.
        self.stopped_by: StoppedBy | None = None
        self.start_s = self.stop_s = 0.0  # during the movement, `stop_s` is the present
        self._therapy = therapy

    @property
    def is_moving(self) -> bool:
        return self.started_by is not None and self.stopped_by is None

    @property
    def is_timed(self) -> bool:
        """Whether the clock started the movement, and not an attempt or its sham."""
        return self.started_by in ("assisted", "passive")

    @property
    def moved_s(self) -> float:
        return round(self.stop_s - self.start_s, 3)

    @property
    def spans(self) -> list[tuple[float, float]]:
        start_s = round(self.start_s, 3)
        return [(start_s, round(start_s + self.moved_s, 3))] if self.started_by else []

    def advance(
        self, now_s: float, asked_by: StartedBy | None, why_not: StoppedBy, *, is_over: bool
    ) -> None:
        """Start or stop the movement, as is due at `now_s`.

        `asked_by` is "attempt" or "sham" while that asks for movement. Otherwise it is None, and
        `why_not` is the cause to record for a stop.

        The least length outlasts both the attempt and the trial. So a stimulator's artifact cannot
        cut its pulse short, and a late attempt still gets a whole movement.
        """
        therapy = self._therapy
        if self.is_moving:
            self.stop_s = max(self.stop_s, now_s)
            length_s = self.stop_s - self.start_s + _SLACK_S
            if length_s >= therapy.greatest_s:
                self.stopped_by = "length"
            elif length_s >= therapy.least_s and (is_over or not (asked_by or self.is_timed)):
                self.stopped_by = "trial ended" if is_over else why_not
        elif not (self.stopped_by or is_over):
            is_due = now_s + _SLACK_S >= therapy.move_at_s
            if asked_by and therapy.mode != "passive":
                self.started_by = asked_by
            elif is_due and therapy.mode != "attempt":
                self.started_by = therapy.mode
            self.start_s = self.stop_s = now_s

    def stop(self, cause: StoppedBy, since_advance_s: float) -> None:
        """End any movement at once, whatever its least length, and start none."""
        if self.is_moving:
            self.stop_s += since_advance_s
        self.stopped_by = self.stopped_by or cause
