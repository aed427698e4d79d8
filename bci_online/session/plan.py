"""The trials that a guided session cues."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from bci_online.cues.protocol import Timing, check_classes
from bci_online.decoding.settings import Settings
from bci_online.errors import InputError
from bci_online.imagery import IDLE, REST
from bci_online.session.modes import TherapySettings

TIMING = Timing(ready_s=3.0, break_every=0)  # the first window is full before the first trial
FEWEST_TRIALS = 4  # of each class, as a calibration needs
SHORTEST_TRIAL_S = 2.5  # the time to react, and one window
LONGEST_TRIAL_S = 60.0
SHORTEST_REST_S = 25.0  # the generic decoder needs ten windows that do not overlap
_BLOCK_TRIALS = 10


@dataclass(frozen=True)
class Plan:
    """What a session cues and how it decodes: the classes, the timing and the therapy."""

    classes: tuple[str, ...]
    trials_per_class: int | None = None  # in a block
    timing: Timing = TIMING
    imagery: Mapping[str, str] = field(default_factory=dict)
    marker_stream: str | None = None  # NAME, or NAME:COLUMN
    marker_classes: Mapping[str, str] = field(default_factory=dict)  # rest included
    decoding: Settings = field(default_factory=Settings)
    erd_channels: tuple[str, ...] = ()
    therapy_trials: int = 10  # of each class, in a block
    therapy_rest_trials: int = 3
    therapy: TherapySettings = field(default_factory=TherapySettings)

    @property
    def per_class(self) -> int:
        """Trials of each class in a block. The default has one to spare, in case one is spoilt."""
        return self.trials_per_class or max(FEWEST_TRIALS + 1, _BLOCK_TRIALS // len(self.classes))

    @property
    def judged(self) -> tuple[str, ...]:
        """The classes that a trial is decided between: the movements, or the only one and rest."""
        return self.classes if len(self.classes) > 1 else (*self.classes, REST)

    @property
    def block_s(self) -> float:
        timing = self.timing
        trial_s = timing.fixation_s + timing.cue_s + timing.imagery_s + timing.rest_s
        return timing.ready_s + trial_s * self.per_class * len(self.classes)

    def trial_s(self, cue: str) -> float:
        return {REST: self.timing.rest_s, IDLE: self.timing.idle_s}.get(cue, self.timing.imagery_s)


def check_session_classes(classes: Sequence[str]) -> None:
    """Raise InputError unless these can be the movements of a session or of a player."""
    check_classes(classes)
    if IDLE in classes:
        raise InputError(f'"{IDLE}" marks plain rest, so it cannot be a class. Rename it.')
