"""The demo's table, which sets each cue beside what was decoded."""

from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from bci_online.imagery import REST
from bci_online.messages import Command, Prediction


@dataclass
class _Trial:
    """One cue, with the labels and commands that were decoded during it."""

    cue: str
    onset: float  # LSL time
    labels: Counter[str] = field(default_factory=Counter)
    commands: list[str] = field(default_factory=list)


class CueTable:
    """Scores the windows that lie wholly within a cue, and every command.

    A command belongs to the cue at the middle of its window. Another thread may add the cues.
    """

    def __init__(self, classes: Sequence[str], window_s: float) -> None:
        self._width = max(len(name) for name in (*classes, "commands")) + 2
        self._window_s = window_s
        self._trials: deque[_Trial] = deque()
        self._outcomes: Counter[str] = Counter()

    def heading(self) -> str:
        return self._columns("cue", "decoded", "windows", "commands", "outcome")

    def add_cue(self, cue: str, onset: float) -> None:
        self._trials.append(_Trial(cue, onset))

    def add(self, message: Prediction | Command) -> Iterator[str]:
        """Gives a row for each cue that this message shows to be over."""
        start, end = message.stream_time - self._window_s, message.stream_time
        while len(self._trials) > 1 and self._trials[1].onset <= (start + end) / 2:
            trial = self._trials.popleft()
            outcome = _outcome(trial)
            self._outcomes[outcome] += 1
            yield self._row(trial, outcome)
        if isinstance(message, Command):
            self._trials[0].commands.append(message.label)
        elif message.label and self._trials[0].onset <= start and not self._next_began(end):
            self._trials[0].labels[message.label] += 1

    def closing_lines(self) -> Iterator[str]:
        if self._trials and self._trials[0].labels:
            yield self._row(self._trials[0], "cut short")
        seen = self._outcomes
        if movements := seen["hit"] + seen["wrong"] + seen["missed"]:
            yield (
                f"\n{seen['hit']} of {movements} imagined movements gave the right command; "
                f"{seen['false']} of {seen['false'] + seen['quiet']} rests gave a false one."
            )
        yield "The signal was synthetic. Real people are harder to decode, and some cannot be."

    def _next_began(self, stamp: float) -> bool:
        return len(self._trials) > 1 and self._trials[1].onset < stamp

    def _row(self, trial: _Trial, outcome: str) -> str:
        label, count = trial.labels.most_common(1)[0] if trial.labels else ("-", 0)
        share = f"{count}/{trial.labels.total()}"
        return self._columns(trial.cue, label, share, ",".join(trial.commands) or "-", outcome)

    def _columns(self, *cells: str) -> str:
        return " ".join(cell.ljust(self._width) for cell in cells).rstrip()


def _outcome(trial: _Trial) -> str:
    if trial.cue == REST:
        return "false" if trial.commands else "quiet"
    if not trial.commands:
        return "missed"
    return "hit" if set(trial.commands) == {trial.cue} else "wrong"
