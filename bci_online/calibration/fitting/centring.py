"""Centring the training windows file by file, as re-centring will centre the live ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.calibration.fitting.cutting import Cutting
from bci_online.calibration.fitting.epochs import Epochs
from bci_online.decoding import spd
from bci_online.decoding.power import PowerLimits, PowerMeter
from bci_online.decoding.reference import Centre, submatrix
from bci_online.methods import geometry

_FEWEST_BACKGROUND = 5  # windows for a file to have a mean of its own
_TOLERANCE = 0.005  # of a mean, for each row; a few dozen windows leave it three times as unsure
_MOST_STRAYS = 150
_MOST_UNLABELLED = 600  # the neighbour graph grows with the square
_FEWEST_IMAGINED = 12  # windows, to set limits on power from
_LEAST_POWER_LIMIT = 0.3  # in log power. Real EEG drifts so far with nothing amiss
_LEAST_DEVIATIONS = 2.5
_MAD_TO_SD = 1.4826


def centre_files(
    epochs: Sequence[Epochs], mixed: Sequence[bool], views: tuple[IntArray, ...]
) -> tuple[Centre, tuple[FloatArray, ...], tuple[FloatArray, ...]]:
    """The centre, then each view's whitened windows, then their tangent vectors.

    Each file is whitened by its own mean, unless that would take its only class with it.
    """
    alone = list(map(_is_centred_alone, epochs, mixed))
    means, centred, tangents, strays, most = [], [], [], [], -(-_MOST_STRAYS // len(epochs))
    edges = np.cumsum([0, *(len(cut.ends) for cut in epochs)])
    for rows in views:
        own = {index: _by_itself(cut, rows) for index, cut in enumerate(epochs) if alone[index]}
        pool = [mean for mean, _ in own.values()]
        pool = pool or [cov for cut in epochs for cov in submatrix(cut.covs, rows)]
        means.append(geometry.mean(np.array(pool), _TOLERANCE * len(rows)))
        whitened, vectors = np.empty((edges[-1], len(rows), len(rows))), []
        for index, cut in enumerate(epochs):
            mean, known = own.get(index, (means[-1], None))
            part = whitened[edges[index] : edges[index + 1]]
            part[:] = _whitened(mean, submatrix(cut.covs, rows))
            vectors.append(geometry.tangent_vectors(part) if known is None else known)
            if rows is views[0]:
                strays.append(_whitened(mean, submatrix(cut.background[:most], rows)))
        centred.append(whitened)
        tangents.append(np.concatenate(vectors))
    limit = shape_limit(np.concatenate([*strays, centred[0][:_FEWEST_BACKGROUND]]))
    return Centre(views, tuple(means), limit), tuple(centred), tuple(tangents)


def file_whiteners(
    epochs: Sequence[Epochs], mixed: Sequence[bool], centre: Centre
) -> list[FloatArray]:
    """The matrices by which `centre_files` has whitened each file's first view."""
    means = (
        _by_itself(cut, centre.views[0])[0] if _is_centred_alone(cut, is_mixed) else centre.means[0]
        for cut, is_mixed in zip(epochs, mixed, strict=True)
    )
    return [spd.powm(mean, -0.5) for mean in means]


def _is_centred_alone(epochs: Epochs, is_mixed: bool) -> bool:
    return is_mixed and len(epochs.background_ends) >= _FEWEST_BACKGROUND


def with_frequency(centre: Centre, cutting: Cutting) -> Centre:
    meter, eeg = PowerMeter(centre.means[0], cutting.front.window_s), len(centre.means[0])
    excerpts = (signal for cut in cutting.epochs for signal in cut.excerpts.values())
    found = [meter.frequency_hz(signal[:, :eeg]) for signal in excerpts]
    return replace(centre, frequency_hz=float(np.median(found))) if found else centre


def power_limits(epochs: Sequence[Epochs], rows: IntArray, rest: int | None) -> PowerLimits:
    """Limits that pass about 97 % of the person's imagery, each window against its file's median.

    They are its 1st and 98th percentiles, widened to a multiple of its robust deviation, since a
    few dozen trials say little about the tails.
    """
    deviations: list[float] = []
    for cut in epochs:
        if len(cut.background_ends) >= _FEWEST_BACKGROUND:
            is_imagery = [cut.run.trials[at].label != rest for at in cut.trial_of]
            usual = np.median(np.linalg.slogdet(submatrix(cut.background, rows))[1])
            levels = np.linalg.slogdet(submatrix(cut.covs, rows)[is_imagery])[1]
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


def _by_itself(epochs: Epochs, rows: IntArray) -> tuple[FloatArray, FloatArray]:
    key = rows.tobytes()
    if key not in epochs.centred:
        mean = geometry.mean(submatrix(epochs.background, rows), _TOLERANCE * len(rows))
        whitened = _whitened(mean, submatrix(epochs.covs, rows))
        epochs.centred[key] = mean, geometry.tangent_vectors(whitened)
    return epochs.centred[key]


def centre_uncued(windows: FloatArray, rows: IntArray) -> tuple[Centre, FloatArray]:
    """The centre of windows that have no labels, and those windows whitened."""
    mean = geometry.mean(submatrix(windows, rows), _TOLERANCE * len(rows))
    whitened = _whitened(mean, submatrix(windows, rows))
    return Centre((rows,), (mean,), shape_limit(whitened)), whitened


def shape_limit(whitened: FloatArray) -> float:
    """Set so that about one window in a hundred is strange; the floor serves small montages."""
    shapes = spd.log_eigenvalues(whitened).var(axis=1)
    return float(max(0.2, 2.5 * np.median(shapes), 1.25 * np.quantile(shapes, 0.98)))


def centre_unlabelled(epochs: Sequence[Epochs], rows: IntArray) -> FloatArray | None:
    files = [submatrix(cut.background, rows) for cut in epochs]
    if not files:
        return None
    covs = np.concatenate([spd.congruence(geometry.whitener(own), own) for own in files])
    return covs[np.random.default_rng(0).permutation(len(covs))[:_MOST_UNLABELLED]]
