"""The cues of an XDF file's marker streams."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.eeg.markers import (
    DEVICE_START,
    DEVICE_STOP,
    SOURCE_PREFIX,
    cue_name,
    is_held,
    likely_cue_fields,
    marker_fields,
)
from bci_online.errors import listing
from bci_online.imagery import IDLE
from bci_online.limits import LONGEST_MOVEMENT_S
from bci_online.recordings.parsed_file import ParsedFile, UnreadableFile, outside_notice
from bci_online.recordings.recording import Cue
from bci_online.recordings.timeline import SampleClock
from bci_online.recordings.xdf_chunks import XdfStream

# The <format> in the <bci_online> description that `record` gives a stream of cues, and a stream of
# discarded trials.
_CUES_FORMAT, _DISCARDS_FORMAT = "1", "2"
_ALL_FIELDS = "all"  # the name under which --markers offers all fields of a marker together
_OTHER_CLOCK_S = 600.0  # markers of the same session are never all this far from its signal
_SET_BACK_S = 1.0  # a smaller step back is only jitter, and no reset of the clock
_SAME_STAMP_S = 1e-4
_REBOUND_S = 2.0  # the beta rebound after a movement lasts about this long

LoadedStream = dict[str, Any]  # one stream, as pyxdf gives it


def add_marker_streams(
    parsed: ParsedFile,
    streams: Sequence[tuple[XdfStream, LoadedStream]],
    wanted: str | None,
) -> None:
    """Add each field of each marker stream as a marker source, and use the likeliest fields.

    `wanted` is --markers.
    """
    discarded = _discarded_marks(streams)
    is_ours = any(_is_ours(stream) for stream, _ in streams)
    names = [stream.text("name") for stream, _ in streams]
    for name, (stream, loaded) in zip(names, streams, strict=True):
        if _lists_discards(stream):
            continue
        title = name if name and names.count(name) == 1 else f"{name}#{stream.id}"
        fields, likely = _marker_values(stream, loaded)
        if len(likely) > 1 and wanted is None:
            others = listing(f'"{title}:{field}"' for field in (*likely[1:], _ALL_FIELDS))
            parsed.notices.append(
                f'its cues are read from "{title}:{likely[0]}". --markers can choose {others}.'
            )
        for field, values in fields.items():
            is_used = field == likely[0]
            cues = _cues(stream, loaded, values)
            if _is_ours(stream):
                cues = _recorded_trials(parsed, stream, cues, discarded)
            placed, notices = _place_cues(parsed, cues, title, on_one_clock=is_ours)
            source = title if len(fields) == 1 else f"{title}:{field}"
            # --markers may also name the field alone, or the stream alone for its likeliest field.
            aliases = [source]
            if len(fields) > 1:
                aliases += [field, title] if is_used else [field]
            is_wanted = (wanted or "").strip().casefold() in map(str.casefold, aliases)
            if is_wanted or (is_used and wanted is None):
                parsed.notices += notices
            parsed.add_markers(wanted if wanted and is_wanted else source, placed, is_used=is_used)
    if is_ours:
        parsed.bad_spans += _device_movement_spans(parsed)


def _device_movement_spans(parsed: ParsedFile) -> list[tuple[float, float]]:
    """The (start_s, stop_s) during which a device moved the hand, which must not be learned from.

    Passive movement shows in the EEG as imagery does. Each span runs on through the rebound that
    follows it, and at least to the end of its trial.
    """
    starts_s, stops_s = (
        [cue.onset_s for cue in parsed.cues if cue.name.startswith(SOURCE_PREFIX + event)]
        for event in (DEVICE_START, DEVICE_STOP)
    )
    if stops_s and not (starts_s and starts_s[0] <= stops_s[0]):
        starts_s.insert(0, 0.0)  # the movement began in the previous file
    spans = []
    for start_s, next_s in pairwise([*starts_s, parsed.duration_s]):
        # The marker of a stop may be lost, to a killed process or to a gap in the signal.
        latest_s = min(next_s, start_s + LONGEST_MOVEMENT_S)
        stop_s = min(
            (time_s for time_s in stops_s if start_s <= time_s <= latest_s), default=latest_s
        )
        trials = (trial for trial in parsed.cues if trial.onset_s <= start_s)
        trial_end_s = max((trial.onset_s + trial.duration_s for trial in trials), default=0.0)
        spans.append((start_s, max(stop_s + _REBOUND_S, trial_end_s)))
    return spans


def finished_trials(streams: Sequence[tuple[XdfStream, LoadedStream]]) -> list[str]:
    """The cue of each finished trial, from the marker streams of a file that we recorded."""
    discarded = _discarded_marks(streams)
    return [
        trial.name
        for stream, loaded in streams
        if _bci_online_tag(stream, "format") == _CUES_FORMAT
        for trial in _trials_between(_first_column_cues(stream, loaded), discarded)
    ]


def _discarded_marks(streams: Sequence[tuple[XdfStream, LoadedStream]]) -> list[Cue]:
    lists = (pair for pair in streams if _lists_discards(pair[0]))
    return [cue for stream, loaded in lists for cue in _first_column_cues(stream, loaded)]


def _first_column_cues(stream: XdfStream, loaded: LoadedStream) -> list[Cue]:
    return _cues(stream, loaded, [cue_name(row[0]) for row in loaded["time_series"]])


def _trials_between(marks: Sequence[Cue], discarded: Sequence[Cue]) -> list[Cue]:
    """Make each mark last until the next, leaving out the last mark and the discarded ones."""

    def is_kept(mark: Cue) -> bool:
        discarded_onsets_s = (other.onset_s for other in discarded if other.name == mark.name)
        return all(abs(onset_s - mark.onset_s) > _SAME_STAMP_S for onset_s in discarded_onsets_s)

    spans = (
        replace(mark, duration_s=max(0.0, following.onset_s - mark.onset_s))
        for mark, following in pairwise(marks)
    )
    return list(filter(is_kept, spans))


def _bci_online_tag(stream: XdfStream, tag: str) -> str:
    return stream.text(f"desc/bci_online/{tag}")


def _is_ours(stream: XdfStream) -> bool:
    """Whether bci-online wrote this stream."""
    return stream.header.find("desc/bci_online") is not None


def _lists_discards(stream: XdfStream) -> bool:
    has_format = _bci_online_tag(stream, "format") == _DISCARDS_FORMAT
    return has_format and bool(_bci_online_tag(stream, "discards"))


def _marker_values(
    stream: XdfStream, loaded: LoadedStream
) -> tuple[dict[str, list[str]], list[str]]:
    """Each marker's value by column or JSON field, and the fields likeliest to hold the cues."""
    rows = [[cue_name(value) for value in row] for row in loaded["time_series"]]
    if _is_ours(stream) or not rows:
        return {_ALL_FIELDS: [row[0] for row in rows]}, [_ALL_FIELDS]
    labels = [column.label for column in stream.columns()]
    markers = [marker_fields(labels, row) for row in rows]
    column_names = {*marker_fields(labels, [""] * len(labels))}
    keys = dict.fromkeys(key for marker in markers for key in marker)
    if keys.keys() == column_names and len(column_names) == 1:
        return {_ALL_FIELDS: [row[0] for row in rows]}, [_ALL_FIELDS]
    # Among JSON objects, a plain word such as "start" is no field; it joins the likeliest field.
    bare_keys = column_names if len(column_names) == 1 else set()
    fields = {
        key: [marker.get(key, "") for marker in markers] for key in keys if key not in bare_keys
    }
    likely = likely_cue_fields(fields)
    for i, marker in enumerate(markers):
        if marker.keys() == bare_keys:
            fields[likely[0]][i] = rows[i][0]
    fields.setdefault(_ALL_FIELDS, ["/".join(row) for row in rows])
    return fields, likely


