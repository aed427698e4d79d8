"""The serial line's rules, without waiting: a simulated board behind pyserial's Windows methods."""

import tracemalloc
from collections import deque

import pytest
import serial

from bci_online.devices.flow_control import FlowControl
from bci_online.devices.serial_port import SerialPort
from bci_online.messages import Command, Prediction, Status
from tests.simulated import Clock

HALT = Status(seq=0, time=0, state="decoding", detail="", armed=False, halted=True)
WINDOW = {"seq": 0, "sample": 0, "stream_time": 0, "label": "grasp"}


class Bench:
    """Stands in for `serial.Serial`, and for the board. `lines` are those read, with their time."""

    baudrate = 115_200

    def __init__(self, clock):
        self.clock, self.lines, self.faults, self.openings = clock, [], [], []
        self.answer, self.line_s, self.boot_s = b"ok\r\n", 0, 1
        self.is_plugged_in = self.is_taking = self.is_reading = True
        self.unsent, self.unread, self.printed, self.cut = b"", deque(), b"", b""
        self.written_at, self.most_ahead, self._reads_at = [], 0, 0

    def open(self):
        self._check_cable()
        self.openings.append(self.clock.now)

    def close(self):
        assert not self.unsent

    def read(self, size):
        self._check_cable()
        taken, self.printed = self.printed[:size], self.printed[size:]
        return taken

    def write(self, text):
        self.written_at.append(self.clock.now)
        self.unsent += text
        return len(text)

    @property
    def out_waiting(self):
        return 1280 if self.unsent else 0  # as Linux counts on USB

    def reset_output_buffer(self):
        self.unsent = b""

    def deliver(self, count=None):
        count = len(self.unsent) if count is None else count
        arrived, self.unsent = self.unsent[:count], self.unsent[count:]
        if self.clock.now - self.openings[-1] >= self.boot_s:
            *whole, self.cut = (self.cut + arrived).split(b"\n")
            self.unread += whole
            self.most_ahead = max(self.most_ahead, len(self.unread))

    def run(self, seconds, effort=None):
        for _ in range(round(seconds * 100)):
            if effort:
                self.device.drive(effort)
            self.device.step()
            self.device.step()  # as when a message wakes it, with the write still under way
            self.sleep(0.01)

    def sleep(self, seconds):
        self.clock.now += seconds
        if self.is_taking:
            self.deliver()
        while self.is_reading and self.unread and self.clock.now >= self._reads_at:
            self.lines.append((self.clock.now, self.unread.popleft().decode()))
            self.printed += self.answer
            self._reads_at = self.clock.now + self.line_s

    def since(self, moment):
        return [line for at, line in self.lines if at > moment]

    def command(self):
        self.device.output(Command(**WINDOW, time=self.clock.time(), confidence=1))

    def halt(self):
        self.device.output(HALT)
        return self.clock.now

    def _check_cable(self):
        if not self.is_plugged_in:
            raise serial.SerialException("no such port")


@pytest.fixture
def bench(monkeypatch):
    bench = Bench(Clock())
    bench.clock.install(monkeypatch)
    bench.clock.sleep = bench.sleep
    monkeypatch.setattr(serial, "Serial", lambda **_: bench)
    bench.device = SerialPort("COM3", bench.baudrate, bench.faults.append, 0.1)
    return bench


answering_or_not = pytest.mark.parametrize("answer", [b"ok\r\n", b""], ids=["answers", "mute"])


@answering_or_not
def test_each_opening_is_silent_for_two_seconds_and_a_fault_outlasts_that(bench, answer):
    bench.answer = answer
    bench.run(3, "grasp")
    bench.is_plugged_in = False
    bench.run(0.01)
    assert bench.faults == ["the serial port COM3 has failed: no such port."]
    bench.is_plugged_in = True
    bench.command()
    bench.run(2, "grasp")
    assert len(bench.faults) == 1
    bench.run(1, "grasp")
    assert bench.faults[1:] == [None]
    assert len(bench.openings) == 2
    for opened in bench.openings:
        assert min(at for at in bench.written_at if at >= opened) >= opened + 2
        assert [line for line in bench.since(opened) if line != "!"][:2] == ["hold", "move grasp"]
    assert "command grasp" not in bench.since(0)


