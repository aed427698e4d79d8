import json
import re
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_online.errors import InputError
from bci_online.recordings.parsed_file import UnreadableFile
from tests.recordings.writers import (
    CUES,
    NAMES,
    RATE,
    UNIX_TIME,
    cue_list,
    eeg_columns,
    labelled_text,
    labels_by_row,
    noise,
    notices,
    raw_array,
    read,
    refusal,
    table_text,
    write,
)

SAMPLES = noise()
COUNT = len(SAMPLES)
TIMES = np.arange(COUNT) / RATE
TEXT = labelled_text(SAMPLES)
EEG = eeg_columns(SAMPLES)
INSTANTS = tuple((onset, 0, name) for onset, _, name in CUES)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.csv"


def assert_correct(recording, cues=CUES, offset=0):
    np.testing.assert_allclose(recording.samples, SAMPLES + offset, atol=1e-9)
    assert (recording.rate, recording.breaks) == (RATE, ())
    assert tuple((*cue[:2], cue[2].lower()) for cue in cue_list(recording)) == cues


def lines_changed(text, change):
    return "".join(change(line) + "\n" for line in text.splitlines())


SAVINGS = {
    "plain": lambda text: text,
    "semicolons": lambda text: text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda text: lines_changed(
        text, lambda line: ",".join(f'"{cell}"'.replace(".", ",") for cell in line.split(","))
    ),
    "spaces": lambda text: text.replace(",", " , "),
    "aligned columns": lambda text: text.replace(",", "   "),
    "capitals": str.upper,
    "typographic minus": lambda text: text.replace("-", "−"),
    "trailing separator": lambda text: text.replace("\n", ",\n"),
    "trimmed rows": lambda text: text.replace(",\n", "\n"),
    "blank rows": lambda text: text.replace("\n", "\n\n,,,,\n", 40),
    "titles": lambda text: "sep=,\nSession 12, 3 March\n\nSubject,7\nSite,Ward 4,,,\n" + text,
    "units row": lambda text: text.replace("\n", "\ns,uV,uV,uV,\n", 1),
    "commented header": lambda text: "# " + text,
    "footer": lambda text: text + "Total,1,2,3,\nEnd of export\n",
    "no last line end": str.rstrip,
    "row numbers from R": lambda text: "".join(
        f"{i or ''}{',' * bool(i)}{line}\n" for i, line in enumerate(text.splitlines())
    ),
}


@pytest.mark.parametrize("saving", SAVINGS.values(), ids=SAVINGS)
def test_the_way_a_table_was_saved_does_not_change_it(path, saving):
    recording = read(write(path, saving(TEXT)))
    assert_correct(recording)
    assert [name.lower() for name in recording.channels] == ["c3", "cz", "c4"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends_do_not_change_it(path, encoding, line_end):
    text = TEXT.replace("left", "Füße").replace("C3", "C3 (µV)").replace("\n", line_end)
    recording = read(write(path, text, encoding))
    assert_correct(recording, ((1, 2, "füße"), *CUES[1:]))
    assert recording.channels == NAMES


def test_a_long_table_is_read_across_batches(path):
    samples, cues = noise(600), [(10.0 * i, 4.0, "ab"[i % 2]) for i in range(60)]
    recording = read(write(path, labelled_text(samples, cues=cues)))
    np.testing.assert_allclose(recording.samples, samples, atol=1e-9)
    assert cue_list(recording) == tuple(cues)


def test_thousands_marks_are_read_where_they_are_plain(path):
    columns = {name: [f"{x:,.2f}" for x in SAMPLES[:, i] + 4200] for i, name in enumerate(NAMES)}
    text = table_text({"Time": TIMES, **columns}, separator=";")
    assert_correct(read(write(path, text)), (), offset=4200)
    assert_correct(read(write(path, text.translate(str.maketrans(",.", ".,")))), (), offset=4200)


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("Time", UNIX_TIME * 1000 + np.floor(TIMES * 8) * 125),
        ("time (ms)", TIMES * 1000),
        ("t", TIMES * 1e6),
        ("Zeit [s]", TIMES),
        ("Timestamp", [datetime.fromtimestamp(UNIX_TIME + t, UTC).isoformat() for t in TIMES]),
        ("Clock", [f"{datetime.fromtimestamp(86_396 + t, UTC):%H:%M:%S.%f}" for t in TIMES]),
    ],
)
def test_the_rate_comes_from_times_in_any_unit(path, name, times):
    assert_correct(read(write(path, table_text({name: times, **EEG}))), ())


@pytest.mark.parametrize("columns", [{}, {"Time": range(COUNT)}, {"Time": ["1.7E+12"] * COUNT}])
def test_a_table_without_a_rate_asks_for_one(path, columns):
    assert "--rate" in refusal(write(path, table_text(columns | EEG)))
    assert_correct(read(path, rate=RATE), ())


def test_a_rate_that_the_timestamps_contradict_is_pointed_out(path):
    recording = read(write(path, "Sample rate: 250 Hz\n" + TEXT))
    assert recording.rate == 250
    assert "128.0 Hz" in notices(recording)


