"""Telling a late stream by its stamps, on a made-up clock."""

import numpy as np
import pytest

from bci_online.headset.delay import DelayMeter

START = 5000.0


def late_times(age_s, seconds=60, **options):
    """When it is late, of a block each 0.1 s whose newest stamp is `age_s(time)` old."""
    meter, late = DelayMeter(**options), []
    for time_s in np.arange(0, seconds, 0.1):
        meter.add(START + time_s - age_s(time_s), START + time_s)
        if meter.late_by_s is not None:
            late.append(time_s)
    return late


@pytest.mark.parametrize(
    ("age_s", "first_s", "last_s"),
    [
        pytest.param(lambda time_s: 3, 0.3, 59.9, id="from the start"),
        pytest.param(lambda time_s: 3 if 10 <= time_s < 30 else 0.05, 10.3, 29.9, id="for a while"),
        pytest.param(
            lambda time_s: 0.5 * time_s, 2.4, 59.9, id="ever later, beyond any first delay"
        ),
        pytest.param(
            lambda time_s: 30 - 2 * time_s if time_s < 15 else 3 * (time_s > 20),
            20.4,
            59.9,
            id="backlog",
        ),
        pytest.param(lambda time_s: 86_400 if time_s < 10 else 3, 10.3, 59.9, id="clock set right"),
    ],
)
def test_true_stamps_show_a_delay_for_as_long_as_it_lasts(age_s, first_s, last_s):
    late = late_times(age_s)
    assert (late[0], late[-1]) == pytest.approx((first_s, last_s), abs=0.11)
    assert np.diff(late).max() < 0.11


@pytest.mark.parametrize("offset_s", [-1.7e9, START], ids=["Unix time", "time since its start"])
@pytest.mark.parametrize(
    ("delay_s", "first_s", "last_s"),
    [
        pytest.param(lambda time_s: 1.5 * (10 <= time_s < 16), 10.3, 15.9, id="for a while"),
        pytest.param(lambda time_s: 3 * (time_s >= 10), 10.3, 20, id="or lost samples"),
        pytest.param(
            lambda time_s: max(0, 3 - 4 * time_s) + 3 * (20 <= time_s < 25),
            20.3,
            24.9,
            id="after an opening backlog",
        ),
    ],
)
def test_another_clock_shows_a_rise_in_the_delay_for_ten_seconds_at_most(
    offset_s, delay_s, first_s, last_s
):
    late = late_times(lambda time_s: offset_s + delay_s(time_s))
    assert (late[0], late[-1]) == pytest.approx((first_s, last_s), abs=0.11)
    assert np.diff(late).max() < 0.11


def test_a_long_silence_is_not_taken_for_a_jump_of_the_clock():
    meter = DelayMeter()
    meter.add(1.7e9, START)
    for time_s in (14, 14.1, 14.2, 14.3):  # 11 s of the backlog were skipped, and 3 s remain
        meter.add(1.7e9 + time_s - 3, START + time_s)
    assert meter.late_by_s == pytest.approx(3)
    assert meter.age_s(1.7e9 + 11.3, START + 14.3) is None


def test_a_steady_delay_is_never_taken_for_drift():
    assert late_times(lambda time_s: 1.5, seconds=3600)[-1] > 3599


@pytest.mark.parametrize(
    "age_s",
    [
        pytest.param(lambda time_s: -1.7e9, id="Unix time"),
        pytest.param(lambda time_s: START, id="time since the amplifier started"),
        pytest.param(lambda time_s: 0.8, id="a latency subtracted"),
        pytest.param(lambda time_s: -3, id="ahead"),
        pytest.param(lambda time_s: 12 - 0.002 * time_s, id="another clock that drifts nearer"),
        pytest.param(lambda time_s: 0.004 * time_s, id="counted from a slow crystal"),
        pytest.param(lambda time_s: START + 0.14 * time_s, id="counted by a program that sleeps"),
        pytest.param(lambda time_s: -0.5 * time_s, id="replay at 1.5"),
        pytest.param(
            lambda time_s: -60 - 19 * min(time_s, 30) + 5 * (time_s > 30),
            id="replay at 20 that is far ahead, then a pause",
        ),
        pytest.param(lambda time_s: -999 * time_s, id="replay at 1000"),
        pytest.param(lambda time_s: 86_400 * (time_s > 10), id="clock set back by a day"),
        pytest.param(
            lambda time_s: 2 * (round(time_s * 10) % 20 == 0), id="the start of a long chunk"
        ),
    ],
)
def test_stamps_of_a_prompt_stream_never_lock_it_out_in_an_hour(age_s):
    assert not late_times(age_s, seconds=3600)


def test_a_larger_limit_admits_a_fixed_offset_and_still_sees_a_delay():
    late = late_times(lambda time_s: 3 + 3 * (time_s > 20), max_delay_s=4)
    assert late[0] == pytest.approx(20.4, abs=0.11)


def test_only_stamps_in_lsl_time_have_an_age():
    meter = DelayMeter()
    ages_s = [meter.age_s(stamp, START) for stamp in (START - 0.25, START + 1, 1.7e9, 0.0)]
    assert ages_s == [0.25, None, None, None]
