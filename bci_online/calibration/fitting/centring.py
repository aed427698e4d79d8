"""Centring the training windows file by file, as re-centring will centre the live ones."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.calibration.fitting.epoching import EpochedDataset, RunEpochs
from bci_online.decoding import spd
from bci_online.decoding.power import PowerLimits, PowerMeter
from bci_online.decoding.reference import Centre
from bci_online.methods import geometry

_FEWEST_BACKGROUND = 5  # windows that a file needs to be centred on its mean
# The tolerance of a Riemannian mean, for each row of the matrix. The sampling error of a mean of a
# few dozen windows is three times as large.
_TOLERANCE = 0.005
_MOST_FOR_SHAPE_LIMIT = 150  # background windows, over all files
_MOST_UNLABELLED = 600  # the neighbour graph grows with the square
_FEWEST_IMAGINED = 12  # windows, to set limits on power from
_LEAST_POWER_LIMIT = 0.3  # in log power. Real EEG drifts so far with nothing amiss
_LEAST_DEVIATIONS = 2.5  # robust standard deviations from the median to each limit on power
_MAD_TO_SD = 1.4826


def centre_files(
    epochs: Sequence[RunEpochs], mixed: Sequence[bool], views: tuple[IntArray, ...]
) -> tuple[Centre, tuple[FloatArray, ...], tuple[FloatArray, ...]]:
    """Whiten each file's covariances C as M^(-1/2) C M^(-1/2), with M its Riemannian mean.

    `mixed` says of each file whether it holds several classes. One that does not is whitened by
    the mean of all files instead, since centring it alone would remove its class.

    Returns the centre to save, the whitened covariances of each view, shape (windows, rows, rows),
    and their tangent vectors, shape (windows, rows * (rows + 1) / 2).
    """
    is_alone = list(map(_is_centred_alone, epochs, mixed))
    background_per_file = math.ceil(_MOST_FOR_SHAPE_LIMIT / len(epochs))
    edges = np.cumsum([0, *(len(file.ends) for file in epochs)])
    means, centred, tangents, backgrounds = [], [], [], []
    for rows in views:
        pool = [_file_mean(file, rows) for file in compress(epochs, is_alone)]
        pool = pool or [cov for file in epochs for cov in file.covs(rows)]
        overall_mean = geometry.mean(np.array(pool), _TOLERANCE * len(rows))
        whitened, vectors = np.empty((edges[-1], len(rows), len(rows))), []
        for index, file in enumerate(epochs):
            mean = _file_mean(file, rows) if is_alone[index] else overall_mean
            part = whitened[edges[index] : edges[index + 1]]
            part[:] = _whitened(mean, file.covs(rows))
            # Tangents at the overall mean depend on the other files, so they are not kept.
            cache, key = file.centred if is_alone[index] else {}, ("tangents", rows.tobytes())
            if key not in cache:
                cache[key] = geometry.tangent_vectors(part)
            vectors.append(cache[key])
            if rows is views[0]:
                background = file.background(rows)[:background_per_file]
                backgrounds.append(_whitened(mean, background))
        means.append(overall_mean)
        centred.append(whitened)
        tangents.append(np.concatenate(vectors))
    limit = shape_limit(np.concatenate([*backgrounds, centred[0][:_FEWEST_BACKGROUND]]))
    return Centre(views, tuple(means), limit), tuple(centred), tuple(tangents)


def file_whiteners(
    epochs: Sequence[RunEpochs], mixed: Sequence[bool], centre: Centre
) -> list[FloatArray]:
    """The matrices by which `centre_files` has whitened each file's first view."""
    means = (
        _file_mean(file, centre.views[0]) if _is_centred_alone(file, is_mixed) else centre.means[0]
        for file, is_mixed in zip(epochs, mixed, strict=True)
    )
    return [spd.powm(mean, -0.5) for mean in means]


def _is_centred_alone(epochs: RunEpochs, is_mixed: bool) -> bool:
    return is_mixed and len(epochs.background_ends) >= _FEWEST_BACKGROUND


