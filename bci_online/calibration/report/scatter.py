"""Two scatter plots of the trials. In neither is a trial's label used to place it."""

from collections.abc import Sequence

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from sklearn.utils.extmath import randomized_svd

from bci_online.arrays import FloatArray, IntArray
from bci_online.calibration.report.drawing import INK, ClassStyle, inline_svg, new_axes
from bci_online.calibration.validation.decoded_runs import DecodedRun
from bci_online.decoding import spd

_MOST_POINTS = 1000  # more only hide one another, and swell the file
_SIZE_IN = (5.2, 3.6)


def principal_plane(logs: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Trials on the tangent space's first two principal axes, and the variance share of each."""
    vectors = spd.to_vectors(logs - logs.mean(axis=0))
    left, values, _ = randomized_svd(vectors, 2, random_state=0)
    return left * values, values**2 / max(np.sum(vectors**2), 1e-300)


def draw_signal(logs: FloatArray, labels: IntArray, class_styles: Sequence[ClassStyle]) -> Markup:
    points, shares = principal_plane(logs)
    names = (f"Axis {n}, {share:.0%} of the variance" for n, share in enumerate(shares, 1))
    axes = new_axes(*_SIZE_IN, *names)
    axes.set_aspect("equal", adjustable="datalim")
    _scatter(axes, points, labels, class_styles)
    return inline_svg(
        axes,
        f"{len(labels)} trials on two principal axes, which hold {shares.sum():.0%} of the "
        "variance. Each class has its own shape.",
    )


def trial_probabilities(runs: Sequence[DecodedRun]) -> tuple[FloatArray, IntArray]:
    """Each trial's mean out-of-fold probabilities, and its label. Withheld windows are guesses."""
    means, labels = [], []
    for run in runs:
        guess = 1 / run.probabilities.shape[1]
        for trial, windows in run.timeline.trial_windows:
            means.append(np.nan_to_num(run.probabilities[windows], nan=guess).mean(axis=0))
            labels.append(trial.label)
    return np.array(means), np.array(labels, dtype=np.intp)


def draw_decoded(runs: Sequence[DecodedRun], class_styles: Sequence[ClassStyle]) -> Markup:
    """Plot each trial at the mean of the classes' corners, weighted by its probabilities.

    With two classes the corners are the left and right sides, and the trials run down the page.
    """
    probabilities, labels = trial_probabilities(runs)
    axes = new_axes(*_SIZE_IN, "", "")
    axes.set_axis_off()
    axes.set_position((0.02, 0.02, 0.96, 0.96))
    axes.margins(0.07)
    angles = np.pi / 2 + np.pi / len(class_styles) * (1 - 2 * np.arange(len(class_styles)))
    corners = np.column_stack([np.cos(angles), np.sin(angles)])
    points = probabilities @ corners
    if len(class_styles) == 2:
        points[:, 1] = np.linspace(1, -1, len(points))
        axes.vlines([-1, 1], -1, 1, color=INK["dim"], linewidth=0.8)
        axes.plot([0, 0], [-1, 1], ":", color=INK["dim"], linewidth=0.8)
    else:
        axes.set_aspect("equal", adjustable="datalim")
        axes.fill(*corners.T, fill=False, edgecolor=INK["dim"], linewidth=0.8)
        for middle in (corners + np.roll(corners, 1, axis=0)) / 2:
            axes.plot([0, middle[0]], [0, middle[1]], ":", color=INK["dim"], linewidth=0.8)
    for corner, class_style in zip(corners, class_styles, strict=True):
        axes.plot(*1.15 * corner, markersize=13, **class_style.marker)
    _scatter(axes, points, labels, class_styles)
    return inline_svg(
        axes,
        f"{len(labels)} trials placed by their out-of-fold probabilities. "
        f"{np.sum(probabilities.argmax(axis=1) == labels)} lean most towards their own class.",
    )


def _scatter(
    axes: Axes, points: FloatArray, labels: IntArray, class_styles: Sequence[ClassStyle]
) -> None:
    shown = np.random.default_rng(0).permutation(len(labels)) < _MOST_POINTS
    for label, class_style in reversed(list(enumerate(class_styles))):  # rest lies underneath
        axes.plot(
            *points[shown & (labels == label)].T, markersize=5.5, alpha=0.85, **class_style.marker
        )
