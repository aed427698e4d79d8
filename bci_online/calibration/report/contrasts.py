"""What BSML finds between pairs of classes: spatial patterns, and the loss of distance."""

from dataclasses import dataclass

import numpy as np
from markupsafe import Markup
from matplotlib.ticker import MaxNLocator

from bci_online.arrays import FloatArray, IntArray
from bci_online.calibration.report.drawing import INK, inline_svg, new_axes, ring, show_shares
from bci_online.decoding import spd
from bci_online.decoding.settings import Settings
from bci_online.methods import bsml
from bci_online.methods.base import Examples
from bci_online.methods.ensemble import Ensemble
from bci_online.methods.pairwise import pairs
from bci_online.methods.registry import method_for

_MOST_PAIRS = 6  # all those of four command classes
_PATTERNS_A_PAIR = 4
_ON_BSML = (Ensemble, bsml.Mdsm, bsml.TssmLda, bsml.TssmSvm)


@dataclass(frozen=True, eq=False)
class Pattern:
    weights: FloatArray  # how one component shows at each EEG channel; the largest is 1
    weaker: int  # the class in which it has less power
    power_drop: float  # as a share of its power in the other class

    @property
    def strongest(self) -> list[int]:
        """Up to three channels that have at least half the largest weight."""
        order = np.argsort(-np.abs(self.weights))[:3]
        return [int(channel) for channel in order if abs(self.weights[channel]) >= 0.5]


@dataclass(frozen=True, eq=False)
class Contrast:
    pair: tuple[int, int]
    patterns: list[Pattern]  # the best first
    loss: FloatArray


def trial_logs(examples: Examples) -> tuple[FloatArray, IntArray]:
    """Each trial's mean matrix logarithm, shape (trials, channels, channels), and its label."""
    groups, firsts = np.unique(examples.groups, return_index=True)
    logs = [examples.tangents[0][examples.groups == group].mean(axis=0) for group in groups]
    return spd.from_vectors(np.stack(logs)), examples.labels[firsts]


def contrasts(
    logs: FloatArray, labels: IntArray, centre: FloatArray, commands: int
) -> list[Contrast]:
    """BSML's spatial patterns for the first few pairs of classes, those with rest last.

    `logs` come from `trial_logs`, of windows that were whitened by the covariance `centre`. The
    patterns are the columns of the inverse of the filters, taken back to the sensors.
    """
    # On whitened data, averaging logarithms comes close to the Riemannian mean.
    means = spd.expm(np.stack([logs[labels == label].mean(axis=0) for label in np.unique(labels)]))
    to_sensors = spd.powm(centre, 0.5)
    results = []
    for pair in sorted(pairs(len(means)), key=lambda pair: commands in pair)[:_MOST_PAIRS]:
        eigenvalues, filters = bsml.decompose(means[pair[0]], means[pair[1]])
        mixing = to_sensors @ np.linalg.inv(filters)
        best = zip(mixing.T, eigenvalues[:_PATTERNS_A_PAIR], strict=False)
        patterns = [_pattern(weights, share, pair) for weights, share in best]
        results.append(Contrast(pair, patterns, bsml.distance_loss(eigenvalues)))
    return results


def _pattern(weights: FloatArray, first_share: float, pair: tuple[int, int]) -> Pattern:
    less, more = sorted((first_share, 1 - first_share))
    weaker = pair[0] if first_share < 0.5 else pair[1]
    return Pattern(weights / weights[np.abs(weights).argmax()], weaker, 1 - less / more)


def components_kept(settings: Settings, loss: FloatArray) -> int | None:
    """How many components the method keeps; None if it is not built on BSML."""
    classifier = method_for(settings)
    if not isinstance(classifier, _ON_BSML):
        return None
    return min(len(loss), classifier.size or min(bsml.LARGEST_ELBOW, bsml.elbow(loss)))


def draw_loss(loss: FloatArray, kept: int | None) -> Markup:
    axes = new_axes(3.4, 2.3, "Components", "Distance lost")
    elbow = bsml.elbow(loss)
    axes.plot([1, len(loss)], loss[[0, -1]], ":", color=INK["dim"], linewidth=1)
    axes.plot(np.arange(1, len(loss) + 1), loss, color=INK["good"])
    ring(axes, elbow, loss[elbow - 1])
    axes.lines[-1].set(label=f"elbow, {elbow}", linestyle="none")
    if kept:
        axes.plot(kept, loss[kept - 1], "s", color=INK["warn"], ms=4.5, label=f"kept, {kept}")
    axes.legend(loc="upper right", handletextpad=0.2)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    show_shares(axes, most=max(0.1, 1.1 * loss[0]))
    return inline_svg(
        axes,
        f"Distance lost by number of components. The elbow is at {elbow} of {len(loss)}, "
        f"where {loss[elbow - 1]:.0%} is lost.",
    )
