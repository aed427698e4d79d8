"""What the pages are told of therapy, and blocks that are left out, on a clock of the test's."""

import pytest

from bci_online.session import commands, updates
from bci_online.session.folder import Folder
from bci_online.session.sham import read_donor
from tests.session.earlier import add_block, add_rest, review
from tests.session.test_modes import (
    QUICK,
    give_block,
    imagines,
    in_use,
    movements,
    never_imagines,
    practise,
)
from tests.simulated import patient


@pytest.fixture
def folder(tmp_path):
    return Folder("p01", tmp_path)


@pytest.mark.parametrize("mode", ["assisted", "passive"])
def test_therapy_is_given_with_a_generic_decoder_which_knows_no_rest(folder, mode):
    add_rest(folder)
    assert review(folder).decoder.is_generic
    lab, trials = give_block(folder, imagines, mode=mode, therapy_trials=2)
    assert [movement.started_by for movement in movements(trials)] == 4 * [mode]
    rows = lab.display["therapy"]
    assert {row["cue"] for row in rows if row["decoded"]} == {"left", "right"}
    assert len(rows) == 7 and not any(row["is_unusable"] for row in rows)


@pytest.mark.parametrize("has_rested", [False, True], ids=["no decoder", "generic"])
def test_an_assisted_sham_waits_for_the_decoder_as_the_real_arm_does(tmp_path, has_rested):
    def shown(name, **settings):
        folder = Folder(name, tmp_path)
        if has_rested:
            add_rest(folder)
            review(folder)
        lab, trials = give_block(folder, imagines, mode="assisted", therapy_trials=2, **settings)
        assert {trial.cued.arm for trial in trials} == {name}
        displays = [
            update.display for update in lab.updates if isinstance(update, updates.DisplayState)
        ]
        rows = lab.display["therapy"]
        return (
            {(display["lacking"], display["bar_for"]) for display in displays},
            [(row["cue"], row["started_by"], row["decoded"] in (None, "rest")) for row in rows],
            lab.display["device"],
        )

    assert shown("sham", sham_share=1.0) == shown("real")


def test_an_assisted_sham_starts_movements_once_the_decoder_could(folder):
    practise(folder)
    lab, trials = give_block(folder, never_imagines, mode="assisted", sham_share=0.5)
    assert {movement.started_by for movement in movements(trials)} == {"sham", "assisted"}
    assert {row["started_by"] for row in lab.display["therapy"]} == {"attempt", "assisted", None}
    assert lab.display["lacking"] is None


def test_a_trial_without_usable_signal_is_marked(folder):
    practise(folder)
    with in_use(folder, imagines, therapy_trials=2, therapy_rest_trials=1) as lab:
        pull = lab.amplifier.pull

        def pull_with_a_loose_lead_in_left_trials(*words):
            samples, stamps = pull(*words)
            if lab.display["label"] == "left":
                samples[:, :3] *= 100
            return samples, stamps

        lab.amplifier.pull = pull_with_a_loose_lead_in_left_trials
        lab.start_therapy()
        lab.finish_block()
    marks = {(row["cue"], row["is_unusable"]) for row in lab.display["therapy"]}
    assert marks == {("left", True), ("right", False), ("rest", False)}


def test_a_left_out_block_sets_no_limit_and_lends_no_timing(folder):
    def todays_rest_trials():
        lab.send(commands.SetPlan(patient(folder).plan))
        lab.wait(0.2)
        return lab.display["limit"]["todays_trials"]

    practise(folder)
    other = Folder("p02", folder.path.parent)
    with in_use(folder, imagines, therapy_trials=2) as lab:
        path = lab.start_therapy()
        lab.finish_block()
        assert todays_rest_trials() == 3 and read_donor("p01", other)
        folder.leave_out(path.name, True)
        assert todays_rest_trials() == 0 and read_donor("p01", other) is None
        folder.leave_out(path.name, False)
        assert todays_rest_trials() == 3


def test_a_left_out_block_of_practice_is_marked(folder):
    add_rest(folder)
    add_block(folder)
    folder.leave_out(add_block(folder).name, True)
    assert [block.is_left_out for block in review(folder, decoding=QUICK).blocks] == [False, True]
