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
_TEXTS = CueTexts()
_ARROWS = {"left": "<<<", "right": ">>>"}  # only where the class's name gives the side


def in_terminal(step: Step, trials: int) -> str:
    """The line that announces a step in the terminal. `trials` is 0 if no end is planned."""
    text = _TEXTS.at(step)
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
        self._step_began = self._last_sent = -math.inf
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
        """Publish a new step at once, or repeat the present one if that is due. Call it often."""
        now = time.monotonic()
        if step != self._step:
            self._step, self._step_began = step, now
        elif now - self._last_sent < _REPEAT_S:
            return
        if step.phase in ("ready", "break") and step.seconds < math.inf:
            detail = detail or f"Next trial in {math.ceil(self._step_began + step.seconds - now)} s"
        elif step.is_idle:
            detail = detail or f"{math.ceil(self._step_began + step.seconds - now)} s to go"
        prompt = Prompt(
            phase=step.phase,
            label=None if step.is_idle else step.label,
            text=_TEXTS.at(step),
            detail=detail,
            classes=self._classes,
            trial=step.trial,
            trials=self._trials,
            channels=dict(channels),
        )
        self._last_sent = now
        if self._publisher:
            self._publisher.has_new_subscriber()  # clears the queue of subscriptions
            self._publisher.send(prompt.model_dump_json().encode())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._publisher:
            self._publisher.close()
