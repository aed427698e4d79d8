"""What the person is told at each step, in English or in a lab's translation."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any

from bci_online.cues.protocol import Step
from bci_online.errors import InputError, listing, unknown
from bci_online.files import read_toml
from bci_online.imagery import REST, movement

_PLACEHOLDER = re.compile(r"\{[^{}]*\}")


def english() -> dict[str, Any]:
    return tomllib.loads(files("bci_online.cues").joinpath("words.toml").read_text("utf-8"))


def read_words(path: Path) -> dict[str, Any]:
    """It must be whole, or the person would meet English."""
    table: dict[str, Any] = {"names": {}, "movements": {}, **read_toml(path, "file of words")}
    usual = english()
    for key, text in table.items():
        if key not in usual:
            raise InputError(f"{path}: {unknown('key', key, usual)}")
        texts = text.values() if isinstance(text, dict) else [text]
        if type(text) is not type(usual[key]) or not all(isinstance(own, str) for own in texts):
            raise InputError(f"{path}: {key} must hold text in quotes, as in the English file.")
        if isinstance(text, str) and _PLACEHOLDER.findall(text) != _PLACEHOLDER.findall(usual[key]):
            raise InputError(f'{path}: {key} must keep the braces of "{usual[key]}".')
    if missing := [key for key in usual if key not in table]:
        raise InputError(f"{path} lacks {listing(missing)}. Keep every key, above [names].")
    return table


@dataclass(frozen=True)
class CueTexts:
    table: Mapping[str, Any] = field(default_factory=english)
    imagery: Mapping[str, str] = field(default_factory=dict)  # class to movement
    instructions: Mapping[str, str] = field(default_factory=dict)  # class to its whole sentence

    def at(self, step: Step) -> str:
        if step.phase == "fixation":
            return "+"
        if step.phase == "imagery" and step.label and step.label in self.instructions:
            return self.instructions[step.label]
        is_rest_trial = (step.phase, step.label) == ("imagery", REST)
        text: str = self.table["idle" if step.is_idle else "rest" if is_rest_trial else step.phase]
        return text.replace("{movement}", self._movement(step.label or ""))

    def _movement(self, name: str) -> str:
        known: dict[str, str] = self.table["movements"]
        called: str = self.table["names"].get(name, name.replace("_", " "))
        return known.get(name, known.get(movement(self.imagery.get(name, name)), called))
