"""Going on with a pair of movements, on later days too, and the ways back."""

from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from bci_online import InputError
from bci_online.cli.session import command
from bci_online.session.person_settings import save_settings

THREE = "left", "right", "pedal"
SETTINGS = """
classes = ["left", "right", "pedal"]
imagery = { pedal = "other" }
[instructions]
pedal = "Press the pedals"
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Runs `session p01` as far as its server, and gives what that would have been started with."""
    setups = []

    @contextmanager
    def session(setup, *_):
        save_settings(setup.folder, setup.settings)
        setups.append(setup)
        yield SimpleNamespace(address="", wait=lambda: None)

    def run(*words):
        CliRunner().invoke(command, ["p01", "--no-browser", *words], catch_exceptions=False)
        return setups[-1]

    monkeypatch.setattr("bci_online.session.serve.guided_session", session)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p01.toml").write_text(SETTINGS)
    first = run("--config", "p01.toml")
    save_settings(first.folder, first.narrowed(["right", "left"]).settings)
    run.first = first
    return run


@pytest.mark.parametrize("words", [(), ("--classes", "left,right")])
def test_the_pair_holds_on_a_later_day_with_a_way_back(start, words):
    later = start(*words)
    assert (later.plan.classes, later.plan.imagery, later.notices) == (("left", "right"), {}, ())
    back = later.with_rest_moves(0.1).widened().with_rest_moves(0.2)
    assert (back.plan, back.settings) == (start.first.plan, start.first.settings)
    with pytest.raises(InputError, match="no pair has been chosen"):
        back.widened()


@pytest.mark.parametrize("words", [("--classes", ",".join(THREE)), ("--config", "p01.toml")])
def test_the_first_days_command_undoes_the_pair_and_says_so_once(start, words):
    again = start(*words)
    assert (again.plan.classes, again.settings) == (THREE, start.first.settings)
    assert "last time the movements were left and right" in again.notices[0]
    assert start(*words).notices == ()


def test_other_movements_drop_the_instructions_of_those_before(start):
    assert start("--classes", "grasp").settings.instructions == {}
    assert start().plan.classes == ("grasp",)


def test_there_is_no_way_back_to_a_movement_without_a_marker(start):
    later = start("--markers", "game", "--events", "1=left,2=right")
    with pytest.raises(InputError, match="no marker stands for pedal"):
        later.widened()