def _cues(stream: XdfStream, loaded: LoadedStream, names: Sequence[str]) -> list[Cue]:
    """A cue for each marker, on the stream's clock. A sampled level gives one for each change."""
    stamps, rate = loaded["time_stamps"].tolist(), stream.rate
    cues = [
        Cue(stamp, 0.0, name)
        for i, (stamp, name) in enumerate(zip(stamps, names, strict=True))
        if not (i and name == names[i - 1] and is_held(stamp - stamps[i - 1], rate))
    ]
    # A sampled level rests at 0 or -1.
    idle = ("", "0", "-1") if len(cues) < len(stamps) / 2 else ("",)
    return [cue for cue in cues if cue.name not in idle]


def _place_cues(
    parsed: ParsedFile, cues: list[Cue], title: str, *, on_one_clock: bool
) -> tuple[list[Cue], list[str]]:
    """Convert cues from their stream's clock to sample time, with notices of any trouble.

    `on_one_clock` says that the markers and the EEG are known to share a clock.
    """
    timeline = parsed.timeline
    assert timeline is not None
    notices = []
    stamps = timeline.stamps
    times = np.array([cue.onset_s for cue in cues])
    resets = [i for i in timeline.breaks if stamps[i] < stamps[i - 1] - _SET_BACK_S]
    goes_back = bool((np.diff(times) < -_SET_BACK_S).any())
    if resets and not goes_back and not on_one_clock and (times > stamps[resets[0]]).any():
        timeline, cues, notice = _handle_clock_resets(timeline, stamps, resets, cues, parsed.rate)
        notices.append(notice)
    elif goes_back and not resets and not on_one_clock:
        notices.append(f'the timestamps of "{title}" go back, so some cues may be misplaced.')
    placed = timeline.place(cues, parsed.rate)
    lost = len(cues) - len(placed)
    apart_s = _distance_s(times, stamps) if cues and not placed else 0.0
    if apart_s > _OTHER_CLOCK_S:
        notices.append(
            f'"{title}" and the EEG are stamped by different clocks, {apart_s:.0f} s apart, so its '
            "cues cannot be placed. Stamp both with LSL's clock, or give their times with --cues."
        )
    elif lost and not cues[0].name.startswith(SOURCE_PREFIX):
        # A marker that `run --record` notes while there is no signal is not a lost cue.
        notices.append(outside_notice(lost))
    return placed, notices