def with_frequency(centre: Centre, epoched: EpochedDataset) -> Centre:
    """Add the person's typical dominant frequency, by which the guard recognises closed eyes."""
    meter, eeg = PowerMeter(centre.means[0], epoched.front.window_s), len(centre.means[0])
    excerpts = (signal for file in epoched.epochs for signal in file.excerpts.values())
    frequencies_hz = [meter.frequency_hz(signal[:, :eeg]) for signal in excerpts]
    return (
        replace(centre, frequency_hz=float(np.median(frequencies_hz))) if frequencies_hz else centre
    )


def power_limits(epochs: Sequence[RunEpochs], rows: IntArray, rest: int | None) -> PowerLimits:
    """Limits on log power that pass about 97 % of the person's imagery.

    A window's log power is log det(C) / rows, taken relative to the median of its file. The limits
    are the 1st and 98th percentiles over imagery. They are widened to a multiple of the robust
    standard deviation, since a few dozen trials say little about the tails.
    """
    deviations: list[float] = []
    for file in epochs:
        if len(file.background_ends) >= _FEWEST_BACKGROUND:
            is_imagery = [file.run.trials[index].label != rest for index in file.trial_of]
            usual = np.median(np.linalg.slogdet(file.background(rows))[1])
            levels = np.linalg.slogdet(file.covs(rows)[is_imagery])[1]
            deviations += ((levels - usual) / len(rows)).tolist()
    if len(deviations) < _FEWEST_IMAGINED:
        return PowerLimits()
    lowest, typical, highest = np.quantile(deviations, [0.01, 0.5, 0.98]).tolist()
    spread = _MAD_TO_SD * float(np.median(np.abs(np.subtract(deviations, typical))))
    lowest = min(lowest, typical - _LEAST_DEVIATIONS * spread, -_LEAST_POWER_LIMIT)
    highest = max(highest, typical + _LEAST_DEVIATIONS * spread, _LEAST_POWER_LIMIT)
    return PowerLimits(lowest, min(typical, 0.0), highest)


def _whitened(mean: FloatArray, covs: FloatArray) -> FloatArray:
    return spd.congruence(spd.powm(mean, -0.5), covs)


def _file_mean(epochs: RunEpochs, rows: IntArray) -> FloatArray:
    """The Riemannian mean of a file's background windows, shape (rows, rows)."""
    key = "mean", rows.tobytes()
    if key not in epochs.centred:
        epochs.centred[key] = geometry.mean(epochs.background(rows), _TOLERANCE * len(rows))
    return epochs.centred[key]


def centre_uncued(windows: FloatArray, rows: IntArray) -> tuple[Centre, FloatArray]:
    """The centre of (windows, rows, rows) covariances without labels, and those whitened."""
    mean = geometry.mean(windows, _TOLERANCE * len(rows))
    whitened = _whitened(mean, windows)
    return Centre((rows,), (mean,), shape_limit(whitened)), whitened


def shape_limit(whitened: FloatArray) -> float:
    """The limit on how far a window's spatial pattern may differ from the reference.

    The measure is the variance of the log eigenvalues of a whitened covariance, which ignores gain.
    About one in a hundred of these (windows, rows, rows) exceeds the limit. The floor of 0.2 is for
    caps with few channels.
    """
    shapes = spd.log_eigenvalues(whitened).var(axis=1)
    return float(max(0.2, 2.5 * np.median(shapes), 1.25 * np.quantile(shapes, 0.98)))


def centre_unlabelled(epochs: Sequence[RunEpochs], rows: IntArray) -> FloatArray | None:
    """A random sample of the unlabelled windows, each whitened by its file's mean; None if none."""
    files = [file.background(rows) for file in epochs]
    if not files:
        return None
    covs = np.concatenate(
        [spd.congruence(geometry.whitener(file_covs), file_covs) for file_covs in files]
    )
    return covs[np.random.default_rng(0).permutation(len(covs))[:_MOST_UNLABELLED]]
