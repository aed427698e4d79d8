"""Each class's ERD against rest: over time and frequency, and over the scalp."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from markupsafe import Markup

from bci_online.arrays import FloatArray
from bci_online.calibration import erd
from bci_online.calibration.report import maps
from bci_online.calibration.report.drawing import INK, inline_svg, new_axes
from bci_online.calibration.trials.runs import Run

FULL_SCALE = 60.0  # percent
_BEFORE_S, _STEP_S, _LOWEST_HZ = 1.0, 0.2, 4


def describe(runs: Sequence[Run], eeg: Sequence[str], commands: int) -> list[dict[str, Any]]:
    """For each command class; for none without rest to compare with."""
    cued = [(run, trial) for run in runs for trial in run.trials]
    labels = np.array([trial.label for _, trial in cued])
    idle = np.array([trial.idle for _, trial in cued])
    is_rest = (labels == commands) & (~idle if (~idle & (labels == commands)).any() else True)
    if not is_rest.any():
        return []
    spans = ((run, [(own.start_s, own.stop_s) for own in run.trials]) for run in runs)
    powers = np.concatenate([erd.band_powers(run.recording, own) for run, own in spans])
    ratios = np.ma.masked_invalid(erd.over_rest(powers, is_rest.tolist())[:, : len(eeg)])
    positions, described = maps.place(eeg), []
    for label in range(commands):
        percent = 100 * (ratios[labels == label].mean(axis=0).filled(1) - 1)
        scaled = dict(zip(erd.BANDS_HZ, np.clip(percent.T / FULL_SCALE, -1, 1), strict=True))
        courses = []
        for name in erd.motor_electrodes(eeg) or [eeg[percent[:, 0].argmin()]]:
            at = eeg.index(name)
            is_sound = np.isfinite(powers[:, at]).all(axis=1)
            trials, rests = (
                [cued[n] for n in np.flatnonzero(own & is_sound)]
                for own in (labels == label, is_rest)
            )
            bands = {
                band: erd.erd(powers[labels == label, at, n], powers[is_rest, at, n])
                for n, band in enumerate(erd.BANDS_HZ)
            }
            course = time_frequency(trials, rests, at)
            courses.append({"name": name, "bands": bands, "map": course and _draw(*course)})
        scalps = {band: maps.draw_map(own, positions) for band, own in scaled.items() if positions}
        described.append({"label": label, "courses": courses, "scalps": scalps})
    return described


def time_frequency(
    trials: Sequence[Any], rests: Sequence[Any], channel: int
) -> tuple[FloatArray, FloatArray] | None:
    """The times from the cue, and the ERD at each whole hertz then. Each item is (run, trial)."""

    def power(run: Run, start_s: float, stop_s: float) -> list[FloatArray]:
        signal = erd.excerpt(run.recording, start_s, stop_s)
        if signal is None or not np.isfinite(signal[:, channel]).all():
            return []
        return [erd.spectra(signal[:, [channel]], run.recording.rate, _STEP_S)[0]]

    at_rest = [own.mean(axis=1) for run, t in rests for own in power(run, t.start_s, t.stop_s)]
    length_s = float(np.median([t.stop_s - t.onset_s for _, t in trials] or [0]))
    for before_s in (_BEFORE_S, 0.0):  # trials that came cut have nothing before them
        spans = ((run, t.onset_s - before_s, t.onset_s + length_s) for run, t in trials)
        found = [own for span in spans for own in power(*span)]
        if at_rest and len(found) > len(trials) / 2:
            windows = min(own.shape[1] for own in found)
            mean = np.mean([own[:, :windows] for own in found], axis=0)
            usual = np.maximum(np.mean(at_rest, axis=0), 1e-30)[:, None]
            return 0.5 - before_s + _STEP_S * np.arange(windows), 100 * (mean / usual - 1)
    return None


def _draw(times_s: FloatArray, percent: FloatArray) -> Markup:
    axes = new_axes(3.4, 2.3, "Seconds from the cue", "Hz")
    edges = (
        times_s[0] - _STEP_S / 2,
        times_s[-1] + _STEP_S / 2,
        _LOWEST_HZ - 0.5,
        len(percent) - 0.5,
    )
    limits: dict[str, Any] = {"vmin": -1.15 * FULL_SCALE, "vmax": 1.15 * FULL_SCALE}
    axes.imshow(
        percent[_LOWEST_HZ:],
        "RdBu_r",
        aspect="auto",
        origin="lower",
        extent=edges,
        interpolation="none",
        **limits,
    )
    axes.axvline(0, color=INK["dim"], linewidth=1)
    axes.grid(False)
    return inline_svg(axes, "Power against rest, by time from the cue and by frequency.")
