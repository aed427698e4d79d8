from contextlib import closing

import numpy as np
import pylsl
import pytest

from bci_online.errors import InputError
from bci_online.headset.marker_reader import MarkerReader
from bci_online.session import source
from bci_online.session.source import Source
from bci_online.transport.discovery import Stream
from bci_online.transport.inlet import StreamLost
from tests.live import PATIENCE_S, Amplifier, open_outlet, unique, until


def stream_of(outlet):
    [info] = pylsl.resolve_byprop("name", outlet.get_info().name(), timeout=PATIENCE_S)
    return Stream.from_info(info)


@pytest.fixture
def connected():
    with (
        closing(Amplifier(unique(), np.ones((9, 2)), 100, ["C3", "C4"])) as amplifier,
        closing(Source(stream_of(amplifier.outlet), None)) as headset,
    ):
        amplifier.connected().send(1)
        headset.pull(PATIENCE_S)
        yield amplifier, headset


def test_a_frozen_headset_counts_as_lost(connected, monkeypatch):
    monkeypatch.setattr(source, "_GIVE_UP_S", 0.1)
    with pytest.raises(StreamLost, match="sent nothing"):
        connected[1].pull(0.2)


@pytest.mark.parametrize("jump_s", [86_400, -86_400])
def test_so_does_one_whose_clock_jumps(connected, jump_s):
    amplifier, headset = connected
    amplifier.origin += jump_s
    amplifier.send(1)
    with pytest.raises(StreamLost, match="jumped"):
        headset.pull(PATIENCE_S)


@pytest.mark.parametrize(
    ("columns", "rate", "names", "cause"),
    [
        (["C3", "C3"], 100, None, "several channels called C3"),
        (["C3"], 0, None, "no regular"),
        (3, 100, ["C3", "C4"], "has 3 channels, but --channel-names has 2"),
    ],
)
def test_a_stream_that_could_not_be_calibrated_is_refused(columns, rate, names, cause):
    outlet = open_outlet(unique(), columns, rate)
    with pytest.raises(InputError, match=cause):
        Source(stream_of(outlet), names)


@pytest.mark.parametrize(
    ("form", "rate", "sent", "expected"),
    [
        ("string", 0, ["é ", "é "], ["é", "é"]),
        ("float32", 0, [769, 1.5], ["769", "1.5"]),
        ("int32", 100, [0, 0, 7, 7, 0], ["0", "7", "0"]),
    ],
)
def test_markers_of_any_type_arrive_as_text(form, rate, sent, expected):
    outlet, heard = open_outlet(unique(), 1, rate, form=form, kind="Markers"), []
    with closing(MarkerReader(stream_of(outlet))) as reader:
        until(outlet.have_consumers)
        for value in sent:
            outlet.push_sample([value])
        until(lambda: heard.extend(reader.pull()) or len(heard) >= len(expected))
    assert [text for text, _ in heard] == expected
