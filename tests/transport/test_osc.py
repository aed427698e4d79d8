"""What OSC tells of doubt, of the signal and of the player."""

import pytest

from bci_online.messages import Prediction, Status
from bci_online.transport.osc import local_target, osc_output
from tests.rigs import Announcer, osc_arguments, osc_receiver


def sent(address, *messages):
    with osc_receiver() as (target, received), osc_output(*local_target(target)) as output:
        for message in messages:
            output(message)
    return osc_arguments(received, address)


def status(state, **fields):
    return Status(seq=0, time=0, state=state, detail="in detail", **fields)


def prediction(label, quality="ok", doubt=None):
    window = {"seq": 0, "time": 0, "sample": 0, "stream_time": 0, "probabilities": None}
    return Prediction(**window, label=label, quality=quality, doubt=doubt)


def test_each_window_tells_why_it_moves_nothing_and_a_lost_signal_clears_that():
    windows = prediction("left"), prediction("left", doubt="loud"), prediction(None, "flat: C3")
    told = sent("doubt", *windows, status("poor_signal"), status("stalled"))
    assert told == [["", ""], ["loud", ""], ["", "flat: C3"], ["", ""]]


@pytest.mark.parametrize(
    ("state", "warning", "told"),
    [
        ("decoding", None, ""),
        ("warming_up", None, ""),
        ("decoding", "relax the jaw", "relax the jaw"),
        ("searching", None, "in detail"),
        ("stalled", None, "in detail"),
    ],
)
def test_each_status_brings_what_to_tell_the_player(state, warning, told):
    assert sent("warning", status(state, warning=warning)) == [[told]]


def test_the_player_is_sent_at_once_and_again_with_each_status():
    with Announcer() as service:
        player = service.player("Zoë", learning=True, verdict="too soon to say")
    told = ["Zoë", "practise", 1, 0, "too soon to say", "", "left", 2, "right", 1, "rest", 0]
    assert sent("player", status("decoding"), player, *[status("decoding")] * 2) == [told] * 3
