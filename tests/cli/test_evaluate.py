import json

import pytest

from bci_online import Calibration, calibrate
from bci_online.sources.simulation.save import save_session
from bci_online.sources.simulation.session import synthetic_recording
from tests.support import assert_refused, cli

FLAGS = ("--events", "left,right", "--rest", "rest", "--hop", 0.5)


def test_methods_are_compared_leaving_one_file_out(runs):
    folds = "--split", "files", "--folds", 2  # here --folds counts only the inner folds
    done = cli("evaluate", *runs, *FLAGS, *folds, "--method", "mdsm,csp-lda", "--jobs", 2, "--json")
    results = json.loads(done.stdout)
    assert (results["validation"], list(results["methods"])) == (
        "leaving one file out",
        ["mdsm", "csp-lda"],
    )
    for result in results["methods"].values():
        assert (result["trials"], result["chance"]) == (36, pytest.approx(0.5))
        assert 0.5 < result["interval"][0] < result["accuracy"]
        assert result["commands"]["hit"] > result["commands"]["wrong"]
        assert min(result["fit_s"], result["step_us"], result["bits_per_min"]) > 0


def test_test_files_and_the_learning_curve(runs, tmp_path):
    plot = tmp_path / "curve.png"
    done = cli("evaluate", *runs[:2], "--test", runs[2], *FLAGS, "--method", "mdsm", "--plot", plot)
    assert "12 trials, testing on run2_raw.fif" in done.stdout
    assert [line.split()[0] for line in done.stdout.splitlines()[-4:]] == ["4", "8", "12", "24"]
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_folds_of_trials(runs):
    done = cli("evaluate", *runs[:2], *FLAGS, "--method", "mdrm", "--folds", 3, "--jobs", 1)
    assert "24 trials, 3 folds of whole trials" in done.stdout


def test_mistakes_are_named(runs):
    assert_refused(cli("evaluate", runs[0], "--test", runs[0], *FLAGS), "same recording")
    assert_refused(cli("evaluate", runs[0], *FLAGS, "--parameters", "ridge=3"), "unknown parameter")


@pytest.fixture(scope="module")
def model(runs, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "p.npz"
    calibrate(runs[0], "left=open,right=close", rest="rest", hop=0.25).save(path)
    return path


def test_a_saved_calibration_is_scored_with_the_cues_it_remembers(model, runs):
    words = ("evaluate", "--model", model, *runs[1:], "--json")
    usual, strict = (
        json.loads(cli(*words, *more).stdout)["methods"]["ensemble"]
        for more in ((), ("--threshold", 0.999))
    )
    assert (usual["trials"], usual["fit_s"]) == (24, None)
    assert usual["above_chance"]
    assert usual["commands"]["hit"] > strict["commands"]["hit"]
    low, high = usual["commands"]["false_interval"]
    assert low <= Calibration.load(model).summary()["commands"]["false_per_min"] <= high


def test_a_model_that_does_not_fit_is_refused(model, runs, tmp_path):
    other = tmp_path / "other_raw.fif"
    save_session(synthetic_recording(3, trials_per_class=1), other)
    for words, cause in [
        ((other,), "lacks AF3"),
        ((runs[0],), "was calibrated from run0_raw.fif"),
        ((runs[1], "--events", "left,right"), "does not know left and right"),
        ((runs[1], "--window", 1), "--window has no effect"),
    ]:
        assert_refused(cli("evaluate", "--model", model, *words), cause)


def test_one_class_with_idle(runs):
    words = ("--events", "left", "--rest", "rest", "--idle", runs[2], "--hop", 0.5, "--jobs", 1)
    shown = cli("evaluate", *runs[:2], *words, "--method", "csp-lda").stdout
    assert "36 trials, leaving one file out. Chance is 66.7%" in shown
    assert "95% interval" in shown
