"""The live process without waiting: a clock that the test owns, and a synthetic lab around it.

Only the edges are replaced: the LSL inlet and outlet, the publisher's socket and the device's
hardware. The headset's rules, the decoder, the arming and the session's files are the real ones.
"""

import random
import sys
import time
from contextlib import ExitStack, nullcontext
from functools import cache, partial
from types import SimpleNamespace

import numpy as np
import pytest

from bci_online import InputError
from bci_online.cues.protocol import balanced_order
from bci_online.devices.device import Device
from bci_online.eeg.columns import Column
from bci_online.headset.headset import Headset
from bci_online.headset.requirements import StreamRequirements
from bci_online.headset.search import OpenStream
from bci_online.live.arming import Arming
from bci_online.live.loaded import load
from bci_online.live.loop import LiveLoop
from bci_online.live.service import Service
from bci_online.messages import from_frame
from bci_online.requests import AnsweredRequest, make_request, redacted_request
from bci_online.session import commands, updates
from bci_online.session.live.process import SessionLiveProcess
from bci_online.session.person_settings import PersonSettings
from bci_online.session.plan import TIMING, Plan
from bci_online.session.setup import Setup
from bci_online.sources.simulation.headset import SyntheticHeadset
from bci_online.transport.discovery import Stream
from bci_online.transport.inlet import MAX_PULL, StreamLost
from bci_online.transport.lsl import local_clock

LAYOUT = 6
_BANK_S = 40  # of each class's signal; longer than any loop that the guard would notice
_HEARTBEAT_S = 0.5
_READ_S = 0.1  # a hop; reads as short as a real session's would make the tests ten times slower


class Clock:
    """Stands in for the module `time`."""

    def __init__(self):
        self.now = 1000.0

    def monotonic(self):
        return self.now

    def time(self):
        return 1.8e9 + self.now

    def sleep(self, seconds):
        self.now += seconds

    def __getattr__(self, name):
        return getattr(time, name)

    def install(self, patch):
        for name, module in [*sys.modules.items()]:
            if name.startswith("bci_online."):
                if vars(module).get("time") is time:
                    patch.setattr(module, "time", self)
                if vars(module).get("local_clock") is local_clock:
                    patch.setattr(module, "local_clock", self.monotonic)


@cache
def _signals():
    headset = SyntheticHeadset(LAYOUT, seed=77)
    count = round(_BANK_S * headset.rate)
    banks = {name: headset.read(count, name) for name in ("rest", "left", "right")}
    noise = np.random.default_rng(0).normal(0, 20, banks["rest"].shape)
    return headset, banks | {"cap off": banks["rest"].mean(axis=0) + noise}


class Amplifier:
    """A synthetic person behind an inlet. `doing` is a class, "rest" or "cap off"."""

    def __init__(self, clock):
        headset, self._banks = _signals()
        self.doing, self.is_plugged_in = "rest", True
        self.stream = Stream("cap", "EEG", "cap", "host", "uid", headset.rate, LAYOUT, True)
        self.columns = tuple(Column(name, "EEG", "microvolts", 1.0) for name in headset.channels)
        self.delay_s = lambda _now: 0.0  # the age of the newest sample that has been sent
        self._clock, self._sent = clock, 0

    def find(self):
        if not self.is_plugged_in:
            return None
        self._sent = int(self._clock.now * self.stream.rate)
        return OpenStream(self, self.columns, [*range(LAYOUT)], self._clock.now, None)

    def pull(self, timeout_s, count=None):
        if not self.is_plugged_in:
            raise StreamLost('stream "cap" has gone')
        rate, clock = self.stream.rate, self._clock
        ready_at = (self._sent + (count or rate * _READ_S)) / rate + self.delay_s(clock.now)
        clock.now = max(clock.now, min(ready_at, clock.now + timeout_s))
        numbers = self._sent + np.arange(min(self.queued(), count or MAX_PULL))
        self._sent += len(numbers)
        return self._banks[self.doing].take(numbers, axis=0, mode="wrap"), numbers / rate

    def queued(self):
        sent_until = self._clock.now - self.delay_s(self._clock.now)
        return int(sent_until * self.stream.rate + 1e-6) - self._sent

    def clock_offset_s(self):
        return 0.0

    def has_clock(self):
        return True

    def close(self):
        pass


class _Search:
    """Stands in for the thread that looks for the stream."""

    detail, needs_the_user, refusal = 'waiting for "cap".', False, None

    def __init__(self, lab, _requirements, _previous, excluded_uids):
        self._lab, self._excluded_uids = lab, excluded_uids

    def result(self):
        amplifier = self._lab.amplifier
        return None if amplifier.stream.uid in self._excluded_uids else amplifier.find()

    def join(self, timeout_s):
        self._lab.clock.sleep(min(timeout_s, 0.02))

    def cancel(self):
        pass

    def is_alive(self):
        return False


class Motor(Device):
    """A device with no thread and no hardware. `movement` is what it would be told."""

    def __init__(self, on_fault, hop_s):
        super().__init__(on_fault, hop_s)
        self.report, self.spans = on_fault, []  # each movement's class, start and stop

    def drive(self, effort):
        is_new, was_moving = effort != self.movement, self.movement is not None
        super().drive(effort)
        now = self._effort_expires - self._fresh_s
        if was_moving:
            self.spans[-1][2] = now if is_new else self._effort_expires
        if is_new and effort:
            self.spans.append([effort, now, self._effort_expires])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.drive(None)

    _send = _reopen = _close = None


