"""A stream that arrives late holds the service, as far as its stamps show that."""

import time
from contextlib import closing

import numpy as np
import pytest

from bci_online import Controller
from bci_online.headset.headset import Headset
from bci_online.headset.requirements import StreamRequirements
from bci_online.live.arming import Arming
from bci_online.live.loaded import load
from bci_online.live.loop import LiveLoop
from bci_online.live.service import Service
from bci_online.sources.simulation.headset import SyntheticHeadset
from bci_online.transport.publisher import Publisher
from tests.rigs import PATIENCE_S, Port, free_endpoint, until

RATE = 128
EAGER = 0.01  # a threshold that any evidence at all reaches


@pytest.fixture(scope="module")
def efforts():
    headset = SyntheticHeadset(seed=1)
    return np.concatenate([headset.read(2 * RATE, name) for name in ["left", "right"] * 20])


def test_it_holds_and_says_why_until_the_stream_has_caught_up(rig, efforts):
    control, amplifier, listener = free_endpoint(), rig.amplifier(samples=efforts), rig.listener
    with closing(Port()) as port, Controller(control, timeout=PATIENCE_S) as controller:
        rig.run("--control", control, "--serial", port.name, "--threshold", EAGER)
        amplifier.connected().origin -= 3 + 6
        amplifier.send(6 * RATE)  # enough to re-centre on, so that only the delay holds it
        amplifier.play()
        late = listener.state("poor_signal", "s late")
        assert "--max-delay" in late["warning"]
        # For its first second, the opening burst may also pass for too high a rate.
        listener.next("prediction", lambda prediction: prediction["sample"] > 7.5 * RATE)
        controller.start_trial(3, attempt="left")
        decision = listener.next("decision")
        assert (decision["label"], decision["quality"], decision["moved"]) == (None, "late", [])
        fields = "quality", "label", "evidence", "effort", "move"
        held = {tuple(map(m.get, fields)) for m in listener.of("prediction", after=late)}
        assert held == {("late", None, None, None, None)}
        assert not listener.of("command", after=late)
        assert {status["state"] for status in listener.of("status", after=late)} == {"poor_signal"}
        assert set(port.since(late["time"] + 0.2)) == {"hold"}

        amplifier.pause()
        amplifier.send(3 * RATE)
        caught_up_at = amplifier.position
        amplifier.play()
        listener.state("warming_up", "caught up")
        assert listener.next("command")["sample"] > caught_up_at
        assert listener.state("decoding")["warning"] is None


def test_a_service_that_skips_nothing_withholds_late_windows_from_its_other_users(rig, model):
    """As in a session that is recording, whose feedback and therapy go by the hops."""
    amplifier, hops = rig.amplifier(), []
    with Publisher(rig.endpoint) as publisher, Headset(StreamRequirements(rig.name)) as headset:
        service = Service(load(model), publisher, Arming(time.monotonic, "armed"))
        service.on_window, loop = hops.append, LiveLoop(headset, service)
        until(lambda: loop.step() or headset.link)
        amplifier.connected().play()
        until(lambda: loop.step() or hops)
        amplifier.origin -= 3
        until(lambda: loop.step() or hops[-1].prediction.quality == "late")
    assert hops[0].posterior.probabilities is not None
    assert (hops[-1].posterior.probabilities, hops[-1].may_move) == (None, False)


@pytest.mark.parametrize(("offset_s", "options"), [(-1000, ()), (-3, ("--max-delay", 4))])
def test_stamps_that_are_only_offset_do_not_hold_it(rig, efforts, offset_s, options):
    amplifier = rig.amplifier(samples=efforts)
    listener = rig.run("--threshold", EAGER, *options)
    amplifier.connected().origin += offset_s
    amplifier.play()
    listener.next("prediction", lambda prediction: prediction["sample"] > 2 * RATE)
    assert {prediction["quality"] for prediction in listener.of("prediction")} == {"ok"}