@answering_or_not
def test_a_usb_port_that_counts_1280_bytes_for_any_write_gets_ten_lines_a_second(bench, answer):
    bench.answer = answer
    bench.run(3)
    began = bench.clock.now
    bench.command()
    bench.run(10, "grasp")
    assert bench.since(began) == ["command grasp"] + ["move grasp"] * 100
    halted = bench.halt()
    bench.run(0.02)
    assert bench.since(halted) == ["hold"]
    assert not bench.faults


@pytest.mark.parametrize("halt_s", [2.1, 2.25, 2.4, 2.7, 3.01, 3.12, 30])
def test_a_slow_device_that_answers_reads_no_move_later_than_700_ms_after_a_halt(bench, halt_s):
    bench.line_s = 0.2
    bench.run(halt_s, "grasp")
    for _ in range(3):
        bench.command()
    halted = bench.halt()
    bench.run(3)
    assert "move grasp" in bench.since(0)
    assert set(bench.since(halted + 0.7)) == {"hold"}
    assert "command grasp" not in bench.since(0)
    assert bench.most_ahead <= 2
    assert not bench.faults


def test_half_a_second_without_an_answer_is_a_fault_until_the_backlog_is_read(bench):
    bench.line_s = 0.2
    bench.run(5, "grasp")
    bench.is_reading = False
    bench.run(0.25, "grasp")
    assert not bench.faults
    bench.run(0.27, "grasp")
    assert "stopped answering" in bench.faults[0]
    assert len(bench.unread) == 2
    bench.run(30, "grasp")
    assert len(bench.faults) == 1
    assert {*[*bench.unread][2:]} <= {b"hold", b"!"}
    bench.is_reading = True
    bench.run(10, "grasp")
    assert bench.faults[1:] == [None]
    halted = bench.halt()
    bench.run(3)
    assert "move grasp" in bench.since(halted - 1)
    assert set(bench.since(halted + 0.7)) == {"hold"}


def test_a_board_that_boots_slowly_and_loses_the_first_lines_still_works(bench):
    bench.boot_s = 4
    bench.run(6, "grasp")
    assert not bench.faults
    bench.is_plugged_in = False
    bench.run(0.1)
    bench.is_plugged_in = True
    bench.run(6, "grasp")
    assert bench.faults[1:] == [None]
    assert set(bench.since(bench.clock.now - 0.5)) == {"move grasp"}


def test_a_backlog_from_before_the_first_answer_is_a_fault_until_it_is_read(bench):
    bench.line_s, bench.is_reading = 0.2, False
    bench.run(5)
    bench.is_reading, written = True, len(bench.written_at)
    bench.run(2)
    assert "old lines" in bench.faults[-1]
    assert len(bench.written_at) <= written + 1
    bench.run(5)
    assert bench.faults[1:] == [None]
    assert len(bench.unread) <= 2


@answering_or_not
def test_a_port_that_takes_nothing_is_a_fault_until_it_takes_a_line(bench, answer):
    bench.answer = answer
    bench.run(3)
    bench.is_taking, stalled = False, bench.clock.now
    bench.run(0.6, "grasp")
    assert "COM3" in bench.faults[0]
    bench.run(30, "grasp")
    assert len(bench.faults) == 1
    bench.halt()
    bench.is_taking = True
    bench.run(4)
    assert bench.faults[1:] == [None]
    assert set(bench.since(stalled)) == {"!", "hold"}


