"""The plan of a cued session, and the markers that stand for its steps."""

import random
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from bci_online.errors import InputError
from bci_online.imagery import IDLE, REST

if TYPE_CHECKING:  # `record --help` reads the defaults here, and should not wait for pydantic
    from bci_online.cues.prompt import Phase

PAUSES = ("fixation", "cue", "break", "end")  # markers that end a trial and start none
FORMAT = 1
DEFAULT_TRIALS = 20  # of each class


@dataclass(frozen=True)
class Timing:
    """The length of each phase of a cued session."""

    ready_s: float = 5.0
    fixation_s: float = 1.0
    cue_s: float = 1.0
    imagery_s: float = 4.0
    rest_s: float = 4.0
    break_s: float = 20.0
    break_every: int = 20  # trials; 0 for no breaks
    idle_s: float = 60.0  # plain rest, after the last trial


@dataclass(frozen=True)
class Step:
    """One phase of one trial. `trial` counts from 1, and is 0 for getting ready."""

    phase: "Phase"
    seconds: float
    trial: int
    label: str | None = None

    @property
    def is_idle(self) -> bool:
        """Whether this is the long stretch of plain rest, rather than the rest after a trial."""
        return self.phase == "rest" and self.label == IDLE

    @property
    def marker(self) -> str:
        """The text that marks the start of this step in a recording."""
        if self.phase in ("imagery", "rest") and self.label:
            return self.label
        return "break" if self.phase == "ready" else self.phase


def check_classes(classes: Sequence[str]) -> None:
    """Raise InputError unless these names can be the classes of a session."""
    for name in classes:
        if not name or not name.isprintable():
            problem = f"{name!r} is not a class name"
        elif name.casefold() == REST:
            problem = "rest is added to the classes, so leave it out"
        elif name in PAUSES:
            problem = f'"{name}" marks a step of the protocol, so it cannot be a class'
        elif classes.count(name) > 1:
            problem = f'class "{name}" is named twice'
        else:
            continue
        raise InputError(f"{problem}. Write the classes like left,right.")
    if not classes:
        raise InputError("name a class besides rest. Write the classes like left,right.")


def cue_stream_name(eeg_name: str) -> str:
    """The LSL stream on which `record` announces its cues while it records that EEG stream."""
    return f"{eeg_name}-cues"


def marker_description(classes: Sequence[str]) -> list[tuple[str, str]]:
    """The children of <bci_online> in a marker stream's <desc>, which name the classes."""
    return [("format", str(FORMAT)), *(("class", name) for name in classes), ("rest", REST)]


def balanced_order(classes: Sequence[str], trials_per_class: int, seed: int | None) -> list[str]:
    """The class of each trial, in shuffled rounds that hold every class twice.

    Rounds keep a session that is cut short nearly balanced. If a round held each class only once,
    the person could foresee half the cues of a two-class session.
    """
    shuffler = random.Random(seed)
    labels = [*classes] * trials_per_class
    size = 2 * len(classes)
    rounds = (labels[start : start + size] for start in range(0, len(labels), size))
    return [label for one_round in rounds for label in shuffler.sample(one_round, len(one_round))]


def therapy_plan(labels: Sequence[str], timing: Timing) -> list[Step]:
    """The steps of a therapy block.

    Its rest trials are among `labels`, so the pause after each trial is marked as a break instead.
    """
    steps = plan(labels, replace(timing, idle_s=0))
    return [replace(step, label="break") if step.phase == "rest" else step for step in steps]


def plan(labels: Sequence[str], timing: Timing) -> list[Step]:
    """The steps of a session with one trial for each of `labels`, then plain rest."""
    steps = [Step("ready", timing.ready_s, 0)]
    for trial, label in enumerate(labels, start=1):
        steps += [
            Step("fixation", timing.fixation_s, trial),
            Step("cue", timing.cue_s, trial, label),
            Step("imagery", timing.imagery_s, trial, label),
            Step("rest", timing.rest_s, trial),
        ]
        if timing.break_every and trial % timing.break_every == 0 and trial < len(labels):
            steps.append(Step("break", timing.break_s, trial))
    if IDLE not in labels:  # a class called idle could not be told from plain rest
        steps.append(Step("rest", timing.idle_s, len(labels), IDLE))
    return [step for step in steps if step.seconds > 0]