def test_a_gap_is_a_break_and_splits_the_trial_that_it_falls_in(path):
    columns = {"Time": TIMES + 5 * (TIMES >= 2), **EEG, "Label": labels_by_row(COUNT)}
    recording = read(write(path, table_text(columns)))
    assert recording.breaks == (2 * RATE,)
    assert cue_list(recording)[:2] == ((1, 1, "left"), (2, 1, "left"))


def test_a_table_of_epochs_has_its_cues_at_time_zero(path):
    columns = {"time": TIMES % 4 - 1, "condition": ["left"] * COUNT, "epoch": TIMES // 4, **EEG}
    recording = read(write(path, table_text(columns)))
    assert (recording.breaks, cue_list(recording)) == ((512,), ((1, 3, "left"), (5, 3, "left")))


def test_zero_is_a_label_but_not_a_marker(path):
    columns = {"Subject": [7] * COUNT, "Time": TIMES, **EEG, "Class": 1.0 * (TIMES >= 4)}
    text = table_text(columns)
    assert_correct(read(write(path, text)), ((0, 4, "0"), (4, 4, "1")))
    assert_correct(read(write(path, text.replace("Class", "Marker"))), ((4, 4, "1"),))


def test_a_label_column_is_found_under_any_name_and_a_flat_electrode_stays(path):
    columns = {"Time": TIMES, **EEG, "Pz": [0] * COUNT, "Aufgabe": labels_by_row(COUNT)}
    recording = read(write(path, table_text(columns)))
    assert (recording.channels, cue_list(recording)) == ((*NAMES, "Pz"), CUES)


def test_a_signal_with_no_electrodes_name_is_left_out_unless_asked_for(path):
    write(path, table_text({"Time": TIMES, **EEG, "Force": SAMPLES[:, 0]}))
    assert (read(path).channels, read(path, keep=("force",)).channels) == (NAMES, (*NAMES, "Force"))


def test_a_table_without_a_header_is_sorted_by_content(path):
    columns = {"n": np.arange(COUNT) % 256, **EEG, "zero": [0] * COUNT, "t": UNIX_TIME + TIMES}
    recording = read(write(path, table_text(columns, separator="\t", header=False)))
    assert_correct(recording, ())
    assert "columns 2, 3 and 4" in notices(recording)


def test_numbers_as_column_names_are_not_taken_for_a_sample(path):
    assert_correct(read(write(path, table_text(eeg_columns(SAMPLES, "012"))), rate=RATE), ())


def test_the_table_that_mne_writes_is_read(path):
    raw_array(SAMPLES).to_data_frame().to_csv(path)
    assert_correct(read(path), ())


@pytest.mark.parametrize("blank", ["", "NaN"])
def test_missing_first_samples_keep_their_rows(path, blank):
    columns = {name: [blank] * 9 + values[9:] for name, values in EEG.items()}
    labels = labels_by_row(COUNT, [(0, 1, "rest"), *CUES])
    recording = read(write(path, table_text({"Time": TIMES, **columns, "Label": labels})))
    assert (recording.channels, cue_list(recording)[1:]) == (NAMES, CUES)
    assert np.isnan(recording.samples).sum() == 9 * len(NAMES)


def test_missing_values_become_nan(path):
    columns = {"Time": TIMES, **EEG, "Cz": ["", "NaN", "n/a", *EEG["Cz"][3:]]}
    samples = read(write(path, table_text(columns))).samples
    assert np.argwhere(np.isnan(samples)).tolist() == [[0, 1], [1, 1], [2, 1]]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("0,400.069.378,1,2,", "regrouped by a spreadsheet"),
        ("0,#DIV/0!,1,2,", 'line 2 has "#DIV/0!" under C3'),
        ("0,1,5,2,5,3,5,", "line 2 has 8 cells for 5 columns"),
    ],
)
def test_a_damaged_row_is_refused_by_line(path, row, cause):
    assert cause in refusal(write(path, TEXT.replace("\n", f"\n{row}\n", 1)))


def emotiv_text():
    marks = {round(onset * RATE): i for i, (onset, _, _) in enumerate(CUES, start=1)}
    columns = {
        "Timestamp": UNIX_TIME + TIMES,
        "EEG.Counter": np.arange(COUNT) % RATE,
        **eeg_columns(SAMPLES + 4200, [f"EEG.{name}" for name in NAMES]),
        "MarkerIndex": [marks.get(i, "") for i in range(COUNT)],
        "MarkerValueInt": [marks[i] + 10 if i in marks else "" for i in range(COUNT)],
        "MOT.Q0": SAMPLES[:, 0],
        "POW.C3.Alpha": ["" if i % 16 else 1.5 for i in range(COUNT)],
    }
    return table_text(columns, ["title:run, channels:9, sampling rate:eeg_128;mot_64, version:2"])


