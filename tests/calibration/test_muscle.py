"""A class that is told from rest by tension alone must not pass for imagery."""

from dataclasses import replace

import numpy as np
import pytest

from bci_online.calibration.comparing.retest import retest
from bci_online.calibration.procedure import calibrate_dataset
from bci_online.calibration.report.page import write_report
from bci_online.calibration.trials.dataset import build_dataset
from bci_online.decoding.settings import Settings
from bci_online.sources.simulation.headset import SyntheticHeadset
from bci_online.sources.simulation.session import synthetic_recording


def straining(size_uv, seed=0):
    """A synthetic person who imagines nothing, and tenses at each cue for `grasp`."""
    recording = synthetic_recording(classes=("grasp",), trials_per_class=12, seed=seed)
    samples = SyntheticHeadset("epoc", classes=("grasp",), seed=seed).read(len(recording.samples))
    random = np.random.default_rng(seed)
    for cue in recording.cues:
        if cue.name == "grasp":
            trial = samples[round(cue.onset_s * recording.rate) :][: round(4 * recording.rate)]
            trial += random.normal(0, size_uv, trial.shape)
    return replace(recording, samples=samples)


@pytest.mark.parametrize("size_uv", [2, 5])
def test_the_verdict_the_report_and_evaluate_say_that_it_looks_like_muscle(size_uv, tmp_path):
    outcome = calibrate_dataset(build_dataset([straining(size_uv)], Settings(folds=3)))
    assert outcome.scores.muscle == ("grasp",)
    assert "grasp looks like muscle" in outcome.calibration.verdict
    assert retest(outcome.calibration, [straining(size_uv, 1)], Settings()).muscle == ("grasp",)
    if size_uv == 5:
        write_report(outcome, tmp_path / "report.html")
        assert "but it looks like muscle" in (tmp_path / "report.html").read_text("utf-8")


def test_imagery_does_not(epoc_calibration):
    assert epoc_calibration.summary()["muscle"] == []
    assert "muscle" not in epoc_calibration.verdict
