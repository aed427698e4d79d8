"""One board, through BrainFlow: its name, its channels, and its samples."""

import threading
import time
from collections.abc import Mapping
from concurrent.futures import Future, wait
from contextlib import suppress
from importlib.resources import files
from pathlib import Path

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.errors import InputError, unknown
from bci_online.limits import MAX_STAMP_PACE
from bci_online.sources.boards.packets import PacketStamps
from bci_online.transport.lsl import local_clock

try:
    from brainflow import board_shim
    from brainflow.board_shim import BoardIds, BoardShim, BrainFlowInputParams
    from brainflow.exit_codes import BrainFlowError, BrainFlowExitCodes

    # Python 3.11 finds only a package's files, and BrainFlow would then turn to pkg_resources.
    board_shim.files = lambda _: files("brainflow")
    BoardShim.disable_board_logger()  # also loads its native library
except ImportError as error:
    raise InputError(
        f"`connect` needs BrainFlow, which is an extra, and the module {error.name} is missing. "
        "Install it with `pip install brainflow --upgrade`."
    ) from error
except OSError as error:
    raise InputError(
        f"BrainFlow's library does not load on this system ({error}). "
        "Its manual tells how to build it from source."
    ) from error

PLAYBACK = "playback"
_RELAYS = (PLAYBACK, "streaming")  # these pass on the samples of another kind of board
_POLL_S = 0.05
_PORTS = "COM3, /dev/ttyUSB0, or on macOS /dev/cu.usbserial-X rather than /dev/tty.*"
_SERIAL = f"Check --serial-port, such as {_PORTS}, and close other programs that use it"
_BOARD_ADVICE = {
    "unicorn": " On Linux it needs libbluetooth, and to be paired first.",
    "crown": " It sends to UDP port 9000, which no OSC listener may hold.",
    "notion": " It sends to UDP port 9000, which no OSC listener may hold.",
}
_REMEDIES = {
    "INVALID_ARGUMENTS_ERROR": "It needs an address: --serial-port for a USB dongle, such as "
    f"{_PORTS}; or --ip-address and --ip-port for Wi-Fi",
    "PORT_ALREADY_OPEN_ERROR": _SERIAL,
    "UNABLE_TO_OPEN_PORT_ERROR": _SERIAL,
    "SER_PORT_ERROR": _SERIAL,
    "UNSUPPORTED_BOARD_ERROR": "This build of BrainFlow cannot drive it on this system",
}
_USUAL_REMEDY = (
    "Check that it is on, in range, and not in use by its maker's app; --verbose tells more"
)


def board_ids() -> dict[str, int]:
    """By BrainFlow's own names, made short: CYTON_DAISY_BOARD is cyton-daisy."""
    return {_short(board.name): board.value for board in BoardIds if board.name != "NO_BOARD"}


def show_brainflows_log() -> None:
    BoardShim.enable_dev_board_logger()


class Board:
    """`address` holds fields of BrainFlow's input parameters, such as `serial_port`."""

    def __init__(
        self, name: str, address: Mapping[str, str | int], master: str | None, *, loop: bool = False
    ) -> None:
        self.name, board_id = _find(name)
        if (self.name in _RELAYS) != (master is not None):
            raise InputError(
                "--master-board goes with the playback and streaming boards, and only with them. "
                "It names the kind of board that the samples came from."
            )
        if self.name == PLAYBACK and not Path(str(address.get("file", ""))).is_file():
            raise InputError(
                "playback needs --file, with an existing file that BrainFlow recorded."
            )
        self.kind, kind_id = _find(master or name)
        description = BoardShim.get_board_descr(kind_id)
        self._rows: list[int] = description.get("eeg_channels", [])
        if not self._rows:
            raise InputError(f"{self.kind} has no EEG channels. Choose another board.")
        self._time_row: int = description["timestamp_channel"]
        self.rate = float(description["sampling_rate"])
        self.channel_count = len(self._rows)
        self.channel_names = [name for name in description.get("eeg_names", "").split(",") if name]
        self._microvolts = 1e6 if self.kind.startswith("ant-neuro") else 1.0
        self._counter_row: int | None = description.get("package_num_channel")
        spreads = self.kind.startswith(("muse", "explore")) and self._counter_row is not None
        self._packets = PacketStamps(self.rate) if spreads else None
        self.longest_pause_s = 0.0
        if self.name == PLAYBACK:
            self.longest_pause_s = self._longest_pause_s(Path(str(address["file"])))
        parameters = BrainFlowInputParams()
        if self.name in ("ganglion", "ganglion-native"):
            parameters.other_info = "fw:auto"  # or it is taken to have firmware 3
        for field, value in address.items():
            setattr(parameters, field, value)
        if master is not None:
            parameters.master_board = kind_id
        self._shim, self._loop, self._open = BoardShim(board_id, parameters), loop, False

    def open(self) -> None:
        """Start its samples. A Bluetooth search is long, so a thread keeps Ctrl-C working."""
        started: Future[None] = Future()

        def start() -> None:
            try:
                self._start()
                started.set_result(None)
            except Exception as error:
                started.set_exception(error)

        threading.Thread(target=start, daemon=True).start()
        while not wait([started], _POLL_S).done:
            pass
        try:
            started.result()
        except BrainFlowError as error:
            self.close()
            code = BrainFlowExitCodes(error.exit_code).name
            remedy = _REMEDIES.get(code, _USUAL_REMEDY)
            advice = _BOARD_ADVICE.get(self.name.partition("-")[0], "")
            raise InputError(
                f"cannot connect to {self.name} ({code}). {remedy}.{advice}"
            ) from error

    def read(self) -> tuple[FloatArray, FloatArray]:
        """What has come since the last call: (samples, channels) in µV, and LSL times."""
        rows = self._shim.get_board_data()
        # BrainFlow stamps with Unix time. A stamp keeps its age, so that a loss shows as a gap.
        stamps = rows[self._time_row]
        if self._packets:
            stamps = self._packets.corrected(stamps, rows[self._counter_row])
        samples = np.multiply(rows[self._rows].T, self._microvolts, order="C")
        return samples, stamps + (local_clock() - time.time())

    def close(self) -> None:
        if self._open:
            self._open = False
            with suppress(BrainFlowError):  # a board that has gone cannot be told to stop
                self._shim.release_session()

    def _longest_pause_s(self, file: Path) -> float:
        """Playback keeps to the file's stamps, so only a longer silence is its end."""
        stamps = []
        with file.open(errors="replace") as lines:
            for line in lines:
                with suppress(ValueError, IndexError):
                    stamps.append(float(line.replace(",", " ").split()[self._time_row]))
        steps = np.nan_to_num(np.diff(stamps)) if len(stamps) > 1 else np.zeros(1)
        if np.quantile(steps, 0.99) * self.rate > MAX_STAMP_PACE:
            raise InputError(
                f"the timestamps of {file} do not count seconds, but perhaps milliseconds, so it "
                f"would hardly play. Divide column {self._time_row + 1} by 1000, or check "
                "--master-board."
            )
        return float(max(0.0, steps.max()))

    def _start(self) -> None:
        self._shim.prepare_session()
        self._open = True
        if self._loop:
            self._shim.config_board("loopback_true")
        self._shim.start_stream()


def _short(name: str) -> str:
    return name.lower().replace("_", "-").replace("-board", "").replace("playback-file", PLAYBACK)


def _find(name: str) -> tuple[str, int]:
    boards = board_ids()
    for short, board_id in boards.items():
        if name == str(board_id) or _short(name).replace("-", "") == short.replace("-", ""):
            return short, board_id
    raise unknown("board", name, boards)
