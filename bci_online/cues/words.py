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
    """The built-in table of texts."""
    return tomllib.loads(files("bci_online.cues").joinpath("words.toml").read_text("utf-8"))


def read_words(path: Path) -> dict[str, Any]:
    """Read a translation. It must have every key, or the person would be shown English."""
    table: dict[str, Any] = {"names": {}, "movements": {}, **read_toml(path, "file of words")}
    in_english = english()
    for key, text in table.items():
        if key not in in_english:
            raise InputError(f"{path}: {unknown('key', key, in_english)}")
        texts = text.values() if isinstance(text, dict) else [text]
        if type(text) is not type(in_english[key]) or not all(
            isinstance(entry, str) for entry in texts
        ):
            raise InputError(f"{path}: {key} must hold text in quotes, as in the English file.")
        if isinstance(text, str) and _PLACEHOLDER.findall(text) != _PLACEHOLDER.findall(
            in_english[key]
        ):
            raise InputError(f'{path}: {key} must keep the braces of "{in_english[key]}".')
    if missing := [key for key in in_english if key not in table]:
        raise InputError(f"{path} lacks {listing(missing)}. Keep every key, above [names].")
    return table


@dataclass(frozen=True)
class CueTexts:
    """The texts that the person reads, from a table like words.toml."""

    table: Mapping[str, Any] = field(default_factory=english)
    imagery: Mapping[str, str] = field(default_factory=dict)  # class to movement
    instructions: Mapping[str, str] = field(default_factory=dict)  # class to its whole sentence

    def at(self, step: Step) -> str:
        """The text to show during this step."""
        if step.phase == "fixation":
            return "+"
        if step.phase == "imagery" and step.label and step.label in self.instructions:
            return self.instructions[step.label]
        is_rest_trial = (step.phase, step.label) == ("imagery", REST)
        key = "rest" if is_rest_trial else step.phase
        text: str = self.table["idle" if step.is_idle else key]
        return text.replace("{movement}", self._movement(step.label or ""))

    def _movement(self, name: str) -> str:
        """The words for a class: by its name, or else by its movement, or else the name itself."""
        movements: dict[str, str] = self.table["movements"]
        display_name: str = self.table["names"].get(name, name.replace("_", " "))
        return movements.get(
            name, movements.get(movement(self.imagery.get(name, name)), display_name)
        )
