import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_online.eeg.gaps import GapFinder

RATE = 250
COUNTED = 1000 + np.arange(5 * RATE) / RATE


def feed(finder, samples, stamps, now):
    finder.put(samples, stamps, now)
    return list(iter(lambda: finder.take(now), None))


def breaks(stamps, chunk=10, speed=1):
    """Where the finder cuts, having checked that every sample comes out once and in order."""
    finder, index, stretches = GapFinder(RATE), np.arange(len(stamps)), []
    for at in range(0, len(stamps), chunk):
        now = at / RATE / speed
        stretches += feed(finder, index[at : at + chunk], stamps[at : at + chunk], now)
    stretches += feed(finder, index[:0], stamps[:0], len(stamps) / RATE + 1)
    assert np.concatenate([stretch.samples for stretch in stretches]).tolist() == index.tolist()
    assert all(np.isfinite(stretch.stamps).all() for stretch in stretches)
    return [int(stretch.samples[0]) for stretch in stretches if stretch.jump_s]


def shifted(stamps, at, by_s):
    return stamps + by_s * (np.arange(len(stamps)) >= at)


def stamped_on_arrival(burst, late_s):
    """liblsl counts a chunk's stamps back from the moment it is pushed."""
    lateness = np.random.default_rng(0).uniform(0, late_s, len(COUNTED))
    return COUNTED + lateness[np.arange(len(COUNTED)) // burst]


@given(st.integers(RATE, 4 * RATE), st.integers(1, 3 * RATE), st.integers(1, 400))
def test_any_samples_missing_from_a_counter_are_a_gap_wherever_chunks_end(at, missing, chunk):
    assert breaks(shifted(COUNTED, at, missing / RATE), chunk) == [at]


@pytest.mark.parametrize("jump_s", [3 * 86400, -3 * 86400, 5, -5, 0.4])
def test_a_jump_in_uneven_stamps_is_a_break(jump_s):
    assert breaks(shifted(stamped_on_arrival(10, 0.03), 603, jump_s)) == [603]


def test_gaps_close_together_are_each_found():
    assert breaks(shifted(shifted(stamped_on_arrival(10, 0.01), 500, 1), 520, 1)) == [500, 520]


@pytest.mark.parametrize(("burst", "late_s"), [(1, 0.005), (10, 0.15), (125, 0.1)])
def test_chunks_stamped_on_arrival_have_no_gap(burst, late_s):
    assert breaks(stamped_on_arrival(burst, late_s)) == []


def test_a_late_chunk_that_catches_up_is_no_gap():
    stamps = stamped_on_arrival(10, 0.001)
    stamps[500:600] = np.maximum(stamps[500:600], stamps[599])
    assert breaks(stamps) == []


@pytest.mark.parametrize("burst", [30, 125])
def test_bursts_whose_samples_share_a_stamp_have_no_gap(burst):
    assert breaks(1000 + (np.arange(len(COUNTED)) // burst) * burst / RATE) == []


def test_long_chunks_sent_faster_than_real_time_have_no_gap():
    index = np.arange(len(COUNTED))
    stamps = 1000 + (index // 625) * 0.01 + (index % 625 - 624) / RATE
    assert breaks(stamps, chunk=100, speed=200) == []


def test_a_clock_that_runs_a_little_fast_has_no_gap():
    assert breaks(1000 + np.arange(len(COUNTED)) / 250.6) == []


@pytest.mark.parametrize("nonsense", [np.nan, np.inf, 1e300])
def test_a_nonsense_stamp_comes_out_finite(nonsense):
    stamps = COUNTED.copy()
    stamps[600:] = nonsense
    assert breaks(stamps) == [600]


def test_discarding_counts_held_samples_and_what_was_lost():
    finder, stamps = GapFinder(RATE), shifted(stamped_on_arrival(10, 0.001), 10, 2.0)
    feed(finder, stamps[:10], stamps[:10], now=0)
    assert feed(finder, stamps[10:20], stamps[10:20], now=0.1) == []
    assert finder.discard(stamps[20:30]) == (20, pytest.approx(2, abs=0.01))
    assert [stretch.jump_s for stretch in feed(finder, stamps[30:40], stamps[30:40], 0.2)] == [0]
