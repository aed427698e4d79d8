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
    """The ERD figures and maps of each command class, for the template. Empty without rest."""
    cued = [(run, trial) for run in runs for trial in run.trials]
    labels = np.array([trial.label for _, trial in cued])
    idle = np.array([trial.idle for _, trial in cued])
    is_rest = labels == commands
    if (is_rest & ~idle).any():  # plain rest is the baseline only where no rest was cued
        is_rest &= ~idle
    if not is_rest.any():
        return []
    spans = ((run, [(trial.start_s, trial.stop_s) for trial in run.trials]) for run in runs)
    powers = np.concatenate([erd.band_powers(run.recording, spans_s) for run, spans_s in spans])
    ratios = np.ma.masked_invalid(erd.over_rest(powers, is_rest.tolist())[:, : len(eeg)])
    positions, described = maps.place(eeg), []
    for label in range(commands):
        percent = 100 * (ratios[labels == label].mean(axis=0).filled(1) - 1)
        scaled = dict(zip(erd.BANDS_HZ, np.clip(percent.T / FULL_SCALE, -1, 1), strict=True))
        electrodes = []
        for name in erd.motor_electrodes(eeg) or [eeg[percent[:, 0].argmin()]]:
            channel = eeg.index(name)
            is_sound = np.isfinite(powers[:, channel]).all(axis=1)
            trials = [cued[index] for index in np.flatnonzero((labels == label) & is_sound)]
            rests = [cued[index] for index in np.flatnonzero(is_rest & is_sound)]
            bands = {
                band: erd.erd(
                    powers[labels == label, channel, index], powers[is_rest, channel, index]
                )
                for index, band in enumerate(erd.BANDS_HZ)
            }
            erd_map = time_frequency(trials, rests, channel)
            electrodes.append({"name": name, "bands": bands, "map": erd_map and _draw(*erd_map)})
        scalps = {
            band: maps.draw_map(values, positions) for band, values in scaled.items() if positions
        }
        described.append({"label": label, "electrodes": electrodes, "scalps": scalps})
    return described


def time_frequency(
    trials: Sequence[Any], rests: Sequence[Any], channel: int
) -> tuple[FloatArray, FloatArray] | None:
    """One channel's ERD against rest, by frequency and by time from the cue.

    `trials` and `rests` hold (run, trial) pairs. Returns the times in seconds, shape (times,), and
    the ERD in percent, shape (whole hertz from 0, times). None if too few trials are unbroken.
    """

    def power(run: Run, start_s: float, stop_s: float) -> list[FloatArray]:
        signal = erd.excerpt(run.recording, start_s, stop_s)
        if signal is None or not np.isfinite(signal[:, channel]).all():
            return []
        return [erd.spectra(signal[:, [channel]], run.recording.rate, _STEP_S)[0]]

    at_rest = [
        spectrum.mean(axis=1)
        for run, trial in rests
        for spectrum in power(run, trial.start_s, trial.stop_s)
    ]
    length_s = float(np.median([trial.stop_s - trial.onset_s for _, trial in trials] or [0]))
    for before_s in (_BEFORE_S, 0.0):  # trials that came cut have nothing before them
        spans = ((run, trial.onset_s - before_s, trial.onset_s + length_s) for run, trial in trials)
        spectra = [spectrum for span in spans for spectrum in power(*span)]
        if at_rest and len(spectra) > len(trials) / 2:
            windows = min(spectrum.shape[1] for spectrum in spectra)
            mean = np.mean([spectrum[:, :windows] for spectrum in spectra], axis=0)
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
