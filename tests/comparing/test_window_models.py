"""Estimators on windows, and networks in ONNX."""

import json
import os
import pickle
import random
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper
from pyriemann.spatialfilters import CSP
from scipy.signal import resample_poly
from sklearn.base import BaseEstimator
from sklearn.linear_model import LogisticRegression

from bci_online import Calibration, Decoder, InputError, calibrate, training_windows
from bci_online.live.loaded import with_timeout
from bci_online.recordings.read import read_recording
from bci_online.session.folder import Folder
from bci_online.session.person_settings import read_config
from bci_online.sources.simulation.save import save_session
from bci_online.sources.simulation.session import synthetic_recording
from tests.live.test_end_to_end import assert_live_equals_decode
from tests.session import earlier
from tests.support import assert_refused, cli

EXAMPLES = Path(__file__).parents[2] / "examples"
HANDS = {"T1": "left", "T2": "right"}
MOTOR = "FC3,FCz,FC4,C5,C3,C1,Cz,C2,C4,C6,CP3,CP4"
QUICK = {"hop_s": 0.5, "folds": 2}


def save_network(path, training, *, rest=True, more=(), **options):
    """Spatial filters, log power and a linear layer, fitted to `training_windows`."""
    kept = training.labels < len(training.classes) - (not rest)
    windows, labels = training.windows[kept].astype(float), training.labels[kept]
    filters = CSP(6, metric="euclid").fit(windows @ windows.mT, labels).filters_
    fitted = LogisticRegression(max_iter=1000).fit(
        np.log(np.mean((filters @ windows) ** 2, axis=2)), labels
    )
    weights, bias = fitted.coef_.T, fitted.intercept_
    if weights.shape[1] == 1:
        weights, bias = np.hstack([0 * weights, weights]), np.append(0, bias)
    nodes = [
        helper.make_node("MatMul", ["filters", "windows"], ["sources"]),
        helper.make_node("Mul", ["sources", "sources"], ["squares"]),
        helper.make_node("ReduceMean", ["squares"], ["power"], axes=[2], keepdims=0),
        helper.make_node("Log", ["power"], ["features"]),
        helper.make_node("Gemm", ["features", "weights", "bias"], ["linear"]),
        *(more or [helper.make_node("Identity", ["linear"], ["scores"])]),
    ]
    arrays = {"filters": filters, "weights": weights, "bias": bias, "loud": np.array(1e4)}
    shape = options.pop("shape", ["n", *windows.shape[1:]])
    graph = helper.make_graph(
        nodes,
        "network",
        [helper.make_tensor_value_info("windows", TensorProto.FLOAT, shape)],
        [helper.make_tensor_value_info("scores", TensorProto.FLOAT, ["n", None])],
        [numpy_helper.from_array(array.astype("f4"), name) for name, array in arrays.items()],
    )
    operators = [helper.make_opsetid("", 17), helper.make_opsetid("mine", 1)]
    onnx.save(helper.make_model(graph, opset_imports=operators, ir_version=8), path, **options)
    return path


def predictions(calibration, samples, **options):
    messages = Decoder(calibration, **options).push(samples)
    return [message for message in messages if message.topic == "prediction"]


@pytest.fixture(scope="module")
def recording():
    return synthetic_recording(8, trials_per_class=8)


@pytest.fixture(scope="module")
def training():
    return training_windows(synthetic_recording(8, trials_per_class=8, seed=5))


@pytest.fixture(scope="module")
def runs(real_data):
    return [real_data(f"data/eegmmidb/S007R{run:02}.edf") for run in (3, 7, 4, 8, 12)]


def method_on_real_eeg(kind, runs, folder, monkeypatch):
    """The network learns from runs with real movement, which nothing here scores."""
    monkeypatch.setenv("PYTHONPATH", str(EXAMPLES), prepend=os.pathsep)
    monkeypatch.syspath_prepend(EXAMPLES)
    if kind == "filter bank":
        return "filter_bank:FilterBankCsp", "windows", ("--trust", "filter_bank")
    training = training_windows(runs[:2], HANDS, rest="T0", channels=MOTOR, input="aligned")
    return str(save_network(folder / "network.onnx", training)), "aligned", ()