def test_a_write_that_times_out_on_windows_is_a_fault(bench):
    def time_out(_):
        raise serial.SerialTimeoutException("Write timeout")

    bench.run(3)
    bench.write = time_out
    bench.run(10)
    assert bench.faults == ["the serial port COM3 is not taking its lines."]


@answering_or_not
@pytest.mark.parametrize("line", ["move grasp%20hard", "command grasp"])
@pytest.mark.parametrize("sent_bytes", [0, 5, 10, 13])
def test_a_stop_drops_what_is_unsent_and_spoils_half_a_line(bench, answer, line, sent_bytes):
    bench.answer = answer
    bench.run(3)
    bench.is_taking = False
    if line.startswith("command"):
        bench.command()
    bench.run(0.1, "grasp hard")
    bench.deliver(sent_bytes)
    halted = bench.halt()
    bench.run(0.01)
    bench.is_taking = True
    bench.run(0.05)
    assert bench.since(halted) == [f"{line[:sent_bytes]}!", "hold"]
    bench.run(2)
    assert not bench.faults


@pytest.mark.parametrize(("pause_s", "is_sent"), [(0.1, True), (0.6, False), (5, False)])
@pytest.mark.parametrize("is_handed_over", [False, True])
@pytest.mark.parametrize("kind", ["effort", "attempt", "command"])
def test_what_was_decided_before_a_pause_moves_nothing_after_it(
    bench, kind, is_handed_over, pause_s, is_sent
):
    bench.run(3)
    fields = WINDOW | {"time": bench.clock.time()}
    if kind == "command":
        message = Command(**fields, confidence=1)
    else:
        message = Prediction(**fields, probabilities=None, quality="", effort="grasp", move="grasp")
    hand_over = bench.device.output_attempts if kind == "attempt" else bench.device.output
    if is_handed_over:
        hand_over(message)
    bench.sleep(pause_s)
    if not is_handed_over:
        hand_over(message)
    bench.run(1)
    line = "command grasp" if kind == "command" else "move grasp"
    assert set(bench.since(0)) == ({"hold", line} if is_sent else {"hold"})
    assert not bench.faults


def test_a_cable_pulled_just_after_a_line_brings_a_lone_cancel_and_then_only_holds(bench):
    bench.run(3)
    bench.run(0.01, "grasp")
    bench.is_plugged_in, pulled = False, bench.clock.now
    bench.run(1)
    bench.is_plugged_in = True
    bench.run(3)
    first, *others = bench.since(pulled)
    assert (first, set(others)) == ("!", {"hold"})


def test_the_exit_leaves_a_slow_device_holding(bench):
    bench.line_s = 0.2
    bench.run(5, "grasp")
    with bench.device:
        pass
    bench.device._thread.join(20)
    assert [*bench.since(0), *map(bytes.decode, bench.unread)][-1] == "hold"


@pytest.mark.parametrize(
    ("pieces", "is_answer"),
    [
        ([b"ok\n"], True),
        ([b"angle 5\r\no", b"k\r", b"\n"], True),
        ([b"ok"], False),
        ([b"not ok\n", b"okay\n", b"\xff\0\n"], False),
        ([b"x" * 1000, b"ok\n"], False),
        ([b"ok\r" + b"x" * 1000, b"\n"], False),
    ],
)
def test_only_a_whole_line_ok_is_an_answer(pieces, is_answer):
    clock = Clock()
    flow_control = FlowControl(clock.monotonic)
    clock.sleep(2)
    flow_control.update(b"ok\n")  # before any line, so it answers none
    flow_control.note_sent(is_hold=True)
    for piece in pieces:
        flow_control.update(piece)
    assert flow_control.is_ready == is_answer


def test_output_that_never_ends_a_line_is_not_kept():
    flow_control, noise = FlowControl(Clock().monotonic), b"x" * 10_000
    tracemalloc.start()
    try:
        for _ in range(300):
            flow_control.update(noise)
        assert tracemalloc.get_traced_memory()[1] < 1_000_000
    finally:
        tracemalloc.stop()
