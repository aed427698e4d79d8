"""Cues from a second file: named with --cues, or found beside the recording."""

from dataclasses import replace
from pathlib import Path

from bci_online.recordings import graz
from bci_online.recordings.cues import UNLABELLED, EventTable, cues_from_labels
from bci_online.recordings.epochs import name_classes
from bci_online.recordings.parsed_file import ParsedFile, UnreadableFile
from bci_online.recordings.recording import Cue
from bci_online.recordings.refusals import check_file, explain_read_errors

# In order of preference: Cortex's JSON also describes recordings that have no markers.
_EMOTIV_ENDINGS = ("_intervalmarker.csv", ".marker.json", "_marker.json", ".json")
_EMOTIV_COLUMNS = ("markerindex", "markervalueint")
_EARLY_S = 0.5  # a cue this shortly before the first sample is moved to it
_WRONG_UNIT_FACTOR = 20  # onsets beyond this many times the recording's length are in another unit


def add_cues(
    parsed: ParsedFile, path: Path | None, given: str | Path | None, wanted: str | None
) -> None:
    """Replace or label the recording's cues from a second file, if there is one.

    `given` is --cues. `wanted` is a choice of --markers that the recording itself does not hold.
    """
    cue_file = Path(given).expanduser() if given is not None else None
    if cue_file is None and path is not None:
        cue_file = _emotiv_markers(parsed, path) or _bids_events(parsed, path, wanted)
    if cue_file is None:
        return
    with explain_read_errors(cue_file):
        check_file(cue_file)
        table = _read_table(cue_file, parsed, wanted)
        parsed.notices += table.notices
        if table.columns:
            _replace_cues(
                parsed, table.columns, None if wanted and "=" in wanted else cue_file.name
            )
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
        choice = " --markers COLUMN=VALUE takes only some rows." if column else ""
        parsed.notices.append(f"its cues are taken from {cue_file.name}{column}.{choice}")


def _emotiv_markers(parsed: ParsedFile, path: Path) -> Path | None:
    """Find Emotiv's marker file: `run_intervalMarker.csv` or `run.json` for `run.md.pm.csv`."""
    if not any(name.lower() in _EMOTIV_COLUMNS for name in parsed.columns.ignored):
        return None
    siblings = {other.name.lower(): other for other in path.parent.iterdir()}
    stems = [path.stem.lower()]
    while "." in stems[-1]:
        shorter, _, suffix = stems[-1].rpartition(".")
        if not suffix.isalpha():
            break
        stems.append(shorter)
    # JSON times need the timestamps that only the CSV export keeps.
    endings = _EMOTIV_ENDINGS if parsed.timeline else _EMOTIV_ENDINGS[:1]
    candidates = (siblings.get(stem + ending) for ending in endings for stem in stems)
    marker_file = next(filter(None, candidates), None)
    if marker_file is None:
        parsed.notices.append(
            "no marker file is beside it, so any markers have no names. Put the "
            "_intervalMarker.csv or .json file in its folder, or give it with --cues."
        )
    return marker_file


def _bids_events(parsed: ParsedFile, path: Path, wanted: str | None) -> Path | None:
    """The BIDS `_events.tsv` beside the recording, unless the recording has enough cues itself."""
    name = f"{path.stem[: -len('_eeg')]}_events.tsv"
    if not path.stem.lower().endswith("_eeg"):
        return None
    events = path.with_name(name)
    if not events.is_file():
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
    """Use the cues of a table's first column, and offer its other columns to --markers."""
    cues = next(iter(columns.values()))
    placed = _place_cues(parsed, cues)
    onsets = [cue.onset_s for cue in cues]
    if not placed or (
        len(placed) < len(cues) / 2 and max(onsets) > _WRONG_UNIT_FACTOR * parsed.duration_s
    ):
        raise UnreadableFile(
            f"its onsets run from {min(onsets):.10g} to {max(onsets):.10g}, but the recording "
            f"lasts {parsed.duration_s:.1f} s. Give seconds from its start, or head the column "
            '"onset_ms" or "sample".'
        )
    if lost := len(cues) - len(placed):
        parsed.notices.append(
            f"{lost} of {len(cues)} cues fall outside the signal, and are left out."
        )
    parsed.cues = []
    parsed.events = {}
    parsed.rest = None
    parsed.marker_sources = [replace(source, is_used=False) for source in parsed.marker_sources]
    for title, column in columns.items():
        name = file_name if file_name and len(columns) == 1 else title
        marks = _place_cues(parsed, column)
        if column is cues:
            marks = parsed.take_breaks_and_bad_spans(marks)
        parsed.add_markers(name, marks, is_used=column is cues)
    graz.mark_trials(parsed)


def _place_cues(parsed: ParsedFile, cues: list[Cue]) -> list[Cue]:
    """Time the cues by their samples, leaving out those outside the signal.

    Onsets are taken to count from the first sample, unless more of them fit the signal as
    timestamps on the recording's clock.
    """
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
    """Name the trials from a list of labels in order.

    The labels go to the first of these groups that is as long as the list: the trials without a
    label, the trials of known classes, and all cues.
    """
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
