"""The manual's examples run, and its links and flags exist."""

import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import click
import pytest

from bci_online import make_classifier
from bci_online.calibration.settings_file import make_settings
from bci_online.cli.main import group
from bci_online.methods import estimators
from bci_online.methods.registry import METHODS
from bci_online.session.person_settings import read_config
from tests.methods import test_contract
from tests.rigs import free_endpoint, unique
from tests.support import cli, free_port, started

ROOT = Path(__file__).parents[1]
PAGES = {path: path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
every_page = pytest.mark.parametrize("page", sorted(PAGES), ids=lambda path: path.name)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page], re.DOTALL)


def command_lines(text):
    lines = re.findall(r"^\s*(?:\$ )?bci-online (.+)$", text, re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


def run_python(code, folder):
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_every_command_line_parses():
    lines = command_lines("\n".join(PAGES.values()))
    assert len(lines) > 20
    for name, *words in lines:
        assert group.get_command(click.Context(group), name).make_context(name, words).params


def test_every_flag_and_parameter_is_documented():
    manual, context = "\n".join(PAGES.values()), click.Context(group)
    for name in group.list_commands(context):
        for option in group.get_command(context, name).params:
            assert isinstance(option, click.Argument) or option.opts[0] in manual, name
    for method in METHODS:
        for name in (method, *make_classifier(method).get_params()):
            assert f"`{name}`" in PAGES[ROOT / "docs/methods.md"]


@every_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page]):
        path = (page.parent / target).resolve() if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)$", PAGES[path], re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_settings_example_is_valid():
    (example,) = blocks(ROOT / "docs/calibration.md", "toml")
    assert make_settings(None, tomllib.loads(example)).parameters == {"size": 4}


def test_the_python_page_runs(tmp_path):
    assert cli("simulate", "--out", "session.xdf", "--trials", 10, cwd=tmp_path).returncode == 0
    printed = run_python("".join(blocks(ROOT / "docs/python.md", "python")), tmp_path)
    assert "than chance" in printed
    assert "prediction 256" in printed


def test_the_therapy_settings_are_valid(tmp_path):
    (example,) = blocks(ROOT / "docs/therapy.md", "toml")
    (tmp_path / "p01.toml").write_text(example)
    assert read_config(tmp_path / "p01.toml").decoding.band_hz == (8, 26)


def test_the_models_page_runs(tmp_path):
    page = ROOT / "docs/models.md"
    estimator, windows = blocks(page, "python")
    (tmp_path / "mine.py").write_text(estimator)
    done = [cli(*words, cwd=tmp_path) for words in command_lines("".join(blocks(page, "sh")))]
    assert [step.returncode for step in done] == [0] * 3
    _, calibrated, decoded = (step.stdout for step in done)
    assert "mine:tangent_svm" in calibrated and '"topic":"command"' in decoded
    assert run_python(windows, tmp_path) == "(8, 500) ('left', 'right', 'rest')\n"


def test_the_architecture_pages_method_keeps_the_contract(monkeypatch, tmp_path):
    (example,) = blocks(ROOT / "docs/architecture.md", "python")
    defined, name = {"__name__": __name__}, "ts-centroid"
    exec(example, defined)
    method = defined["TangentCentroid"]
    monkeypatch.setitem(METHODS, name, method)
    # The estimators were made from the registry on import.
    estimator = type(name, (method, estimators.CovarianceClassifier), {})
    monkeypatch.setitem(estimators._ESTIMATORS, method, estimator)
    for classes, channels in test_contract.SIZES:
        test_contract.test_it_learns_and_gives_probabilities(name, classes, channels)
    test_contract.test_it_calibrates_saves_loads_and_runs_live(name, 2, tmp_path)
    test_contract.test_shuffled_labels_score_at_chance(name)
    test_contract.test_singular_matrices_in_volts_are_decoded(name)
    test_contract.test_two_trials_a_class_are_enough_to_fit(name)
    test_contract.test_every_parameter_does_something(name)


def test_the_researchers_page_runs(tmp_path):
    page = ROOT / "docs/research.md"
    (epochs,) = blocks(page, "python")
    done = [cli(*words, cwd=tmp_path) for words in command_lines("".join(blocks(page, "sh")))]
    assert [step.returncode for step in done] == [0] * 3
    assert "p, Holm" in done[-1].stdout and (tmp_path / "all.png").exists()
    assert float(run_python(epochs, tmp_path)) > 0.8


def test_the_control_page_gets_a_decision(epoc_calibration, tmp_path):
    epoc_calibration.save(tmp_path / "p01.npz")
    name, endpoint, control = unique(), free_endpoint(), free_endpoint()
    (client,) = blocks(ROOT / "docs/control.md", "python")
    client = client.replace("Subscriber(", f"Subscriber({endpoint!r}, max_age_s=None, ")
    client = client.replace("Controller()", f"Controller({control!r}, timeout=20)")
    run = "run", "p01.npz", "--stream", name, "--bind", endpoint, "--control", control
    with started("simulate", "--name", name, "--person", 2), started(*run, cwd=tmp_path):
        cli("subscribe", "--connect", endpoint, "--topic", "prediction", "--count", 1)
        assert re.search("^(left|right|no decision.*)$", run_python(client, tmp_path), re.M)


def test_the_readmes_three_uses_run(tmp_path):
    readme, endpoint = ROOT / "README.md", f"tcp://127.0.0.1:{free_port()}"
    make, calibrate, headset, run, subscribe = command_lines("".join(blocks(readme, "sh")))
    for words in (make, calibrate):
        assert cli(*words, cwd=tmp_path).returncode == 0
    (client,) = blocks(readme, "python")
    client = client.replace("tcp://127.0.0.1:5556", endpoint)
    client = client.replace("print(command.label)", "print(command.label); break")
    with started(*headset), started(*run, "--bind", endpoint, cwd=tmp_path):
        assert "prediction" in cli(*subscribe, "--connect", endpoint, "--count", 30).stdout
        assert run_python(client, tmp_path).split()[-1] in ("left", "right")
