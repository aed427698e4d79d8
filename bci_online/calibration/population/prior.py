"""Turning a population into a prior for one person's classes and channels."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.calibration.cache import RecordingCache
from bci_online.calibration.population.file import BUILT_IN, Population, PopulationHeader
from bci_online.calibration.population.recognition import recognise
from bci_online.decoding import spd
from bci_online.decoding.scores import PopulationUse
from bci_online.decoding.settings import NO_POPULATION, Settings
from bci_online.eeg.channels import find_channels
from bci_online.eeg.scalp import mirror_name, scalp_position
from bci_online.errors import InputError, listing, unknown
from bci_online.imagery import HANDS, OTHER, movements
from bci_online.methods.base import Layout, Method, Prior
from bci_online.recordings.recording import Recording

FEWEST_CHANNELS = 3
_MIRROR_WEIGHT = 0.5  # the two hands are mirror images, but not exactly


@dataclass(frozen=True)
class PopulationMismatch:
    """Why a population is not used."""

    cause: str
    hint: str = ""  # it names the flag that would help

    @property
    def reason(self) -> str:
        return f"{self.cause}; {self.hint}" if self.hint else self.cause

    def error(self, lead: str) -> InputError:
        return InputError(f"{lead} {self.cause}.", f"{self.hint}." if self.hint else "")


@dataclass(frozen=True, eq=False)
class PriorChoice:
    use: PopulationUse
    prior: Prior | None = None
    mismatch: PopulationMismatch | None = None  # where there is no prior


def chosen_population(settings: Settings) -> Population | None:
    if settings.population and settings.population.casefold() == NO_POPULATION:
        return None
    if not settings.population:
        return _built_in_population()
    return Population.load(Path(settings.population).expanduser())


@lru_cache(maxsize=1)
def _built_in_population() -> Population:
    """Read once, since every fold of an evaluation and every refit of a session needs it."""
    return Population.load(BUILT_IN)


def choose_prior(
    classifier: Method,
    settings: Settings,
    classes: Sequence[str],
    channels: Sequence[str],
    recordings: Sequence[Recording],
    cache: RecordingCache | None = None,
) -> PriorChoice:
    """The prior for these command classes and EEG channels, without the recordings' person.

    If the built-in population does not apply, the result says why. If one that was asked for by
    name does not apply, this raises InputError.
    """
    imagined = movements(classes, settings.imagery)
    if (population := chosen_population(settings)) is None:
        use = PopulationUse(used=False, reason="--population none turns it off")
        return PriorChoice(use, mismatch=PopulationMismatch("the settings turn it off"))
    header = population.description
    for name, movement in zip(classes, imagined, strict=True):
        if name in settings.imagery and movement not in (*header.classes, *HANDS, OTHER):
            raise unknown("movement for --imagery", movement, [*header.classes, OTHER])
    mismatch = _find_mismatch(header, imagined, channels, settings)
    if not classifier.takes_prior:
        mismatch = PopulationMismatch(f"{settings.method} cannot start from other people")
    left_out = [] if mismatch else recognise(population, recordings, cache)
    if len(left_out) == len(header.members):
        mismatch = PopulationMismatch("it holds nobody but the person of these recordings")
    if mismatch and settings.population:
        raise mismatch.error(f"the population {settings.population} does not fit:")
    if mismatch:
        return PriorChoice(PopulationUse(used=False, reason=mismatch.reason), mismatch=mismatch)
    use = PopulationUse(
        used=True,
        name=header.name,
        people=len(header.members) - len(left_out),
        left_out=tuple(header.members[member].name for member in left_out),
        credit=header.credit,
    )
    means = np.delete(population.class_means, left_out, axis=0)
    return PriorChoice(use, _prior(header, means, imagined, channels, classifier.layout(channels)))


def _find_mismatch(
    header: PopulationHeader, imagined: Sequence[str], channels: Sequence[str], settings: Settings
) -> PopulationMismatch | None:
    if len(imagined) < 2:
        return PopulationMismatch("imagery against rest does not carry over from other people")
    if len(set(imagined) & set(header.classes)) < 2:
        return PopulationMismatch(
            f"it knows {listing(header.classes)}, and the classes are not named so",
            "--imagery can say which is which",
        )
    places = zip(channels, find_channels(channels, header.channels), strict=True)
    named = [name for name, place in places if place is not None]
    if len(named) < min(FEWEST_CHANNELS, len(header.channels)):
        return PopulationMismatch(
            f"it needs {FEWEST_CHANNELS} channels with names such as "
            f"{listing(header.channels, 4)}, and there are {len(named)}",
            "--channel-names can name them",
        )
    sides = {np.sign(place[0]) for name in named if (place := scalp_position(name))}
    if set(imagined) & set(header.classes) == set(HANDS) and sides and not sides >= {-1, 1}:
        return PopulationMismatch("the hands need channels over both sides of the head")
    if settings.band_hz[0] >= header.band_hz[1] or settings.band_hz[1] <= header.band_hz[0]:
        low, high = header.band_hz
        return PopulationMismatch(f"its band, {low:g} to {high:g} Hz, lies outside the one chosen")
    return None


def _prior(
    header: PopulationHeader,
    means: FloatArray,
    imagined: Sequence[str],
    channels: Sequence[str],
    layout: Layout,
) -> Prior:
    """The contrasts between classes. `means` has shape (members, classes, channels, channels)."""
    classes = [label for label, movement in enumerate(imagined) if movement in header.classes]
    known = [imagined[label] for label in classes]
    logs = _mean_log_covariances(header, means, known, channels)
    hands = None
    if set(HANDS) <= set(known):
        hands = imagined.index(HANDS[0]), imagined.index(HANDS[1])
        # One hand's pattern, mirrored across the midline, is a second estimate of the other's.
        other_hand = {HANDS[0]: HANDS[1], HANDS[1]: HANDS[0]}
        swapped = [other_hand.get(movement, movement) for movement in known]
        logs += _MIRROR_WEIGHT * _mean_log_covariances(
            header, means, swapped, [*map(mirror_name, channels)]
        )
    return Prior(tuple(classes), logs[1:] - logs[0], hands, _mirrors(channels, layout))


def _mean_log_covariances(
    header: PopulationHeader, means: FloatArray, classes: Sequence[str], channels: Sequence[str]
) -> FloatArray:
    """Each class's matrix logarithm, averaged over members. Shape (classes, channels, channels).

    Each member's class means are first whitened by their average, which makes people comparable.
    Rows and columns of channels that the population lacks are zero.
    """
    places = enumerate(find_channels(channels, header.channels))
    shared = [(row, index) for row, index in places if index is not None] or [(0, 0)]
    person_rows, population_rows = np.array(shared).T
    chosen = means[:, [header.classes.index(name) for name in classes]][
        ..., population_rows[:, None], population_rows
    ]
    whiteners = spd.powm(chosen.mean(axis=1, keepdims=True), -0.5)
    logs = np.zeros((len(classes), len(channels), len(channels)))
    logs[:, person_rows[:, None], person_rows] = spd.logm(spd.congruence(whiteners, chosen)).mean(
        axis=0
    )
    return logs


def _mirrors(channels: Sequence[str], layout: Layout) -> tuple[IntArray, ...]:
    """For each view, the index of each row's partner across the midline, or its index if none."""
    rows = [(name, False) for name in channels] + [
        (channels[index], True) for index in layout.delayed
    ]
    places = find_channels([mirror_name(name) for name in channels], channels)
    partner = {
        name: name if index is None else channels[index]
        for name, index in zip(channels, places, strict=True)
    }
    mirrors = []
    for view in layout.views:
        row_in_view = {rows[row]: index for index, row in enumerate(view)}
        opposite = (
            row_in_view.get((partner[name], is_delayed), index)
            for (name, is_delayed), index in row_in_view.items()
        )
        mirrors.append(np.fromiter(opposite, dtype=np.intp))
    return tuple(mirrors)