def test_emotivpro_markers_are_found_beside_the_export(tmp_path):
    path = write(tmp_path / "run_2024.01.05T10.00.md.pm.csv", emotiv_text())
    assert_correct(read(path), ((1, 0, "11"), (3, 0, "12"), (5, 0, "13")), offset=4200)
    rows = "".join(f"{a},{b},{name},9,-1,{UNIX_TIME + a},1\n" for a, b, name in CUES)
    header = "latency,duration,type,marker_value,key,timestamp,marker_id\n"
    write(tmp_path / "run_2024.01.05T10.00_intervalMarker.csv", header + rows)
    assert_correct(read(path), offset=4200)
    assert read(path).channels == NAMES


@pytest.mark.parametrize(("named", "same"), [("label", "value"), ("value", "label")])
def test_cortex_markers_are_found_beside_the_export(path, named, same):
    markers = [
        {named: name, same: "imagery", "startDatetime": f"2023-11-14T23:13:{20 + at:.0f}+01:00"}
        for at, _, name in CUES
    ]
    write(path.with_suffix(".json"), json.dumps({"Markers": markers}))
    assert_correct(read(write(path, emotiv_text())), INSTANTS, offset=4200)


def test_emotivs_older_layout_names_its_columns_in_the_title(path):
    title = "title:run, sampling:128, subject:p1, labels:COUNTER C3 Cz C4 GYROX MARKER, chan:6"
    columns = {"n": np.arange(COUNT) % 129, **EEG, "g": SAMPLES[:, 0], "m": 3 * (TIMES == 2)}
    assert_correct(read(write(path, table_text(columns, [title], header=False))), ((2, 0, "3"),))


@pytest.mark.parametrize("stated", [["%Number of channels = 4"], []])
@pytest.mark.parametrize("header", [True, False])
def test_openbci_is_read_with_and_without_a_column_header(path, stated, header):
    samples, names = noise(channels=7), [f"EXG Channel {i}" for i in range(4)]
    arrivals = UNIX_TIME + np.ceil(TIMES * 2) / 2
    columns = {
        "Sample Index": np.arange(COUNT) % 256,
        **eeg_columns(samples, [*names, *(f"Accel Channel {i}" for i in range(3))]),
        "Timestamp (Formatted)": [f"{datetime.fromtimestamp(t, UTC):%T.%f}" for t in arrivals],
        "Timestamp": (arrivals * 1000).astype(int),
    }
    titles = ["%OpenBCI Raw EEG Data", *stated, "%Sample Rate = 128.0 Hz", "%First Column = Index"]
    recording = read(write(path, table_text(columns, titles, ", ", header)))
    np.testing.assert_allclose(recording.samples, samples[:, :4], atol=1e-9)
    assert (list(recording.channels), recording.rate, recording.notices) == (names, RATE, ())


def test_openvibe_rows_may_hold_several_stimulations_each_with_a_date(path):
    events = {0: ("768:769", "0.5:1.0", "0:2"), 512: ("770", "4.125", "0")}
    columns = {"Time:128Hz": TIMES, "Epoch": np.arange(COUNT) // 32, **EEG}
    for i, name in enumerate(("Event Id", "Event Date", "Event Duration")):
        columns[name] = [events[row][i] if row in events else "" for row in range(COUNT)]
    recording = read(write(path, table_text(columns)))
    assert_correct(recording, ((0.5, 0, "768"), (1, 2, "769"), (4.12, 0, "770")))
    assert recording.events == {"769": "left", "770": "right"}


SHORT = {
    "labelled": labelled_text(SAMPLES[:200], cues=[(0, 200 / RATE, "left")]).encode(),
    "bare": table_text(eeg_columns(SAMPLES[:200]), ["%Sample Rate = 128 Hz"]).encode(),
}


def read_or_explain(path):
    """None for a refusal, which must be one that the reader means, not a caught failure."""
    try:
        return read(path)
    except InputError as error:
        assert isinstance(error.__cause__, UnreadableFile), error
        return None


@settings(max_examples=120)
@given(st.sampled_from(sorted(SHORT)), st.floats(0, 1))
def test_a_truncated_table_gives_its_true_beginning_or_an_error(tmp_path, kind, share):
    path = tmp_path / "cut.csv"
    content = SHORT[kind][: round(share * len(SHORT[kind]))]
    path.write_bytes(content)
    if recording := read_or_explain(path):
        np.testing.assert_allclose(recording.samples, SAMPLES[: len(recording.samples)], atol=1e-9)
        assert {cue.name for cue in recording.cues} <= {"left"}
    else:
        assert content.count(b"\n") < 5


@settings(max_examples=150)
@given(st.sampled_from(sorted(SHORT)), st.floats(0, 0.999), st.binary(min_size=1, max_size=1))
def test_a_changed_byte_spoils_at_most_one_row_or_gives_an_error(tmp_path, kind, share, byte):
    path, content = tmp_path / "changed.csv", SHORT[kind]
    at = int(share * len(content))
    path.write_bytes(content[:at] + byte + content[at + 1 :])
    recording = read_or_explain(path)
    if recording and at > re.search(rb"C4.*\n", content).end():
        rows = {tuple(row) for row in recording.samples.round(2)}
        assert len(rows ^ {tuple(row) for row in SAMPLES[:200]}) <= 3
