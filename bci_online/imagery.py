"""What a class's name says about the movement that is imagined."""

import re
from collections.abc import Mapping, Sequence

from bci_online.errors import InputError, listing, unknown

REST = "rest"  # the class that is never a command
IDLE = "idle"  # the cue for plain rest: one long stretch with nothing to do
HANDS = "left-hand", "right-hand"
OTHER = "other"  # in --imagery: a movement unlike its name, and unknown to the population

_LIMB = "(?:hand|fist|arm|grasp|h)"
_HAND = re.compile(rf"(?:{_LIMB}-?)?(left|right|l|r)(?:-?{_LIMB})?")


def movement(name: str) -> str:
    """One spelling for `Left`, `left_hand` and `LH`. `left-foot` stays what it is."""
    key = re.sub(r"[\s_-]+", "-", name.strip().casefold())
    hand = _HAND.fullmatch(key)
    return key if hand is None else HANDS[hand[1].startswith("r")]


def movements(classes: Sequence[str], imagery: Mapping[str, str]) -> list[str]:
    """The movement of each command class, from `imagery` or else from the class's name.

    Classes whose names happen to mean the same movement all get OTHER.
    """
    for name in imagery:
        if name not in classes:
            raise unknown("class for --imagery", name, classes)
    imagined = [movement(imagery.get(name, name)) for name in classes]
    by_class = list(zip(classes, imagined, strict=True))
    for name, kind in by_class:
        sharing = [other for other, other_kind in by_class if other_kind == kind]
        if name in imagery and kind != OTHER and len(sharing) > 1:
            raise InputError(f"--imagery makes {listing(sharing)} the same movement, {kind}.")
    return [kind if imagined.count(kind) == 1 else OTHER for kind in imagined]
