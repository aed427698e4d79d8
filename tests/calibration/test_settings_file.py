from pathlib import Path

import pytest

from bci_online import InputError, make_classifier
from bci_online.calibration.settings_file import make_settings
from bci_online.decoding.settings import Settings

TEXT = """# Café
method = "mdsm"
band_hz = [7, 28]
false_rate = 0.5
[events]
T1 = "left"
769 = "right"
[parameters]
size = 4
"""
EXPECTED = Settings(
    method="mdsm",
    band_hz=(7, 28),
    false_rate=0.5,
    events={"T1": "left", "769": "right"},
    parameters={"size": 4},
)


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **overrides):
        (tmp_path / "s.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return make_settings(tmp_path / "s.toml", overrides)

    return write_and_read


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace(" = ", "\xa0= "),
        TEXT.replace("method", "METHOD").replace("events", "Events").replace("size", "Size"),
        TEXT.replace("band_hz = [7, 28]", 'Band = "7-28"').replace("false_rate", "false-rate"),
    ],
)
def test_a_file_means_the_same_however_it_was_saved(read, content):
    assert read(content) == EXPECTED


def test_flags_mean_the_same_as_the_file():
    flags = {"band": "7,28", "false-rate": "0.5", "events": "T1=left, 769=right", "hop": None}
    assert make_settings(None, flags | {"method": "mdsm", "parameters": "size=4"}) == EXPECTED


def test_flags_override_the_file(read):
    assert read(TEXT, band="8,30", method="MDSM").parameters == {"size": 4}
    other = read(TEXT, band="8,30", method="mdrm")
    assert (other.band_hz, other.parameters, other.false_rate) == ((8, 30), {}, 0.5)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("windw = 2", 'Did you mean "window_s"'),
        ("window = 2\nwindow_s = 3", "twice"),
        ("window = -1", "window_s cannot be -1"),
        ("window = true", "window_s cannot be True"),
        ("hop = nan", "hop_s cannot be nan"),
        ("hop = 3", "hop must be"),
        ("band = [30, 8]", "band must"),
        ("band = [8]", "band_hz cannot be"),
        ("trial = [0, 1]", "at least as long"),
        ('events = "T1=a,T1=b"', "repeated"),
        (bytes(range(256)), "not text"),
        ("events = 3", "table"),
        ('[events]\nT1 = "a"\nmethod = "mdsm"', "above"),
        ("method = mdsm", r"s\.toml.*line 1"),
    ],
)
def test_mistakes_are_named(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.mark.parametrize("name", ["epoc", "cap64", "graz2a", "physionet"])
def test_the_examples_are_valid(name):
    settings = make_settings(Path(__file__).parents[2] / "calibrations" / f"{name}.toml", {})
    assert make_classifier(settings.method, **settings.parameters).get_params()


@pytest.mark.parametrize(
    ("text", "events"),
    [
        ('"a,1"=left, "b,2" = right', {"a,1": "left", "b,2": "right"}),
        ("cue,1=left,cue,2=right", {"cue,1": "left", "cue,2": "right"}),
        ("""'{"a":1,"b":2}'=left,up""", {'{"a":1,"b":2}': "left", "up": "up"}),
        ("side=l=left,imagery=grasp", {"side=l": "left", "imagery": "grasp"}),
    ],
)
def test_cue_names_may_hold_commas_quotes_and_signs(text, events):
    assert make_settings(None, {"events": text}).events == events


def test_a_population_lies_beside_the_file_that_names_it(read, tmp_path):
    settings = read('population = "lab.npz"\n[imagery]\ngauche = "left-hand"')
    assert Path(settings.population) == tmp_path / "lab.npz"
    assert settings.imagery == {"gauche": "left-hand"}
    assert read('population = "None"').population == "None"
