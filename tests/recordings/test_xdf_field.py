"""XDF files as labs have them: odd markers, odd clocks, and damage."""

import json
import struct

import numpy as np
import pytest

from tests.recordings.writers import (
    RATE,
    cue_list,
    eeg_stream,
    marker_stream,
    noise,
    notices,
    read,
    write_xdf,
    xdf_stream,
)

SAMPLES = noise(40)
EVEN = 1000 + np.arange(len(SAMPLES)) / RATE
TIMES = 1002 + 4 * np.arange(10)
CLASSES = [1, 2, 2, 1, 1, 2, 1, 2, 2, 1]
NAMED = [str(code) for code in CLASSES]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.xdf"


def names(recording):
    return [cue.name for cue in recording.cues]


def numbers(*columns, rate=0, stamps=TIMES):
    return xdf_stream("Codes", "Markers", stamps, np.column_stack(columns).astype(float), rate)


def test_the_column_that_tells_cues_apart_is_used_and_any_other_can_be_chosen(path):
    write_xdf(path, eeg_stream(SAMPLES), numbers(TIMES + 0.25, range(10), [7] * 10, CLASSES))
    assert names(read(path)) == names(read(path, markers="codes")) == NAMED
    assert names(read(path, markers="Codes:3")) == ["7"] * 10
    used = [source.name for source in read(path).marker_sources if source.is_used]
    assert used == ["Codes:4"]


def test_a_second_telling_column_is_pointed_out(path):
    write_xdf(path, eeg_stream(SAMPLES), numbers([5, 6] * 5, CLASSES))
    assert '--markers can choose "Codes:2"' in notices(read(path))
    assert names(read(path, markers="Codes:all"))[:2] == ["5/1", "6/2"]


def test_one_of_several_marker_streams_can_be_chosen(path):
    write_xdf(path, eeg_stream(SAMPLES), numbers(CLASSES), marker_stream([(1001, "key")]))
    assert names(read(path)) == ["key", *NAMED]
    assert names(read(path, markers="Cues")) == ["key"]


def test_json_markers_are_named_by_their_telling_field(path):
    texts = [json.dumps({"n": n, "side": code}) for n, code in enumerate(CLASSES)]
    marks = marker_stream([(1001, "start"), *zip(TIMES, texts, strict=True)])
    write_xdf(path, eeg_stream(SAMPLES), marks)
    assert names(read(path)) == ["start", *NAMED]
    assert names(read(path, markers="Cues:all")) == ["start", *texts]


def test_a_declared_rate_loses_no_event_and_a_sampled_level_is_one_cue(path):
    events = numbers(np.array(CLASSES) - 1, rate=100)
    assert names(read(write_xdf(path, eeg_stream(SAMPLES), events))) == [
        str(code - 1) for code in CLASSES
    ]
    level = numbers(np.repeat([0, 3, 0, 3], len(EVEN) // 4), rate=RATE, stamps=EVEN)
    recording = read(write_xdf(path, eeg_stream(SAMPLES), level))
    assert cue_list(recording) == ((10, 0, "3"), (30, 0, "3"))


@pytest.mark.parametrize(("back_s", "kept"), [(12, 10), (3, 10), (1.5, 5)])
def test_cues_are_never_misplaced_when_only_the_eegs_clock_goes_back(path, back_s, kept):
    stamps = EVEN - back_s * (EVEN >= 1021)
    recording = read(write_xdf(path, eeg_stream(SAMPLES, stamps), numbers(CLASSES)))
    assert [cue.onset_s for cue in recording.cues] == pytest.approx(TIMES[:kept] - 1000, abs=0.01)
    assert "go back" in notices(recording)


def test_two_clocks_are_named(path):
    recording = read(write_xdf(path, eeg_stream(SAMPLES), numbers(CLASSES, stamps=TIMES + 1.7e9)))
    assert (recording.cues, "different clocks" in notices(recording)) == ((), True)


@pytest.mark.parametrize("length", [0, 100, 1400, 50_000, 2**31])
def test_a_wrong_chunk_length_loses_nothing(path, length):
    content = bytearray(write_xdf(path, eeg_stream(SAMPLES), numbers(CLASSES)).read_bytes())
    at = content.index(struct.pack("<d", EVEN[640])) - 16
    content[at : at + 4] = struct.pack("<I", length)
    path.write_bytes(content)
    recording = read(path)
    np.testing.assert_allclose(recording.samples, SAMPLES, atol=1e-4)
    assert (names(recording), recording.notices) == (NAMED, ())


def test_overwritten_bytes_cost_only_their_chunks(path):
    content = bytearray(write_xdf(path, eeg_stream(SAMPLES), numbers(CLASSES)).read_bytes())
    at = content.index(struct.pack("<d", EVEN[704])) - 17
    content[at : at + 2000] = bytes(2000)
    path.write_bytes(content)
    recording = read(path)
    np.testing.assert_allclose(recording.samples, np.delete(SAMPLES, np.s_[704:832], 0), atol=1e-4)
    assert recording.breaks == (704,)
    assert "damaged" in notices(recording)
    assert "cut off" not in notices(recording)


def test_an_unnamed_counter_is_left_out_and_an_unnamed_trigger_gives_cues(path):
    count = np.arange(len(SAMPLES))
    values = np.column_stack([count % 256, SAMPLES, 4 * (count == 3 * RATE)])
    recording = read(write_xdf(path, xdf_stream("amp", "EEG", EVEN, values, RATE)))
    assert (recording.channels, cue_list(recording)) == (("Ch2", "Ch3", "Ch4"), ((3, 0, "4"),))
    np.testing.assert_array_equal(read(path, channel_names=("C3", "Cz", "C4")).samples, SAMPLES)


def test_stamps_that_run_late_and_catch_up_move_no_cue_and_hide_no_loss(path):
    late_s = np.interp(EVEN, [1008, 1010, 1012], [0, 0.8, 0]) + 0.24 - (EVEN % 0.5) / 2
    stamps = EVEN + late_s - 0.12
    recording = read(write_xdf(path, eeg_stream(SAMPLES, stamps), numbers(CLASSES)))
    assert recording.breaks == ()
    assert [cue.onset_s for cue in recording.cues] == pytest.approx(TIMES - 1000, abs=0.05)
    lossy = eeg_stream(SAMPLES, stamps + 0.5 * (EVEN >= 1025))
    assert read(write_xdf(path, lossy)).breaks == (25 * RATE,)


@pytest.mark.parametrize("time", ["07_1924", "07_2000", "08_1525", "08_1530", "08_1535", "08_1540"])
def test_a_real_radio_link_that_catches_up_shows_hardly_a_break(real_data, time):
    assert len(read(real_data(f"data/days/P1_2022-04-{time}.xdf")).breaks) <= 2


@pytest.mark.parametrize("time", ["07_1917", "07_1930", "07_1935", "07_2005", "08_1520"])
def test_a_real_radio_link_that_lost_signal_shows_it(real_data, time):
    assert read(real_data(f"data/days/P1_2022-04-{time}.xdf")).breaks
