"""Only BrainFlow's synthetic and playback boards are ever opened here."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pylsl
import pytest

from bci_online import InputError
from tests.rigs import PATIENCE_S, unique, until
from tests.support import assert_refused, cli, started

pytest.importorskip("brainflow")

from brainflow.exit_codes import BrainFlowError, BrainFlowExitCodes

from bci_online.sources.boards import bridge
from bci_online.sources.boards.board import Board


def open_inlet(name):
    (found,) = pylsl.resolve_byprop("name", name, timeout=PATIENCE_S)
    inlet = pylsl.StreamInlet(found, recover=False)
    return inlet, inlet.info(PATIENCE_S)


def test_the_synthetic_board_becomes_a_stream_with_names_units_and_lsl_time():
    name = unique()
    with started("connect", "synthetic", "--name", name) as process:
        inlet, info = open_inlet(name)
        _, stamps = inlet.pull_chunk(PATIENCE_S, 50)
    assert (info.type(), info.nominal_srate()) == ("EEG", 250)
    assert info.get_channel_labels()[:4] == ["Fz", "C3", "Cz", "C4"]
    assert set(info.get_channel_units()) == {"microvolts"}
    assert 0 < pylsl.local_clock() - stamps[-1] < PATIENCE_S
    assert process.returncode == 0


def test_playback_gives_the_named_electrodes_of_a_file_unchanged(tmp_path):
    rows = np.zeros((500, 24))  # a Cyton's: counter, eight electrodes, and others
    rows[:, 1:9] = np.arange(500)[:, None] + np.arange(8) / 8
    rows[:, 22] = 1.7e9 + np.arange(500) / 250
    np.savetxt(tmp_path / "cyton.csv", rows, "%.6f", "\t")
    name, names = unique(), ("--channel-names", "C3,,C4,", "--channel-names", ",,,Cz")
    file = "--file", tmp_path / "cyton.csv", "--master-board", "CYTON_BOARD", "--loop"
    with started("connect", "playback", *file, "--name", name, *names):
        inlet, info = open_inlet(name)
        samples = np.array(inlet.pull_chunk(PATIENCE_S, 100)[0])
    assert info.get_channel_labels() == ["C3", "C4", "Cz"]
    assert (samples % 1 == [0, 2 / 8, 7 / 8]).all()
    assert set(np.diff(samples[:, 0]) % 500) == {1}


def test_it_starts_without_pkg_resources():
    code = "import sys; sys.modules['pkg_resources'] = None\n"
    code += "from bci_online.cli.main import main; main()"
    words = [sys.executable, "-c", code, "connect", "synthetic", "--name", unique(), "--seconds=.1"]
    assert subprocess.run(words, capture_output=True, timeout=60).returncode == 0


def cyton_file(path, stamps):
    rows = np.zeros((len(stamps), 24))
    rows[:, 1], rows[:, 22] = np.arange(len(stamps)), stamps
    np.savetxt(path, rows, "%.6f", "\t")
    return {"file": str(path)}


def test_playback_outlasts_a_pause_and_refuses_milliseconds(tmp_path, monkeypatch):
    monkeypatch.setattr(bridge, "SILENCE_S", 0.3)
    stamps = 1.7e9 + np.arange(200) / 250 + 0.8 * (np.arange(200) >= 100)
    board, pushed = Board("playback", cyton_file(tmp_path / "a.csv", stamps), "cyton"), []
    monkeypatch.setattr(bridge.EegOutlet, "push", lambda _, rows, __: pushed.extend(rows[:, 0]))
    bridge.bridge(board, unique(), (), PATIENCE_S)
    assert pushed == [*range(200)]
    with pytest.raises(InputError, match="milliseconds"):
        Board("playback", cyton_file(tmp_path / "a.csv", 1000 * stamps), "cyton")


def test_ant_boards_give_microvolts_and_a_ganglion_finds_its_firmware(monkeypatch):
    board = Board("ant-neuro-ee-411", {}, None)
    monkeypatch.setattr(board._shim, "get_board_data", lambda: np.full((40, 3), 2e-5))
    np.testing.assert_allclose(board.read()[0], 20)
    assert '"fw:auto"' in str(Board("ganglion", {}, None)._shim.input_json)
    assert '"fw:2"' in str(Board("ganglion", {"other_info": "fw:2"}, None)._shim.input_json)


@pytest.mark.parametrize("chunks", [1, 7, 120])
def test_a_muses_lost_packets_show_as_a_gap(chunks, monkeypatch):
    packets = np.r_[65530:65535, 65555:65560]
    ends = packets * 12 / 256
    stamps = np.linspace(np.r_[ends[0] - 12 / 256, ends[:-1]], ends, 13)[1:].T.ravel()
    rows = np.zeros((8, 120))
    rows[0], rows[6] = np.repeat(packets % 65536, 12), stamps
    board, reads = Board("muse-2", {}, None), iter(np.array_split(rows, chunks, axis=1))
    monkeypatch.setattr(board._shim, "get_board_data", lambda: next(reads))
    monkeypatch.setattr("bci_online.sources.boards.board.local_clock", lambda: 0.0)
    monkeypatch.setattr("time.time", lambda: 0.0)
    steps = 256 * np.diff(np.concatenate([board.read()[1] for _ in range(chunks)]))
    np.testing.assert_allclose(steps, [1] * 59 + [241] + [1] * 59, atol=1e-6)


def test_a_board_that_falls_silent_is_opened_again(monkeypatch, caplog):
    monkeypatch.setattr(bridge, "SILENCE_S", 0.2)
    board, name = Board("synthetic", {}, None), unique()
    with ThreadPoolExecutor() as threads:
        bridging = threads.submit(bridge.bridge, board, name, (), PATIENCE_S)
        inlet, _ = open_inlet(name)
        board._shim.stop_stream()
        until(lambda: "Connecting again" in caplog.text)
        since = pylsl.local_clock()
        until(lambda: max(inlet.pull_chunk()[1], default=0) > since)
        monkeypatch.setattr(board, "read", lambda: 1 / 0)
        assert isinstance(bridging.exception(), ZeroDivisionError)
    assert not board._shim.is_prepared()


def test_a_board_that_does_not_answer_gets_a_remedy(monkeypatch):
    def fail():
        raise BrainFlowError("", BrainFlowExitCodes.UNABLE_TO_OPEN_PORT_ERROR.value)

    board = Board("-1", {}, None)
    monkeypatch.setattr(board._shim, "prepare_session", fail)
    with pytest.raises(InputError, match="Check --serial-port"):
        board.open()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["sinthetic"], 'Did you mean "synthetic"'),
        (["playback", "--master-board", "cyton", "--file", "absent.csv"], "existing file"),
        (["playback", "--file", __file__], "--master-board"),
        (["synthetic", "--channel-names", "C3,C4"], "has 16 EEG channels"),
    ],
)
def test_mistakes_are_refused(words, cause):
    assert_refused(cli("connect", *words), cause)


def test_without_the_extra_the_remedy_is_given():
    code = "import sys; sys.modules['brainflow'] = None\n"
    code += "from bci_online.cli.main import main; main()"
    words = [sys.executable, "-c", code, "connect", "synthetic"]
    done = subprocess.run(words, capture_output=True, text=True, timeout=60)
    assert_refused(done, "pip install brainflow", "module brainflow")
