"""The whole page, for the kinds of calibration there are."""

import json
import re
from dataclasses import replace
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest
from click.testing import CliRunner

from bci_online.calibration.report import page
from bci_online.cli.calibrate import command
from bci_online.decoding.calibration import Calibration
from bci_online.errors import InputError
from bci_online.recordings.recording import Cue
from bci_online.sources.simulation.session import synthetic_recording

SECTIONS = "verdict confusion time-course erd patterns trials commands dropped settings"


class Report(HTMLParser):
    def __init__(self, outcome, folder):
        super().__init__()
        page.write_report(outcome, folder / "report.html")
        self.source = (folder / "report.html").read_text(encoding="utf-8")
        self.tags, self._words = [], []
        self.feed(self.source)
        self.text = " ".join(self._words)
        self.maps = self.find("img")
        self.charts = [tag for tag in self.find("svg") if tag.get("role") == "img"]
        assert [tag["id"] for tag in self.find("section")] == SECTIONS.split()
        assert "nan" not in re.findall("[a-z]+", self.text)
        assert len(self.source) < 1_500_000

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self._words += data.split()

    def find(self, wanted):
        return [attributes for tag, attributes in self.tags if tag == wanted]


def short(layout=4, **options):
    return synthetic_recording(layout, trials_per_class=5, rate=128, **options)


def test_the_report_is_whole_described_and_needs_nothing_else(outcome, tmp_path):
    with matplotlib.rc_context({"text.usetex": True}):
        report = Report(outcome, tmp_path)
        assert matplotlib.rcParams["text.usetex"]
    assert outcome.calibration.verdict in report.text
    assert f"{outcome.calibration.threshold:g} ← chosen" in report.text
    assert "cut too short" not in report.text
    assert (len(report.maps), len(report.charts)) == (12 + 4, 8 + 4)  # the second terms are ERD
    assert all(tag["alt"] and tag["src"].startswith("data:") for tag in report.maps)
    assert all(tag["aria-label"] for tag in report.charts)
    assert not re.search(r"<script|<link|https?:|@import|#abcd", report.source)
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]


def test_names_from_files_stay_text(outcome_of, tmp_path):
    names = ("<script>alert(1)</script>", r'$\broken{ "左" {{ 7 }}$')
    channels = ("C3", "C4", '"><iframe>', "$_$")
    recording = replace(short(), name="<marquee>.edf", channels=channels, rest=None)
    outcome = outcome_of(recording, events=dict(zip(("left", "right"), names, strict=True)))
    report = Report(outcome, tmp_path)
    assert not {"script", "iframe", "marquee"} & {tag for tag, _ in report.tags}
    assert all(name in report.text for name in (*names, *channels, "<marquee>.edf"))
    assert 'The maps leave out "><iframe> and $_$' in report.text
    assert any('"><iframe>' in tag["alt"] for tag in report.maps)


def test_without_positions_only_the_maps_are_left_out(outcome_of, tmp_path):
    recording = replace(short(), channels=("1", "2", "3", "4"))
    report = Report(outcome_of(recording, method="csp-lda"), tmp_path)
    assert (len(report.maps), len(report.charts)) == (0, 8 + 2)
    assert "There are no scalp maps, since the channel names (1, 2, 3 and 4)" in report.text
    assert "csp-lda is not built on BSML" in report.text


def test_two_channels_of_cut_noise_with_one_window_a_trial(outcome_of, tmp_path):
    recording = replace(
        short(),
        samples=np.random.default_rng(0).normal(0, 10, (20 * 256, 2)),
        channels=("C3", "C4"),
        cues=tuple(Cue(2.0 * at, 2.0, ("left", "right")[at % 2]) for at in range(20)),
        breaks=tuple(range(256, 20 * 256, 256)),
    )
    report = Report(outcome_of(recording), tmp_path)
    assert "✕ No better than chance" in report.text
    assert "cut too short for evidence to build up" in report.text
    assert "There is no rest to count false commands in" in report.text
    assert (len(report.maps), len(report.charts)) == (2, 5)


def test_many_classes_show_a_limited_number_of_pairs(outcome_of, tmp_path):
    recording = short(3, classes=("left", "right", "feet", "tongue"))
    report = Report(outcome_of(recording, method="ensemble"), tmp_path)
    assert "The first 6 of 10 pairs are shown." in report.text
    assert len(report.maps) == 18 + 8


def test_losses_are_listed_and_eog_is_not_taken_for_eeg(outcome_of, tmp_path):
    recording = replace(
        short(5), channels=("Fp1", "C3", "C4", "Cz", "Pz"), rest=None, bad_spans=((4.0, 8.0),)
    )
    recording.samples[:, 4] = 0
    report = Report(outcome_of(recording, eog=("Fp1",)), tmp_path)
    assert "Pz: flat or not finite" in report.text
    assert "at 4.0 s, marked bad in the file" in report.text
    assert "EEG channels C3, C4, Cz EOG regressed out Fp1" in report.text
    assert len(report.maps) == 3


def test_a_place_that_cannot_be_written_is_named(outcome, tmp_path, monkeypatch):
    monkeypatch.setattr(page.maps, "place", lambda _: {})  # only to save time
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot write"):
        page.write_report(outcome, tmp_path / "file" / "report.html")


@pytest.fixture
def calibrate(tmp_path):
    """Runs `calibrate --json` on a few cut trials, and checks that the model and JSON came."""
    trials = np.random.default_rng(0).normal(0, 10, (12, 3, 384))
    np.savez(tmp_path / "trials.npz", X=trials, y=["left", "right"] * 6, sfreq=128)
    model = tmp_path / "p01.npz"

    def run(*flags):
        model.unlink(missing_ok=True)
        words = [str(tmp_path / "trials.npz"), "--method=mdsm", f"--out={model}", "--json", *flags]
        done = CliRunner().invoke(command, words, catch_exceptions=False)
        assert json.loads(done.stdout)["verdict"] == Calibration.load(model).verdict
        return model.with_suffix(".html")

    return run


def test_calibrate_writes_the_report_beside_the_model_unless_told_not_to(calibrate, caplog):
    caplog.set_level("INFO", "bci_online")
    assert not calibrate("--no-report").exists()
    report = calibrate()
    assert page.is_report(report)
    assert f"Saved the report {report}" in caplog.text
    calibrate("--no-report")
    assert "does not describe this calibration" in caplog.text


def test_calibrate_replaces_an_old_report_but_no_other_page(calibrate, tmp_path, caplog):
    (tmp_path / "p01.html").write_text("my notes")
    assert calibrate().read_text() == "my notes"
    assert "p01.html already exists" in caplog.text
    assert page.is_report(calibrate("--overwrite"))
    assert b"mdrm" in calibrate("--method=mdrm").read_bytes()


def test_a_failed_report_is_a_warning_and_the_model_is_kept(calibrate, monkeypatch, caplog):
    def fail(*_):
        raise RuntimeError("no fonts")

    monkeypatch.setattr(page, "time_course", fail)
    assert not calibrate().exists()
    assert "the calibration is saved, but its report is not: no fonts" in caplog.text
