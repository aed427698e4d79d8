"""A real session under a seeded run of actions and faults, held against a model of the truth."""

import asyncio
import json
import random
import threading
from contextlib import ExitStack, closing, contextmanager

import aiohttp
import pytest

from bci_online import Calibration, Controller, InputError
from bci_online.demo.guided import streaming_headset
from bci_online.session.folder import Folder
from bci_online.sources.simulation.headset import SyntheticHeadset
from tests.rigs import PATIENCE_S, free_endpoint, unique, until
from tests.session.earlier import COARSE, LAYOUT, save_decoding, skip_the_report
from tests.session.session_process import BRISK, running_session

SPEED = 40


class Unplugged(SyntheticHeadset):
    sends_zeros = False

    def read(self, *arguments):
        return super().read(*arguments) * (not self.sends_zeros)


@contextmanager
def operators_page(session):
    """Gives the latest message of each topic, as the page has them."""
    latest, is_over = {}, threading.Event()

    async def listen():
        address = f"{session.url}session/feed/operator?token={session.token}"
        async with aiohttp.ClientSession() as client, client.ws_connect(address) as socket:
            async for frame in socket:
                message = json.loads(frame.data)
                latest[message["topic"]] = message
                if is_over.is_set():
                    break

    (thread := threading.Thread(target=asyncio.run, args=[listen()], daemon=True)).start()
    yield latest
    is_over.set()
    thread.join(PATIENCE_S)


class Run:
    def __init__(self, root, chance):
        self.root, self.chance, self.stream = root, chance, unique()
        self.folder, self.control = Folder("p01", root / "calibrations"), free_endpoint()
        self.headset, self.cap, self.running = Unplugged(LAYOUT), ExitStack(), ExitStack()
        self.sound, self.left_out, self.is_armed = set(), set(), False
        save_decoding(self.folder, COARSE)
        self.lose_the_headset()
        self.restart()

    def close(self):
        self.running.close()
        self.cap.close()

    @property
    def guide(self):
        return self.page.get("guide", {})

    def names(self):
        return [entry.path.name for entry in self.folder.entries("rest", "block")]

    def restart(self):
        if hasattr(self, "session"):
            for process in self.session.family():
                process.kill()
        self.running.close()
        words = *BRISK, "--stream", self.stream, "--control", self.control
        self.session = self.running.enter_context(running_session(self.root, *words))
        self.page = self.running.enter_context(operators_page(self.session))
        self.is_armed = False
        until(lambda: self.guide.get("step") == "signal" and self.guide["learning"] is None)

    def lose_the_headset(self):
        self.cap.close()
        self.cap.enter_context(streaming_headset(self.headset, self.stream, SPEED))

    def record(self, step, *, zeros=False):
        self.headset.sends_zeros, before = zeros, self.names()
        if self.session.refusal("go", step=step) is None:
            self.is_armed = False
            assert self.session.refusal("start") is None
            (name,) = until(lambda: {*self.names()} - {*before})
            until(lambda: name in [row["name"] for row in self.guide["recordings"]])
            self.sound |= set() if zeros else {name}
        self.headset.sends_zeros = False

    def rest(self):
        self.record("rest")

    def block(self):
        self.record("practice")

    def zeros(self):
        self.record(self.chance.choice(["rest", "practice"]), zeros=True)

    def move_a_file(self):
        name = self.chance.choice(self.names())
        (self.folder.path / name).rename(self.root / name)
        self.is_armed = False

    def leave_out_or_take_back(self):
        name = self.chance.choice(self.names())
        self.left_out ^= {name}
        assert not self.session.refusal("leave out", name=name, is_left_out=name in self.left_out)
        self.is_armed = False

    def arm(self):
        for decoder in self.folder.entries("decoder"):
            skip_the_report(decoder)
        self.session.refusal("go", step="use")
        self.is_armed = self.session.refusal("arm") is None

    def disarm(self):
        assert self.session.refusal("disarm") is None
        self.is_armed = False

    def let_a_program_arm(self):
        with Controller(self.control, timeout=PATIENCE_S) as program:
            if self.is_armed:
                program.arm()
            else:
                with pytest.raises(InputError):
                    program.arm()

    def disagreement(self):
        guide, status, names = self.guide, self.page.get("status", {}), self.names()
        rows = guide["recordings"]
        if guide["learning"] is not None or guide["is_testing"]:
            return "it is still learning"
        if [row["name"] for row in rows] != names:
            return "the page does not show the folder"
        if {row["name"] for row in rows if row["is_left_out"]} != self.left_out & {*names}:
            return "the page does not show what is left out"
        usable = [name for name in names if name in self.sound - self.left_out]
        rests = [name for name in usable if "rest" in name][-3:]
        blocks = [name for name in usable if "block" in name]
        due = {*rests, *blocks} if blocks else {*rests[-1:]}
        if {row["name"] for row in rows if row["is_learned"]} != due:
            return f"the page does not show {due} as learned"
        if guide["decoder"]:
            path = self.root / guide["decoder"]["path"]
            if {source.name for source in Calibration.load(path).header.sources} != due:
                return "the decoder is from other recordings"
            if (status.get("calibration"), status.get("state")) != (path.name, "decoding"):
                return "another decoder is live"
        elif due or status.get("state", "stopped") != "stopped":
            return "there is no decoder"
        if guide["step"] == "use" and not (rests and blocks):
            return "it is in use without a decoder"
        return "the arming differs" if status.get("armed", False) != self.is_armed else None


@pytest.mark.parametrize("seed", [0])
def test_the_page_the_folder_the_decoder_and_the_arming_always_agree(tmp_path, seed):
    chance = random.Random(seed)
    with closing(Run(tmp_path, chance)) as run:
        quick = [run.arm, run.arm, run.disarm, run.let_a_program_arm, run.leave_out_or_take_back]
        slow = [run.rest, run.block, run.zeros, run.move_a_file, run.lose_the_headset]
        actions = [*quick * 5, *slow * 2, run.restart]
        for action in [run.rest, run.block, run.block, *chance.sample(actions, len(actions))]:
            action()
            until(lambda: not run.disagreement(), lambda last=action: (last, run.disagreement()))