def _distance_s(times: FloatArray, stamps: FloatArray) -> float:
    """How far the range of the markers' times lies outside that of the EEG's stamps."""
    return float(max(times.min() - stamps.max(), stamps.min() - times.max()))


def _handle_clock_resets(
    timeline: SampleClock, stamps: FloatArray, resets: list[int], cues: list[Cue], rate: float
) -> tuple[SampleClock, list[Cue], str]:
    """Cope with an EEG clock that was set back while the markers' clock was not.

    Returns the clock and the cues to use, and a notice. If the markers' clock clearly ran on, the
    EEG's stamps are made continuous. Otherwise only the cues from before the overlap can be placed.
    """
    first = resets[0]
    fault = (
        f"the EEG's timestamps go back {stamps[first - 1] - stamps[first]:.1f} s after "
        f"{first / rate:.1f} s, and the markers' do not"
    )
    continuous = stamps.copy()
    for reset in resets:
        continuous[reset:] += stamps[reset - 1] + 1 / rate - stamps[reset]
    # The last cue fits only if the markers' clock ran on.
    if stamps[-1] < cues[-1].onset_s <= continuous[-1]:
        return (
            SampleClock(continuous, rate),
            cues,
            f"{fault}. Later cues are placed as if no sample was lost.",
        )
    certain = [cue for cue in cues if cue.onset_s < stamps[first]]
    return (
        timeline,
        certain,
        f"{fault}, so the last {len(cues) - len(certain)} cue(s) are left out.",
    )


def _recorded_trials(
    parsed: ParsedFile, stream: XdfStream, marks: list[Cue], discarded: Sequence[Cue]
) -> list[Cue]:
    """The trials of a stream that `record` wrote. Also sets the classes, which it names.

    Each phase of a trial ends at the next marker.
    """
    if _bci_online_tag(stream, "format") != _CUES_FORMAT:
        raise UnreadableFile("a newer bci-online recorded it. Upgrade bci-online.")
    classes = [cue_name(tag.text or "") for tag in stream.header.findall("desc/bci_online/class")]
    parsed.events = {name: name for name in classes}
    parsed.rest = _bci_online_tag(stream, "rest") or None

    if marks and marks[-1].name in (*classes, parsed.rest, IDLE):
        parsed.notices.append(f'its last trial, "{marks[-1].name}", is unfinished and is left out.')
    trials = _trials_between(marks, discarded)
    if parsed.rest and any(cue.name == IDLE for cue in trials):
        parsed.events.setdefault(IDLE, parsed.rest)
    return trials
