"""What the person is told at each step."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any

from bci_online.cues.protocol import Step
from bci_online.imagery import movement


def english() -> dict[str, Any]:
    return tomllib.loads(files("bci_online.cues").joinpath("words.toml").read_text("utf-8"))


@dataclass(frozen=True)
class Words:
    table: Mapping[str, Any] = field(default_factory=english)
    imagery: Mapping[str, str] = field(default_factory=dict)  # class to movement

    def at(self, step: Step) -> str:
        if step.phase == "fixation":
            return "+"
        text: str = self.table["idle" if step.is_idle else step.phase]
        return text.replace("{movement}", self._movement(step.label or ""))

    def _movement(self, name: str) -> str:
        known: dict[str, str] = self.table["movements"]
        usual = known.get(movement(self.imagery.get(name, name)), name.replace("_", " "))
        return known.get(name, usual)
