"""`run --serial` into a pseudo-terminal, and `run --press` under Xvfb."""

import os
import shutil
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress

import numpy as np
import pytest

from bci_online import Controller, InputError
from bci_online.devices.device import Device
from bci_online.devices.serial_port import SerialPort
from bci_online.messages import Command, Status
from bci_online.sources.simulation.headset import SyntheticHeadset
from tests.rigs import PATIENCE_S, Port, free_endpoint, until
from tests.support import assert_refused, cli

HALT = Status(seq=0, time=0, state="decoding", detail="", armed=False, halted=True)


def fresh_command():
    return Command(seq=0, time=time.time(), sample=0, stream_time=0, label="a b", confidence=1)


@pytest.fixture(scope="module")
def efforts():
    headset = SyntheticHeadset(seed=1)
    return np.concatenate([headset.read(3 * 128, name) for name in ["rest", "left"] * 20])


@pytest.fixture
def quick_boot(monkeypatch):
    monkeypatch.setattr("bci_online.devices.flow_control.BOOT_S", 0.05)


def needs(program):
    if not shutil.which(program):
        assert "CI" not in os.environ
        pytest.skip(f"needs {program}")


def test_the_port_moves_in_an_effort_holds_on_a_halt_and_disarms_when_unplugged(rig, efforts):
    control = free_endpoint()
    with closing(Port()) as port, Controller(control, timeout=PATIENCE_S) as controller:
        rig.decoding("--serial", port.name, "--control", control, samples=efforts)
        until(lambda: "command left" in port.since(0))
        port.next("move left")
        controller.halt()
        halted, _ = port.next("hold")
        until(lambda: len(port.since(halted)) > 8)
        assert set(port.since(halted)) == {"hold"}
        controller.release()
        controller.arm()
        port.close()
        status = rig.listener.next("status", lambda status: port.name in status["detail"])
        assert not status["armed"] and port.name in status["warning"]
        with pytest.raises(InputError, match="serial port"):
            controller.arm()
        rig.listener.next("prediction")


def test_a_slow_device_that_prints_a_kilobyte_a_line_hears_from_the_start_and_stops_in_time():
    faults, lines = [], []

    def read_five_lines_a_second():
        with suppress(OSError), open(port.ours, "r+b", buffering=0, closefd=False) as board:
            for line in board:
                lines.append((time.monotonic(), line))
                board.write(b"x" * 1024 + b"\r\nok\r\n")
                time.sleep(0.2)
                if is_over.is_set():
                    return

    with closing(Port(is_read=False)) as port:
        is_over, opened = threading.Event(), time.monotonic()
        board = threading.Thread(target=read_five_lines_a_second, daemon=True)
        board.start()
        with SerialPort(port.name, 115_200, faults.append, 0.1) as device:
            assert lines[0][0] >= opened + 2 and lines[0][1] == b"hold\n"
            until(lambda: device.drive("left") or len(lines) > 10)
            device.output(HALT)
            halted = time.monotonic()
            until(lambda: lines[-1][0] > halted + 0.9)
            is_over.set()
        board.join(PATIENCE_S)
    assert halted < max(at for at, line in lines if line == b"move left\n") < halted + 0.7
    assert not faults


def test_a_device_that_prints_a_megabyte_never_blocks(quick_boot):
    with closing(Port()) as port, SerialPort(port.name, 115_200, print, 0.1):
        os.set_blocking(port.ours, False)
        printed = []

        def print_more():
            with suppress(BlockingIOError):
                while sum(printed) < 2**20:
                    printed.append(os.write(port.ours, b"x" * 1024))
            return sum(printed) >= 2**20

        until(print_more)
        port.next("hold")


def test_a_full_port_is_a_fault_until_it_is_read_and_holds_nobody_up(quick_boot, monkeypatch):
    monkeypatch.setattr("bci_online.devices.device._RETRY_S", 0.05)
    faults = []
    with closing(Port(is_read=False)) as port, SerialPort(port.name, 115_200, faults.append, 0.1):
        os.set_blocking(port.theirs, False)
        os.set_blocking(port.ours, False)

        def fill():
            with suppress(BlockingIOError):
                while True:
                    os.write(port.theirs, b"x")
            return faults

        def empty():
            with suppress(BlockingIOError):
                os.read(port.ours, 65_536)
            return faults[1:]

        assert "not taking its lines" in until(fill)[0]
        time.sleep(1)  # longer than it takes to open the port again
        assert len(faults) == 1
        assert until(empty) == [None]


def test_names_stay_one_ascii_word_and_an_effort_that_is_not_confirmed_ends(quick_boot):
    with closing(Port()) as port, SerialPort(port.name, 115_200, print, 0.1) as device:
        device.drive("Füße\nhold")
        device.output(fresh_command())
        assert port.next("move")[1] == "move F%C3%BC%C3%9Fe%0Ahold"
        port.next("hold")
    assert "command a%20b" in port.since(0)


def test_a_stop_waits_for_a_command_that_is_being_written(quick_boot, monkeypatch):
    monkeypatch.setattr("bci_online.devices.device._WRITE_WAIT_S", PATIENCE_S)
    begun, written = threading.Event(), []

    class Unhurried(SerialPort):
        def _write(self, line):
            if "command" in line:
                begun.set()
                time.sleep(0.1)
            written.append(line)
            return True

    with closing(Port()) as port, Unhurried(port.name, 115_200, print, 0.1) as device:
        device.output(fresh_command())
        assert begun.wait(PATIENCE_S)
        device.output(HALT)
        assert "command a%20b" in written


def test_a_halt_waits_for_a_write_once_and_not_at_every_status():
    waits = []

    class Counting(Device):
        _send = _reopen = _close = None

        def _wait_for_write(self):
            waits.append(self.movement)

    device = Counting(print, 0.1)
    device.drive("left")
    device.output(fresh_command())
    for _ in range(5):
        device.output(HALT)
        device.drive(None)
    assert waits == [None]


@pytest.mark.parametrize(
    ("words", "cause"),
    [(["--serial", "no-such-port"], "no-such-port"), (["--press", "lfet=a"], 'mean "left"')],
)
def test_a_device_that_cannot_be_had_is_named(model, words, cause):
    assert_refused(cli("run", model, "--bind", free_endpoint(), *words), cause)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Xvfb")
def test_a_key_is_held_in_an_effort_and_let_go_on_a_disarm_and_at_the_exit(
    rig, efforts, monkeypatch
):
    needs("Xvfb")
    from Xlib import XK, display

    control, words = free_endpoint(), ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-noreset"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as server:
        try:
            monkeypatch.setenv("DISPLAY", f":{server.stdout.readline().strip()}")
            screen = display.Display()
            code = screen.keysym_to_keycode(XK.XK_a)

            def is_held():
                return bool(screen.query_keymap()[code // 8] >> code % 8 & 1)

            rig.decoding("--press", "left=a,right=space", "--control", control, samples=efforts)
            with Controller(control, timeout=PATIENCE_S) as controller:
                until(is_held)
                controller.disarm()
                time.sleep(0.1)  # for the X server
                assert not is_held()
                controller.arm()
            until(is_held)
            rig.service.terminate()
            rig.service.wait(PATIENCE_S)
            assert not any(screen.query_keymap())
        finally:
            server.terminate()
