import os
import subprocess

import psutil

from bci_online.demo.table import CueTable
from bci_online.messages import Command, Prediction
from tests.rigs import PATIENCE_S
from tests.support import started


def test_it_decodes_on_loopback_with_nothing_that_could_outlive_it(tmp_path):
    options = {"cwd": tmp_path, "env": os.environ | {"TMPDIR": str(tmp_path)}}
    with started("demo", "--seconds", 6, stdout=subprocess.PIPE, **options) as demo:
        assert "synthetic" in demo.stdout.readline()
        assert any(line.startswith("cue") for line in demo.stdout)
        process = psutil.Process(demo.pid)
        assert not process.children(recursive=True)
        assert not list(tmp_path.iterdir())
        assert {link.raddr.ip for link in process.net_connections() if link.raddr} == {"127.0.0.1"}
        rows = [line.split() for line in demo.stdout]
        assert demo.wait(PATIENCE_S) == 0
    assert any(row[:2] in (["left", "left"], ["right", "right"]) for row in rows)


def test_each_cue_is_scored_by_its_windows_and_commands():
    def at(second):
        return {"seq": 0, "time": 0, "sample": 0, "stream_time": second}

    def window(second, label):
        return Prediction(**at(second), label=label, probabilities=None, quality="")

    def command(second, label):
        return Command(**at(second), label=label, confidence=1)

    accumulator = CueTable(["left", "right", "rest"], window_s=2)
    for index, cue in enumerate(["left", "rest", "right", "rest", "left", "rest"]):
        accumulator.add_cue(cue, 4 * index)
    messages = [
        window(3, "left"),
        window(4, None),
        window(4.5, "rest"),
        command(4.5, "left"),
        window(7, "rest"),
    ]
    messages += [command(11, "left"), command(15, "right"), window(22, "rest")]
    rows = [row.split() for message in messages for row in accumulator.add(message)]
    assert rows[0] == ["left", "left", "1/1", "left", "hit"]
    assert [row[-1] for row in rows] == ["hit", "quiet", "wrong", "false", "missed"]
    assert "1 of 3 imagined movements" in " ".join(accumulator.closing_lines())