@pytest.mark.parametrize("kind", ["filter bank", "network"])
def test_it_goes_live_on_real_eeg_and_equals_decode(runs, tmp_path, monkeypatch, kind):
    method, given, trust = method_on_real_eeg(kind, runs, tmp_path, monkeypatch)
    words = "--events", "T1=left,T2=right", "--rest", "T0", "--channels", MOTOR, "--hop", 0.5
    words += "--method", method, "--input", given, "--out", (model := tmp_path / "p.npz")
    done = cli("calibrate", *runs[2:4], *words, "--json", "--no-report", env=None)
    summary = json.loads(done.stdout)
    assert summary["above_chance"] and summary["interval"][0] > 0.55 and summary["attempts"]
    assert "windows of shape (windows, 12, 320)" in summary["verdict"]
    assert ("cannot know whether it has seen" in summary["verdict"]) == (kind == "network")
    (tmp_path / "network.onnx").unlink(missing_ok=True)
    assert_live_equals_decode(model, runs[4], *trust, speed=30)


@pytest.mark.parametrize("kind", ["filter bank", "network"])
def test_shuffled_labels_score_at_chance(runs, tmp_path, monkeypatch, kind):
    method, given, _ = method_on_real_eeg(kind, runs, tmp_path, monkeypatch)
    chance, shuffled = random.Random(0), []
    for run in map(read_recording, runs[2:]):
        hands = [cue.name for cue in run.cues if cue.name != "T0"]
        names = iter(chance.sample(hands, len(hands)))
        cues = [cue if cue.name == "T0" else replace(cue, name=next(names)) for cue in run.cues]
        shuffled.append(replace(run, cues=tuple(cues)))
    settings = {"method": method, "input": given, "channels": MOTOR, "hop_s": 0.5}
    scores = calibrate(shuffled, HANDS, rest="T0", **settings).header.scores
    assert not scores.above_chance and scores.interval[0] < 0.5 < scores.interval[1]


class Listening(BaseEstimator):
    """Scores the power of two channels, and remembers what it was given."""

    given = []  # noqa: RUF012

    def fit(self, windows, labels):
        self.given.append(windows)
        print("fitted")
        self.model_ = LogisticRegression(max_iter=1000).fit(np.log(windows.var(axis=2)), labels)
        return self

    def predict_proba(self, windows):
        self.given.append(windows)
        print("scored")
        return self.model_.predict_proba(np.log(windows.var(axis=2)))

    def predict(self, windows):
        return self.predict_proba(windows).argmax(axis=1)


def test_training_windows_are_those_of_calibration_and_of_the_live_decoder(recording, capsys):
    for given in ("aligned", "windows"):
        calibration = calibrate(recording, method=Listening(), input=given, **QUICK)
        training = training_windows(recording, input=given, **QUICK)
        np.testing.assert_array_equal(max(Listening.given, key=len), training.windows)
        Listening.given.clear()
    assert (training.windows.dtype, training.windows.shape[1:]) == (np.float32, (8, 500))
    assert (training.classes, training.rate) == (("left", "right", "rest"), 250)
    assert all(len({*training.labels[training.groups == trial]}) == 1 for trial in training.groups)
    predictions(calibration, recording.samples)
    live = {windows.tobytes() for windows in Listening.given}
    assert all(window.tobytes() in live for window in training.windows)
    assert len(training_windows(recording, step_s=0.2).labels) > 1.5 * len(training.labels)
    printed = capsys.readouterr()
    assert printed.out == "" and "fitted" in printed.err and "scored" in printed.err


@pytest.mark.parametrize("given", ["windows", "aligned"])
def test_another_rate_and_a_dead_electrode_change_little(recording, given):
    calibration = calibrate(recording, method=Listening(), input=given, **QUICK)
    samples = synthetic_recording(8, trials_per_class=3, seed=9).samples
    samples, dead = samples - samples.mean(axis=0), samples.copy()
    dead[:, recording.channels.index("Cz")] = 0
    usual = [prediction.label for prediction in predictions(calibration, samples)]
    faster = predictions(calibration, resample_poly(samples, 2, 1), rate=500)
    bypassed = predictions(calibration, dead)
    Listening.given.clear()
    assert bypassed[-1].bypassed == ("Cz",)
    for other, least in ((faster, 0.97), (bypassed, 0.85)):
        assert np.mean([a == b.label for a, b in zip(usual, other, strict=True)]) >= least


