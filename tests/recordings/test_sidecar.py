import numpy as np
import pytest
from scipy.io import savemat

from tests.recordings.writers import (
    CUES,
    RATE,
    UNIX_TIME,
    cue_list,
    eeg_columns,
    noise,
    notices,
    raw_array,
    read,
    refusal,
    table_text,
    write,
    write_edf,
)

SAMPLES = noise()
TWO = ((1.5, 2, "left"), (4, 2, "right hand"))
INSTANTS = ((1.5, 0, "left"), (4, 0, "right hand"))
EVALUATION = [(0, 3, "768"), (1, 1.25, "783"), (4, 3, "768"), (5, 1.25, "783")]


@pytest.fixture
def cues(tmp_path):
    return tmp_path / "cues.csv"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("onset\tduration\ttrial_type\tvalue\n1.5\t2\tleft\t1\n4\t2\tright hand\t2\n", TWO),
        (
            "onset\tduration\ttrial_type\tvalue\n1.5\tn/a\tn/a\tleft\n4\tn/a\tn/a\tright hand",
            INSTANTS,
        ),
        ("Cues\n\nLabel;Onset (s);Duration\nleft;1,5;2\n right hand ;4;2,0\n", TWO),
        ("onset_ms,duration_ms,event\n1500,2000,left\n4000,2000,right hand\n", TWO),
        ("start,end,what\n1.5,3.5,left\n4,6,right hand\n", TWO),
        ("sample,label\n192,left\n512,right hand\n", INSTANTS),
        ("# MNE-Annotations\n# onset, duration, description\n1.5,2,left\n4,2,right hand\n", TWO),
        ("a\n" * 256 + "b\n" * 768, ((0, 2, "a"), (2, 6, "b"))),
        ("1.5,2,left\n4,2,right hand\n", TWO),
        ("4\tright hand\n1.5\tleft\n", INSTANTS),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_table_of_cues_replaces_those_in_the_recording(cues, text, expected):
    assert cue_list(read(raw_array(SAMPLES), cues=write(cues, text, "utf-8-sig"))) == expected


@pytest.mark.parametrize("origin", [0, UNIX_TIME])
def test_onsets_follow_the_recordings_clock_across_a_gap(tmp_path, cues, origin):
    times = np.arange(len(SAMPLES)) / RATE
    columns = {"Timestamp": UNIX_TIME + times + 10 * (times >= 3), **eeg_columns(SAMPLES)}
    write(cues, f"time,label\n{origin + 1.5},left\n{origin + 14},right hand\n")
    assert cue_list(read(write(tmp_path / "a.csv", table_text(columns)), cues=cues)) == INSTANTS


def test_cues_past_the_end_are_left_out_with_a_notice(cues):
    recording = read(raw_array(SAMPLES), cues=write(cues, "1,left\n5,right\n9,left\n"))
    assert len(recording.cues) == 2
    assert "1 of 3 cues" in notices(recording)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("onset,duration,trial_type\n", "lists no cues"),
        ("onset,label\n0,a\n1500,b\n4000,a\n", "onsets run from 0 to 4000"),
        ("onset,label\n1,a\nsoon,b\n", 'line 3 has "soon"'),
        ("onset,duration\n1,2\n", "trial_type"),
        ("left\nright\n", "2 labels, and the recording has 3 trials"),
    ],
)
def test_an_unusable_cue_file_is_refused_by_name(cues, text, cause):
    message = refusal(raw_array(SAMPLES), cues=write(cues, text))
    assert cause in message
    assert "cues.csv" in message


def test_bids_events_are_found_beside_a_recording_without_cues(tmp_path):
    write(tmp_path / "sub-1_events.tsv", "onset\tduration\ttrial_type\n1.5\t2\tleft\n")
    assert cue_list(read(write_edf(tmp_path / "sub-1_eeg.edf", SAMPLES, cues=()))) == TWO[:1]
    assert cue_list(read(write_edf(tmp_path / "sub-1_eeg.edf", SAMPLES))) == CUES
    ends = ((0, 0, "Recording starts"), (7, 0, "Recording ends"))
    assert cue_list(read(write_edf(tmp_path / "sub-1_eeg.edf", SAMPLES, cues=ends))) == TWO[:1]


