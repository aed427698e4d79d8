import math

import pytest

from bci_online.decoding.accumulator import Posterior
from bci_online.decoding.policy import CommandTrigger, IntentTracker
from bci_online.decoding.readout import Readout

PLAIN = Readout(commands=2, has_rest=True, evidence_s=0.5)
WITHHELD = Posterior(None, None, "flat: C3")


def believed(left, right=0.0, trouble=None):
    probabilities = [left, right, 1 - left - right]
    return Posterior(probabilities, probabilities, trouble)


def fired(posteriors):
    """At eight windows a second, with evidence that follows at once."""
    intent, trigger, found = IntentTracker(Readout(2, True, 0), 0.125), CommandTrigger(0.8), []
    for at, posterior in enumerate(posteriors):
        intent.add(posterior)
        if (label := trigger(intent.evidence, posterior, 0.125)) is not None:
            found.append((at, label))
    return found


def efforts(posteriors, readout=PLAIN):
    intent = IntentTracker(readout, 0.125)
    return [intent.add(posterior) or intent.effort for posterior in posteriors]


@pytest.mark.parametrize("hop_s", [0.05, 0.25])
def test_evidence_builds_at_the_same_pace_for_any_hop(hop_s):
    intent = IntentTracker(PLAIN, hop_s)
    for _ in range(round(0.5 / hop_s)):
        intent.add(believed(1))
    assert intent.evidence == pytest.approx([1 - 1 / math.e, 0])


def test_one_long_effort_gives_one_command():
    assert fired([believed(0.7)] * 3 + [believed(0.9)] * 100) == [(3, 0)]


@pytest.mark.parametrize(
    "lapse", [[WITHHELD] * 40, [believed(0.9, 0, "loud")] * 40, [believed(0.1)] * 15]
)
def test_a_lapse_in_the_middle_of_an_effort_gives_no_second_command(lapse):
    assert fired([believed(0.9)] * 20 + lapse + [believed(0.9)] * 5) == [(0, 0)]


def test_a_second_effort_gives_a_second_command():
    assert fired([believed(0.9)] * 4 + [believed(0.1)] * 16 + [believed(0.9)]) == [(0, 0), (20, 0)]


def test_another_class_without_rest_between_waits_twice_the_pause():
    assert fired([believed(0.9)] + [believed(0, 0.9)] * 40) == [(0, 0), (32, 1)]


def test_an_effort_needs_more_to_start_than_to_go_on():
    assert efforts(map(believed, (0.7, 0.85, 0.6, 0.4, 0.7))) == [None, 0, 0, None, None]


@pytest.mark.parametrize("trouble", [WITHHELD, believed(1, 0, "loud")])
def test_trouble_ends_an_effort_and_gives_no_command(trouble):
    assert efforts([believed(1), trouble]) == [0, None]
    assert fired([trouble] * 20) == []


def test_a_decoder_that_does_not_know_rest_has_no_efforts():
    assert efforts([Posterior([1, 0], [1, 0], None)], Readout(2, False, 0.5)) == [None]


def test_no_effort_lasts_over_45_s_without_a_pause():
    found = efforts([believed(0.9)] * 400 + [believed(0.1), believed(0.9)])
    assert found == [0] * 360 + [None] * 41 + [0]
