"""`run --serial` into a pseudo-terminal, `run --press` under Xvfb, and the Arduino sketch."""

import os
import shutil
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest

from bci_online import Controller, InputError
from bci_online.devices.serial_port import SerialPort
from bci_online.messages import Command, Status
from bci_online.sources.simulation.headset import SyntheticHeadset
from tests.rigs import PATIENCE_S, Port, free_endpoint, until
from tests.support import assert_refused, cli

SKETCH = Path(__file__).parents[2] / "examples/orthosis/orthosis.ino"


@pytest.fixture(scope="module")
def efforts():
    headset = SyntheticHeadset(seed=1)
    return np.concatenate([headset.read(3 * 128, own) for own in ["rest", "left"] * 20])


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
        status = rig.listener.next("status", lambda own: port.name in own["detail"])
        assert not status["armed"] and port.name in status["warning"]
        with pytest.raises(InputError, match="serial port"):
            controller.arm()
        rig.listener.next("prediction")


def test_a_full_port_is_a_fault_and_holds_nobody_up():
    faults = []
    with closing(Port(is_read=False)) as port, SerialPort(port.name, 115_200, faults.append, 0.1):
        os.set_blocking(port.theirs, False)

        def fill():
            with suppress(BlockingIOError):
                while True:
                    os.write(port.theirs, b"x" * 64)
            return faults

        assert "not taking its lines" in until(fill)[0]


def test_names_stay_one_ascii_word_and_an_effort_that_is_not_confirmed_ends():
    with closing(Port()) as port, SerialPort(port.name, 115_200, print, 0.1) as device:
        device.drive("Füße\nhold")
        device.output(Command(seq=0, time=0, sample=0, stream_time=0, label="a b", confidence=1))
        assert port.next("move")[1] == "move F%C3%BC%C3%9Fe%0Ahold"
        port.next("hold")
    assert "command a%20b" in port.since(0)


def test_a_stop_waits_for_a_command_that_is_being_written(monkeypatch):
    monkeypatch.setattr("bci_online.devices.device._HANDOVER_S", PATIENCE_S)
    begun, written = threading.Event(), []

    class Unhurried(SerialPort):
        def _write(self, text):
            if b"command" in text:
                begun.set()
                time.sleep(0.1)
            written.extend(text.splitlines())
            return True

    with closing(Port()) as port, Unhurried(port.name, 115_200, print, 0.1) as device:
        device.output(Command(seq=0, time=0, sample=0, stream_time=0, label="left", confidence=1))
        assert begun.wait(PATIENCE_S)
        device.output(Status(seq=0, time=0, state="decoding", detail="", armed=False, halted=True))
        assert b"command left" in written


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


BOARD = """
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
enum { LOW, HIGH, OUTPUT };
static unsigned long now;
static const char *unread = "";
static int pin;
static unsigned long millis(void) { return now; }
static void pinMode(int which, int mode) {}
static void digitalWrite(int which, int level) { pin = level; }
static void begin(long baud) {}
static int available(void) { return *unread != 0; }
static int next(void) { return *unread++; }
static struct { void (*begin)(long); int (*available)(void), (*read)(void); } Serial =
    {begin, available, next};
#include SKETCH
int main(int count, char **words) {
  setup();
  for (int at = 1; at < count; at += 2) {
    now = strtoul(words[at], NULL, 10);
    unread = words[at + 1];
    do loop(); while (available());
    printf("%d", pin);
  }
}
"""


def test_the_sketch_moves_only_for_its_line_and_stops_on_silence(tmp_path):
    needs("cc")
    words = ["cc", "-Wall", "-Werror", f'-DSKETCH="{SKETCH}"', "-xc", "-o", tmp_path / "board", "-"]
    subprocess.run(words, input=BOARD, text=True, check=True)
    steps = [
        (0, "move gra", 0),
        (1, "sp\n", 1),
        (100, "command grasp\n", 1),
        (200, "hold\n", 0),
        (300, "move grasp\n", 1),
        (800, "", 1),
        (801, "command grasp\n", 0),
        (900, "move grasping\n", 0),
        (950, "move grasp" + "x" * 300 + "\n", 0),
    ]
    heard = [str(part) for step in steps for part in step[:2]]
    pins = subprocess.check_output([tmp_path / "board", *heard], text=True)
    assert pins == "".join(str(step[2]) for step in steps)
