"""Checking a cue table's onsets against its sample numbers, and its durations for their unit."""

from collections.abc import Sequence

import numpy as np

from bci_online.arrays import FloatArray

_AGREEING_S, _AGREEING_SAMPLES = 0.02, 2  # programs differ on whether samples count from 0 or 1
_ROUNDING_STEPS_S = (0.1, 1.0)
_LONG_S = 30.0  # a shorter duration is believed; as samples it would be a fraction of a second
_OVERRUN = 2.0
_FITTING = 1.1


def checked_onsets(
    onsets: FloatArray, samples: FloatArray, rate: float, titles: tuple[str, str]
) -> tuple[FloatArray, str | None]:
    """The onsets to use, and a notice if the two columns with these titles disagree."""
    both = np.isfinite(onsets) & np.isfinite(samples)
    stated, counted_s = onsets[both], samples[both] / rate
    tolerance_s = max(_AGREEING_S, _AGREEING_SAMPLES / rate)
    apart_s = np.abs(stated - counted_s).max(initial=0.0)
    if apart_s <= tolerance_s:
        return onsets, None
    onset, sample = titles
    for unit, per_second in (("samples", rate), ("milliseconds", 1000.0)):
        if np.abs(stated / per_second - counted_s).max() <= tolerance_s:
            return (
                onsets / per_second,
                f'"{onset}" agrees with "{sample}" only in {unit}, and is read so.',
            )
    for step_s in _ROUNDING_STEPS_S:
        steps = stated / step_s
        if np.allclose(steps, np.rint(steps), rtol=0) and apart_s < step_s + tolerance_s:
            notice = f'"{onset}" is rounded by up to {apart_s:.2g} s, so "{sample}" times the cues.'
            return np.where(both, samples / rate, onsets), notice
    return onsets, (
        f'"{onset}" and "{sample}" disagree by up to {apart_s:.3g} s at {rate:g} Hz, as after '
        f'cropping or resampling. "{onset}" is used; to use "{sample}", delete the other column.'
    )


def checked_durations(
    durations: FloatArray,
    onsets: FloatArray,
    names: Sequence[str],
    rate: float,
    recording_s: float,
    title: str,
) -> tuple[FloatArray, str | None]:
    """Seconds, and a notice if most long cues would run far past their own next occurrence."""
    is_long = (durations >= _LONG_S) & np.isfinite(onsets)
    lengths, starts, kinds = durations[is_long], onsets[is_long], np.array(names)[is_long]
    until_repeat = np.empty(len(starts))
    for kind in set(kinds):
        until_repeat[kinds == kind] = _until_next(starts[kinds == kind], recording_s)
    if np.count_nonzero(lengths > _OVERRUN * until_repeat) <= len(lengths) / 2:
        return durations, None
    fault = f'"{title}" cannot be in seconds, since cues would last {np.median(lengths):g} s'
    room_s = _FITTING * _until_next(starts, recording_s)
    for unit, per_second in (("samples", rate), ("milliseconds", 1000.0)):
        if np.mean(lengths / per_second <= room_s) >= 0.5:
            return durations / per_second, (
                f"{fault}. It is read as {unit}, which gives {np.median(lengths) / per_second:.3g}"
                " s. If that is wrong, give the imagery's span with --trial."
            )
    return np.zeros_like(durations), f"{fault}. It is not used; --trial sets the imagery's span."


def _until_next(onsets: FloatArray, longest_s: float) -> FloatArray:
    later = np.append(np.unique(onsets), np.inf)
    following = later[np.searchsorted(later, onsets, side="right")]
    return np.asarray(np.minimum(following - onsets, longest_s))
