"""`serve` as a game meets it: learning, and a change of player. The signal is synthetic."""

import math
import secrets
import tempfile
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from itertools import pairwise

import numpy as np
import pylsl

from bci_online import Controller, Subscriber
from bci_online.messages import TOPICS, Message
from bci_online.sources.simulation.headset import SyntheticHeadset
from bci_online.transport.outlet import EegOutlet

from .live_rig import free_endpoint, python, workspace
from .table import print_table

SIZES = "14/128", "64/500"
_CUES = ("left", "rest", "right") * 20
_TRIAL_S, _CHUNK_S = 4.0, 0.02
_CHANGES = 5
_PATIENCE_S = 60.0
_LIMITS_S = {
    "change of player": 1.0,
    "learn, until feedback": 2.0,
    "learn, until the verdict": 5.0,
    "longest gap between statuses": 1.0,  # the protocol's promise
    "longest gap between predictions": 0.2,  # two hops
}


class _Rig(ExitStack):
    """A service, a client and a headset, which can run ahead of the clock to save time."""

    def __init__(self, channels: int, rate: float) -> None:
        super().__init__()
        self.heard: list[Message] = []
        self._headset, name = SyntheticHeadset(channels, rate=rate), secrets.token_hex(4)
        self._outlet = self.enter_context(EegOutlet(name, self._headset.channels, rate))
        bind, control, players = free_endpoint(), free_endpoint(), tempfile.mkdtemp(dir=workspace())
        words = "--stream", name, "--players", players, "--bind", bind, "--control", control
        self.enter_context(python("-m", "bci_online", "serve", "--port", 0, *words))
        self._subscriber = self.enter_context(Subscriber(bind, TOPICS, max_age_s=None))
        self.controller = self.enter_context(Controller(control, timeout=_PATIENCE_S))
        if not self._outlet.wait_for_reader(_PATIENCE_S):
            raise TimeoutError("the service never connected")
        self._stamp = pylsl.local_clock()

    def next(self, topic: str, where: Callable[..., object] = lambda _: True) -> Message:
        deadline = time.monotonic() + _PATIENCE_S
        while message := self._subscriber.receive(deadline - time.monotonic()):
            self.heard.append(message)
            if message.topic == topic and where(message):
                return message
        raise TimeoutError(f"the awaited {topic} never came")

    def send(self, seconds: float, doing: str = "rest") -> None:
        rate = self._headset.rate
        samples = self._headset.read(math.ceil(seconds * rate), doing)
        stamps = self._stamp + np.arange(1, len(samples) + 1) / rate
        self._outlet.push(samples, stamps)
        self._stamp = stamps[-1]

    def hurry(self, seconds: float, doing: str) -> None:
        """Send this much signal, as fast as the service decodes it."""
        for _ in range(round(2 * seconds)):
            self.send(0.5, doing)
            self.next("prediction", lambda message: message.stream_time > self._stamp - 0.15)

    def in_real_time(self) -> ExitStack:
        """The person rests until the block is left."""
        stop, ahead_s = threading.Event(), self._stamp - time.monotonic()

        def send_on() -> None:
            while not stop.wait(max(0.0, self._stamp - ahead_s - time.monotonic())):
                self.send(_CHUNK_S)

        (thread := threading.Thread(target=send_on)).start()
        stack = ExitStack()
        stack.callback(thread.join)
        stack.callback(stop.set)
        return stack


def waits_s(channels: int, rate: float) -> dict[str, float]:
    """A new player gives 60 trials, and the service then learns while the headset goes on."""
    with _Rig(channels, rate) as rig:
        with rig.in_real_time():
            rig.controller.choose_player("ada")
            rig.next("prediction")
        for cue in _CUES:
            rig.controller.start_trial(_TRIAL_S, cue=cue, learn=True)
            rig.hurry(_TRIAL_S, cue)
        with rig.in_real_time():
            for _ in range(20):
                rig.next("prediction")
            return _learn(rig) | {"change of player": _slowest_change_s(rig)}


def _learn(rig: _Rig) -> dict[str, float]:
    rig.next("status")
    first, asked = len(rig.heard) - 1, time.time()
    rig.controller.learn()
    # Only a decoder from the player's trials knows rest.
    feedback = rig.next("prediction", lambda m: "rest" in (m.probabilities or ()) and not m.doubt)
    verdict = rig.next("player", lambda player: not player.learning)
    if not verdict.above_chance or sum(verdict.trials.values()) != len(_CUES):
        raise RuntimeError(f"it did not learn from every trial: {verdict}")
    rig.next("status", lambda status: status.time > verdict.time + 1 and status.state == "decoding")

    def longest_gap_s(topic: str) -> float:
        times = [message.time for message in rig.heard[first:] if message.topic == topic]
        return max(later - earlier for earlier, later in pairwise(times))

    return {
        "learn, until feedback": feedback.time - asked,
        "learn, until the verdict": verdict.time - asked,
        "longest gap between statuses": longest_gap_s("status"),
        "longest gap between predictions": longest_gap_s("prediction"),
    }


def _slowest_change_s(rig: _Rig) -> float:
    """From the request for a calibrated player until a prediction of their decoder."""
    waits = []
    for _ in range(_CHANGES):
        rig.controller.choose_player("bo")
        rig.next("prediction", lambda m: m.probabilities and "rest" not in m.probabilities)
        asked = time.time()
        rig.controller.choose_player("ada")
        first = rig.next("prediction", lambda m: "rest" in (m.probabilities or ()))
        waits.append(first.time - asked)
    return max(waits)


def report(sizes: Mapping[str, tuple[int, float]]) -> list[str]:
    """Returns what is over its limit."""
    waits = {size: waits_s(*layout) for size, layout in sizes.items()}
    rows = (
        [name, f"{limit:g}", *(f"{waits[size][name]:.2f}" for size in sizes)]
        for name, limit in _LIMITS_S.items()
    )
    print_table(["serve, s", "Limit", *sizes], rows)
    return [
        f"{name} at {size}"
        for size in sizes
        for name, limit in _LIMITS_S.items()
        if waits[size][name] > limit
    ]
