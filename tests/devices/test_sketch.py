"""The sketch on a simulated Mega, behind its stock bootloader and a pseudo-terminal.

The board and the real `SerialPort` take turns on one clock, so a busy machine changes nothing.
"""

import os
import shutil
import subprocess
from collections import defaultdict
from contextlib import closing
from pathlib import Path

import pytest

from bci_online.devices.serial_port import SerialPort
from bci_online.messages import Status
from tests.rigs import PATIENCE_S, Port
from tests.simulated import Clock

SKETCH = Path(__file__).parents[2] / "examples/orthosis/orthosis.ino"
ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
BOOTLOADER = ARDUINO / "bootloaders/stk500v2/stk500boot_v2_mega2560.hex"
CORE_FILES = "main.cpp HardwareSerial.cpp HardwareSerial0.cpp Print.cpp abi.cpp hooks.c wiring.c"
HALT = Status(seq=0, time=0, state="decoding", detail="", armed=False, halted=True)


@pytest.fixture(scope="module")
def simulator(tmp_path_factory):
    """The words that start it, with the sketch built and flashed."""
    has_files = BOOTLOADER.exists() and Path("/usr/include/simavr").exists()
    if not (has_files and shutil.which("avr-gcc") and shutil.which("cc")):
        assert "CI" not in os.environ
        pytest.skip("needs cc, and Debian's gcc-avr, avr-libc, arduino-core-avr and libsimavr-dev")
    folder, core = tmp_path_factory.mktemp("mega"), ARDUINO / "cores/arduino"
    avr_gcc = ["avr-gcc", "-mmcu=atmega2560", "-Os", "-DF_CPU=16000000L", "-DDECIMAL_DIG=9"]
    avr_gcc += [
        "-std=gnu++11",
        "-ffunction-sections",
        f"-I{core}",
        f"-I{ARDUINO / 'variants/mega'}",
    ]
    sources = [core / name for name in (*CORE_FILES.split(), "wiring_digital.c")]
    for words in (
        [
            *avr_gcc,
            "-Wall",
            "-Werror",
            "-include",
            "Arduino.h",
            "-xc++",
            "-c",
            SKETCH,
            "-osketch.o",
        ],
        [*avr_gcc, "-Wl,--gc-sections", "sketch.o", *sources, "-o", "sketch.elf"],
        ["avr-objcopy", "-O", "ihex", "-R", ".eeprom", "sketch.elf", "sketch.hex"],
        ["cc", "-O2", Path(__file__).with_name("mega.c"), "-lsimavr", "-o", "mega"],
    ):
        subprocess.run(words, cwd=folder, check=True, timeout=120)
    return [folder / "mega", BOOTLOADER, folder / "sketch.hex"]


class Mega:
    """`events` has the (seconds since reset, value) of each "motor", "led" and "byte"."""

    def __init__(self, process, port, clock):
        self._process, self.port, self.clock = process, port, clock
        self.events, self.now_s = defaultdict(list), 0.0

    @property
    def is_moving(self):
        return bool(self.events["motor"] and self.events["motor"][-1][1])

    def run(self, seconds, every_step=lambda: None):
        for _ in range(round(seconds * 100)):
            every_step()
            print(10, file=self._process.stdin, flush=True)
            while (line := self._process.stdout.readline()) != "done\n":
                assert line, "the simulator has ended"
                if line.startswith(("motor ", "led ", "byte ")):
                    name, at_s, value = line.split()
                    self.events[name].append((float(at_s), int(value)))
            self.clock.sleep(0.01)
            self.now_s += 0.01

    def send(self, text):
        os.write(self.port.theirs, text.encode())


@pytest.fixture
def mega(simulator, monkeypatch):
    tty, clock = pytest.importorskip("tty"), Clock()
    clock.install(monkeypatch)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with closing(Port(is_read=False)) as port:
        tty.setraw(port.theirs)
        process = subprocess.Popen([*simulator, str(port.ours)], pass_fds=[port.ours], **pipes)
        yield Mega(process, port, clock)
        process.kill()
        process.communicate(timeout=PATIENCE_S)


def test_the_motor_pin_is_low_from_reset_follows_the_line_and_falls_on_silence(mega):
    faults = []
    device = SerialPort(mega.port.name, 115_200, faults.append, 0.1)

    def grasp():
        device.drive("grasp")
        device.step()

    mega.run(2.7, device.step)
    assert mega.events["byte"][0][0] >= 2
    assert not mega.events["motor"]
    for stop in (lambda: device.drive(None), lambda: device.output(HALT)):
        mega.run(0.03, grasp)
        assert mega.is_moving
        mega.run(0.7, grasp)
        stop()
        mega.run(0.03, device.step)
        assert not mega.is_moving
    mega.run(0.2, grasp)
    mega.run(0.7)  # as when the service is killed
    motor, led = mega.events["motor"], mega.events["led"][-6:]
    assert [level for _, level in motor] == [level for _, level in led] == [1, 0] * 3
    assert [at_s for at_s, _ in led] == pytest.approx([at_s for at_s, _ in motor], abs=0.001)
    assert 0.45 < motor[-1][0] - mega.events["byte"][-1][0] < 0.6
    assert not faults

    # Only a device that has been answering can be missed.
    for _ in range(70):
        mega.clock.sleep(0.01)
        device.step()
    assert "stopped answering" in faults[0]


def test_lines_during_the_boot_raise_pin_13_but_never_the_motor_pin(mega):
    for _ in range(25):
        mega.send("move grasp\n")
        mega.run(0.1)
    assert mega.events["led"][-1][1] == 1
    assert not mega.events["motor"]


def test_the_sketch_answers_each_line_and_moves_only_for_its_class(mega):
    mega.run(2)
    steps = [
        ("move gra", 0.02, False),
        ("sp\n", 0.02, True),
        ("command grasp\n", 0.02, True),
        ("hold\n", 0.02, False),
        ("move grasp\n", 0.3, True),
        ("command grasp\n", 0.18, True),
        ("", 0.04, False),  # a command does not feed the watchdog
        ("move grasping\n", 0.02, False),
        ("move grasp!\n", 0.02, False),
        ("move grasp" + "x" * 40, 0.02, False),
        *[("x" * 50, 0.02, False)] * 5,
        ("\n", 0.02, False),
    ]
    for text, seconds, is_moving in steps:
        mega.send(text)
        mega.run(seconds)
        assert mega.is_moving == is_moving, text
    assert os.read(mega.port.theirs, 4096) == b"ok\n" * 8
