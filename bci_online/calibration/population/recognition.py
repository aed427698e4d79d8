"""Knowing a population's members by their recordings, so that nobody starts from themselves.

A file is known by its hash. A cropped or converted copy is known by the course of its power, on
any channels. With enough channels, any recording of a member is known by its mean covariance.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import eigvalsh, null_space

from bci_online.arrays import FloatArray
from bci_online.calibration.cache import RecordingCache
from bci_online.calibration.fitting.epochs import cut_epochs, signature
from bci_online.calibration.fitting.montage import bare_front_end
from bci_online.calibration.population.file import Population
from bci_online.calibration.trials.runs import unlabelled_run
from bci_online.decoding.settings import Settings
from bci_online.eeg.channels import find_channels
from bci_online.recordings.recording import Recording

_EXAMINED_S = 240.0  # from the start of each recording
_STEP_S = 0.25
_PIECE_STEPS = 100
_SAME_COURSE = 0.7  # correlation over a piece; unrelated pieces stay under 0.6
_FEWEST_CHANNELS = 8  # with fewer, strangers' covariances are as alike as one person's
# On 14 or 64 channels, a PhysioNet run is under 0.46 of the median distance from its own person,
# and over 0.48 from any other.
_SAME_PERSON = 0.47
_FEWEST_OTHERS, _USUAL_DISTANCE = 4, 1.0  # the median of fewer says little, so this stands in
# One epoch of three seconds is seldom enough to know a member by, and five nearly always are.
_EPOCHS_TOGETHER = 5
_LOADING = 0.002  # of the mean variance, so that a bridged or dead channel can pass


def recognise(
    population: Population, recordings: Sequence[Recording], cache: RecordingCache | None = None
) -> list[int]:
    """The members to whom any of the recordings belongs."""
    members, found = population.description.members, set()
    everyone = tuple((member.name, member.sha256) for member in members)
    for recording in recordings:
        known = {at for at, member in enumerate(members) if recording.sha256 in member.sha256}
        work = partial(_by_signal, population, recording)
        found |= known or (cache.of(recording, everyone, work) if cache else work())
    return sorted(found)


def members_among_epochs(population: Population, joined: Recording) -> dict[str, Recording]:
    """Each member's name, and epochs that they are known by. Several people's may be joined."""
    segments, found = joined.segments(), {}
    whole = np.arange(len(segments))
    groups = np.array_split(whole, max(1, len(whole) // _EPOCHS_TOGETHER))
    for group in [whole, *groups] if len(groups) > 1 else groups:
        start, stop = segments[group[0]][0], segments[group[-1]][1]
        breaks = tuple(segments[at][0] - start for at in group[1:])
        part = Recording(
            joined.name, joined.samples[start:stop], joined.rate, joined.channels, breaks=breaks
        )
        for at in _by_signal(population, part):
            found[population.description.members[at].name] = part
    return found


def power_course(recording: Recording, band_hz: tuple[float, float]) -> FloatArray:
    """The change of in-band log power from one half second to the next, over all channels."""
    settings = Settings(band_hz=band_hz, window_s=2 * _STEP_S, hop_s=_STEP_S)
    run = unlabelled_run(recording)
    stream = run.stream(bare_front_end(len(recording.channels), settings))
    ends_s = run.window_ends(stream) / recording.rate
    if len(ends_s) < 3:
        return np.zeros(0)
    levels = [np.log(np.mean(w.signal() ** 2, axis=0) + 1e-12).mean() for w in run.windows(stream)]
    course = np.interp(np.arange(ends_s[0], ends_s[-1], _STEP_S), ends_s, levels)
    # Squashed, or one artifact in each of two recordings would make them alike.
    return np.asarray(np.tanh(2 * (course[2:] - course[:-2])))


def _by_signal(population: Population, recording: Recording) -> set[int]:
    about = population.description
    places = find_channels(recording.channels, about.channels)
    pairs = zip(recording.channels, places, strict=True)
    shared = {name: at for name, at in pairs if at is not None}
    if not shared or about.band_hz[1] >= recording.rate / 2:
        return set()
    length = round(_EXAMINED_S * recording.rate)
    breaks = tuple(at for at in recording.breaks if at < length)
    recording = replace(recording, samples=recording.samples[:length], breaks=breaks)
    recording = recording.pick(list(shared), "")
    course = power_course(recording, about.band_hz)
    copied = {at for at, own in enumerate(population.courses) if _holds(own, course)}
    if copied or len(shared) < _FEWEST_CHANNELS:
        return copied
    longest = max(stop - start for start, stop in recording.segments())
    window_s = min(2.0, max(0.1, longest / recording.rate))  # epochs may be shorter
    settings = Settings(band_hz=about.band_hz, window_s=window_s, hop_s=window_s)
    front = bare_front_end(len(shared), settings)
    windows = cut_epochs(unlabelled_run(recording), front).background
    if not len(windows):
        return set()
    rows = np.array(list(shared.values()))
    distances = _distances(signature(windows), population.signatures[:, rows[:, None], rows])
    nearest, others = int(distances.argmin()), np.sort(distances)[1:]
    usual = np.median(others) if len(others) >= _FEWEST_OTHERS else _USUAL_DISTANCE
    return {nearest} if distances[nearest] < _SAME_PERSON * usual else set()


def _holds(known: FloatArray, course: FloatArray) -> bool:
    """Whether some piece of `course` is also somewhere in `known`."""
    if min(len(known), len(course)) < _PIECE_STEPS:
        return False

    def unit_pieces(values: FloatArray, stride: int) -> FloatArray:
        pieces = sliding_window_view(values, _PIECE_STEPS)[::stride]
        return np.asarray(pieces / np.maximum(np.linalg.norm(pieces, axis=1, keepdims=True), 1))

    correlations = unit_pieces(known, 1) @ unit_pieces(course, _PIECE_STEPS // 2).T
    return bool(correlations.max() > _SAME_COURSE)


def _distances(own: FloatArray, signatures: FloatArray) -> FloatArray:
    """The spread of log eigenvalues against each signature, whatever the gain and the reference."""
    basis = null_space(np.ones((1, len(own))))

    def prepared(cov: FloatArray) -> FloatArray:
        free: FloatArray = basis.T @ cov @ basis
        return free + max(_LOADING * np.trace(free) / len(free), 1e-30) * np.eye(len(free))

    logs = [np.log(eigvalsh(prepared(own), prepared(other))) for other in signatures]
    return np.asarray(np.std(logs, axis=1))
