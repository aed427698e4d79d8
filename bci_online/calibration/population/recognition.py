"""Recognising a population's members, so that nobody's test trials leak in through the prior.

A file is known by its hash. A cropped or converted copy is known by its power envelope, on any
channels. With enough channels, any recording of a member is known by its mean covariance.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import eigvalsh, null_space

from bci_online.arrays import FloatArray
from bci_online.calibration.cache import RecordingCache
from bci_online.calibration.fitting.epoching import bare_front_end, epoch_run, signature
from bci_online.calibration.population.file import Population
from bci_online.calibration.trials.runs import unlabelled_run
from bci_online.decoding.settings import Settings
from bci_online.eeg.channels import find_channels
from bci_online.recordings.recording import Recording

_EXAMINED_S = 240.0  # from the start of each recording
_STEP_S = 0.25
_PIECE_STEPS = 100
_SAME_ENVELOPE = 0.7  # correlation over a piece; unrelated pieces stay under 0.6
_FEWEST_CHANNELS = 8  # with fewer, strangers' covariances are as alike as one person's
# A share of the median distance to the other members. On 14 or 64 channels, a PhysioNet run is
# under 0.46 of it from the person who made it, and over 0.48 from anybody else.
_SAME_PERSON = 0.47
# With fewer other members than this their median says little, so a usual distance stands in.
_FEWEST_OTHERS, _USUAL_DISTANCE = 4, 1.0
# One epoch of three seconds is seldom enough to know a member by, and five nearly always are.
_EPOCHS_TOGETHER = 5
_LOADING = 0.002  # of the mean variance, so that a bridged or dead channel can pass


def recognise(
    population: Population, recordings: Sequence[Recording], cache: RecordingCache | None = None
) -> list[int]:
    """The indices of the members to whom any of the recordings belongs."""
    members, recognised = population.description.members, set()
    everyone = tuple((member.name, member.sha256) for member in members)
    for recording in recordings:
        known = {index for index, member in enumerate(members) if recording.sha256 in member.sha256}
        compute = partial(_by_signal, population, recording)
        recognised |= known or (cache.of(recording, everyone, compute) if cache else compute())
    return sorted(recognised)


def members_among_epochs(population: Population, joined: Recording) -> dict[str, Recording]:
    """The members found among joined epochs, each with the epochs that revealed them.

    The epochs may be several people's, so they are also tried in small groups.
    """
    segments, recognised = joined.segments(), {}
    whole = np.arange(len(segments))
    groups = np.array_split(whole, max(1, len(whole) // _EPOCHS_TOGETHER))
    for group in [whole, *groups] if len(groups) > 1 else groups:
        start, stop = segments[group[0]][0], segments[group[-1]][1]
        breaks = tuple(segments[index][0] - start for index in group[1:])
        part = Recording(
            joined.name, joined.samples[start:stop], joined.rate, joined.channels, breaks=breaks
        )
        for index in _by_signal(population, part):
            recognised[population.description.members[index].name] = part
    return recognised


def power_envelope(recording: Recording, band_hz: tuple[float, float]) -> FloatArray:
    """The change of in-band log power over half a second, averaged over channels.

    There is one value every `_STEP_S`, squashed to between -1 and 1.
    """
    settings = Settings(band_hz=band_hz, window_s=2 * _STEP_S, hop_s=_STEP_S)
    run = unlabelled_run(recording)
    stream = run.stream(bare_front_end(len(recording.channels), settings))
    ends_s = run.window_ends(stream) / recording.rate
    if len(ends_s) < 3:
        return np.zeros(0)
    levels = [
        np.log(np.mean(window.signal() ** 2, axis=0) + 1e-12).mean()
        for window in run.windows(stream)
    ]
    envelope = np.interp(np.arange(ends_s[0], ends_s[-1], _STEP_S), ends_s, levels)
    # Without the tanh, one artifact in each of two recordings would make them correlate.
    return np.asarray(np.tanh(2 * (envelope[2:] - envelope[:-2])))


def _by_signal(population: Population, recording: Recording) -> set[int]:
    """The members who match a recording, by its power envelope or else by its mean covariance."""
    header = population.description
    places = find_channels(recording.channels, header.channels)
    pairs = zip(recording.channels, places, strict=True)
    shared = {name: index for name, index in pairs if index is not None}
    if not shared or header.band_hz[1] >= recording.rate / 2:
        return set()
    length = round(_EXAMINED_S * recording.rate)
    breaks = tuple(sample for sample in recording.breaks if sample < length)
    recording = replace(recording, samples=recording.samples[:length], breaks=breaks)
    recording = recording.pick(list(shared), "")
    envelope = power_envelope(recording, header.band_hz)
    copied = {
        index
        for index, known in enumerate(population.envelopes)
        if _shares_a_piece(known, envelope)
    }
    if copied or len(shared) < _FEWEST_CHANNELS:
        return copied
    longest = max(stop - start for start, stop in recording.segments())
    window_s = min(2.0, max(0.1, longest / recording.rate))  # epochs may be shorter
    settings = Settings(band_hz=header.band_hz, window_s=window_s, hop_s=window_s)
    front = bare_front_end(len(shared), settings)
    windows = epoch_run(unlabelled_run(recording), front).background(np.arange(len(shared)))
    if not len(windows):
        return set()
    rows = np.array(list(shared.values()))
    distances = _distances(signature(windows), population.signatures[:, rows[:, None], rows])
    nearest, others = int(distances.argmin()), np.sort(distances)[1:]
    usual = np.median(others) if len(others) >= _FEWEST_OTHERS else _USUAL_DISTANCE
    return {nearest} if distances[nearest] < _SAME_PERSON * usual else set()


def _shares_a_piece(known: FloatArray, envelope: FloatArray) -> bool:
    """Whether some 25 s of `envelope` correlate strongly with any 25 s of `known`."""
    if min(len(known), len(envelope)) < _PIECE_STEPS:
        return False

    def unit_pieces(values: FloatArray, stride: int) -> FloatArray:
        pieces = sliding_window_view(values, _PIECE_STEPS)[::stride]
        return np.asarray(pieces / np.maximum(np.linalg.norm(pieces, axis=1, keepdims=True), 1))

    correlations = unit_pieces(known, 1) @ unit_pieces(envelope, _PIECE_STEPS // 2).T
    return bool(correlations.max() > _SAME_ENVELOPE)


def _distances(covariance: FloatArray, signatures: FloatArray) -> FloatArray:
    """The distance of a (channels, channels) covariance from each member's. Shape (members,).

    It is the standard deviation of the log generalised eigenvalues: a Riemannian distance that
    ignores gain. The common average is projected out first, so it also ignores the reference.
    """
    basis = null_space(np.ones((1, len(covariance))))

    def prepared(cov: FloatArray) -> FloatArray:
        projected: FloatArray = basis.T @ cov @ basis
        return projected + max(_LOADING * np.trace(projected) / len(projected), 1e-30) * np.eye(
            len(projected)
        )

    logs = [np.log(eigvalsh(prepared(covariance), prepared(other))) for other in signatures]
    return np.asarray(np.std(logs, axis=1))