def test_a_network_without_rest_gets_limits_and_survives_saving(recording, training, tmp_path):
    path = save_network(tmp_path / "hands.onnx", training, rest=False, shape=[1, 8, 500])
    calibration = calibrate(recording, method=path, **QUICK)
    assert calibration.above_chance and calibration.engine.rest_peaks
    calibration.save(tmp_path / "p.npz")
    samples = recording.samples[:3000]
    expected = [message.probabilities for message in predictions(calibration, samples)]
    for copy in (Calibration.load(tmp_path / "p.npz"), pickle.loads(pickle.dumps(calibration))):
        assert [message.probabilities for message in predictions(copy, samples)] == expected
    options = calibration.engine.model.head.session.get_session_options()
    assert options.intra_op_num_threads == options.inter_op_num_threads == 1


def test_a_network_that_gives_nan_or_is_slow_is_withheld_with_the_reason(
    recording, training, tmp_path, monkeypatch
):
    nan_when_loud = [
        helper.make_node("ReduceMax", ["squares"], ["peak"], keepdims=0),
        helper.make_node("Sub", ["loud", "peak"], ["room"]),
        helper.make_node("Log", ["room"], ["offset"]),
        helper.make_node("Add", ["linear", "offset"], ["scores"]),
    ]
    path = save_network(tmp_path / "nan.onnx", training, more=nan_when_loud)
    calibration = calibrate(recording, method=path, **QUICK)
    head = calibration.engine.model.head
    run = head.session.run

    def quality(louder=1, wait_s=0):
        def changed(names, inputs):
            time.sleep(wait_s)
            return run(names, {"windows": louder * inputs["windows"]})

        monkeypatch.setattr(head.session, "run", changed)
        return predictions(with_timeout(calibration), recording.samples[:600])[-1].quality

    assert quality() == "ok"
    assert "the network gave NaN" in quality(louder=1e6)
    assert "too slow" in quality(wait_s=0.8)


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"shape": ["n", 8, 320]}, r"shape \(any, 8, 320\), but would be given \(1, 8, 500\)"),
        ({"shape": [16, 8, 500]}, r"shape \(16, 8, 500\)"),
        ({"save_as_external_data": True, "size_threshold": 0}, "external data"),
        (
            {"more": [helper.make_node("Run", ["linear"], ["scores"], domain="mine")]},
            "custom operator mine.Run",
        ),
        (
            {"more": [helper.make_node("Identity", ["features"], ["scores"])]},
            r"shape \(1, 6\) for one window, and not \(1, 2\), or \(1, 3\) with rest",
        ),
    ],
)
def test_an_unfit_network_is_refused_with_the_cause(recording, training, tmp_path, options, says):
    path = save_network(tmp_path / "unfit.onnx", training, **options)
    with pytest.raises(InputError, match=says):
        calibrate(recording, method=path, **QUICK)


