"""Telling the person what to do, in the terminal and in the console."""

import logging
import math
import re
import time
from collections.abc import Mapping, Sequence
from typing import Self

from bci_online.cues.prompt import Prompt, prompt_endpoint
from bci_online.cues.protocol import Step
from bci_online.cues.words import CueTexts
from bci_online.errors import InputError
from bci_online.messages import ChannelQuality
from bci_online.transport.publisher import Publisher

log = logging.getLogger(__name__)

_REPEAT_S = 0.4
_WORDS = CueTexts()
_ARROWS = {"left": "<<<", "right": ">>>"}  # only where the class's name gives the side


def in_terminal(step: Step, trials: int) -> str:
    text = _WORDS.at(step)
    if step.is_idle:
        return f"{text} ({step.seconds:.0f} s)"
    if step.phase == "imagery":
        sides = _ARROWS.keys() & re.findall(r"[^\W\d_]+", (step.label or "").casefold())
        sign = _ARROWS[sides.pop()] if len(sides) == 1 else "***"
        text = f"{sign}  {text.upper()}  {sign}"
    elif step.phase in ("ready", "break") and step.seconds < math.inf:
        text = f"{text} ({step.seconds:g} s)"
    count = f"{step.trial}/{trials}" if trials else step.trial
    return f"trial {count:<7} {text}" if step.trial else text


class ConsolePrompter:
    """Publishes the present step for the console's cue view. It never waits for a console."""

    def __init__(self, port: int, classes: Sequence[str], trials: int = 0) -> None:
        self._classes, self._trials = tuple(classes), trials
        self._step: Step | None = None
        self._began = self._sent = -math.inf
        try:
            self._publisher: Publisher | None = Publisher(prompt_endpoint(port))
        except InputError:
            self._publisher = None
            log.warning(
                "port %d is in use, so the console cannot show these cues. "
                "Give both commands another --cue-port.",
                port,
            )

    def show(self, step: Step, channels: Mapping[str, ChannelQuality], detail: str = "") -> None:
        """Call it often: it sends a new step at once, and repeats an old one now and then."""
        now = time.monotonic()
        if step != self._step:
            self._step, self._began = step, now
        elif now - self._sent < _REPEAT_S:
            return
        if step.phase in ("ready", "break") and step.seconds < math.inf:
            detail = detail or f"Next trial in {math.ceil(self._began + step.seconds - now)} s"
        elif step.is_idle:
            detail = detail or f"{math.ceil(self._began + step.seconds - now)} s to go"
        prompt = Prompt(
            phase=step.phase,
            label=None if step.is_idle else step.label,
            text=_WORDS.at(step),
            detail=detail,
            classes=self._classes,
            trial=step.trial,
            trials=self._trials,
            channels=dict(channels),
        )
        self._sent = now
        if self._publisher:
            self._publisher.has_newcomer()  # clears the queue of subscriptions
            self._publisher.send(prompt.model_dump_json().encode())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._publisher:
            self._publisher.close()
