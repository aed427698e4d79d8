"""Each release's client library and examples, unchanged, against today's service."""

import io
import json
import os
import shutil
import subprocess
import sys
import zipfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from bci_online import Controller
from bci_online.sources.simulation.headset import SyntheticHeadset
from tests.rigs import PATIENCE_S, free_endpoint, until
from tests.support import assert_refused, c_client, free_port

RELEASES = "6a242c4", "0b11d42", "30651e6"


@pytest.fixture(params=RELEASES)
def released(request, tmp_path):
    words = ["git", "archive", "--format=zip", request.param, "bci_online", "examples"]
    try:
        archive = subprocess.check_output(words, cwd=Path(__file__).parents[2])
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("needs the releases, from the project's git history")
    zipfile.ZipFile(io.BytesIO(archive)).extractall(tmp_path / "released")
    return tmp_path / "released"


def test_they_hear_commands_and_pass_over_all_that_is_new(rig, released, tmp_path):
    headset, control = SyntheticHeadset(seed=1), free_endpoint()
    efforts = np.concatenate([headset.read(256, name) for name in ["left", "right"] * 10])
    programs = {
        "subscribe": [sys.executable, "-m", "bci_online", "subscribe", "--json", "--connect"],
        "elbow": [sys.executable, "examples/exoskeleton.py"],
        "plain": [sys.executable, "examples/plain_pyzmq.py"],
        "c": [c_client(released / "examples/client.c", tmp_path)],
    }
    signs = {"subscribe": '"command"', "elbow": "move to", "plain": "command: ", "c": "command: "}
    if (released / "examples/one_hand.py").exists():
        hand = "epoc.npz", "--movement", "left", "--rest", "2", "--seconds", "1", "--trials", "99"
        programs["hand"] = [
            sys.executable,
            "examples/one_hand.py",
            *hand,
            "--control",
            control,
            "--connect",
        ]
        programs["cursor"] = [sys.executable, "examples/continuous.py"]
        signs["cursor"] = "|"

    osc_port = free_port()
    if (released / "examples/BciOnline.cs").exists() and shutil.which("mcs"):
        subprocess.run(["mcs", "examples/BciOnline.cs"], cwd=released, check=True, timeout=120)
        programs["unity"] = ["mono", "examples/BciOnline.exe", str(osc_port)]
        signs["unity"] = "command: "
    last_words = dict.fromkeys(programs, "stopped") | {"hand": "stop at"}

    def printed(name, stream="out"):
        return (tmp_path / f"{name}.{stream}").read_text()

    osc = f"127.0.0.1:{osc_port}"
    rig.decoding("--control", control, "--threshold", 0.3, "--osc", osc, samples=efforts)
    with ExitStack() as stack:
        for name, words in programs.items():
            # Apart, since `subscribe` rightly warns of silence soon after the service has ended.
            out, err = (
                stack.enter_context((tmp_path / f"{name}.{suffix}").open("w"))
                for suffix in ("out", "err")
            )
            options = {"cwd": released, "env": os.environ | {"PYTHONPATH": str(released)}}
            endpoint = [] if name == "unity" else [rig.endpoint]
            process = subprocess.Popen([*words, *endpoint], stdout=out, stderr=err, **options)
            stack.enter_context(process)
            stack.callback(process.kill)
        until(lambda: all(map(printed, programs)))
        with Controller(control, timeout=PATIENCE_S) as controller:
            controller.start_trial(1)
        rig.listener.next("decision")
        until(lambda: all(sign in printed(name) for name, sign in signs.items()))
        if "hand" in programs:
            # The halt must come during a rest, when the hand makes no request. Otherwise the hand
            # may learn of it from a refusal, and never read the status that is under test.
            decided = printed("hand").count("decided: ")
            until(lambda: printed("hand").count("decided: ") > decided)
        with Controller(control, timeout=PATIENCE_S) as controller:
            controller.halt("Ann")
        if (released / "bci_online/cli/control.py").exists():
            until(
                lambda: all("disarmed" in printed(name) for name in programs.keys() - {"subscribe"})
            )
            arm = [sys.executable, "-m", "bci_online", "control", "arm", "--connect", control]
            done = subprocess.run(arm, capture_output=True, text=True, timeout=60, **options)
            assert_refused(done, "halted with a lock")
        with Controller(control, timeout=PATIENCE_S) as controller:
            controller.release("Ann")
            controller.arm()
        rig.service.terminate()
        until(lambda: all(last_words[name] in printed(name) for name in programs))

    for name in programs:
        assert all("is silent" in line for line in printed(name, "err").splitlines()), name
    messages = [json.loads(line) for line in printed("subscribe").splitlines()]
    assert {message["topic"] for message in messages} == {"prediction", "command", "status"}
    assert not any("locks" in message for message in messages)  # so it was the released library
