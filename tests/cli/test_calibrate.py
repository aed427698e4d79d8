import hashlib
import json

import pytest

from bci_online import Calibration
from bci_online.recordings.read import read_recording
from bci_online.sources.simulation.save import save_session
from bci_online.sources.simulation.session import synthetic_recording
from tests.signals import decode, timeless
from tests.support import assert_refused, cli

FLAGS = ("--events", "left=open,right=close", "--rest", "rest", "--no-report")


@pytest.fixture(scope="module")
def calibrated(runs, tmp_path_factory):
    folder = tmp_path_factory.mktemp("calibrated")
    (folder / "s.toml").write_text('method = "tssm-lda"\nhop = 0.5\n[parameters]\nsize = 3')
    done = cli(
        "calibrate", *runs[:2], *FLAGS, "--config", "s.toml", "--hop", 0.25, "--json", cwd=folder
    )
    assert done.returncode == 0, done.stderr
    return done, folder / "calibrations" / "run0_raw.npz"


def test_it_prints_json_alone_and_records_its_making(calibrated, runs):
    done, model = calibrated
    summary = json.loads(done.stdout)
    assert summary == Calibration.load(model).summary()
    assert summary["above_chance"] is True
    assert summary["classes"] == ["open", "close", "rest"]
    assert (summary["settings"]["hop_s"], summary["settings"]["parameters"]) == (0.25, {"size": 3})
    assert summary["sources"][0]["sha256"] == hashlib.sha256(runs[0].read_bytes()).hexdigest()
    assert "fold 5 of 5" in done.stderr


def test_inspect_repeats_the_verdict(calibrated):
    shown = cli("inspect", calibrated[1]).stdout
    figures = "kappa", "Confusion", "False commands a minute", "cue to command"
    for phrase in ("Better than chance", "Accuracy, open against close", *figures):
        assert phrase in shown


def test_it_overwrites_only_when_told(runs, tmp_path):
    out = tmp_path / "p.npz"
    out.write_bytes(b"earlier")
    words = ("calibrate", runs[0], *FLAGS, "--method", "mdsm", "--folds", 2, "--out", out)
    assert_refused(cli(*words), "already exists", "--overwrite")
    assert out.read_bytes() == b"earlier"
    assert cli(*words, "--overwrite").returncode == 0
    assert Calibration.load(out).rate == 128


def test_it_never_overwrites_a_recording(runs):
    assert_refused(
        cli("calibrate", runs[0], "--out", runs[0], "--overwrite"), "one of the recordings"
    )


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ((), "left (6), rest (12) and right (6)"),
        ((*FLAGS, "--band", "8,70"), "Nyquist"),
        ((*FLAGS, "--window", "long"), "window_s cannot be 'long'"),
        ((*FLAGS, "--config", "absent.toml"), "absent.toml"),
        (("absent.edf", *FLAGS), "absent.edf"),
    ],
)
def test_a_mistake_leaves_no_file(runs, tmp_path, words, cause):
    assert_refused(cli("calibrate", runs[0], *words, cwd=tmp_path), cause)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("flags", [(), ("--no-adapt",)])
def test_decode_prints_what_the_decoder_gives(calibrated, runs, flags):
    lines = map(json.loads, cli("decode", calibrated[1], runs[2], *flags).stdout.splitlines())
    expected = decode(
        Calibration.load(calibrated[1]), read_recording(runs[2]).samples, adapt=not flags
    )
    actual = [{key: value for key, value in line.items() if key != "time"} for line in lines]
    assert actual == json.loads(json.dumps(timeless(expected)))


def test_decode_names_missing_channels_and_bad_models(calibrated, runs, tmp_path):
    save_session(synthetic_recording(3, trials_per_class=1), tmp_path / "other_raw.fif")
    assert_refused(cli("decode", calibrated[1], tmp_path / "other_raw.fif"), "lacks AF3")
    assert_refused(cli("decode", runs[0], runs[1]), "not a calibration")
    assert_refused(cli("decode", tmp_path / "absent.npz", runs[1]), "does not exist")


def test_fists_against_feet_on_real_eeg(real_data, tmp_path):
    files = [real_data(f"data/eegmmidb/S001R{run}.edf") for run in ("06", "10")]
    flags = ("--events", "T1=fists,T2=feet", "--rest", "T0", "--hop", 0.5, "--no-report", "--json")
    summary = json.loads(cli("calibrate", *files, *flags, "--out", tmp_path / "p.npz").stdout)
    assert summary["accuracy"] > 0.85
    assert summary["withheld"] < 0.05
