"""What a population has to say about one person's classes, on their channels."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.calibration.cache import RecordingCache
from bci_online.calibration.population.file import BUILT_IN, Description, Population
from bci_online.calibration.population.recognition import recognise
from bci_online.decoding import spd
from bci_online.decoding.scores import PopulationUse
from bci_online.decoding.settings import NO_POPULATION, Settings
from bci_online.eeg.channels import find_channels
from bci_online.eeg.scalp import mirror_name, scalp_position
from bci_online.errors import InputError, listing, unknown
from bci_online.imagery import HANDS, OTHER, movements
from bci_online.methods.base import Layout, Method, Prior
from bci_online.methods.registry import METHODS
from bci_online.recordings.recording import Recording

FEWEST_CHANNELS = 3
_MIRROR_WEIGHT = 0.5  # the two hands are mirror images, but not exactly


@dataclass(frozen=True)
class Misfit:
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
    misfit: Misfit | None = None  # where there is no prior


def chosen_population(settings: Settings) -> Population | None:
    if settings.population and settings.population.casefold() == NO_POPULATION:
        return None
    return Population.load(Path(settings.population or BUILT_IN).expanduser())


def choose_prior(
    classifier: Method,
    settings: Settings,
    classes: Sequence[str],
    channels: Sequence[str],
    recordings: Sequence[Recording],
    cache: RecordingCache | None = None,
) -> PriorChoice:
    """For these command classes and EEG channels, without whoever made the recordings.

    Where the built-in population does not apply, the choice says why. One that was asked for
    by name and does not apply is a mistake.
    """
    imagined = movements(classes, settings.imagery)
    if (population := chosen_population(settings)) is None:
        use = PopulationUse(used=False, reason="--population none turns it off")
        return PriorChoice(use, misfit=Misfit("the settings turn it off"))
    about = population.description
    for name, own in zip(classes, imagined, strict=True):
        if name in settings.imagery and own not in (*about.classes, *HANDS, OTHER):
            raise unknown("movement for --imagery", own, [*about.classes, OTHER])
    misfit = _misfit(about, imagined, channels, settings)
    if not classifier.takes_prior:
        made = "published" if settings.method in METHODS else "written"
        misfit = Misfit(f"{settings.method} is kept as it was {made}")
    left_out = [] if misfit else recognise(population, recordings, cache)
    if len(left_out) == len(about.members):
        misfit = Misfit("it holds nobody but the person of these recordings")
    if misfit and settings.population:
        raise misfit.error(f"the population {settings.population} does not fit:")
    if misfit:
        return PriorChoice(PopulationUse(used=False, reason=misfit.reason), misfit=misfit)
    use = PopulationUse(
        used=True,
        name=about.name,
        people=len(about.members) - len(left_out),
        left_out=tuple(about.members[at].name for at in left_out),
        credit=about.credit,
    )
    means = np.delete(population.class_means, left_out, axis=0)
    return PriorChoice(use, _prior(about, means, imagined, channels, classifier.layout(channels)))


def _misfit(
    about: Description, imagined: Sequence[str], channels: Sequence[str], settings: Settings
) -> Misfit | None:
    if len(imagined) < 2:
        return Misfit("imagery against rest does not carry over from other people")
    if len(set(imagined) & set(about.classes)) < 2:
        return Misfit(
            f"it knows {listing(about.classes)}, and the classes are not named so",
            "--imagery can say which is which",
        )
    places = zip(channels, find_channels(channels, about.channels), strict=True)
    named = [name for name, at in places if at is not None]
    if len(named) < min(FEWEST_CHANNELS, len(about.channels)):
        return Misfit(
            f"it needs {FEWEST_CHANNELS} channels with names such as {listing(about.channels, 4)}, "
            f"and there are {len(named)}",
            "--channel-names can name them",
        )
    sides = {np.sign(at[0]) for name in named if (at := scalp_position(name))}
    if set(imagined) & set(about.classes) == set(HANDS) and sides and not sides >= {-1, 1}:
        return Misfit("the hands need channels over both sides of the head")
    if settings.band_hz[0] >= about.band_hz[1] or settings.band_hz[1] <= about.band_hz[0]:
        low, high = about.band_hz
        return Misfit(f"its band, {low:g} to {high:g} Hz, lies outside the one chosen")
    return None


def _prior(
    about: Description,
    means: FloatArray,
    imagined: Sequence[str],
    channels: Sequence[str],
    layout: Layout,
) -> Prior:
    classes = [label for label, own in enumerate(imagined) if own in about.classes]
    known = [imagined[label] for label in classes]
    logs = _mean_logs(about, means, known, channels)
    hands = None
    if set(HANDS) <= set(known):
        hands = imagined.index(HANDS[0]), imagined.index(HANDS[1])
        swapped = [HANDS[own == HANDS[0]] if own in HANDS else own for own in known]
        logs += _MIRROR_WEIGHT * _mean_logs(about, means, swapped, [*map(mirror_name, channels)])
    return Prior(tuple(classes), logs[1:] - logs[0], hands, _mirrors(channels, layout))


def _mean_logs(
    about: Description, means: FloatArray, classes: Sequence[str], channels: Sequence[str]
) -> FloatArray:
    """Each class's log covariance, whitened person by person. Zero for unknown channels."""
    places = enumerate(find_channels(channels, about.channels))
    own, theirs = np.array([(row, at) for row, at in places if at is not None] or [(0, 0)]).T
    chosen = means[:, [about.classes.index(name) for name in classes]][..., theirs[:, None], theirs]
    whiteners = spd.powm(chosen.mean(axis=1, keepdims=True), -0.5)
    logs = np.zeros((len(classes), len(channels), len(channels)))
    logs[:, own[:, None], own] = spd.logm(spd.congruence(whiteners, chosen)).mean(axis=0)
    return logs


def _mirrors(channels: Sequence[str], layout: Layout) -> tuple[IntArray, ...]:
    """In each view, the row across the midline from each row. One without a partner stays."""
    rows = [(name, False) for name in channels] + [(channels[at], True) for at in layout.delayed]
    places = find_channels([mirror_name(name) for name in channels], channels)
    partner = {
        name: name if at is None else channels[at]
        for name, at in zip(channels, places, strict=True)
    }
    mirrors = []
    for view in layout.views:
        index = {rows[row]: at for at, row in enumerate(view)}
        opposite = (index.get((partner[name], late), at) for (name, late), at in index.items())
        mirrors.append(np.fromiter(opposite, dtype=np.intp))
    return tuple(mirrors)
