"""The manual's walk-throughs, line by line, on ports that are free."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.rigs import free_endpoint, unique, until
from tests.support import assert_refused, cli, free_port, started

ROOT = Path(__file__).parents[1]


class Reader(ExitStack):
    """Follows a page's first two steps, and holds the lines of the third."""

    def __init__(self, page, folder):
        super().__init__()
        self.endpoint, self.control, self.folder = free_endpoint(), free_endpoint(), folder
        text = (ROOT / "docs" / page).read_text("utf-8").replace("9000", str(free_port()))
        text = text.replace("tcp://127.0.0.1:5558", self.control)
        lines = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)).splitlines()
        self._steps = [shlex.split(line)[1:] for line in lines[:4]]
        self.client_lines = [shlex.split(line) for line in lines[4:]]
        shutil.copytree(ROOT / "examples", folder / "examples")

    def start_service(self):
        make, calibrate, person, run = self._steps
        for words in (make, [*calibrate, "--no-report", "--folds", 2]):
            assert cli(*words, cwd=self.folder).returncode == 0
        name = unique()
        self.person = self.enter_context(started(*person, "--name", name, stdin=subprocess.PIPE))
        run += ["--stream", name, "--bind", self.endpoint]
        self.enter_context(started(*run, cwd=self.folder))

    def start_client(self, *words):
        output = self.enter_context((self.folder / "printed.txt").open("w"))
        client = self.enter_context(subprocess.Popen(words, cwd=self.folder, stdout=output))
        self.callback(client.kill)

    def sees(self, words, holding=""):
        def has_printed():
            self.person.stdin.write(holding)
            self.person.stdin.flush()
            return words in self.printed()

        until(has_printed, self.printed)

    def printed(self):
        return (self.folder / "printed.txt").read_text("utf-8")


def test_a_first_calibration_is_made_and_checked_on_a_second_recording(tmp_path):
    text = (ROOT / "docs/first-calibration.md").read_text("utf-8")
    lines = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)).splitlines()
    done = [cli(*shlex.split(line)[1:], cwd=tmp_path) for line in lines]
    assert [step.returncode for step in done] == [0] * 6
    *_, inspected, calibrated, retested, compared = (step.stdout for step in done)
    assert "left (20)" in inspected
    assert calibrated.startswith("Better than chance")
    assert (tmp_path / "calibrations/day1.html").is_file()
    assert "day2.xdf" in retested
    assert "ensemble" in compared
    assert "mdsm" in compared


def test_a_key_becomes_a_command_in_the_game(tmp_path):
    if not (shutil.which("mcs") and shutil.which("mono")):
        assert "CI" not in os.environ
        pytest.skip("needs Mono's C# compiler and runtime")
    with Reader("game.md", tmp_path) as reader:
        build, play = reader.client_lines
        subprocess.run(build, cwd=tmp_path, check=True, timeout=120)
        reader.start_service()
        reader.start_client(*play)
        reader.sees("ready")
        # Imagery that starts while it is still re-centring becomes part of the reference.
        reader.sees("doubt: none")
        reader.sees("command: left", holding="\x1b[D")
        reader.person.terminate()
        # Only the warning that explains the stop may follow it.
        until(lambda: re.search(r"\nstop:.*\n(warning:.*\n)*\Z", reader.printed()), reader.printed)


def test_a_grasp_closes_the_hand_and_a_halt_stops_it(tmp_path):
    with Reader("exoskeleton.md", tmp_path) as reader:
        release, practise, lock, unlock = (words[1:] for words in reader.client_lines)
        reader.start_service()
        ports = "--connect", reader.endpoint, "--control", reader.control

        def control(words):
            return cli(*words, "--connect", reader.control)

        until(lambda: "halted" in control(["control", "arm"]).stderr)
        assert control(release).returncode == 0
        reader.start_client(sys.executable, *practise, *ports, "--rest", "0.5")
        reader.sees("imagine grasp")
        reader.sees("closing", holding="1")
        assert control(lock).returncode == 0
        reader.sees("closed: disarmed")
        assert_refused(control(release), "a lock")
        watched = cli("subscribe", "--connect", reader.endpoint, "--topic", "status", "--count", 1)
        assert "halted (by a program; 1 lock):" in watched.stdout
        assert control(unlock).returncode == 0
