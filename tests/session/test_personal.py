"""A person's settings, their words, and what the learner makes of them."""

from pathlib import Path

import pytest

from bci_online import Calibration, InputError
from bci_online.cues.words import english, read_words
from bci_online.session.folder import Folder
from bci_online.session.person_settings import read_config, save_settings, saved_settings
from bci_online.session.sham import read_donor
from tests.session.earlier import add_block, add_rest, review

GERMAN = Path(__file__).parents[2] / "examples/words-de.toml"


def config_from(folder, text):
    (folder / "p01.toml").write_text(text, "utf-8")
    return read_config(folder / "p01.toml")


def test_the_settings_choose_the_decoder_and_are_remembered(tmp_path):
    folder = Folder("p01", tmp_path)
    add_rest(folder)
    add_block(folder)
    side = review(folder).decoder.channels[:3]
    given = config_from(
        tmp_path, f"Channels = {side}\nband = '8-24'\nwindow = 1.5\nrest-seconds = 5"
    )
    save_settings(folder, given)
    save_settings(folder, given)
    assert saved_settings(folder) == given and len(folder.entries("settings")) == 1
    assert given.shown()["band_hz"] == "8, 24" and given.rest_seconds == 5
    found = review(folder, decoding=given.decoding)
    calibration = Calibration.load(found.decoder.path)
    assert (calibration.channels, calibration.window_s) == (side, 1.5)
    assert review(folder, decoding=given.decoding) == found


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("therapy_trails = 3", 'mean "therapy_trials"'),
        ("imagery_seconds = 1", "imagery_seconds"),
        ("move_at_seconds = 2", r"(?<=toml): move_at_seconds needs the mode [a-z ]+\.$"),
        ("sham = true", "not a switch"),
        ("rest = 'gaps'", "no setting of a session"),
        ("[pictures]\nleft = 'gone.png'", "gone.png"),
        ("[pictures]\nleft = 'p01.toml'", "no picture"),
        ("[instructions]\nleft = 'Squeeze'\nsham = 'p00'", "Move it above"),
        ("words = 'p01.toml'", 'unknown key "words"'),
    ],
)
def test_a_bad_setting_is_named_with_its_file(tmp_path, text, cause):
    with pytest.raises(InputError, match=rf"p01\.toml.*{cause}"):
        config_from(tmp_path, text)


@pytest.mark.parametrize(
    ("old", "new", "cause"), [("paused =", "# paused =", "lacks paused"), ("{name}", "", "braces")]
)
def test_a_translation_must_be_whole(tmp_path, old, new, cause):
    assert read_words(GERMAN).keys() == english().keys()
    (tmp_path / "words.toml").write_text(GERMAN.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(InputError, match=cause):
        read_words(tmp_path / "words.toml")


def test_a_number_may_be_in_quotes(tmp_path):
    given = config_from(tmp_path, "mains_hz = '50'\npulse_seconds = '0.5'")
    assert (given.mains_hz, given.pulse_seconds) == (50, 0.5)


def test_a_donor_is_another_person_who_has_had_therapy(tmp_path):
    assert read_donor("p00", Folder("p01", tmp_path)) is None
    with pytest.raises(InputError, match="another person"):
        read_donor("P01", Folder("p01", tmp_path))
