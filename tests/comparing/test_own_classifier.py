"""A researcher's own estimator: fitted, saved, trusted, and kept from doing harm."""

import io
import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from pyriemann.classification import MDM
from pyriemann.tangentspace import TangentSpace
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import RidgeClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from bci_online import Calibration, Decoder, InputError, calibrate
from bci_online.decoding.calibration import read_arrays
from bci_online.sources.simulation.save import save_session
from bci_online.sources.simulation.session import synthetic_recording
from tests.live.test_end_to_end import assert_live_equals_decode
from tests.rigs import Amplifier, Listener, free_endpoint, unique
from tests.support import assert_refused, cli, started

EXAMPLES = Path(__file__).parents[2] / "examples"
MOODY = """
import pathlib, time
from pyriemann.classification import MDM

pathlib.Path("imported").touch()

class Moody(MDM):
    def predict_proba(self, X):
        mood = "".join(path.suffix for path in pathlib.Path().glob("mood.*"))
        if mood == ".raises":
            raise RuntimeError("out of sorts")
        time.sleep(0.5 * (mood == ".slow") + 600 * (mood == ".hangs"))
        return super().predict_proba(X) * (float("nan") if mood == ".nan" else 1)

def nothing():
    return 7
"""


@pytest.fixture(scope="module")
def recording():
    return synthetic_recording(6, trials_per_class=10)


@pytest.fixture(scope="module")
def folder(tmp_path_factory, recording):
    folder = tmp_path_factory.mktemp("own")
    (folder / "moody.py").write_text(MOODY)
    (folder / "planted.py").write_text("open('planted', 'w'); MDM = None")
    save_session(recording, folder / "p.xdf")
    words = "p.xdf", "--method", "moody:Moody", "--folds", 2, "--out", "p.npz", "--no-report"
    assert cli("calibrate", *words, cwd=folder).returncode == 0
    return folder


def tampered(model, old, new, out):
    arrays, changed = read_arrays(model), io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(arrays["engine.model.head.skops"].tobytes())) as source,
        zipfile.ZipFile(changed, "w") as target,
    ):
        assert old in source.read("schema.json")
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    np.savez(out, **arrays | {"engine.model.head.skops": np.frombuffer(changed.getvalue(), "i1")})
    return out


def test_the_manuals_pipeline_runs_live_on_real_eeg_as_decode_does(real_data, tmp_path):
    *training, later, _ = sorted(real_data("data/grasp").glob("sub-02_*.edf"))
    model, method = tmp_path / "own.npz", "own_classifier:tangent_svm"
    cues = "--events", "OVTK_GDF_Right=grasp", "--rest", "OVTK_GDF_Tongue", "--folds", 2
    cues += ("--hop", 0.4)
    done = cli("calibrate", *training, *cues, "--method", method, "--out", model, cwd=EXAMPLES)
    assert done.stdout.startswith("Better than chance")
    assert method in model.with_suffix(".html").read_text(encoding="utf-8")
    assert_live_equals_decode(model, later, "--trust", "own_classifier", speed=40)


def test_a_file_alone_imports_nothing_and_still_shows_its_verdict(folder):
    (folder / "imported").unlink(missing_ok=True)
    (folder / "own.toml").write_text('method = "moody:Moody"')
    for words in (
        ["decode", "p.npz", "p.xdf"],
        ["run", "p.npz", "--trust", "pyriemann"],
        ["calibrate", "p.xdf", "--config", "own.toml"],
        ["session", "p01", "--config", "own.toml"],
    ):
        assert_refused(cli(*words, cwd=folder), "--trust moody")
    shown = json.loads(cli("inspect", "p.npz", "--json", cwd=folder).stdout)
    assert (shown["method"], shown["above_chance"]) == ("moody:Moody", True)
    assert not (folder / "imported").exists()


def test_a_tampered_file_is_refused_though_its_module_is_trusted(folder, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "path", [*sys.path])
    changes = {
        b'"planted"': "--trust planted",
        b'"numpy.f2py.__main__"': "names a program",
    }
    for module, cause in changes.items():
        with pytest.raises(InputError, match=cause):
            Calibration.load(
                tampered(folder / "p.npz", b'"moody"', module, folder / "t.npz"), ["moody"]
            )
    assert not (folder / "planted").exists()
    with pytest.raises(InputError, match="--trust pathlib"):
        (folder / "lax.py").write_text("from pathlib import Path as Moody")
        Calibration.load(tampered(folder / "p.npz", b'"moody"', b'"lax"', folder / "t.npz"), "lax")


def test_a_failing_estimator_withholds_and_the_heartbeat_goes_on(folder, recording):
    name, endpoint = unique(), free_endpoint()
    amplifier = Amplifier(name, recording.samples, recording.rate, recording.channels)
    listener = Listener(endpoint)
    words = "run", "p.npz", "--stream", name, "--bind", endpoint, "--trust", "moody"
    with started(*words, cwd=folder, stderr=subprocess.DEVNULL) as service:
        amplifier.connected().play()
        moods = {"raises": "RuntimeError: out of sorts", "nan": "NaN", "slow": "too slow"}
        for mood, reason in (moods | {"hangs": "too slow"}).items():
            listener.next("prediction", quality="ok")
            (sign := folder / f"mood.{mood}").touch()
            withheld = listener.next(
                "prediction", lambda message, why=reason: why in message["quality"]
            )
            assert (withheld["label"], withheld["effort"]) == (None, None)
            listener.state("poor_signal", reason)
            listener.next("status")
            assert not listener.of("command", after=withheld)
            sign.unlink()
        service.terminate()
        assert service.wait(5) == 0
    amplifier.close()
    listener.close()


@pytest.mark.parametrize(
    ("method", "cause"),
    [
        ("absent:make", "No module named 'absent'"),
        ("json:absent", "has no function absent"),
        ("json:loads", "called with nothing, raised TypeError"),
        ("os:getcwd", "not a scikit-learn classifier"),
        ("mine.py:make", "write mine:make"),
        ("sklearn.svm:SVC", "covariance matrices of shape"),
    ],
)
def test_a_bad_method_is_refused_with_the_cause(recording, method, cause, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    with pytest.raises(InputError, match=cause):
        calibrate(recording, method=method)


@pytest.mark.parametrize(
    "estimator",
    [
        MDM(),
        make_pipeline(TangentSpace(), RidgeClassifier()),
        make_pipeline(TangentSpace(), RandomForestClassifier(20, random_state=0)),
    ],
)
def test_an_estimator_given_in_python_is_saved_and_decodes_alike(recording, estimator, tmp_path):
    made = calibrate(recording, method=estimator, folds=3, hop=0.5)
    assert made.above_chance and not hasattr(estimator, "classes_")
    made.save(tmp_path / "own.npz")
    with pytest.raises(InputError, match="--trust"):
        Calibration.load(tmp_path / "own.npz")
    loaded = Calibration.load(tmp_path / "own.npz", trust=["pyriemann"])
    first, second = (
        [
            m.probabilities
            for m in Decoder(calibration).push(recording.samples[:2000])
            if m.topic != "command"
        ]
        for calibration in (made, loaded)
    )
    assert first == second and all(first)


def test_what_could_not_be_opened_again_is_not_saved(recording, tmp_path):
    flat = FunctionTransformer(lambda covs: np.log(covs.diagonal(axis1=1, axis2=2)))
    made = calibrate(recording, method=make_pipeline(flat, RidgeClassifier()), folds=2, hop=0.5)
    with pytest.raises(InputError, match="lambda"):
        made.save(tmp_path / "own.npz")
    assert not any(tmp_path.iterdir())