@pytest.mark.parametrize(
    "text",
    [
        "onset,duration,sample,value\nn/a,2,192,left\nn/a,2,512,right hand\n",
        "onset,duration,block,side\n1.5,2,1,left\n4,2,1,right hand\n",
    ],
)
def test_a_column_that_says_nothing_is_passed_over(cues, text):
    assert cue_list(read(raw_array(SAMPLES), cues=write(cues, text))) == TWO


def test_a_table_marks_breaks_and_bad_spans_as_annotations_do(cues):
    write(cues, "onset,duration,trial_type\n1.5,2,left\n3.5,0,boundary\n6,1,BAD_eye\n")
    recording = read(raw_array(SAMPLES), cues=cues)
    assert cue_list(recording) == TWO[:1]
    assert (recording.breaks, recording.bad_spans) == ((448,), ((6, 7),))


@pytest.mark.parametrize(
    "names", [("class 1", "class 2"), ("mi,2,0,4", "mi,2,1,4"), ("S  1", "1;2")]
)
@pytest.mark.parametrize("header", ["onset\tduration\ttrial_type\n", ""])
def test_names_may_hold_numbers_and_other_separators(cues, header, names):
    write(cues, f"{header}1.5\t2\t{names[0]}\n4\t2\t{names[1]}\n")
    assert cue_list(read(raw_array(SAMPLES), cues=cues)) == ((1.5, 2, names[0]), (4, 2, names[1]))


@pytest.mark.parametrize(
    ("title", "types", "expected"),
    [
        ("value", ["stimulus"] * 3, "aba"),
        ("value", ["imagery"] * 3, "aba"),
        ("hand", ["stimulus", "response", "stimulus"], "aba"),
        ("block", ["x"] * 3, "xxx"),
        ("value", ["x", "y", "y"], "xyy"),
    ],
)
def test_the_column_that_tells_the_classes_apart_names_the_cues(tmp_path, title, types, expected):
    columns = {"onset": [1, 3, 5], "sample": [128, 384, 640], "trial_type": types, title: "aba"}
    write(tmp_path / "sub-1_events.tsv", table_text(columns, separator="\t"))
    path = write_edf(tmp_path / "sub-1_eeg.edf", SAMPLES, cues=[(0, 0, "Recording starts")])
    assert [cue.name for cue in read(path).cues] == list(expected)
    assert [cue.name for cue in read(path, markers="trial_type").cues] == types
    assert [cue.name for cue in read(path, markers=title).cues] == list("aba")


def test_graz_codes_name_the_classes_and_mark_runs_and_rejected_trials():
    marks = [(1, 1.25, "770"), (4, 0, "32766"), (4, 3, "1023"), (5, 1.25, "OVTK_GDF_Foot")]
    recording = read(raw_array(SAMPLES, cues=marks))
    assert recording.events == {"770": "right", "OVTK_GDF_Foot": "feet"}
    assert cue_list(recording)[0] == (1, 0, "770")  # 1.25 s is the arrow, not the imagery
    assert (recording.breaks, recording.bad_spans) == ((4 * RATE,), ((4, 7),))


def test_a_graz_evaluation_file_says_that_it_needs_labels():
    recording = read(raw_array(SAMPLES, cues=EVALUATION))
    assert recording.events == {}
    assert "--cues" in notices(recording)


@pytest.mark.parametrize("labels", ["4\n1\n", "4 1", "classlabel\n772\n769\n", [[4], [1]]])
def test_true_labels_take_the_place_of_the_hidden_ones(cues, labels):
    if isinstance(labels, str):
        write(cues, labels)
    else:
        savemat(cues := cues.with_suffix(".mat"), {"classlabel": labels})
    recording = read(raw_array(SAMPLES, cues=EVALUATION), cues=cues)
    assert cue_list(recording)[1::2] == ((1, 0, "772"), (5, 0, "769"))
    assert (recording.events, recording.notices) == ({"769": "left", "772": "tongue"}, ())


def test_labels_may_be_words(cues):
    recording = read(raw_array(SAMPLES, cues=EVALUATION), cues=write(cues, "feet\nleft hand\n"))
    assert cue_list(recording)[1::2] == ((1, 0, "feet"), (5, 0, "left hand"))
    assert recording.events == {"feet": "feet", "left hand": "left hand"}
