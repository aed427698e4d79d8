"""What a class's name says about the movement that is imagined."""

import re
from collections.abc import Mapping, Sequence

from bci_online.errors import InputError, listing, unknown

REST = "rest"  # the class that is never a command
IDLE = "idle"  # the cue for plain rest: one long stretch with nothing to do
HANDS = "left-hand", "right-hand"
OTHER = "other"  # in --imagery: not what the name suggests, nor anything in the population

_LIMB = "(?:hand|fist|arm|grasp|h)"
_HAND = re.compile(rf"(?:{_LIMB}-?)?(left|right|l|r)(?:-?{_LIMB})?")


def movement(name: str) -> str:
    """One spelling for `Left`, `left_hand` and `LH`. `left-foot` stays what it is."""
    key = re.sub(r"[\s_-]+", "-", name.strip().casefold())
    hand = _HAND.fullmatch(key)
    return key if hand is None else HANDS[hand[1].startswith("r")]


def movements(classes: Sequence[str], imagery: Mapping[str, str]) -> list[str]:
    """The movement of each command class, by `imagery` or else by its name."""
    for name in imagery:
        if name not in classes:
            raise unknown("class for --imagery", name, classes)
    found = [movement(imagery.get(name, name)) for name in classes]
    for name, own in zip(classes, found, strict=True):
        same = [other for other, its in zip(classes, found, strict=True) if its == own]
        if name in imagery and own != OTHER and len(same) > 1:
            raise InputError(f"--imagery makes {listing(same)} the same movement, {own}.")
    return [own if found.count(own) == 1 else OTHER for own in found]
