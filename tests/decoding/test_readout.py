import math

import pytest

from bci_online.decoding.readout import Blend, Readout


def test_a_plain_readout_is_the_softmax():
    found = Readout(2, True, 0.5).probabilities([math.log(5), math.log(2), math.log(3)], [0] * 3)
    assert found == pytest.approx([0.5, 0.2, 0.3])


@pytest.mark.parametrize(("drift", "lead"), [(0.5, 2.5), (40, 2), (-3, 3)])
def test_drift_towards_imagery_is_taken_back_but_no_further_than_rest_could_cause(drift, lead):
    readout = Readout(1, True, 0.5, idle_lead=1.0)
    assert readout.imagery_lead([3, 0], [drift, 0]) == pytest.approx(lead)


def test_other_opinions_move_only_the_classes_that_they_know():
    scores = [*map(math.log, (4, 2, 2, 2)), 0, math.log(5)]
    readout = Readout(3, True, 0.5, blend=Blend(classes=(0, 2), weights=(0.0, 1.0)))
    assert readout.probabilities(scores, [0] * 6) == pytest.approx([0.1, 0.2, 0.5, 0.2])
