"""Judging arrivals, on a simulated clock."""

import numpy as np
import pytest

from bci_online.headset.flow import FlowMonitor
from bci_online.headset.rate import RateMeter

RATE = 200


def steady(start_s, stop_s, every_s=0.1, signal_s=0.1):
    return [(now, round(signal_s * RATE)) for now in np.arange(start_s, stop_s - 1e-9, every_s)]


def flood(start_s, signal_s):
    """A backlog, which comes in pieces."""
    return steady(start_s, start_s + signal_s / 100, every_s=0.005, signal_s=0.5)


def follow(arrivals, paused=(0, 0)):
    """The times of skipped arrivals and of stalls, polling between arrivals as the service does."""
    flow, skipped, stalls = FlowMonitor(RATE, 0), [], []
    polls = [(now, 0) for now in np.arange(0, arrivals[-1][0], 0.125)]
    for now, count in sorted(
        arrivals + [poll for poll in polls if not paused[0] < poll[0] < paused[1]]
    ):
        if flow.lateness(count, 0, now) and count:
            skipped.append(now)
        if flow.is_stalled(now):
            stalls.append(now)
    return skipped, stalls


@pytest.mark.parametrize(
    "arrivals",
    [
        pytest.param(steady(0, 10), id="real time"),
        pytest.param(steady(0, 3, every_s=0.01), id="ten times as fast"),
        pytest.param(steady(0, 10, 0.5, 0.5), id="half-second bursts"),
        pytest.param(steady(2, 12, 2, 2), id="two-second bursts"),
        pytest.param(flood(0, 60) + steady(0.7, 3), id="a minute at once"),
        pytest.param([*steady(0, 2), (2.5, 120), *steady(2.6, 4)], id="a hiccup"),
    ],
)
def test_a_healthy_sender_is_neither_stalled_nor_skipped(arrivals):
    assert follow(arrivals) == ([], [])


def test_very_long_bursts_are_never_skipped_and_stall_only_until_their_rhythm_is_known():
    skipped, stalls = follow(steady(0, 20, 3, 3))
    assert skipped == []
    assert max(stalls) <= 3


def test_a_stall_shows_within_a_second_even_after_a_fast_sender():
    _, stalls = follow([*steady(0, 2, every_s=0.01), (5, 20)])
    assert stalls[0] < 3


@pytest.mark.parametrize("paused", [(0, 0), (2, 12)], ids=["sender", "service"])
def test_the_backlog_of_a_pause_is_skipped_and_little_else(paused):
    backlog = flood(12, 10)
    skipped, _ = follow(steady(0, 2) + backlog + steady(12.1, 15), paused)
    assert {now for now, _ in backlog} <= set(skipped)
    assert max(skipped) < 12.8


def test_a_backlog_that_trickles_in_is_skipped_to_its_end():
    skipped, _ = follow(steady(0, 2) + steady(6, 10, signal_s=0.2) + steady(10, 12))
    assert 9.7 < max(skipped) < 10.8


def test_a_backlog_does_not_excuse_the_next_one():
    second = flood(17, 5)
    skipped, _ = follow(steady(0, 2) + flood(12, 10) + second)
    assert {now for now, _ in second} <= set(skipped)


@pytest.mark.parametrize("pause_s", [0.35, 0.65, 1.9])
def test_a_sender_that_pauses_within_its_backlog_has_the_rest_skipped_too(pause_s):
    def part(start_s, signal_s):
        return steady(start_s, start_s + signal_s / 10, every_s=0.01)

    first_s = 2 if pause_s > 1 else 0.2
    rest = part(12 + first_s / 10 + pause_s, 8)
    skipped, _ = follow(steady(0, 2) + part(12, first_s) + rest)
    decoded_s = sum(count for now, count in rest if now not in skipped) / RATE
    assert decoded_s < 1  # too little to fill a window


def test_a_fast_crystal_does_not_pass_for_the_return_of_lost_samples():
    skipped, _ = follow(steady(0, 2) + steady(12, 300, every_s=0.0995))
    assert max(skipped) < 12.5


def test_a_sender_that_turns_to_long_bursts_in_a_stall_is_not_locked_out():
    bursts = [piece for start_s in range(11, 40, 2) for piece in flood(start_s, 2)]
    skipped, _ = follow(steady(0, 5) + bursts)
    assert max(skipped) < 14


def test_decoding_resumes_soon_when_the_missing_samples_never_come():
    skipped, _ = follow(steady(0, 2) + steady(12, 15))
    assert max(skipped) < 12.5


def test_a_sender_of_long_bursts_recovers_from_a_stall():
    skipped, _ = follow(steady(0, 6, 2, 2) + steady(11, 30, 2, 2))
    assert 11 <= max(skipped) <= 13


def test_a_machine_that_cannot_keep_up_skips_rather_than_lags():
    flow = FlowMonitor(RATE, 0)
    causes = [flow.lateness(20, 20 * step, now=0.2 * step) for step in range(1, 12)]
    assert causes[0] is None
    assert "faster than this machine" in next(filter(None, causes))


def verdicts(arrivals):
    meter, slow = RateMeter(RATE), []
    for now, count in arrivals:
        meter.add(count, now)
        if meter.too_slow:
            slow.append(now)
    return meter, slow


def test_a_slow_stream_is_known_before_its_first_window_is_full():
    meter, slow = verdicts(steady(0, 5, signal_s=0.055))
    assert slow[0] < 2
    assert meter.delivered() == pytest.approx(110)


def test_a_slow_stream_is_believed_again_once_it_has_recovered():
    _, slow = verdicts(steady(0, 5, signal_s=0.055) + steady(5, 10))
    assert 5 < slow[-1] < 6.7


@pytest.mark.parametrize(
    "arrivals",
    [steady(0, 3) + steady(8, 12), steady(0, 20, 2, 2), steady(0, 9, every_s=0.105)],
    ids=["one gap", "bursts", "a sender that oversleeps"],
)
def test_an_uneven_stream_is_not_slow(arrivals):
    meter, slow = verdicts(arrivals)
    assert slow == []
    assert not meter.may_be_fast


def paced(speed, stamp_speed, seconds=6, **known):
    meter = RateMeter(RATE, **known)
    for now, count in steady(0, seconds, signal_s=0.1 * speed):
        meter.add(count, now, 1000 + now * stamp_speed)
    return meter


@pytest.mark.parametrize(("speed", "stamp_speed"), [(2, 1), (2, 2), (1.25, 1), (8, 1)])
def test_a_stream_above_its_declared_rate_is_doubted_at_once_then_refused(speed, stamp_speed):
    early = paced(speed, stamp_speed, seconds=0.7)
    assert (early.may_be_fast, early.too_fast) == (True, False)
    assert paced(speed, stamp_speed).too_fast


def test_a_replay_is_known_by_its_source_or_by_stamps_far_ahead_of_the_clock():
    assert not paced(2, 2, is_replay=True).may_be_fast
    assert not paced(10, 10).may_be_fast


def test_a_link_that_catches_up_is_not_fast():
    meter = RateMeter(RATE)
    for now, count in steady(0, 5) + steady(5, 7, signal_s=0.14) + steady(7, 9):
        meter.add(count, now, now)
        assert not meter.may_be_fast
