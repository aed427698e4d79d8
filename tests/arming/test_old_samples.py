"""Samples that were held up, by the sender or by the service, must not pass for new ones."""

import numpy as np
import pytest

from bci_online import calibrate
from bci_online.sources.simulation.session import synthetic_recording
from tests.simulated import LAYOUT, RunLab

DAY_S = 86_400.0013  # not a whole number of samples, so the jump is at first in doubt


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("held") / "model.npz"
    recording = synthetic_recording(LAYOUT, trials_per_class=4)
    calibrate(recording, method="mdsm", folds=2).save(path)
    return path


@pytest.mark.parametrize("armed_after_s", [0.1, 0.2, 0.3, 0.4])
@pytest.mark.parametrize("held_for", ["a jump of the clock", "the unit"])
def test_no_window_that_began_before_the_arming_may_move(model, held_for, armed_after_s):
    """The stamps are on another clock, so only the time of arrival tells a sample's age."""
    with RunLab(model, "disarmed") as lab:
        pull, windows = lab.amplifier.pull, []

        def pull_a_day_ahead(*arguments):
            samples, stamps = pull(*arguments)
            return samples, stamps + DAY_S

        lab.service.on_window = windows.append
        if held_for == "a jump of the clock":
            lab.wait(3)
        lab.amplifier.pull = pull_a_day_ahead
        lab.wait(armed_after_s)
        armed_at = lab.clock.now
        assert lab.request("arm") is None
        lab.wait(4)
    first = next(window.prediction for window in windows if window.may_move)
    began = first.stream_time - DAY_S - 2 + 1 / lab.amplifier.stream.rate
    assert armed_at <= began < armed_at + 1


@pytest.mark.parametrize("offset_s", [0, DAY_S], ids=["the LSL clock", "another clock"])
def test_a_backlog_that_comes_in_parts_gives_no_old_decision(model, offset_s):
    """The sender stalls for 6 s, sends half of what it owes, and stays 3 s behind for 6 s."""
    with RunLab(model, "armed") as lab:
        amplifier, pull = lab.amplifier, lab.amplifier.pull

        def pull_with_offset(*arguments):
            samples, stamps = pull(*arguments)
            return samples, stamps + offset_s

        amplifier.pull = pull_with_offset
        lab.wait(4)
        stalled_at = lab.clock.now
        times = stalled_at + np.array([0, 6, 6.1, 12, 12.1])
        amplifier.delay_s = lambda now: np.interp(now, times, [0, 6, 3, 3, 0])
        lab.wait(16)
        predictions = [message for message in lab.messages if message.topic == "prediction"]
        epoch = lab.clock.time() - lab.clock.now
    assert "late" in {prediction.quality for prediction in predictions}
    decoded = [prediction for prediction in predictions if prediction.label]
    ages_s = [each.time - epoch - (each.stream_time - offset_s) for each in decoded]
    assert max(ages_s) < 0.5
    assert decoded[-1].time - epoch > stalled_at + 15
