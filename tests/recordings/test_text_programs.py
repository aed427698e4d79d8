"""Tables as muselsl, Mind Monitor and BrainFlow write them, with their stamps and their losses."""

from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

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
    read,
    refusal,
    table_text,
    write,
)

SAMPLES = noise()
COUNT = len(SAMPLES)
TIMES = np.arange(COUNT) / RATE
EEG = eeg_columns(SAMPLES)
CODES = np.select([TIMES == 1, TIMES == 3, TIMES == 5], [1, 2, 1])
INSTANTS = ((1, 0, "1"), (3, 0, "2"), (5, 0, "1"))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.csv"


@pytest.mark.parametrize("rate", [128, 240, 250, 256, 500, 512, 1000, 1024, 2048])
@pytest.mark.parametrize("loses_packets", [False, True])
def test_stamps_rounded_to_milliseconds_give_the_true_rate(path, rate, loses_packets):
    rows = np.arange(6000)
    rows = rows[rows % 509 >= 12] if loses_packets and rate <= 1024 else rows
    times = [f"{UNIX_TIME + row / rate:.3f}" for row in rows]
    text = table_text({"timestamps": times, "C3": noise(len(rows), 1, 1)[:, 0]})
    assert read(write(path, text)).rate == rate


@pytest.mark.parametrize("lost", [(1.5, 1.8), (1.2, 2.7)])
def test_samples_lost_inside_a_trial_do_not_start_another(path, lost):
    cues = ((1, 2, "left"), (3, 2, "rest"), (5, 2, "left"))
    table = pd.DataFrame({"Time": TIMES, **EEG, "Label": labels_by_row(COUNT, cues)})
    table[~table.Time.between(*lost)].to_csv(path, index=False)
    recording = read(path)
    assert len(recording.breaks) == 1
    assert [cue.name for cue in recording.cues] == ["left", "rest", "left"]


@pytest.mark.parametrize("pause_s", [0.5, 3])
@pytest.mark.parametrize("labels", ["aabb", "aaaa"])
def test_trials_with_no_rows_between_them_stay_apart(path, pause_s, labels):
    times, column = TIMES + TIMES // 2 * pause_s, np.repeat(list(labels), 2 * RATE)
    recording = read(write(path, table_text({"Time": times, **EEG, "Label": column})))
    assert cue_list(recording) == tuple((2 * i, 2, name) for i, name in enumerate(labels))


@pytest.mark.parametrize("first_row", [0, 12, 2000])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_marker_column_may_start_after_the_header(path, first_row, encoding):
    samples = noise(24)
    header, *rows = table_text(
        {"timestamps": np.arange(len(samples)) / RATE, **eeg_columns(samples)}
    ).splitlines()
    rows[first_row:] = [f"{row},{7 * (i == 2560)}" for i, row in enumerate(rows)][first_row:]
    recording = read(write(path, "\n".join([header, *rows, ""]), encoding))
    np.testing.assert_allclose(recording.samples, samples)
    assert cue_list(recording) == ((20, 0, "7"),)


def test_a_column_without_a_name_is_refused_where_it_may_be_any(path):
    text = table_text({"Time": TIMES, **EEG, "Marker": CODES})
    assert "5 cells for 4 columns" in refusal(write(path, text.replace("Time,", "")), rate=RATE)


@pytest.mark.parametrize("name", ["Marker1", "Stim Code", "trigger_value"])
def test_a_marker_column_is_known_by_any_triggers_name(path, name):
    recording = read(write(path, table_text({"Time": TIMES, **EEG, name: CODES})))
    assert (recording.channels, cue_list(recording)) == (NAMES, INSTANTS)


def test_a_slow_sensor_gives_no_cues(path):
    columns = {"Time": TIMES, **EEG, "X": TIMES // 1 * 0.012, "Y": np.arange(COUNT) // 10 % 3}
    text = table_text(columns).replace(",Y", ",Tilt")
    assert read(write(path, text)).cues == ()


def test_a_marker_in_a_separate_row_is_no_sample(path):
    stamps = [f"{datetime.fromtimestamp(UNIX_TIME + t, UTC):%F %T.%f}"[:-3] for t in TIMES]
    columns = {
        "TimeStamp": stamps,
        **eeg_columns(SAMPLES, [f"RAW_{name}" for name in ("TP9", "AF7", "AF8")]),
        **{f"Optics{i}": SAMPLES[:, 0] for i in range(4)},
        "HeadBandOn": 1 * (TIMES > 0.5),
    }
    header, *rows = table_text(columns).splitlines()
    events = ((0, "connected"), (128, "/Marker/1"), (384, "blink"), (384, "/Marker/1"))
    for row, name in reversed(events):
        rows.insert(row, stamps[row] + "," * 9 + name)
    recording = read(write(path, "\n".join([f"{header},Elements", *rows, ""])))
    np.testing.assert_allclose(recording.samples, SAMPLES)
    assert cue_list(recording) == tuple((row / RATE, 0, name) for row, name in events)


@pytest.mark.parametrize(
    ("width", "eeg", "counter"),
    [(24, slice(1, 9), 0), (32, slice(1, 17), 0), (15, slice(1, 5), 0), (19, slice(0, 8), 15)],
    ids=["Cyton", "Daisy", "Ganglion", "Unicorn"],
)
@pytest.mark.parametrize("by_pandas", [False, True])
def test_brainflows_columns_are_known_by_their_number(path, width, eeg, counter, by_pandas):
    rows = noise(channels=width)
    rows[:, counter], rows[:, -3] = np.arange(COUNT) * 2 % 256, TIMES // 4
    rows[:, eeg.start + 1] = -187500  # an electrode on the rail keeps its place
    rows[:, -2], rows[:, -1] = UNIX_TIME + TIMES, CODES
    if by_pandas:
        pd.DataFrame(rows).to_csv(path)
    else:
        np.savetxt(path, rows, "%f", "\t")
    recording = read(path)
    np.testing.assert_allclose(recording.samples, rows[:, eeg])
    assert (recording.rate, cue_list(recording)) == (RATE, INSTANTS)
    assert "BrainFlow" in notices(recording)


def test_a_bare_table_as_wide_as_a_boards_keeps_all_its_channels(path):
    rows = np.c_[np.arange(COUNT), noise(channels=12), UNIX_TIME + TIMES, CODES]
    np.savetxt(path, rows, "%.4f", ",")
    assert len(read(path).channels) == 12


def test_labels_may_hold_numbers_and_commas(path):
    cues = tuple((onset, length, f"mi,2,{i},4,1,1") for i, (onset, length, _) in enumerate(CUES))
    columns = {
        "Time": TIMES,
        "C3": EEG["C3"],
        "Label": labels_by_row(COUNT, (*cues, (7, 1, cues[0][2]))),
    }
    assert cue_list(read(write(path, table_text(columns, separator="\t"))))[:3] == cues


def test_a_note_typed_between_the_rows_is_no_sample(path):
    lines = labelled_text(SAMPLES).splitlines()
    recording = read(write(path, "\n".join([*lines[:200], "coughed,,,,", *lines[200:], ""])))
    np.testing.assert_allclose(recording.samples, SAMPLES)
    assert cue_list(recording) == CUES
    assert "1 row(s) with no time" in notices(recording)
