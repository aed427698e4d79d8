"""Choosing and reading real LSL outlets."""

import subprocess
import sys
from contextlib import closing

import numpy as np
import pylsl
import pytest

from bci_online.headset.headset import Headset
from bci_online.headset.marker_reader import MarkerReader
from bci_online.headset.requirements import StreamRequirements
from bci_online.headset.visible_streams import visible_streams
from bci_online.transport.discovery import Stream
from tests.rigs import PATIENCE_S, Amplifier, open_outlet, unique, until

NOISE = np.random.default_rng(0).normal(0, 10, (256, 2))


def stream_of(outlet):
    [info] = pylsl.resolve_byprop("name", outlet.get_info().name(), timeout=PATIENCE_S)
    return Stream.from_info(info)


def read_until(headset, condition):
    return until(lambda: (headset.read(0.01), condition())[1], lambda: headset.trouble)


@pytest.mark.parametrize(
    ("columns", "rate", "names", "cause"),
    [
        (["C3", "C3"], 100, None, "several channels called C3"),
        (["C3"], 0, None, "is not EEG"),
        (3, 100, ("C3", "C4"), "has 3 channels, but --channel-names gives 2"),
    ],
)
def test_a_stream_that_could_not_be_calibrated_is_refused(columns, rate, names, cause):
    outlet = open_outlet(unique(), columns, rate)
    with Headset(StreamRequirements(outlet.get_info().name(), names)) as headset:
        assert cause in read_until(headset, lambda: headset.refusal)


@pytest.mark.parametrize("kind", ["Data", ""])
def test_a_stream_of_no_telling_type_is_taken_if_it_alone_fits(kind):
    needed = (unique("C3"), "C4")  # so that no other test's stream fits
    outlets = [open_outlet(unique(), needed, 128, kind=k) for k in (kind, "Contact-Quality")]
    with Headset(StreamRequirements(channels=needed)) as headset:
        link = read_until(headset, lambda: headset.link)
        assert link.stream.name == outlets[0].get_info().name()


def test_each_stream_in_sight_says_why_it_does_not_fit():
    outlets = {
        None: open_outlet(unique(), ["C3", "C4"], 128, kind="signal"),
        "name it with --stream": open_outlet(unique(), ["C3", "C4"], 128, kind="Mocap"),
        "--channel-names": open_outlet(unique(), 17, 250, kind="Data"),
        "names no electrode": open_outlet(unique(), ["x", "y"], 250, kind="Data"),
    }
    names = {outlet.get_info().name(): cause for cause, outlet in outlets.items()}

    def all_seen():
        seen = {s.stream.name: s.misfit for s in visible_streams(StreamRequirements(), 0.5)}
        return seen if seen.keys() >= names.keys() else None

    seen = until(all_seen)
    assert all(cause in seen[name] if cause else not seen[name] for name, cause in names.items())


def test_a_headset_that_returns_at_another_rate_is_not_taken():
    name = unique()
    outlet = open_outlet(name, ["C3", "C4"], 128)
    with Headset(StreamRequirements(name)) as headset:
        read_until(headset, lambda: headset.link)
        del outlet
        _outlet = open_outlet(name, ["C3", "C4"], 256)
        assert "Set it to 128 Hz" in read_until(headset, lambda: headset.refusal)


def test_loud_noise_of_no_declared_unit_is_not_scaled_into_good_electrodes():
    with (
        closing(Amplifier(name := unique(), NOISE * 300, 128, ["C3", "C4"])) as amplifier,
        Headset(StreamRequirements(name)) as headset,
    ):
        read_until(headset, lambda: headset.link)
        amplifier.connected().play()
        electrodes = read_until(headset, headset.electrodes)
    assert [electrode.fault for electrode in electrodes.values()] == ["not like EEG"] * 2


def test_an_int64_stream_is_refused_where_pylsl_cannot_read_it(monkeypatch):
    def as_on_windows(*_):
        raise NotImplementedError("int64 support isn't enabled on your platform")

    monkeypatch.setattr(pylsl.StreamInlet, "pull_chunk", lambda *_, **__: as_on_windows())
    outlet = open_outlet(unique(), ["C3"], 100, form="int64")
    with Headset(StreamRequirements(outlet.get_info().name())) as headset:
        assert "Set its sender to float32" in read_until(headset, lambda: headset.refusal)


@pytest.mark.parametrize(
    ("system", "machine", "remedy"),
    [("Windows", "AMD64", "Visual C++"), ("Linux", "aarch64", "ARM"), ("Linux", "x86_64", "conda")],
)
def test_a_liblsl_that_does_not_load_gets_its_systems_remedy(tmp_path, system, machine, remedy):
    (tmp_path / "pylsl.py").write_text("raise RuntimeError('could not be loaded')")
    code = (
        f"import platform, sys; sys.path.insert(0, {str(tmp_path)!r}); "
        f"platform.system, platform.machine = lambda: {system!r}, lambda: {machine!r}; "
        "import bci_online.transport.lsl"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert remedy in done.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    ("form", "rate", "columns", "field", "sent", "expected"),
    [
        ("string", 0, 1, None, [["é "], ["é "]], [("é",), ("é",)]),
        ("float32", 0, 1, None, [[769], [0.1]], [("769",), ("0.1",)]),
        ("int32", 1, 1, None, [[0], [0], [7], [7], [0]], [("0",), ("7",), ("0",)]),
        ("int32", 100, 1, None, [[7], [7]], [("7",), ("7",)]),
        ("string", 0, 3, None, [["cue", "2", "T1"]], [("cue", "T1")]),
        ("int32", 0, 2, "2", [[1, 2]], [("2",)]),
        ("string", 0, 1, None, [['{"label": "T1"}']], [("T1", '{"label": "T1"}')]),
    ],
)
def test_markers_of_any_type_arrive_as_text(form, rate, columns, field, sent, expected):
    outlet, markers = open_outlet(unique(), columns, rate, form=form, kind="Markers"), []
    with closing(MarkerReader(stream_of(outlet), field)) as reader:
        until(outlet.have_consumers)
        for second, values in enumerate(sent, start=1):
            outlet.push_sample(values, second)
        until(lambda: markers.extend(reader.pull()) or len(markers) >= len(expected))
    assert [marker.names for marker in markers] == expected
