"""One board, through BrainFlow: its name, its channels, and its samples."""

import math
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
_PORT_EXAMPLES = "COM3, /dev/ttyUSB0, or on macOS /dev/cu.usbserial-X rather than /dev/tty.*"
_SERIAL_REMEDY = (
    f"Check --serial-port, such as {_PORT_EXAMPLES}, and close other programs that use it"
)
_BOARD_ADVICE = {
    "unicorn": " On Linux it needs libbluetooth, and to be paired first.",
    "crown": " It sends to UDP port 9000, which no OSC listener may hold.",
    "notion": " It sends to UDP port 9000, which no OSC listener may hold.",
}
_REMEDIES = {
    "INVALID_ARGUMENTS_ERROR": "It needs an address: --serial-port for a USB dongle, such as "
    f"{_PORT_EXAMPLES}; or --ip-address and --ip-port for Wi-Fi",
    "PORT_ALREADY_OPEN_ERROR": _SERIAL_REMEDY,
    "UNABLE_TO_OPEN_PORT_ERROR": _SERIAL_REMEDY,
    "SER_PORT_ERROR": _SERIAL_REMEDY,
    "UNSUPPORTED_BOARD_ERROR": "This build of BrainFlow cannot drive it on this system",
}
_USUAL_REMEDY = (
    "Check that it is on, in range, and not in use by its maker's app; --verbose tells more"
)


def board_ids() -> dict[str, int]:
    """Each board's id, by a short form of BrainFlow's name: CYTON_DAISY_BOARD is cyton-daisy."""
    return {_short_name(board.name): board.value for board in BoardIds if board.name != "NO_BOARD"}


def show_brainflows_log() -> None:
    BoardShim.enable_dev_board_logger()


class PacketStamps:
    """Makes a lost packet show as a gap, for boards whose timestamps would hide it.

    BrainFlow spreads a Muse's or an Explore's samples evenly over the time since the last packet
    arrived. After a skip in the packet counter, this moves the samples back together, one period
    apart, at the end of that time.
    """

    def __init__(self, rate: float) -> None:
        self._period_s = 1 / rate
        self._last_number = self._last_stamp = math.nan
        self._seen_in_packet = self._packet_size = 0
        self._excess_s = 0.0  # by how much the present packet's stamps are too far apart

    def corrected(self, stamps: FloatArray, numbers: FloatArray) -> FloatArray:
        """The corrected stamps. `numbers` holds each sample's packet counter, modulo 256."""
        moved = stamps.copy()
        for index, (stamp, number) in enumerate(
            zip(stamps.tolist(), numbers.tolist(), strict=True)
        ):
            if number != self._last_number:
                has_skipped = (number - self._last_number) % 256 > 1
                excess_s = stamp - self._last_stamp - self._period_s if has_skipped else 0.0
                self._packet_size = max(self._packet_size, self._seen_in_packet)
                self._seen_in_packet = 0
                self._excess_s = max(0.0, excess_s)
            self._last_number = number
            self._last_stamp = stamp
            self._seen_in_packet = self._seen_in_packet + 1
            moved[index] += max(0, self._packet_size - self._seen_in_packet) * self._excess_s
        return moved


class Board:
    """One BrainFlow board.

    `address` holds fields of BrainFlow's input parameters, such as `serial_port`. For the playback
    and streaming boards, `master` names the kind of board that the samples came from.
    """

    def __init__(
        self, name: str, address: Mapping[str, str | int], master: str | None, *, loop: bool = False
    ) -> None:
        self.name, board_id = _find_board(name)
        if (self.name in _RELAYS) != (master is not None):
            raise InputError(
                "--master-board goes with the playback and streaming boards, and only with them. "
                "It names the kind of board that the samples came from."
            )
        if self.name == PLAYBACK and not Path(str(address.get("file", ""))).is_file():
            raise InputError(
                "playback needs --file, with an existing file that BrainFlow recorded."
            )
        self.kind, kind_id = _find_board(master or name)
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
        spreads_stamps = self.kind.startswith(("muse", "explore")) and self._counter_row is not None
        self._packets = PacketStamps(self.rate) if spreads_stamps else None
        self.longest_pause_s = 0.0
        if self.name == PLAYBACK:
            self.longest_pause_s = self._longest_pause_s(Path(str(address["file"])))
        parameters = BrainFlowInputParams()
        if self.name in ("ganglion", "ganglion-native"):
            parameters.other_info = "fw:auto"  # otherwise BrainFlow assumes firmware 3
        for field, value in address.items():
            setattr(parameters, field, value)
        if master is not None:
            parameters.master_board = kind_id
        self._shim = BoardShim(board_id, parameters)
        self._loop = loop
        self._is_open = False

    def open(self) -> None:
        """Connect and start streaming. A thread does it, so Ctrl-C works in a Bluetooth search."""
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
        if self._is_open:
            self._is_open = False
            with suppress(BrainFlowError):  # a board that has gone cannot be told to stop
                self._shim.release_session()

    def _longest_pause_s(self, file: Path) -> float:
        """The longest gap in a file. Playback keeps its gaps, so only a longer one is its end."""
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
        self._is_open = True
        if self._loop:
            self._shim.config_board("loopback_true")
        self._shim.start_stream()


def _short_name(name: str) -> str:
    return name.lower().replace("_", "-").replace("-board", "").replace("playback-file", PLAYBACK)


def _find_board(name: str) -> tuple[str, int]:
    boards = board_ids()
    for short, board_id in boards.items():
        if name == str(board_id) or _short_name(name).replace("-", "") == short.replace("-", ""):
            return short, board_id
    raise unknown("board", name, boards)
