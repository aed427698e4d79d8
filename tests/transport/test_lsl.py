import json
import subprocess
import sys

import numpy as np
import psutil
import pytest

from bci_online.eeg.columns import Column
from bci_online.transport.discovery import NoStream, Stream, StreamWatcher, choose_stream
from bci_online.transport.inlet import Inlet, StreamLost
from tests.rigs import PATIENCE_S, open_outlet, unique, until
from tests.support import cli
from tests.windows.wine import IS_WINE


def found(name):
    watcher = StreamWatcher()
    return until(lambda: [stream for stream in watcher.streams() if stream.name == name])[0]


def stream(name, source_id="", host="lab", kind="EEG"):
    return Stream(name, kind, source_id, host, unique(), 250, 8, numeric=True)


def test_an_inlet_reads_labels_units_and_scaling_then_raw_samples():
    name = unique("Ann's cap")
    columns = [
        {"label": " C3 ", "unit": "millivolts", "type": "EEG"},
        {"name": "C4", "unit": "INT_16", "scalingfactor": "0.1"},
        {"label": "Counter", "scaling_factor": "none"},
    ]
    outlet = open_outlet(name, columns, 100, form="int16")
    with Inlet(found(name)) as inlet:
        assert inlet.columns == (
            Column("C3", "EEG", "millivolts", 1000),
            Column("C4", "", "INT_16", 0.1),
            Column("Counter"),
        )
        inlet.open()
        until(outlet.have_consumers)
        outlet.push_chunk([[1, 2, 3], [4, 5, 6]], [7.0, 8.0])
        samples, stamps = inlet.pull(20, count=2)
        np.testing.assert_array_equal(samples, [[1, 2, 3], [4, 5, 6]])
        assert stamps.tolist() == [7, 8]
        del outlet
        with pytest.raises(StreamLost):
            until(lambda: len(inlet.pull(0.1)[1]))


@pytest.fixture
def sender():
    """A process with an outlet of two channels, and that stream as a search found it."""
    name = unique()
    code = (
        "import pylsl, sys; "
        f"outlet = pylsl.StreamOutlet(pylsl.StreamInfo({name!r}, 'Test', 2, 100, 1, 'id')); "
        "sys.stdin.read()"
    )
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE) as process:
        try:
            yield process, found(name)
        finally:
            process.kill()


def test_an_outlet_that_ends_between_discovery_and_description_is_lost(sender):
    process, discovered = sender
    process.kill()
    process.wait(PATIENCE_S)
    with pytest.raises(StreamLost, match="does not answer"):
        Inlet(discovered)


def test_an_outlet_that_hangs_between_discovery_and_description_times_out(sender):
    process, discovered = sender
    hung = psutil.Process(process.pid)
    hung.suspend()
    if not IS_WINE:  # which suspends a process, and goes on calling it running
        until(lambda: hung.status() == psutil.STATUS_STOPPED)
    with pytest.raises(StreamLost, match="does not answer"):
        Inlet(discovered)


def test_an_outlet_that_takes_over_the_port_does_not_lend_its_channel_names(sender):
    process, discovered = sender
    process.kill()
    process.wait(PATIENCE_S)
    # liblsl gives a new outlet the lowest free port, which is the one just given up.
    successor = open_outlet(unique(), ["C4", "C3"], 100)
    with pytest.raises(StreamLost, match="does not answer"):
        Inlet(discovered)
    del successor


def test_streams_of_one_name_are_told_apart_by_source_id_or_host():
    first, second = stream("cap", "A1"), stream("cap", "B2", host="ward")
    with pytest.raises(NoStream, match=r"A1.*B2"):
        choose_stream([first, second], "cap")
    assert choose_stream([first, second], "A1") is first
    assert choose_stream([first, second], "cap@ward") is second


def test_without_a_name_only_eeg_is_chosen():
    eeg, motion = stream("cap", kind="eeg"), stream("cap-motion", kind="Motion")
    assert choose_stream([motion, eeg], None) is eeg
    with pytest.raises(NoStream, match="cap-motion"):
        choose_stream([motion], None)


def test_the_id_that_pylsl_makes_up_does_not_identify_a_headset():
    assert stream("cap", "-4811952061398213710").identity == stream("cap", "7" * 18).identity
    assert stream("cap", "20240117").identity != stream("cap", "20240118").identity


def test_the_streams_command_lists_channels_and_units():
    name = unique()
    outlets = [
        open_outlet(name, [{"label": "C3", "unit": "uV"}, "C4"], 250),
        open_outlet(f"{name}-bare", 8, 0),
    ]
    listed = {
        entry["name"]: entry for entry in json.loads(cli("streams", "--json", "--wait", 1).stdout)
    }
    assert listed[name]["channels"] == ["C3", "C4"]
    assert (listed[name]["rate"], listed[name]["units"]) == (250, ["uV", ""])
    text = cli("streams", "--wait", 1).stdout
    assert "2: C3 and C4" in text
    assert "8: unnamed" in text
    outlets.clear()