class Lab(ExitStack):
    """The simulated surroundings that `run` and a session share.

    `messages` holds what a subscriber would have received.
    """

    def __init__(self):
        super().__init__()
        self.clock, self.messages = Clock(), []
        self.amplifier = Amplifier(self.clock)
        self.after_each_read = lambda: None
        self.patch = self.enter_context(pytest.MonkeyPatch.context())
        self.clock.install(self.patch)
        self.patch.setattr("bci_online.live.loop._CUE_WAIT_S", _READ_S)
        self.patch.setattr("bci_online.headset.headset.StreamSearch", partial(_Search, self))
        self.patch.setattr("bci_online.headset.headset.Headset._join_at_close", lambda *_: None)
        self.publisher = SimpleNamespace(
            send=lambda frame: self.messages.append(from_frame(frame)),
            has_new_subscriber=lambda: False,
        )

    @property
    def status(self):
        return next(message for message in reversed(self.messages) if message.topic == "status")

    def wait(self, seconds):
        until = self.clock.now + seconds
        while self.clock.now < until:
            self._step()
            self.after_each_read()

    def request(self, name, **fields):
        """As a program sends it. Gives the refusal, or None."""
        request, refusal = make_request({"request": name, **fields}), None
        try:
            self._obey(request)
        except InputError as error:
            refusal = str(error)
        asked, now = redacted_request(request), self.clock.time()
        self._note(AnsweredRequest(seq=0, time=now, request=asked, ok=not refusal, error=refusal))
        return refusal


class RunLab(Lab):
    """`run --serial --control`."""

    def __init__(self, model, start):
        super().__init__()
        arming = Arming(self.clock.monotonic, start)
        service = Service(load(model), self.publisher, arming)
        self.motor = Motor(lambda fault: arming.report("port", fault), 0.1)
        service.device_outputs.append(self.motor.output)
        self.service = service
        headset = self.enter_context(Headset(StreamRequirements(), only_fresh=True))
        self._step, self._obey, self._note = (
            LiveLoop(headset, service).step,
            service.obey,
            service.note,
        )
        self.wait(0.5)


class SessionLab(Lab):
    """A session's live process with `--serial` and `--control`, and its controller's heartbeat."""

    def __init__(self, setup):
        super().__init__()
        self.folder, self.updates = setup.folder, []
        self.is_page_open, self.is_controller_hung, self._heartbeat_at = True, False, 0.0
        self.person = None  # gives what the person does, from the class that is cued or None
        silent = SimpleNamespace(push=lambda *_: None, close=lambda: None)
        self.patch.setattr("bci_online.session.live.connection.MarkerOutlet", lambda _: silent)
        self.patch.setattr(
            "bci_online.session.live.connection.StreamList._keep_listing", lambda _: None
        )
        self.patch.setattr("bci_online.session.live.driver.SerialPort", self._plug_in_motor)
        # Use is written at once, since the test's clock would leave a writing thread far behind.
        self.patch.setattr(
            "bci_online.live.use_recorder.background_writer",
            lambda write, _: nullcontext(lambda job: write(job) or True),
        )
        chance = random.Random(len(setup.folder.entries("therapy")))  # so that the cues repeat
        self.patch.setattr("bci_online.session.live.cued_recording.random", chance)
        self.patch.setattr(
            "bci_online.session.live.cued_recording.balanced_order",
            lambda classes, count, _: balanced_order(classes, count, chance.randrange(1000)),
        )
        self.process = SessionLiveProcess(setup, self.publisher, self.updates.append, self)
        self.callback(self.process.close)
        self._obey, self._note = self.process.use.handle_request, self.process.use.note
        self.send(commands.Connect())
        for entry in self.folder.entries("decoder")[-1:]:
            self.send(commands.LoadDecoder(entry.path))
        self.wait(0.5)

    @property
    def display(self):
        return next(
            update.display
            for update in reversed(self.updates)
            if isinstance(update, updates.DisplayState)
        )

    def send(self, command):
        """Send a command as the controller does. Gives the refusal, or None."""
        self.process.answer(1, command)
        return self.updates[-1].refusal

    def begin_use(self):
        return self.send(commands.BeginUse(self.folder.new_path("use")))

    def start_therapy(self):
        """Gives the block's path."""
        assert self.send(commands.Arm()) is None
        path = self.folder.new_path("therapy")
        assert self.send(commands.StartRecording("therapy", path)) is None
        self.wait(0.2)
        return path

    def finish_block(self):
        deadline = self.clock.now + 1000
        while self.display["recording"]:
            assert self.clock.now < deadline, self.display
            self.wait(1)

    def send_heartbeat(self):
        self._heartbeat_at = self.clock.now
        self.send(commands.Heartbeat(self.is_page_open, wants_streams=False, wants_traces=False))

    def _step(self):
        if not self.is_controller_hung and self.clock.now - self._heartbeat_at >= _HEARTBEAT_S:
            self.send_heartbeat()
        self.process.between_reads()
        if self.person:
            display = self.display
            self.amplifier.doing = self.person(display["phase"] == "imagery" and display["label"])
        self.process.loop.step()

    def _plug_in_motor(self, _name, _baud, on_fault, hop_s):
        self.motor = Motor(on_fault, hop_s)
        return self.motor


def patient(folder, **keys):
    """A session's setup for left and right, with a port, from the keys of a settings file."""
    settings = PersonSettings(**keys)
    plan = Plan(
        ("left", "right"),
        decoding=settings.decoding,
        therapy_trials=settings.therapy_trials,
        therapy_rest_trials=settings.therapy_rest_trials,
        therapy=settings.therapy(TIMING),
    )
    return Setup(folder, plan, "", settings=settings, serial=("port", 9600))
