"""Reading a text table with a column for each channel, such as a headset program's export."""

from pathlib import Path

import numpy as np

from bci_online.recordings.label_columns import column_key
from bci_online.recordings.options import ReadOptions
from bci_online.recordings.parsed_file import ParsedFile, UnreadableFile, check_size
from bci_online.recordings.text.body import BodyReader
from bci_online.recordings.text.encoding import open_text
from bci_online.recordings.text.labels import add_labels, openvibe_cues
from bci_online.recordings.text.layout import TableLayout, find_layout
from bci_online.recordings.text.openbci_sd import is_sd_card_file, read_sd_card_file
from bci_online.recordings.text.roles import assign_roles
from bci_online.recordings.text.timing import find_timing

_OPENVIBE_EVENTS = ("eventid", "eventdate", "eventduration")


def read_file(path: Path, options: ReadOptions) -> ParsedFile:
    if is_sd_card_file(path):
        return read_sd_card_file(path, options)
    text = open_text(path)
    layout = find_layout(text)
    _refuse_other_tables(layout)
    roles = assign_roles(
        layout,
        options,
        lambda provisional: BodyReader(text, layout, provisional, []).read().samples,
    )
    openvibe_columns = [roles.position(key) for key in _OPENVIBE_EVENTS]
    watched = [i for i in (*roles.labels, roles.trial, *openvibe_columns) if i is not None]
    body = BodyReader(text, layout, roles, watched).read()
    is_openvibe = None not in openvibe_columns
    if not is_openvibe:
        body.take_out_event_rows(roles.labels)
    rate, stamps, timeline, notices = find_timing(layout, roles, body.times, options.rate)
    parsed = ParsedFile(body.samples, rate, roles.columns, np.array(roles.scales, dtype=float))
    parsed.breaks += body.restarts
    parsed.notices += [*roles.notices, *body.notices, *notices]
    if timeline:
        parsed.set_timeline(timeline)
    if not is_openvibe:
        add_labels(parsed, body, roles, stamps, options.markers)
    else:
        positions = [i for i in openvibe_columns if i is not None]
        parsed.add_markers(roles.names[positions[0]], openvibe_cues(parsed, body, positions))
    parsed.notices += text.notices([*roles.columns.channels, *(cue.name for cue in parsed.cues)])
    return parsed


def _refuse_other_tables(layout: TableLayout) -> None:
    keys = {column_key(name) for name in layout.names or ()}
    if "duration" in keys and keys & {"onset", "latency"}:
        raise UnreadableFile(
            "it lists cues, not samples. Give the recording, and this with --cues."
        )
    if "endtime" in keys and "eventid" in keys:
        raise UnreadableFile("OpenViBE wrote features or spectra to it. Export the signal instead.")
    check_size(0, layout.width // 8)  # Emotiv adds up to eight columns for each electrode
