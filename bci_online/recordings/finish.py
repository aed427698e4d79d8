"""The checks and corrections that every format gets, ending in a `Recording`."""

from collections.abc import Iterable
from dataclasses import replace
from operator import attrgetter

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.eeg.units import MICROVOLTS_PER, given_scale, plausible_scale, typical_rms
from bci_online.errors import listing
from bci_online.recordings import graz
from bci_online.recordings.parsed_file import ParsedFile, UnreadableFile, check_size
from bci_online.recordings.recording import Cue, Recording

_LOUDEST_EEG_UV = 100.0  # between 8 and 30 Hz; a strong alpha rhythm reaches half of it
_COUNTS_REMEDY = (
    "If the numbers are an amplifier's counts, give the size of one, such as --unit 0.1uV, or "
    "--unit cyton for OpenBCI's Cyton."
)
_ROWS_LOOKED_AT = 1000


def set_rate(parsed: ParsedFile, rate: float | None) -> None:
    """Override the file's sampling rate, and rescale times so that cues stay at their samples."""
    if rate is None or rate == parsed.rate:
        return
    stretch = parsed.rate / rate
    parsed.notices.append(f"it declares {parsed.rate:g} Hz, and is read at {rate:g} Hz as asked.")

    def stretched(cues: Iterable[Cue]) -> list[Cue]:
        return [Cue(cue.onset_s * stretch, cue.duration_s * stretch, cue.name) for cue in cues]

    parsed.cues = stretched(parsed.cues)
    parsed.marker_sources = [
        replace(source, cues=tuple(stretched(source.cues))) for source in parsed.marker_sources
    ]
    parsed.bad_spans = [(start * stretch, stop * stretch) for start, stop in parsed.bad_spans]
    parsed.rate = rate


def to_recording(parsed: ParsedFile, unit: str | None, name: str, sha256: str) -> Recording:
    """Check the size, convert to microvolts in place, and keep the cues that lie in the signal."""
    n_samples = len(parsed.samples)
    if not n_samples:
        raise UnreadableFile("it has no samples. Record or export it again.")
    check_size(n_samples, parsed.samples.shape[1], parsed.rate)
    with np.errstate(over="ignore", invalid="ignore"):
        _to_microvolts(parsed, given_scale(unit))
    graz.name_classes(parsed)
    bad_spans = tuple(sorted(set(parsed.bad_spans)))
    if bad_spans:
        parsed.notices.append(
            f"{len(bad_spans)} span(s) are marked as bad or rejected. Nothing is learned from them."
        )
    # Microseconds are all that Unix times hold; rounding makes formats agree on each cue's sample.
    cues = (Cue(round(cue.onset_s, 6), round(cue.duration_s, 6), cue.name) for cue in parsed.cues)
    inside = [cue for cue in cues if cue.name and 0 <= cue.onset_s < parsed.duration_s]
    return Recording(
        name=name,
        samples=parsed.samples,
        rate=parsed.rate,
        channels=parsed.columns.channels,
        cues=tuple(sorted(inside, key=attrgetter("onset_s"))),
        ignored=parsed.columns.ignored,
        breaks=tuple(sorted({sample for sample in parsed.breaks if 0 < sample < n_samples})),
        notices=(*parsed.columns.notices, *parsed.notices, *parsed.repeat_notices),
        events=parsed.events,
        rest=parsed.rest,
        sha256=sha256,
        bad_spans=bad_spans,
        marker_sources=tuple(parsed.marker_sources),
    )


def _to_microvolts(parsed: ParsedFile, given_uv: float | None) -> None:
    """Scale the samples by the user's unit, or else by the declared one if that is plausible."""
    if given_uv:
        parsed.samples *= given_uv
        return
    n_channels = parsed.samples.shape[1]
    declared = np.nan_to_num(np.broadcast_to(np.array(parsed.scale, dtype=float), n_channels))
    scales = np.empty(n_channels)
    # Channels that declare the same unit are judged together; 0 stands for no unit.
    for declared_uv in np.unique(declared):
        group = np.flatnonzero(declared == declared_uv).tolist()
        rms = typical_rms(parsed.samples, parsed.rate, group)
        scales[group] = scale = plausible_scale(rms, float(declared_uv))
        names = [parsed.columns.channels[i] for i in group]
        subject = "its unit" if len(group) == n_channels else f"the unit of {listing(names)}"
        may_be_counts = not declared_uv and _are_integers(parsed.samples[:_ROWS_LOOKED_AT, group])
        if scale != (declared_uv or 1.0):
            parsed.notices.append(
                f"{subject} is missing or does not fit the amplitude, so the numbers are read as "
                f"{_unit_name(scale)}. If that is wrong, give the unit with --unit."
                + (f" {_COUNTS_REMEDY}" if may_be_counts else "")
            )
        elif rms * scale > _LOUDEST_EEG_UV / (2 if may_be_counts else 1):
            parsed.notices.append(
                f"{subject} may be wrong: the signal would be {rms * scale:.0f} µV at 8-30 Hz, "
                f"and EEG is 2 to 20. {_COUNTS_REMEDY}"
            )
    parsed.samples *= scales


def _are_integers(samples: FloatArray) -> bool:
    return np.array_equal(samples, np.rint(samples), equal_nan=True)


def _unit_name(scale: float) -> str:
    known = (unit for unit, factor in MICROVOLTS_PER.items() if np.isclose(scale, factor, atol=0))
    return next(known, f"units of {scale:g} uV").replace("uV", "µV")