def test_a_calibration_cannot_smuggle_in_external_data(recording, training, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    calibration = calibrate(recording, method=save_network("good.onnx", training), **QUICK)
    save_network("bad.onnx", training, save_as_external_data=True, size_threshold=0)
    head = replace(calibration.engine.model.head, onnx=np.fromfile("bad.onnx", np.int8))
    Calibration(calibration.header, calibration.engine.with_head(head)).save("p.npz")
    with pytest.raises(InputError, match="external data"):
        Calibration.load("p.npz")


def test_what_is_no_network_or_takes_no_windows_is_refused(recording, tmp_path, monkeypatch):
    (path := tmp_path / "x.onnx").write_text("weights")
    with (large := tmp_path / "large.onnx").open("wb") as file:
        file.truncate(101 * 2**20)
    for settings, says in (
        ({"method": path}, "cannot be opened as ONNX"),
        ({"method": large}, "the limit is 100 MiB"),
        ({"method": tmp_path / "none.onnx"}, "cannot read the network"),
        ({"method": path, "input": "covariances"}, "takes the input windows or aligned"),
        ({"method": "mdsm", "input": "windows"}, "mdsm works on covariances"),
        ({"input": "epochs"}, "'covariances', 'windows' or 'aligned'"),
    ):
        with pytest.raises(InputError, match=says):
            calibrate(recording, **settings)
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    with pytest.raises(InputError, match="extra `onnx`"):
        calibrate(recording, method=path)


def test_evaluate_compares_a_network_with_the_default(recording, training, tmp_path):
    save_network(tmp_path / "net.onnx", training)
    save_session(recording, tmp_path / "a.xdf")
    save_session(synthetic_recording(8, trials_per_class=4, seed=2), tmp_path / "b.xdf")
    words = "a.xdf", "--test", "b.xdf", "--method", "mdsm,net.onnx", "--input", "windows"
    done = cli("evaluate", *words, "--hop", 0.5, "--folds", 2, "--json", cwd=tmp_path)
    assert '"net.onnx"' in done.stdout and '"mdsm"' in done.stdout, done.stderr
    assert "cannot know whether it has seen these trials" in done.stderr
    words = "a.xdf", "--method", "net.onnx", "--hop", 0.5, "--folds", 2, "--jobs", 1
    done = cli("evaluate", *words, "--person", r"a(?=\.xdf)", cwd=tmp_path)
    assert done.returncode == 0 and "a: net.onnx: The network is given" in done.stderr
    assert_refused(cli("evaluate", *words, "--pairs", cwd=tmp_path), "trained for its classes")


@pytest.mark.parametrize("kind", ["filter bank", "network"])
def test_a_session_fits_them_from_its_settings(tmp_path, monkeypatch, kind):
    monkeypatch.syspath_prepend(EXAMPLES)
    folder = Folder("p01", tmp_path)
    earlier.add_rest(folder)
    block = earlier.add_block(folder)
    method = "filter_bank:FilterBankCsp"
    if kind == "network":
        training = training_windows(block, "left,right", rest="rest", input="aligned")
        method = save_network(tmp_path / "net.onnx", training).name
    (tmp_path / "p01.toml").write_text(
        f'method = "{method}"\ninput = "aligned"\nhop_s = 0.5\nfolds = 2'
    )
    review = earlier.review(folder, decoding=read_config(tmp_path / "p01.toml").decoding)
    calibration = Calibration.load(review.decoder.path, trust=["filter_bank"])
    assert calibration.above_chance and "given aligned windows" in calibration.verdict


def test_training_windows_names_a_channel_that_it_leaves_out(recording, caplog):
    samples = recording.samples.copy()
    samples[:, recording.channels.index("Cz")] = 0
    training = training_windows(replace(recording, samples=samples), **QUICK)
    assert training.windows.shape[1] == 7 and "the channel Cz is left out" in caplog.text


def test_an_estimator_is_told_of_its_covariances_and_is_tried_for_saving_first(recording, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from pyriemann.classification import MDM\n"
        "from sklearn.pipeline import make_pipeline\n"
        "from sklearn.preprocessing import FunctionTransformer\n"
        "import numpy\n"
        "class Counting(MDM):\n"
        "    def fit(self, X, y):\n"
        "        print('fit')\n"
        "        return super().fit(X, y)\n"
        "def unsavable():\n"
        "    return make_pipeline(FunctionTransformer(lambda x: x), Counting())\n"
        "def copying():\n"
        "    return make_pipeline(FunctionTransformer(numpy.copy), Counting())\n"
    )
    save_session(recording, tmp_path / "p.xdf")
    words = "p.xdf", "--hop", 0.5, "--folds", 2, "--no-report", "--out", "p.npz", "--method"
    done = cli("calibrate", *words, "mine:unsavable", cwd=tmp_path)
    assert_refused(done, "could not be opened again")
    assert done.stderr.count("fit\n") == 1 and done.stdout == ""
    said = " ".join(cli("calibrate", *words, "mine:copying", cwd=tmp_path).stdout.split())
    assert "covariance matrices of shape (windows, 8, 8)" in said and "--input windows" in said
    decode = "decode", "p.npz", "p.xdf", "--trust", "mine"
    assert_refused(cli(*decode, cwd=tmp_path), "give --trust numpy.copy.")
    assert cli(*decode, "--trust", "numpy.copy", cwd=tmp_path).returncode == 0
