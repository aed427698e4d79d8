"""Emotiv's markers, each with a label and a value."""

import json
from collections import Counter, defaultdict
from datetime import datetime
from typing import Any

from bci_online.eeg.markers import cue_name
from bci_online.recordings.cues import unify_case
from bci_online.recordings.parsed_file import UnreadableFile
from bci_online.recordings.recording import Cue
from bci_online.recordings.text.encoding import TextFile


def name_markers(labels: list[str], values: list[str]) -> list[str]:
    """Name each marker by its label, its value or both, whichever tells the classes apart."""
    if len(set(labels)) == 1 and len(set(values)) > 1:
        return values
    values_by_label: dict[str, Counter[str]] = defaultdict(Counter)
    for label, value in zip(labels, values, strict=True):
        values_by_label[label][value] += 1
    # Values that do not repeat are only trial numbers, and stay out of the name.
    varied = {
        label
        for label, counts in values_by_label.items()
        if len(counts) > 1 and min(counts.values()) > 1
    }
    pairs = zip(labels, values, strict=True)
    return [f"{label}/{value}" if label in varied else label or value for label, value in pairs]


def read_cortex_markers(text: TextFile) -> list[Cue]:
    """The markers in Cortex's JSON, with Unix times as onsets."""
    try:
        source = "\n".join(line for _, line in text.filled_lines())
        content = json.loads(source, object_pairs_hook=_with_lower_keys)
        markers = (content.get("markers") if isinstance(content, dict) else content) or []
        starts = [_unix_time(marker["startdatetime"]) for marker in markers]
        ends = [_unix_time(m.get("enddatetime") or m["startdatetime"]) for m in markers]
        labels, values = ([cue_name(m.get(k, "")) for m in markers] for k in ("label", "value"))
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise UnreadableFile(
            f"it is not a list of Cortex markers, each with a label and a startDatetime ({error}). "
            "Export it again."
        ) from error
    rows = zip(starts, ends, name_markers(labels, values), strict=True)
    return unify_case(Cue(start, max(0.0, end - start), name) for start, end, name in rows)


def _with_lower_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    return {key.strip().lower(): value for key, value in pairs if value is not None}


def _unix_time(text: str) -> float:
    return datetime.fromisoformat(text.strip()).timestamp()
