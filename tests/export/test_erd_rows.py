"""ERD by trial and by day, on synthetic blocks whose power is known."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from bci_online.session import channel_names
from bci_online.session.folder import Folder
from bci_online.session.learning.erd_history import ErdHistory
from bci_online.session.person_settings import PersonSettings, save_settings
from tests.export import study
from tests.export.study import add_cued, cap_off, scaled, table

GRASPS = 12 * ["grasp"]
RELEASED = Path(__file__).parents[1] / "session/format3/synthetic-real"


def history_of(folder):
    return ErdHistory(folder, ())


def page(folder, history=None):
    """The page's rows, by band and electrode."""
    rows = (history or history_of(folder)).rows((), lambda: None)
    return {(row.band, row.electrode): row for row in rows}


def assert_the_export_equals(rows, folder):
    (visit,) = table("--visits", folder.path)
    for (band, electrode), row in rows.items():
        cells = [visit[f"erd_{band}_{electrode}_grasp{end}"] for end in ("", "_low", "_high")]
        assert cells == [str(round(value, 1)) for value in (row.percent, row.low, row.high)]


@pytest.mark.parametrize("moved", [None, (3, 4)])
def test_the_rebound_is_not_taken_for_rest(folder, moved):
    add_cued(folder, GRASPS, moved, scaled(2, 4, 6))
    row = page(folder)["beta", "C3"]
    assert row.low < 0 < row.high < 40
    rests = [row for row in table("--trials", folder.path) if row["cue"] == "rest"]
    assert len(rests) == (0 if moved else 12)
    assert all(float(row["erd_beta_C3"]) < 100 for row in rests)


def test_rest_waits_for_a_movement_that_outlasts_its_trial(folder):
    add_cued(folder, GRASPS, (3.5, 6), scaled(3, 6, 8))
    add_cued(without_rebound := Folder("p02", folder.path.parent), GRASPS, (3.5, 6))
    assert page(folder) == page(without_rebound)
    assert page(folder)["beta", "C3"].trials == 12


@pytest.mark.parametrize(("start_s", "overlap_s"), [(2.5, "0.0"), (1.25, "0.25")])
def test_the_devices_movement_is_not_measured_and_early_trials_stay(folder, start_s, overlap_s):
    add_cued(folder, GRASPS, (start_s, 4), scaled(0.3, start_s, 4))
    row = page(folder)["beta", "C3"]
    assert row.trials == 12 and row.low < 0 < row.high
    assert {row["moved_in_erd_s"] for row in table("--trials", folder.path)} == {overlap_s}


@pytest.mark.parametrize("noise_uv", [4, 45])
def test_a_cap_that_is_off_gives_a_blank_with_its_reason(folder, noise_uv):
    add_cued(folder, GRASPS, (), cap_off(noise_uv))
    assert {(row.percent, row.reason) for row in page(folder).values()} == {
        (None, "the cap was off")
    }
    trials, (visit,) = table("--trials", folder.path), table("--visits", folder.path)
    assert {(row["erd_mu_C3"], row["blank_erd"]) for row in trials} == {("", "the cap was off")}
    assert (visit["erd_mu_C3_grasp"], visit["blank_erd"]) == ("", "the cap was off")
    assert (visit["attempts"], visit["unusable"]) == ("0", "12")


def test_the_trials_before_the_cap_came_off_are_kept(folder):
    add_cued(folder, GRASPS, (), cap_off(45, first=5))
    row = page(folder)["beta", "C4"]
    assert row.trials == 5 and row.low < 0 < row.high


@pytest.mark.parametrize("gain", [0, 12])
def test_one_failed_electrode_is_blank_and_the_other_is_not(folder, gain):
    add_cued(
        folder, GRASPS, None, lambda samples, _: np.multiply(samples[:, 0], gain, samples[:, 0])
    )
    rows = page(folder)
    assert (rows["mu", "C3"].percent, rows["mu", "C3"].reason) == (None, "poor signal at C3")
    assert (rows["mu", "C4"].trials, rows["mu", "C4"].laterality) == (12, None)


@pytest.mark.parametrize(("side", "sign"), [(None, 1), ("right", 1), ("left", -1)])
def test_laterality_is_positive_towards_the_lesion(folder, side, sign):
    add_cued(folder, GRASPS, None, scaled(0.5, channels=0))
    save_settings(folder, PersonSettings(affected_side=side))
    row = page(folder)["beta", "C3"]
    assert row.percent == pytest.approx(-75, abs=6) and sign * row.laterality > 0.7
    assert row.positive_towards == ("lesioned hemisphere" if side else "left hemisphere")
    (visit,) = table("--visits", folder.path)
    assert float(visit["laterality_beta_C3_C4_grasp"]) == round(row.laterality, 2)


def test_laterality_is_blank_without_an_erd(folder):
    add_cued(folder, GRASPS)
    rows = page(folder).values()
    assert all(row.percent is not None and row.laterality is None for row in rows)


def test_a_block_that_was_summed_up_half_written_is_summed_up_again(folder):
    path = add_cued(folder, GRASPS, (3, 4), scaled(0.7))
    whole, history = path.read_bytes(), history_of(folder)
    path.write_bytes(whole[: len(whole) // 3])
    assert page(folder, history)["mu", "C3"].trials == 3
    path.write_bytes(whole)
    assert {row["erd_mu_C3"] != "" for row in table("--trials", folder.path)} == {True}
    assert page(folder, history)["mu", "C3"].trials == 12
    assert_the_export_equals(page(folder), folder)
    path.with_suffix(".erd").unlink()
    assert_the_export_equals(page(folder, history), folder)


def test_a_released_erd_file_is_worked_out_again(tmp_path):
    folder = Folder.at(shutil.copytree(RELEASED, tmp_path / "study/released"))
    rows = page(folder)
    assert rows["mu", "FC6"].trials == 9
    for path in folder.path.glob("*.erd"):
        path.unlink()
    assert_the_export_equals(rows, folder)


def test_blocks_that_are_left_out_or_misnamed_count_on_neither(folder, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(study, "CHANNELS", ("C4", "C3", *study.CHANNELS[2:]))
        add_cued(folder, GRASPS, (3, 4))
    channel_names.save_naming(
        folder, channel_names.ChannelNaming(stream="cap", channel_names=study.CHANNELS)
    )
    add_cued(folder, GRASPS, (3, 4)).with_suffix(".skip").touch()
    add_cued(folder, GRASPS[:5])
    assert page(folder)["mu", "C3"].trials == 5
    assert_the_export_equals(page(folder), folder)
    assert table("--trials", folder.path)[0]["blank_erd"] == "the channels had other names"
