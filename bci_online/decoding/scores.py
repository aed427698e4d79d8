"""How well a decoder did on data that it had not seen, and that in plain words."""

import math

from pydantic import BaseModel, ConfigDict, computed_field

from bci_online.decoding.attempt import CAUTIOUS_NOTICE
from bci_online.errors import listing

# Without one false command, this much rest shows that the rate is about one a minute or less.
ENOUGH_REST_S = 180.0
Z_95 = 1.96
_ONLY_PAUSES = (
    "All of that rest lay between trials, and a long rest can give three times as many, so "
    "disarm during breaks."
)


class _Figures(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


def poisson_interval(count: float) -> tuple[float, float]:
    """The 95 % interval for the mean of a Poisson count, by Byar's approximation."""

    def bound(events: float, z: float) -> float:
        return events * max(0.0, 1 - 1 / (9 * events) + z / (3 * math.sqrt(events))) ** 3

    return bound(count, -Z_95) if count >= 1 else 0.0, bound(count + 1, Z_95)


class CommandScores(_Figures):
    hit: float  # share of trials whose first command was right
    wrong: float
    false_per_min: float | None  # None without rest data
    rest_s: float
    time_to_command_s: float | None  # median from the cue, over the hits
    plain_rest_s: float | None = None  # the part of `rest_s` not among trials; from format 4

    @computed_field  # type: ignore[prop-decorator]
    @property
    def false_interval(self) -> tuple[float, float] | None:
        if self.false_per_min is None or self.rest_s <= 0:
            return None
        minutes = self.rest_s / 60
        low, high = poisson_interval(self.false_per_min * minutes)
        return low / minutes, high / minutes

    @computed_field  # type: ignore[prop-decorator]
    @property
    def enough_rest(self) -> bool:
        return self.false_per_min is not None and self.rest_s >= ENOUGH_REST_S

    def verdict(self, *, names_flags: bool = True) -> str:
        if self.false_interval is None:
            return "Nothing is known of its false commands at rest."
        low, high = self.false_interval
        rate = f"{self.false_per_min:.1f} a minute (95% interval {low:.1f} to {high:.1f})"
        text = f"False commands at rest: {rate}."
        if not self.enough_rest:
            remedy = "; --idle adds plain rest" if names_flags else ""
            text = (
                f"There is too little rest to know its false commands well: {self.rest_s:.0f} s "
                f"gave {rate}. {ENOUGH_REST_S / 60:g} minutes are needed{remedy}."
            )
        return f"{text} {_ONLY_PAUSES}" if self.plain_rest_s == 0 else text


class SureScores(_Figures):
    """Paced trials that end as soon as one class has the probability `sure`."""

    sure: float
    decided: float  # share of the trials
    right: float | None  # share of those
    time_s: float | None  # their mean, from the cue

    def verdict(self) -> str:
        if self.right is None:
            return f"No trial became {self.sure:.0%} sure."
        return (
            f"{self.decided:.0%} of trials became {self.sure:.0%} sure, after {self.time_s:.1f} s, "
            f"and {self.right:.0%} of those were right."
        )


class EffortScores(_Figures):
    held: float  # share of imagery, from 1 s after its cue, in which the effort names it
    in_rest: float | None  # share of rest, from 2 s after its cue, with any effort
    start_s: float | None  # mean, from the cue
    stop_s: float | None  # mean, from the trial's end

    def verdict(self) -> str:
        text = f"An effort was on for {self.held:.0%} of imagery"
        if self.in_rest is not None:
            text += f" and {self.in_rest:.0%} of rest"
        if self.start_s is not None:
            text += f"; it began {self.start_s:.1f} s after the cue"
        if self.stop_s is not None:
            text += f", and ended {self.stop_s:.1f} s after the trial"
        return f"{text}."


class AttemptScores(_Figures):
    """Trials taken as attempts, each under a limit from rest trials other than itself."""

    attempts_moved: float
    rests_moved: float | None  # None if no rest trial was tested
    rest_trials: int
    onset_s: float | None  # median, from the cue
    cautious: bool  # there were too few rest trials to set the limit

    def verdict(self) -> str:
        text = f"A device would have moved in {self.attempts_moved:.0%} of attempts"
        if self.onset_s is not None:
            text += f", from {self.onset_s:.1f} s after the cue"
        if self.rests_moved is not None:
            text += f", and in {self.rests_moved:.0%} of {self.rest_trials} rest trials"
        return f"{text}. {CAUTIOUS_NOTICE}" if self.cautious else f"{text}."


class Scores(_Figures):
    """Shares run from 0 to 1, and each trial weighs one.

    Accuracy is among the command classes, or of the only one against rest.
    """

    trials: int
    accuracy: float
    interval: tuple[float, float]  # 95 %
    chance: float
    above_chance: bool
    kappa: float
    confusion: tuple[tuple[float, ...], ...]  # [cued][decoded], in trials
    confusion_with_rest: tuple[tuple[float, ...], ...] | None
    bits_per_min: float  # of the paced decisions; before format 4, of the windows
    withheld: float
    commands: CommandScores
    paced_accuracy: float | None = None  # of one decision for each trial; not in format 1
    sure: SureScores | None = None  # this and `effort` are from format 3
    effort: EffortScores | None = None
    attempts: AttemptScores | None = None  # this and what follows are from format 4
    blocked: float | None = None  # share of imagery that the guard withheld or doubted
    muscle: tuple[str, ...] = ()  # the classes that look like it
    bits_period_s: float | None = None  # for each decision: a trial, without any pause

    def control_verdict(self, *, names_flags: bool = True) -> str:
        """What control software can expect."""
        sentences = [self.commands.verdict(names_flags=names_flags)]
        sentences += [part.verdict() for part in (self.sure, self.effort, self.attempts) if part]
        if self.blocked is not None:
            sentences.append(f"The guard blocked {self.blocked:.0%} of imagery.")
        return " ".join(sentences)

    def muscle_verdict(self) -> str:
        """Empty if no class looks like muscle."""
        if not self.muscle:
            return ""
        return (
            f"Beware that {listing(self.muscle)} looks like muscle: it has more power than rest "
            "overall, where imagery has less. The decoder may be following tension and not the "
            "brain. Ask for a loose jaw, neck and shoulders, and record again. "
        )

    def verdict(self, *, names_flags: bool = True) -> str:
        outlook = self.muscle_verdict() + self.control_verdict(names_flags=names_flags)
        figures = (
            f"{self.accuracy:.0%} of windows right on {self.trials} unseen trials (95% interval "
            f"{self.interval[0]:.0%} to {self.interval[1]:.0%}; chance is {self.chance:.0%})"
        )
        if self.paced_accuracy is not None:
            figures += f", and {self.paced_accuracy:.0%} of paced trials"
        if self.above_chance:
            return f"Better than chance: {figures}. {outlook}"
        return (
            f"This calibration is no better than chance, as far as its trials can show: {figures}. "
            "Do not rely on its commands. Try more trials, better electrode contact over the motor "
            "cortex, imagining how the movement feels, or classes that differ more, such as hands "
            f"against feet. {outlook}"
        )


class PopulationUse(_Figures):
    """Whether other people's class means went into a calibration."""

    used: bool
    reason: str | None = None  # why not
    name: str | None = None
    people: int = 0  # who went in
    left_out: tuple[str, ...] = ()  # members whom the recordings belong to, or cannot be told from
    weight: float | None = None  # its share of the decision between its classes, from 0 to 1
    credit: str | None = None

    def verdict(self) -> str:
        if not self.used:
            return f"The population was not used: {self.reason}."
        text = f"It starts from a population of {self.people} ({self.name})"
        if self.weight is not None:
            text += f", which has {self.weight:.0%} of the weight"
        if len(self.left_out) == 1:
            return f"{text}; {self.left_out[0]} was left out, since this looks like their signal."
        if self.left_out:
            return f"{text}; {listing(self.left_out)} were left out, since it may be their signal."
        return f"{text}."
