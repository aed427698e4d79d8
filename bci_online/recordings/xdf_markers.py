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
    marker_fields,
    telling_fields,
)
from bci_online.errors import listing
from bci_online.imagery import IDLE
from bci_online.limits import LONGEST_MOVEMENT_S
from bci_online.recordings.parsed_file import ParsedFile, UnreadableFile, outside_notice
from bci_online.recordings.recording import Cue
from bci_online.recordings.timeline import SampleClock
from bci_online.recordings.xdf_chunks import XdfStream

_OWN_FORMAT, _DISCARDS_FORMAT = "1", "2"  # of the <bci_online> descriptions that `record` writes
_WHOLE = "all"  # the name for every part of a marker together
_OTHER_CLOCK_S = 600.0  # markers of the same session are never all this far from its signal
_SET_BACK_S = 1.0  # less than this is uneven stamping
_SAME_STAMP_S = 1e-4
_REBOUND_S = 2.0

Loaded = dict[str, Any]  # one stream, as pyxdf gives it


def add_marker_streams(
    parsed: ParsedFile,
    streams: Sequence[tuple[XdfStream, Loaded]],
    wanted: str | None,
) -> None:
    """`wanted` is --markers."""
    discarded = _discarded(streams)
    is_ours = any(_is_ours(stream) for stream, _ in streams)
    names = [stream.text("name") for stream, _ in streams]
    for name, (stream, loaded) in zip(names, streams, strict=True):
        if _lists_discards(stream):
            continue
        title = name if name and names.count(name) == 1 else f"{name}#{stream.id}"
        parts, telling = _parts(stream, loaded)
        if len(telling) > 1 and wanted is None:
            others = listing(f'"{title}:{part}"' for part in (*telling[1:], _WHOLE))
            parsed.notices.append(
                f'its cues are read from "{title}:{telling[0]}". --markers can choose {others}.'
            )
        for part, values in parts.items():
            is_used, cues = part == telling[0], _cues(stream, loaded, values)
            if _is_ours(stream):
                cues = _own_trials(parsed, stream, cues, discarded)
            placed, notices = _place(parsed, cues, title, on_one_clock=is_ours)
            source = title if len(parts) == 1 else f"{title}:{part}"
            aliases = [source, part, *([title] if is_used else [])] if len(parts) > 1 else [source]
            is_wanted = (wanted or "").strip().casefold() in map(str.casefold, aliases)
            if is_wanted or (is_used and wanted is None):
                parsed.notices += notices
            parsed.add_markers(wanted if wanted and is_wanted else source, placed, is_used=is_used)
    if is_ours:
        parsed.bad_spans += _moved_spans(parsed)


def _moved_spans(parsed: ParsedFile) -> list[tuple[float, float]]:
    """EEG shows a hand's movement even if a device moves it, and then the rhythms rebound."""
    starts_s, stops_s = (
        [cue.onset_s for cue in parsed.cues if cue.name.startswith(SOURCE_PREFIX + event)]
        for event in (DEVICE_START, DEVICE_STOP)
    )
    if stops_s and not (starts_s and starts_s[0] <= stops_s[0]):
        starts_s.insert(0, 0.0)  # it began in the previous file
    spans = []
    for start_s, next_s in pairwise([*starts_s, parsed.duration_s]):
        # A kill, or a gap in the signal, can take a stop's marker with it.
        latest_s = min(next_s, start_s + LONGEST_MOVEMENT_S)
        stop_s = min((at_s for at_s in stops_s if start_s <= at_s <= latest_s), default=latest_s)
        trials = (trial for trial in parsed.cues if trial.onset_s <= start_s)
        trial_end_s = max((trial.onset_s + trial.duration_s for trial in trials), default=0.0)
        spans.append((start_s, max(stop_s + _REBOUND_S, trial_end_s)))
    return spans


def finished_trials(streams: Sequence[tuple[XdfStream, Loaded]]) -> list[str]:
    """Their cues, from the marker streams of a file that we recorded."""
    discarded = _discarded(streams)
    return [
        trial.name
        for stream, loaded in streams
        if _own(stream, "format") == _OWN_FORMAT
        for trial in _spans(_plain_cues(stream, loaded), discarded)
    ]


def _discarded(streams: Sequence[tuple[XdfStream, Loaded]]) -> list[Cue]:
    lists = (pair for pair in streams if _lists_discards(pair[0]))
    return [cue for stream, loaded in lists for cue in _plain_cues(stream, loaded)]


def _plain_cues(stream: XdfStream, loaded: Loaded) -> list[Cue]:
    return _cues(stream, loaded, [cue_name(row[0]) for row in loaded["time_series"]])


def _spans(marks: Sequence[Cue], discarded: Sequence[Cue]) -> list[Cue]:
    """Each mark lasts until the next."""

    def counts(mark: Cue) -> bool:
        same = (other.onset_s for other in discarded if other.name == mark.name)
        return all(abs(onset_s - mark.onset_s) > _SAME_STAMP_S for onset_s in same)

    spans = (replace(a, duration_s=max(0.0, b.onset_s - a.onset_s)) for a, b in pairwise(marks))
    return list(filter(counts, spans))


def _own(stream: XdfStream, tag: str) -> str:
    return stream.text(f"desc/bci_online/{tag}")


def _is_ours(stream: XdfStream) -> bool:
    return stream.header.find("desc/bci_online") is not None


def _lists_discards(stream: XdfStream) -> bool:
    return _own(stream, "format") == _DISCARDS_FORMAT and bool(_own(stream, "discards"))


