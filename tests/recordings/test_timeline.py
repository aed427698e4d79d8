import numpy as np
import pytest

from bci_online.recordings.rates import rate_from_timestamps
from bci_online.recordings.recording import Cue
from bci_online.recordings.timeline import SampleClock

RATE = 250
TRUE = np.arange(60 * RATE) / RATE


def in_bursts(times, size):
    """Every sample of a packet is stamped when the packet arrives, a little late."""
    packets = np.arange(len(times)) // size
    arrivals = times[size - 1 :: size] + np.random.default_rng(0).uniform(0, 0.015, packets[-1] + 1)
    return arrivals[packets]


def with_a_stall(times):
    return np.where((times > 20) & (times < 21.5), 21.5, times)


STAMPINGS = {
    "exact": lambda times: times,
    "jittered": lambda times: times + np.random.default_rng(0).normal(0, 0.003, len(times)),
    "hundredths": lambda times: times.round(2),
    "whole seconds": np.floor,
    "small bursts": lambda times: in_bursts(times, 10),
    "large bursts": lambda times: in_bursts(times, 125) + 1e-5 * (np.arange(len(times)) % 125),
    "stalled": with_a_stall,
}


@pytest.mark.parametrize("stamping", STAMPINGS.values(), ids=STAMPINGS)
def test_uneven_stamps_change_neither_rate_nor_breaks(stamping):
    stamps = stamping(TRUE)
    timeline = SampleClock(stamps)
    assert (rate_from_timestamps(timeline, stamps), timeline.breaks) == ((RATE, []), [])


@pytest.mark.parametrize("stamping", STAMPINGS.values(), ids=STAMPINGS)
@pytest.mark.parametrize("jump_s", [2, 86_400 * 3, -86_400 * 3])
def test_a_lasting_jump_is_one_break(stamping, jump_s):
    stamps = stamping(TRUE + jump_s * (TRUE >= 30))
    timeline = SampleClock(stamps)
    assert timeline.breaks == [30 * RATE]
    assert rate_from_timestamps(timeline, stamps)[0] == RATE


def test_trials_recorded_with_pauses_between_them_keep_their_rate():
    stamps = in_bursts(TRUE + 3 * (TRUE // 4), 10)
    timeline = SampleClock(stamps)
    assert timeline.breaks == list(range(4 * RATE, len(TRUE), 4 * RATE))
    assert rate_from_timestamps(timeline, stamps)[0] == RATE


def test_lost_packets_do_not_shift_later_cues():
    kept = np.arange(len(TRUE)) % 500 >= 5
    timeline = SampleClock(TRUE[kept])
    (cue,) = timeline.place([Cue(55.0, 0, "late")], RATE)
    assert timeline.breaks == []
    assert TRUE[kept][round(cue.onset_s * RATE)] == pytest.approx(55, abs=0.02)
    assert rate_from_timestamps(timeline, TRUE[kept]) == (RATE, [])


def test_cues_keep_their_order_when_the_clock_starts_again():
    cues = [Cue(5, 0, "a"), Cue(25, 10, "b"), Cue(5, 0, "c"), Cue(26, 0, "d")]
    placed = SampleClock(TRUE % 30).place(cues, RATE)
    assert [cue.onset_s for cue in placed] == pytest.approx([5, 25, 35, 56])
    assert placed[1].duration_s == pytest.approx(5)


def test_an_odd_rate_is_called_uncertain():
    stamps = in_bursts(TRUE * 1.07, 10)
    rate, (notice,) = rate_from_timestamps(SampleClock(stamps), stamps)
    assert rate == pytest.approx(RATE / 1.07, abs=0.1)
    assert "--rate" in notice
