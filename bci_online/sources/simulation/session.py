"""A whole synthetic session: rest and imagery in turn, with its cues."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from bci_online.errors import InputError
from bci_online.imagery import REST
from bci_online.limits import MAX_DURATION_S, MAX_VALUES
from bci_online.recordings.recording import Cue, Recording
from bci_online.sources.simulation.headset import SyntheticHeadset

TRIAL_S = 4.0


def endless_cues(classes: Sequence[str], seed: int) -> Iterator[str]:
    """Rest and a class in turn; every round has each class once, in random order."""
    random = np.random.default_rng(seed)
    while True:
        for index in random.permutation(len(classes)):
            yield REST
            yield classes[index]


def synthetic_recording(
    layout: str | int = "epoc",
    *,
    classes: Sequence[str] = ("left", "right"),
    trials_per_class: int = 15,
    rate: float | None = None,
    seed: int = 0,
    person: int = 0,
) -> Recording:
    """A cued session. The same `person` with another `seed` is another day with the same head."""
    headset = SyntheticHeadset(layout, classes=classes, rate=rate, seed=seed, person=person)
    count = 2 * trials_per_class * len(classes)
    length = round(TRIAL_S * headset.rate)
    if count * TRIAL_S > MAX_DURATION_S or count * length * len(headset.channels) > MAX_VALUES:
        raise InputError("that session is too large. Ask for fewer trials or a lower rate.")
    samples = np.empty((count * length, len(headset.channels)))
    cues = []
    for index, name in enumerate(islice(endless_cues(classes, seed), count)):
        samples[index * length : (index + 1) * length] = headset.read(length, name)
        cues.append(Cue(index * length / headset.rate, length / headset.rate, name))
    return Recording(
        name=f"synthetic-{layout}-person{person}-seed{seed}",
        samples=samples,
        rate=headset.rate,
        channels=headset.channels,
        cues=tuple(cues),
        events={name: name for name in classes},
        rest=REST,
    )
