"""One whole decoding step, beside pyRiemann doing the same job on the same signal."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from itertools import cycle, islice
from pathlib import Path

import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.geometry.base import invsqrtm, logm
from pyriemann.geometry.tangentspace import upper
from pyriemann.tangentspace import TangentSpace
from scipy.signal import butter, resample_poly, sosfilt
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from bci_online import Decoder, calibrate
from bci_online.arrays import FloatArray
from bci_online.eeg.channels import find_channels
from bci_online.recordings.read import read_recording
from bci_online.recordings.recording import Recording
from bci_online.sources.simulation.layouts import find_layout
from bci_online.sources.simulation.session import synthetic_recording

from .live_rig import later_session

METHODS = ("ensemble", "mdsm", "tssm-lda", "ets-elm", "mdrm")
HOP_S, WINDOW_S = 0.1, 2.0
_TURN = 300  # hops at a go: four or more updates of the reference, so each turn pays its share

Step = Callable[[FloatArray], object]


def _pyriemann_steps(session: Recording) -> dict[str, Step]:
    channels, rate = len(session.channels), session.rate
    sections = butter(4, (8, 30), "band", fs=rate, output="sos")
    signal = sosfilt(sections, session.samples - session.samples[0], axis=0).T
    length = round(WINDOW_S * rate)
    starts = [round((cue.onset_s + 1) * rate) for cue in session.cues[:-1]]
    pipeline = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression(max_iter=500))
    windows = np.array([signal[:, start : start + length] for start in starts])
    pipeline.fit(windows, [cue.name for cue in session.cues[:-1]])
    whitener, head = invsqrtm(pipeline[1].reference_), pipeline[2]

    def bare(window: FloatArray) -> FloatArray:
        """No estimator, validation or OAS, and the whitener computed once."""
        covariance = window @ window.T / length
        covariance += 0.002 * covariance.trace() / channels * np.eye(channels)
        return softmax(head.coef_ @ upper(logm(whitener @ covariance @ whitener)) + head.intercept_)

    def streaming(classify: Step) -> Step:
        state, window = np.zeros((len(sections), channels, 2)), windows[0].copy()

        def step(chunk: FloatArray) -> object:
            filtered, state[:] = sosfilt(sections, chunk.T, zi=state)
            window[:, : -len(chunk)] = window[:, len(chunk) :]
            window[:, -len(chunk) :] = filtered
            return classify(window)

        return step

    return {
        "pyRiemann pipeline": streaming(lambda window: pipeline.predict_proba(window[None])),
        "pyRiemann functions": streaming(bare),
    }


def synthetic_signal(channels: int, rate: float) -> tuple[Recording, FloatArray]:
    """A session to calibrate from, and a later signal that loops."""
    session = synthetic_recording(channels, rate=rate, trials_per_class=10)
    return session, later_session(channels, rate)


def resampled(physionet: Path, run: int, rate: float = 500) -> Recording:
    """One of S001's runs. It has 64 channels."""
    recording = read_recording(next(physionet.rglob(f"S001R{run:02}.edf")))
    ratio = Fraction(rate / recording.rate).limit_denominator(100)
    samples = recording.samples[: -round(recording.rate)]  # some runs end in zeros
    samples = resample_poly(samples, *ratio.as_integer_ratio(), padtype="line")
    events = {"T1": "left", "T2": "right"}
    return replace(recording, samples=samples, rate=rate, events=events, rest="T0")


def real_signal(physionet: Path, *, as_epoc: bool = False) -> tuple[Recording, FloatArray]:
    """The same from S001's runs 4 and 12: at 64/500, or with an Epoc+'s sites and rate."""
    session, later = (resampled(physionet, run, 128 if as_epoc else 500) for run in (4, 12))
    samples = later.samples
    if as_epoc:
        sites = find_layout("epoc").channels
        columns = find_channels(sites, session.channels)
        session = replace(session, samples=session.samples[:, columns], channels=sites)
        samples = np.ascontiguousarray(samples[:, columns])
    return session, np.concatenate([samples, samples[::-1]])


def step_times_us(session: Recording, samples: FloatArray, seconds: float) -> dict[str, float]:
    """Mean microseconds a hop. All take turns, and the median turn counts, to shed noise."""
    steps, hop = _pyriemann_steps(session), round(HOP_S * session.rate)
    for method in METHODS:
        steps[method] = Decoder(calibrate(session, method=method)).push
    chunks = [samples[start : start + hop] for start in range(0, len(samples) - hop, hop)]
    feeds = {name: cycle(chunks) for name in steps}
    turns: dict[str, list[float]] = {name: [] for name in steps}
    deadline = time.monotonic() + seconds
    while len(turns["mdrm"]) < 4 or time.monotonic() < deadline:
        for name, step in steps.items():
            started = time.perf_counter()
            (last,) = deque(map(step, islice(feeds[name], _TURN)), maxlen=1)
            elapsed_s = time.perf_counter() - started
            if name not in METHODS or last[0].label:  # a withheld window would flatter us
                turns[name].append(1e6 * elapsed_s / _TURN)
    return {name: float(np.median(times[1:])) for name, times in turns.items()}