def _parts(stream: XdfStream, loaded: Loaded) -> tuple[dict[str, list[str]], list[str]]:
    """Every marker's value in each column or JSON field, and the parts that may name its cues."""
    rows = [[cue_name(value) for value in row] for row in loaded["time_series"]]
    if _is_ours(stream) or not rows:
        return {_WHOLE: [row[0] for row in rows]}, [_WHOLE]
    labels = [column.label for column in stream.columns()]
    markers = [marker_fields(labels, row) for row in rows]
    plain = {*marker_fields(labels, [""] * len(labels))}
    keys = dict.fromkeys(key for marker in markers for key in marker)
    if keys.keys() == plain and len(plain) == 1:
        return {_WHOLE: [row[0] for row in rows]}, [_WHOLE]
    # Among JSON objects, a plain word such as "start" stands as it is in every field.
    loose = plain if len(plain) == 1 else set()
    parts = {key: [m.get(key, "") for m in markers] for key in keys if key not in loose}
    telling = telling_fields(parts)
    for at, marker in enumerate(markers):
        if marker.keys() == loose:
            parts[telling[0]][at] = rows[at][0]
    parts.setdefault(_WHOLE, ["/".join(row) for row in rows])
    return parts, telling


def _cues(stream: XdfStream, loaded: Loaded, names: Sequence[str]) -> list[Cue]:
    stamps, rate = loaded["time_stamps"].tolist(), stream.rate
    cues = [
        Cue(stamp, 0.0, name)
        for at, (stamp, name) in enumerate(zip(stamps, names, strict=True))
        if not (at and name == names[at - 1] and is_held(stamp - stamps[at - 1], rate))
    ]
    idle = ("", "0", "-1") if len(cues) < len(stamps) / 2 else ("",)  # a sampled level rests there
    return [cue for cue in cues if cue.name not in idle]


def _place(
    parsed: ParsedFile, cues: list[Cue], title: str, *, on_one_clock: bool
) -> tuple[list[Cue], list[str]]:
    """Cues moved from their clock to their samples, and what the user should know of that."""
    timeline, notices = parsed.timeline, []
    assert timeline is not None
    stamps, times = timeline.stamps, np.array([cue.onset_s for cue in cues])
    resets = [at for at in timeline.breaks if stamps[at] < stamps[at - 1] - _SET_BACK_S]
    goes_back = bool((np.diff(times) < -_SET_BACK_S).any())
    if resets and not goes_back and not on_one_clock and (times > stamps[resets[0]]).any():
        timeline, cues, notice = _across_resets(timeline, stamps, resets, cues, parsed.rate)
        notices.append(notice)
    elif goes_back and not resets and not on_one_clock:
        notices.append(f'the timestamps of "{title}" go back, so some cues may be misplaced.')
    placed = timeline.place(cues, parsed.rate)
    if cues and not placed and (apart_s := _apart_s(times, stamps)) > _OTHER_CLOCK_S:
        notices.append(
            f'"{title}" and the EEG are stamped by different clocks, {apart_s:.0f} s apart, so its '
            "cues cannot be placed. Stamp both with LSL's clock, or give their times with --cues."
        )
    elif (lost := len(cues) - len(placed)) and not cues[0].name.startswith(SOURCE_PREFIX):
        # What `run --record` notes while there is no signal is no lost cue.
        notices.append(outside_notice(lost))
    return placed, notices


def _apart_s(times: FloatArray, stamps: FloatArray) -> float:
    return float(max(times.min() - stamps.max(), stamps.min() - times.max()))


def _across_resets(
    timeline: SampleClock, stamps: FloatArray, resets: list[int], cues: list[Cue], rate: float
) -> tuple[SampleClock, list[Cue], str]:
    """The EEG's clock was set back, and the markers do not show that theirs was."""
    first = resets[0]
    fault = (
        f"the EEG's timestamps go back {stamps[first - 1] - stamps[first]:.1f} s after "
        f"{first / rate:.1f} s, and the markers' do not"
    )
    steady = stamps.copy()
    for at in resets:
        steady[at:] += stamps[at - 1] + 1 / rate - stamps[at]
    if stamps[-1] < cues[-1].onset_s <= steady[-1]:  # so the markers' clock surely went on
        return (
            SampleClock(steady, rate),
            cues,
            f"{fault}. Later cues are placed as if no sample was lost.",
        )
    certain = [cue for cue in cues if cue.onset_s < stamps[first]]
    return (
        timeline,
        certain,
        f"{fault}, so the last {len(cues) - len(certain)} cue(s) are left out.",
    )


def _own_trials(
    parsed: ParsedFile, stream: XdfStream, marks: list[Cue], discarded: Sequence[Cue]
) -> list[Cue]:
    """`record` names the classes, and ends each phase of a trial with the next marker."""
    if _own(stream, "format") != _OWN_FORMAT:
        raise UnreadableFile("a newer bci-online recorded it. Upgrade bci-online.")
    classes = [cue_name(tag.text or "") for tag in stream.header.findall("desc/bci_online/class")]
    parsed.events = {name: name for name in classes}
    parsed.rest = _own(stream, "rest") or None

    if marks and marks[-1].name in (*classes, parsed.rest, IDLE):
        parsed.notices.append(f'its last trial, "{marks[-1].name}", is unfinished and is left out.')
    trials = _spans(marks, discarded)
    if parsed.rest and any(cue.name == IDLE for cue in trials):
        parsed.events.setdefault(IDLE, parsed.rest)
    return trials
