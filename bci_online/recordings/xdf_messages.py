"""The messages that a recording of use holds beside its short markers."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from bci_online.eeg.markers import SOURCE_PREFIX
from bci_online.recordings.recording import Recording
from bci_online.recordings.xdf_chunks import open_xdf, survey, whole_chunks


def read_messages(path: Path, recording: Recording) -> Iterator[tuple[float, dict[str, Any]]]:
    """Each with its time in `recording`. Before format 3 they are a second column of markers."""
    contents = survey(path)
    with open_xdf(path) as file:
        streams, _ = pyxdf.load_xdf(
            whole_chunks(file, contents),
            on_chunk=lambda values, stamps, header, _: (_text_only(values), stamps, header),
            dejitter_timestamps=False,
        )
    eeg, *others = sorted(streams, key=lambda own: own["info"]["stream_id"])
    for stream in others:
        onsets_s = np.searchsorted(eeg["time_stamps"], stream["time_stamps"]) / recording.rate
        for onset_s, row in zip(onsets_s.tolist(), stream["time_series"], strict=True):
            if (text := row[-1].removeprefix(SOURCE_PREFIX)).startswith("{"):
                yield onset_s, json.loads(text)


def _text_only(values: Any) -> Any:
    return values[:, :0].copy() if isinstance(values, np.ndarray) else values
