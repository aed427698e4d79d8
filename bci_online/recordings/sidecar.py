"""Cues from a second file: named with --cues, or found beside the recording."""

from dataclasses import replace
from pathlib import Path

from bci_online.recordings import graz
from bci_online.recordings.cues import UNLABELLED, EventTable, cues_from_labels
from bci_online.recordings.epochs import name_classes
from bci_online.recordings.parsed_file import ParsedFile, UnreadableFile
from bci_online.recordings.recording import Cue
from bci_online.recordings.refusals import check_file, explained

# In order of preference: Cortex's JSON also describes recordings that have no markers.
_EMOTIV_ENDINGS = ("_intervalmarker.csv", ".marker.json", "_marker.json", ".json")
_EMOTIV_COLUMNS = ("markerindex", "markervalueint")
_EARLY_S = 0.5  # a cue this shortly before the first sample is moved to it
_FAR = 20  # onsets this many recordings past the end are in another unit, not merely cut off


def add_cues(
    parsed: ParsedFile, path: Path | None, given: str | Path | None, wanted: str | None
) -> None:
    """Replace or label the recording's own cues, if there is a second file.

    `wanted` is a choice of --markers that the recording itself does not hold.
    """
    source = Path(given).expanduser() if given is not None else None
    if source is None and path is not None:
        source = _emotiv_markers(parsed, path) or _bids_events(parsed, path, wanted)
    if source is None:
        return
    with explained(source):
        check_file(source)
        table = _read_table(source, parsed, wanted)
        parsed.notices += table.notices
        if table.columns:
            _replace_cues(parsed, table.columns, None if wanted and "=" in wanted else source.name)
        elif len(table.labels) == len(parsed.samples):
            parsed.cues = cues_from_labels(table.labels, parsed.rate)
        elif table.labels:
            _label_cues(parsed, table.labels)
        elif given is not None:
            raise UnreadableFile(
                "it lists no cues. Give onsets and names, or a label for each trial."
            )
    if table.columns and wanted is None and (given is None or len(table.columns) > 1):
        column = f", column {next(iter(table.columns))}" if len(table.columns) > 1 else ""
        choice = " --markers COLUMN=VALUE takes only some rows." * bool(column)
        parsed.notices.append(f"its cues are taken from {source.name}{column}.{choice}")


def _emotiv_markers(parsed: ParsedFile, path: Path) -> Path | None:
    """`run.md.pm.csv` has its markers in `run_intervalMarker.csv` or `run.json`."""
    if not any(name.lower() in _EMOTIV_COLUMNS for name in parsed.columns.ignored):
        return None
    beside = {other.name.lower(): other for other in path.parent.iterdir()}
    stem = path.stem.lower()
    stems = [stem]
    while (parts := stems[-1].rpartition("."))[1] and parts[2].isalpha():
        stems.append(parts[0])
    # JSON times need the timestamps that only the CSV export keeps.
    endings = _EMOTIV_ENDINGS if parsed.timeline else _EMOTIV_ENDINGS[:1]
    found = (beside.get(stem + ending) for ending in endings for stem in stems)
    source = next(filter(None, found), None)
    if source is None:
        parsed.notices.append(
            "no marker file is beside it, so any markers have no names. Put the "
            "_intervalMarker.csv or .json file in its folder, or give it with --cues."
        )
    return source


def _bids_events(parsed: ParsedFile, path: Path, wanted: str | None) -> Path | None:
    name = f"{path.stem[: -len('_eeg')]}_events.tsv"
    if not (path.stem.lower().endswith("_eeg") and (events := path.with_name(name)).is_file()):
        return None
    # A mark or two, such as "Recording starts" and "Recording ends", are no set of trials.
    if len({cue.name for cue in parsed.cues}) > 1 and len(parsed.cues) > 2 and wanted is None:
        parsed.notices.append(f"its own cues are used; for those of {name}, pass --cues.")
        return None
    return events


def _read_table(source: Path, parsed: ParsedFile, wanted: str | None) -> EventTable:
    if source.suffix.lower() in (".mat", ".npz", ".npy"):
        from bci_online.recordings.matrices.read import read_events

        return read_events(source, parsed.rate)
    from bci_online.recordings.text.event_table import read_event_table

    has_clock = parsed.timeline is not None
    return read_event_table(source, parsed.rate, parsed.duration_s, wanted, has_clock=has_clock)


def _replace_cues(parsed: ParsedFile, columns: dict[str, list[Cue]], file_name: str | None) -> None:
    cues = next(iter(columns.values()))
    placed = _placed(parsed, cues)
    onsets = [cue.onset_s for cue in cues]
    if not placed or (len(placed) < len(cues) / 2 and max(onsets) > _FAR * parsed.duration_s):
        raise UnreadableFile(
            f"its onsets run from {min(onsets):.10g} to {max(onsets):.10g}, but the recording "
            f"lasts {parsed.duration_s:.1f} s. Give seconds from its start, or head the column "
            '"onset_ms" or "sample".'
        )
    if lost := len(cues) - len(placed):
        parsed.notices.append(
            f"{lost} of {len(cues)} cues fall outside the signal, and are left out."
        )
    parsed.cues, parsed.events, parsed.rest = [], {}, None
    parsed.marker_sources = [replace(source, is_used=False) for source in parsed.marker_sources]
    for title, column in columns.items():
        name = file_name if file_name and len(columns) == 1 else title
        marks = _placed(parsed, column)
        if column is cues:
            marks = parsed.take_breaks_and_bad_spans(marks)
        parsed.add_markers(name, marks, is_used=column is cues)
    graz.mark_trials(parsed)


def _placed(parsed: ParsedFile, cues: list[Cue]) -> list[Cue]:
    """Onsets count from the first sample, unless only the recording's own clock fits them."""
    placed = [
        replace(cue, onset_s=max(0.0, cue.onset_s))
        for cue in cues
        if -_EARLY_S <= cue.onset_s < parsed.duration_s
    ]
    if timeline := parsed.timeline:
        if timeline.breaks:  # time went on while no samples came
            shifted = [replace(cue, onset_s=cue.onset_s + timeline.start_s) for cue in cues]
            placed = timeline.place(shifted, parsed.rate)
        placed = max(placed, timeline.place(cues, parsed.rate), key=len)
    return placed


def _label_cues(parsed: ParsedFile, labels: list[str]) -> None:
    """Label the trials that lack a label; failing those, the known trials, or all cues."""
    cues = sorted(parsed.cues, key=lambda cue: cue.onset_s)
    hidden = [i for i, cue in enumerate(cues) if cue.name in (graz.HIDDEN_CLASS, UNLABELLED)]
    known = [
        i for i, cue in enumerate(cues) if graz.class_of(cue.name) or cue.name in parsed.events
    ]
    groups = [group for group in (hidden, known, list(range(len(cues)))) if group]
    trials = next((group for group in groups if len(group) == len(labels)), None)
    if trials is None:
        count = len(groups[0]) if groups else 0
        raise UnreadableFile(
            f"it lists {len(labels)} labels, and the recording has {count} trials. "
            "Give one label for each trial, or a table with onsets."
        )
    is_graz = all(cues[i].name in (graz.HIDDEN_CLASS, *graz.CLASS_CODES) for i in trials)
    if is_graz and set(labels) <= {"1", "2", "3", "4"}:  # the competition's true labels
        labels = [list(graz.CLASS_CODES)[int(label) - 1] for label in labels]
    for i, label in zip(trials, labels, strict=True):
        cues[i] = replace(cues[i], name=label)
    parsed.cues = cues
    name_classes(parsed, labels)
