import gzip
import struct

import numpy as np
import pytest

from bci_online.recordings.xdf import count_trials
from tests.recordings.writers import (
    NAMES,
    RATE,
    cue_list,
    eeg_stream,
    marker_stream,
    noise,
    notices,
    read,
    refusal,
    write_xdf,
    xdf_stream,
)

SAMPLES = noise(20)
EVEN = 1000 + np.arange(len(SAMPLES)) / RATE
OUR_DESCRIPTION = (
    "<bci_online><format>1</format><class>left</class><class>right</class><rest>rest</rest>"
    "</bci_online>"
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.xdf"


def test_the_eeg_is_found_among_other_and_empty_streams(path):
    motion = xdf_stream("Motion", "Mocap", EVEN, SAMPLES, RATE)
    empty = eeg_stream(SAMPLES[:0], name="Spare")
    recording = read(
        write_xdf(path, motion, empty, eeg_stream(SAMPLES), marker_stream([(1002, "a")]))
    )
    np.testing.assert_allclose(recording.samples, SAMPLES, atol=1e-4)
    assert (recording.channels, cue_list(recording)) == (NAMES, ((2, 0, "a"),))
    assert recording.notices == ()


def test_two_eeg_streams_need_a_choice(path):
    write_xdf(path, eeg_stream(SAMPLES, name="One"), eeg_stream(SAMPLES[:256], name="Two"))
    assert all(word in refusal(path) for word in ('"One"', '"Two"', "--stream"))
    assert len(read(path, stream="two").samples) == len(read(path, stream="2").samples) == 256
    assert '"Three"' in refusal(path, stream="Three")


def test_a_file_whose_eeg_stream_is_empty_is_refused(path):
    motion = xdf_stream("Motion", "Mocap", EVEN, SAMPLES, RATE)
    assert "no EEG stream with samples" in refusal(write_xdf(path, eeg_stream(SAMPLES[:0]), motion))


def test_cues_follow_the_timestamps_when_the_amplifier_runs_fast(path):
    samples = noise(60, rate=500)
    stamps = 1000 + np.arange(len(samples)) / 500.6
    marks = marker_stream([(stamps[29_000], "late")])
    recording = read(write_xdf(path, eeg_stream(samples, stamps, rate=500), marks))
    assert (recording.rate, round(recording.cues[0].onset_s * 500)) == (500, 29_000)


def test_a_gap_becomes_a_break_and_cues_inside_it_are_dropped(path):
    stamps = EVEN + 1.5 * (np.arange(len(EVEN)) >= 10 * RATE)
    marks = marker_stream([(1005, "before"), (1010.5, "inside"), (1013.5, "after")])
    recording = read(write_xdf(path, eeg_stream(SAMPLES, stamps), marks))
    assert recording.breaks == (10 * RATE,)
    assert cue_list(recording) == ((5, 0, "before"), (12, 0, "after"))
    assert "1 cue(s) fall outside" in notices(recording)


def test_a_clock_reset_on_the_amplifiers_computer_is_undone(path):
    stamps = np.where(EVEN < 1010, EVEN, EVEN - 900)
    offsets = [(1000, 0), (1004, 0), (1008, 0), (110, 930), (114, 930), (118, 930)]
    marks = marker_stream([(1005, "before"), (1045, "after")])
    recording = read(write_xdf(path, eeg_stream(SAMPLES, stamps, offsets=offsets), marks))
    assert recording.breaks == (10 * RATE,)
    assert cue_list(recording) == ((5, 0, "before"), (15, 0, "after"))


@pytest.mark.parametrize("lost", [50, 57, 300, 5001])
def test_a_file_cut_off_keeps_only_whole_samples(path, lost):
    content = write_xdf(path, marker_stream([(1002, "a")]), eeg_stream(SAMPLES)).read_bytes()
    path.write_bytes(content[:-lost])
    recording = read(path)
    np.testing.assert_allclose(recording.samples, SAMPLES[: len(recording.samples)], atol=1e-4)
    assert len(recording.samples) > 17 * RATE
    assert "cut off" in notices(recording)


def test_damage_in_the_middle_is_skipped_up_to_the_next_boundary(path):
    boundary = (5, bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4"))
    chunks = eeg_stream(SAMPLES)
    content = write_xdf(path, [*chunks[:20], (9, b"lost"), boundary, *chunks[24:]]).read_bytes()
    at = content.index(b"lost") - 11  # the first byte of that chunk
    path.write_bytes(content[:at] + b"\xff" + content[at + 1 :])
    recording = read(path)
    kept = np.delete(SAMPLES, slice(19 * 64, 23 * 64), axis=0)
    np.testing.assert_allclose(recording.samples, kept, atol=1e-4)
    assert recording.breaks == (19 * 64,)
    assert "damaged" in notices(recording)


def test_a_packed_file_reads_the_same(path):
    packed = path.with_suffix(".xdfz")
    packed.write_bytes(gzip.compress(write_xdf(path, eeg_stream(SAMPLES)).read_bytes()))
    np.testing.assert_array_equal(read(packed).samples, read(path).samples)


def test_counts_are_scaled_and_a_trigger_channel_gives_cues(path):
    counts = np.hstack([SAMPLES * 10, np.zeros((len(SAMPLES), 1))]).round().astype("int16")
    counts[RATE, 3] = 12
    unit = "<type>EEG</type><unit>INT_16</unit><scalingfactor>0.1</scalingfactor>"
    channels = [f"<label>{name}</label>{unit}" for name in (*NAMES, "triggerStream")]
    recording = read(write_xdf(path, xdf_stream("BrainAmp", "EEG", EVEN, counts, RATE, channels)))
    np.testing.assert_allclose(recording.samples, SAMPLES, atol=0.051)
    assert cue_list(recording) == ((1, 0, "12"),)


def test_numeric_markers_and_an_unlabelled_stream_without_a_rate_are_read(path):
    codes = xdf_stream("Codes", "Markers", [1003], np.array([[769]], "float32"))
    recording = read(write_xdf(path, xdf_stream("obci_eeg1", "EEG", EVEN, SAMPLES), codes))
    assert (recording.channels, recording.rate) == (("Ch1", "Ch2", "Ch3"), RATE)
    assert recording.events == {"769": "left"}


def test_our_markers_name_the_classes_and_an_unfinished_trial_is_dropped(path):
    marks = [(1001, "left"), (1005, "rest"), (1008, "cue"), (1009, "right")]
    recording = read(
        write_xdf(path, eeg_stream(SAMPLES), marker_stream(marks, desc=OUR_DESCRIPTION))
    )
    assert cue_list(recording) == ((1, 4, "left"), (5, 3, "rest"), (8, 1, "cue"))
    assert (recording.events, recording.rest) == ({"left": "left", "right": "right"}, "rest")
    assert "unfinished" in notices(recording)


def test_the_examples_of_the_xdf_project_are_read(real_data):
    resets = read(real_data("samples/xdf_clock_resets.xdf"))
    assert (resets.samples.shape, len(resets.cues), len(resets.breaks)) == ((27_815, 8), 175, 1)
    assert read(real_data("samples/xdf_minimal.xdf")).samples.shape == (9, 3)
    assert read(real_data("samples/xdf_empty_streams.xdf")).samples.shape == (10, 1)


def test_a_clock_offset_before_its_streams_header_leaves_no_trials_to_count(path):
    marks = marker_stream([(1001, "left"), (1005, "break")], desc=OUR_DESCRIPTION)
    content = write_xdf(path, eeg_stream(SAMPLES), marks).read_bytes()
    assert count_trials(path) == {"left": 1}
    misplaced = struct.pack("<BBHIdd", 1, 22, 4, 2, 0.0, 0.0)
    path.write_bytes(content[:4] + misplaced + content[4:])
    assert count_trials(path) == {}
