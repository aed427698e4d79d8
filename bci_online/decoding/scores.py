"""How well a decoder did on data that it had not seen, and that in plain words."""

import math
from typing import Literal

from pydantic import BaseModel, ConfigDict, computed_field

from bci_online.errors import listing

# Without one false command, this much rest shows that the rate is about one a minute or less.
ENOUGH_REST_S = 180.0
Z_95 = 1.96

# What a person must show on held-out trials. The session and the game advise by the same bars.
USABLE_ACCURACY = 0.7  # of paced trials; the field's usual bar for control
FEWEST_TO_BE_READY = 20  # trials
PATIENCE_TRIALS = 40  # before other imagery is advised
FEWEST_HITS, MOST_WRONG = 0.5, 0.1  # shares of the cued movements, for self-paced commands
MOST_FALSE_PER_MIN = 1.5  # the threshold aims at one, and a few minutes of rest are noisy
FEWEST_MOVEMENTS = 16  # for therapy; on one block, a lucky decoder passes for a good one too often
# For therapy to follow the person, most attempts must move the device, and far fewer rests.
FEWEST_ATTEMPTS_MOVED, LEAST_ATTEMPTS_OVER_RESTS = 0.5, 2.0

Readiness = Literal["practise", "paced", "self_paced", "other_imagery"]
_CHANGES_TO_TRY = (
    "better electrode contact over the motor cortex, imagining how the movement feels, or classes "
    "that differ more, such as hands against feet"
)
_NO_REST = "Nothing is known of its false commands at rest."
_ONLY_PAUSES = (
    "All of the rest lay between trials, and a long rest can give three times as many false "
    "commands, so disarm during breaks."
)
CAUTIOUS_NOTICE = (
    "There are too few rest trials to set this person's limit for attempts, so a cautious one "
    "is used, and many attempts may not move the device. Calibrate with more rest."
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

    def shortfall(self) -> str | None:
        """The first reason why these commands are not good enough for self-paced use, if any."""
        if self.hit < FEWEST_HITS:
            return f"under {FEWEST_HITS:.0%} of trials gave their command"
        if self.wrong > MOST_WRONG:
            return f"over {MOST_WRONG:.0%} of trials gave a wrong command"
        if self.false_per_min is None or not self.enough_rest:
            return f"they have been tested on under {ENOUGH_REST_S / 60:g} minutes of rest"
        if self.false_per_min > MOST_FALSE_PER_MIN:
            return f"rest gave over {MOST_FALSE_PER_MIN:g} false commands a minute"
        return None

    def warnings(self, *, names_flags: bool = True) -> list[str]:
        """Reasons to expect more false commands than were counted."""
        if self.false_per_min is None:
            return [_NO_REST]
        warnings = []
        if not self.enough_rest:
            remedy = "; --idle adds plain rest" if names_flags else ""
            warnings.append(
                f"There is too little rest to know its false commands well: {self.rest_s:.0f} s. "
                f"{ENOUGH_REST_S / 60:g} minutes are needed{remedy}."
            )
        if self.plain_rest_s == 0:
            warnings.append(_ONLY_PAUSES)
        return warnings

    def verdict(self, *, names_flags: bool = True) -> str:
        if self.false_interval is None:
            return _NO_REST
        low, high = self.false_interval
        rate = f"{self.false_per_min:.1f} a minute (95% interval {low:.1f} to {high:.1f})"
        warnings = self.warnings(names_flags=names_flags)
        return " ".join([f"False commands at rest: {rate}.", *warnings])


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

    @property
    def decision_accuracy(self) -> float:
        """The accuracy of paced trials, or that of windows in a file too old to hold it."""
        return self.accuracy if self.paced_accuracy is None else self.paced_accuracy

    def readiness(self) -> Readiness:
        """How far this person has come, by the bars at the top of this module."""
        is_sure = self.above_chance and self.trials >= FEWEST_TO_BE_READY
        if is_sure and self.decision_accuracy >= USABLE_ACCURACY:
            return "paced" if self.commands.shortfall() else "self_paced"
        is_out_of_reach = self.interval[1] < USABLE_ACCURACY
        return "other_imagery" if self.trials >= PATIENCE_TRIALS and is_out_of_reach else "practise"

    def suits_therapy(self) -> bool:
        """Whether a device that follows attempts would move for imagery, and seldom for rest."""
        attempts = self.attempts
        if not (self.above_chance and attempts and self.confusion_with_rest):
            return False
        if attempts.cautious or attempts.rests_moved is None:
            return False
        movements = round(sum(map(sum, self.confusion_with_rest[:-1])))
        needed = max(FEWEST_ATTEMPTS_MOVED, LEAST_ATTEMPTS_OVER_RESTS * attempts.rests_moved)
        return movements >= FEWEST_MOVEMENTS and attempts.attempts_moved >= needed

    def control_verdict(self, *, names_flags: bool = True) -> str:
        """The figures that matter to control software, with their warnings, as sentences."""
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
            "brain. Ask for a loose jaw, neck and shoulders, and record again."
        )

    def headline(self) -> str:
        """Whether it beats chance, what this person can do with it, and what to try next."""
        accuracy = (
            f"{self.accuracy:.0%} accuracy on {self.trials} unseen trials, where guessing gives "
            f"{self.chance:.0%}"
        )
        if self.above_chance:
            return f"Better than chance: {accuracy}. {self._ability()} {self._next_step()}"
        return (
            f"This calibration is no better than chance, as far as its trials can show: "
            f"{accuracy}. Do not rely on its commands. {self._next_step()}"
        )

    def _ability(self) -> str:
        who = "If it is not following muscle, this person" if self.muscle else "This person"
        readiness, therapy = self.readiness(), ["therapy attempts"] if self.suits_therapy() else []
        if readiness == "self_paced":
            uses = listing(["cued (paced) trials", *therapy, "self-paced commands"])
            return f"{who} can use {uses}."
        if readiness == "paced":
            uses, reason = listing(["cued (paced) trials", *therapy]), self.commands.shortfall()
            return f"{who} can use {uses}, but not yet self-paced commands: {reason}."
        if self.trials < FEWEST_TO_BE_READY:
            reason = f"it takes {FEWEST_TO_BE_READY} trials to be sure"
        else:
            reason = f"under {USABLE_ACCURACY:.0%} of cued (paced) trials were right"
        uses = "use therapy attempts" if therapy else "practise with feedback"
        return f"{who} can {uses}, but is not yet ready for control: {reason}."

    def _next_step(self) -> str:
        readiness = self.readiness()
        if self.muscle:
            return "Next, record again with the muscles relaxed."
        if readiness == "other_imagery":
            return f"Try more trials only after a change: {_CHANGES_TO_TRY}."
        if not self.above_chance:
            return f"Try more trials, {_CHANGES_TO_TRY}."
        if readiness == "self_paced":
            return "Next, confirm that on a new recording, or live with nothing attached."
        if readiness == "paced" and not self.commands.enough_rest:
            return "Next, record more trials and a few minutes of plain rest, and calibrate again."
        return "Next, record more trials with feedback, and calibrate again."

    def warnings(self, *, names_flags: bool = True) -> list[str]:
        """What anybody must know before a device follows this decoder."""
        warnings = [self.muscle_verdict()] if self.muscle else []
        warnings += self.commands.warnings(names_flags=names_flags)
        if self.attempts and self.attempts.cautious:
            warnings.append(CAUTIOUS_NOTICE)
        return warnings

    def verdict(self, *, names_flags: bool = True) -> str:
        """The headline and the warnings. With `names_flags`, a remedy may name a flag."""
        return " ".join([self.headline(), *self.warnings(names_flags=names_flags)])

    def verdict_with_figures(self, *, names_flags: bool = True) -> str:
        """The verdict and every figure as sentences, for a place that can show no table."""
        low, high = self.interval
        accuracy = f"The accuracy's 95% interval is {low:.0%} to {high:.0%}"
        if self.paced_accuracy is not None:
            accuracy += f", and {self.paced_accuracy:.0%} of paced trials were right"
        control = self.control_verdict(names_flags=names_flags)
        sentences = [self.headline(), self.muscle_verdict(), f"{accuracy}.", control]
        return " ".join(filter(None, sentences))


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
