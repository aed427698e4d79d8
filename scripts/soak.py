"""Run the service under faults and requests, on loopback with a synthetic signal, and judge it.

Prints its figures as JSON, and exits 1 if any of them fails. The default takes ten minutes.
"""

import argparse
import json
import math
import multiprocessing
import random
import statistics
import sys
import time
from collections import Counter
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from itertools import pairwise
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import zmq
from benchmarks.live_rig import (
    calibrated,
    free_endpoint,
    later_session,
    python,
    run_words,
    workspace,
)

from bci_online import Calibration, Controller, InputError, Subscriber
from bci_online.messages import TOPICS, Command, Decision, Message, Prediction, Status
from bci_online.recordings.read import read_recording
from bci_online.transport.lsl import local_clock
from bci_online.transport.outlet import EegOutlet
from bci_online.transport.pacing import Pacer

FAULTS = ("kill", "freeze", "nan", "clock_jump", "dropout", "service_pause")
READING_CLIENTS, STALLED_CLIENTS = 14, 6
DAY_S = 86_400
PATIENCE_S = 30.0
TRIAL_WINDOWS = 1.5
EAGER_THRESHOLD = 0.3  # many commands, so that a wrong one has every chance to show
LIMITS = {
    "crashed": 0,
    "faults_without_recovery": 0,
    "decisions_from_bad_signal": 0,
    "commands_without_arming": 0,
    "efforts_without_arming": 0,
    "stops_undone": 0,
    "decisions_while_halted": 0,
    "trials_without_one_decision": 0,
    "trials_labelled_across_a_break": 0,
    "commands_missing_from_recording": 0,
    "messages_missed_by_reading_clients": 0,
    "oldest_decision_s": 1.0,
    "slowest_recovery_beyond_window_s": 2.0,
    "longest_heartbeat_gap_s": 1.0,
    "peak_memory_mb": 150,
    "memory_growth_mb": 5,
}


@dataclass(frozen=True)
class Fault:
    kind: str
    start: float  # LSL time, like `end`
    end: float

    def spoils(self, window_start: float, window_end: float) -> bool:
        """A freeze or a pause delays samples but changes none: a decision's age shows those."""
        delays_only = self.kind in ("freeze", "service_pause")
        return not delays_only and self.start < window_end and window_start < self.end


def amplify(signal: Path, channels: list[str], rate: float, orders: Connection) -> None:
    """The amplifier's process. After a freeze it sends its whole backlog, as real ones do."""
    samples, position, days = np.load(signal), 0, 0
    outlet, pacer, fault = EegOutlet("soak", channels, rate), Pacer(rate), Fault("", 0, 0)
    orders.send(local_clock())
    while True:
        stamps = pacer.wait(pacer.chunk_samples)
        chunk = samples.take(range(position, position + len(stamps)), axis=0, mode="wrap")
        position += len(stamps)
        if orders.poll():
            fault = orders.recv()
        hit = (fault.start <= stamps) & (stamps <= fault.end)
        if fault.kind == "nan":
            chunk[hit, :: 1 + position % 3] = np.nan  # too many to bypass
        elif fault.kind == "dropout":
            chunk, stamps = chunk[~hit], stamps[~hit]
        elif fault.kind == "clock_jump" and stamps[-1] >= fault.start:
            before, days = days, (-2 if days > 0 else 3)
            outlet.push(chunk, stamps + DAY_S * np.where(stamps < fault.start, before, days))
            fault = Fault("", 0, 0)
            continue
        outlet.push(chunk, stamps + DAY_S * days)


class Operator:
    """Arms, disarms, halts and starts trials at random, and notes when anything may move.

    In between, it tries to undo each stop as a stubborn program would.
    """

    def __init__(self, controller: Controller, window_s: float, chance: random.Random) -> None:
        self.requests: Counter[str] = Counter()
        self.trials: dict[str, float] = {}  # when each had begun, by its id
        self.armed: list[list[float]] = []  # the widest that each spell can have been, in LSL time
        self.halts: list[list[float]] = []  # the narrowest that each can have been
        self.stops_undone, self._stop = 0, "disarm"
        self._controller, self._window_s, self._chance = controller, window_s, chance
        self._due = 0.0

    def act_if_due(self) -> None:
        if (asked := local_clock()) < self._due:
            with suppress(InputError):
                if self._stop:
                    self._controller.arm(renew=self._stop == "disarm")
                    self.stops_undone += 1
            return
        if self._stop == "halt":
            self.halts[-1][1] = local_clock()
            self._controller.release()
        kinds = ["arm", "lease", "lease", "disarm", "halt"]
        kind = self._chance.choice(kinds) if self.requests else "arm"
        lease_s = self._chance.uniform(0.5, 3) * self._window_s if kind == "lease" else None
        self.requests[kind] += 1
        self._stop = kind if kind in ("disarm", "halt") else ""
        if self._stop:
            (self._controller.halt if kind == "halt" else self._controller.disarm)()
            self.armed[-1][1] = min(self.armed[-1][1], local_clock())
        else:
            self._controller.arm(lease_s)
            if not self.armed or self.armed[-1][1] < asked:
                self.armed.append([asked, math.inf])
            self.armed[-1][1] = local_clock() + (lease_s or math.inf)
        if kind == "halt":
            self.halts.append([local_clock(), math.inf])
        else:
            trial = self._controller.start_trial(TRIAL_WINDOWS * self._window_s)
            self.trials[trial] = local_clock()
        self._due = local_clock() + self._chance.uniform(0.2, 2) * self._window_s

    def allows(self, window_start: float, sent: float) -> bool:
        return any(start <= window_start and sent <= end for start, end in self.armed)


class Soak:
    def __init__(
        self, channels: int, rate: float, model: Path, seed: int, stack: ExitStack
    ) -> None:
        endpoint, control = free_endpoint(), free_endpoint()
        self.calibration, self.signal = Calibration.load(model), workspace() / "signal.npy"
        np.save(self.signal, later_session(channels, rate))
        self.faults: list[Fault] = []
        self.recoveries_s: list[float] = []
        self.messages: list[Message] = []
        self.memory_mb: list[float] = []
        self.unix_to_lsl_s = local_clock() - time.time()
        words = [*run_words(model, "soak", endpoint), "--threshold", EAGER_THRESHOLD]
        words += ["--control", control, "--disarmed", "--record", workspace() / "use.xdf"]
        self.service = stack.enter_context(python(*words, "--log", workspace() / "log.jsonl"))
        self.process = psutil.Process(self.service.pid)
        self.clients = [
            stack.enter_context(Subscriber(endpoint, TOPICS, max_age_s=None))
            for _ in range(READING_CLIENTS)
        ]
        context = stack.enter_context(zmq.Context())
        for _ in range(STALLED_CLIENTS):
            stalled = stack.enter_context(context.socket(zmq.SUB))
            stalled.linger, stalled.rcvhwm, stalled.rcvbuf = 0, 1, 1024
            stalled.subscribe("")
            stalled.connect(endpoint)
        controller = stack.enter_context(Controller(control, timeout=PATIENCE_S))
        self.operator = Operator(controller, self.calibration.window_s, random.Random(seed))
        started = self.start_amplifier()
        stack.callback(lambda: self.amplifier.kill())
        self.wait_for_decoding(started)

    def start_amplifier(self) -> float:
        spawn = multiprocessing.get_context("spawn")
        self.orders, theirs = spawn.Pipe()
        arguments = (self.signal, self.calibration.channels, self.calibration.rate, theirs)
        self.amplifier = spawn.Process(target=amplify, args=arguments, daemon=True)
        self.amplifier.start()
        theirs.close()
        return float(self.orders.recv())

    def inflict(self, kind: str, duration_s: float) -> None:
        start = local_clock() + 0.2  # time for an order to reach the amplifier
        end = start if kind == "clock_jump" else start + duration_s
        self.orders.send(Fault(kind, start, end))
        self.listen_until(start)
        if kind == "kill":
            self.amplifier.kill()
            self.amplifier.join()
            start = local_clock()
            self.listen_until(end)
            end = self.start_amplifier()
        elif kind in ("freeze", "service_pause"):
            victim = psutil.Process(self.amplifier.pid) if kind == "freeze" else self.process
            victim.suspend()
            try:
                self.listen_until(end, operating=kind == "freeze")
            finally:
                victim.resume()
        self.faults.append(Fault(kind, start, end))
        self.recoveries_s.append(self.wait_for_decoding(end) - end)

    def wait_for_decoding(self, since: float) -> float:
        """When the first label from signal after `since` was sent; infinity if none comes."""
        while local_clock() < since + PATIENCE_S and self.service.poll() is None:
            for message in self.listen():
                if is_decision(message) and self.captured(message) > since:
                    return self.sent(message)
        return math.inf

    def listen_until(self, end: float, *, operating: bool = True) -> None:
        while local_clock() < end:
            self.listen(operating=operating)

    def listen(self, *, operating: bool = True) -> list[Message]:
        if operating and self.service.poll() is None:
            self.operator.act_if_due()
        time.sleep(0.05)
        heard = [list(iter(lambda c=client: c.receive(0), None)) for client in self.clients]
        self.messages += heard[0]
        if self.service.poll() is None:
            self.memory_mb.append(self.process.memory_info().rss / 1e6)
        return heard[0]

    def sent(self, message: Message) -> float:
        return message.time + self.unix_to_lsl_s

    def captured(self, decision: Any) -> float:
        """The true time of its window's last sample: the amplifier's clock jumps by whole days."""
        days = round((decision.stream_time - self.sent(decision)) / DAY_S)
        return float(decision.stream_time - days * DAY_S)

    def is_spoilt(self, decision: Message) -> bool:
        return any(fault.spoils(*self.window_of(decision)) for fault in self.faults)

    def window_of(self, decision: Message) -> tuple[float, float]:
        end = self.captured(decision)
        return end - self.calibration.window_s + 2 / self.calibration.rate, end

    def control_figures(self) -> dict[str, Any]:
        commands = [message for message in self.messages if isinstance(message, Command)]
        paced = [message for message in self.messages if isinstance(message, Decision)]
        labelled = [decision for decision in paced if decision.label]
        answers, trials = Counter(decision.id for decision in paced), self.operator.trials
        breaks = [fault for fault in self.faults if fault.kind != "nan"]
        return {
            "requests": self.operator.requests,
            "trials": len(trials),
            "trials_labelled": len(labelled),
            "commands_without_arming": sum(
                not self.operator.allows(self.window_of(command)[0], self.sent(command))
                for command in commands
            ),
            "efforts_without_arming": sum(
                not self.operator.allows(self.window_of(message)[0], self.sent(message))
                for message in self.messages
                if isinstance(message, Prediction) and message.effort
            ),
            "stops_undone": self.operator.stops_undone,
            "decisions_while_halted": sum(
                start < self.sent(decision) < end
                for decision in labelled
                for start, end in self.operator.halts
            ),
            "trials_without_one_decision": sum(answers[trial] != 1 for trial in trials),
            "trials_labelled_across_a_break": sum(
                trials[decision.id] < fault.start and fault.end < self.captured(decision)
                for decision in labelled
                for fault in breaks
            ),
        }

    def commands_missing_from_recording(self) -> int:
        """The file is read as a kill would leave it, and must lack only its last second."""
        heard = sum(isinstance(message, Command) for message in self.messages)
        time.sleep(1.0)
        self.service.kill()
        self.service.wait()
        cues = read_recording(workspace() / "use.xdf").cues
        return max(0, heard - sum(cue.name.startswith("source:command:") for cue in cues))

    def heartbeat_gaps_s(self) -> list[float]:
        beats = [self.sent(message) for message in self.messages if isinstance(message, Status)]
        pauses = [fault.end for fault in self.faults if fault.kind == "service_pause"]
        return [b - a for a, b in pairwise(beats) if not any(a < end < b for end in pauses)]

    def figures(self) -> dict[str, Any]:
        decisions = list(filter(is_decision, self.messages))
        fifths = [statistics.median(part) for part in np.array_split(self.memory_mb, 5)]
        recovered_s = [seconds for seconds in self.recoveries_s if seconds < math.inf]
        return {
            "faults": Counter(fault.kind for fault in self.faults),
            "predictions": sum(isinstance(message, Prediction) for message in decisions),
            "commands": sum(isinstance(message, Command) for message in decisions),
            "crashed": int(self.service.poll() is not None),
            "faults_without_recovery": len(self.recoveries_s) - len(recovered_s),
            "decisions_from_bad_signal": sum(map(self.is_spoilt, decisions)),
            **self.control_figures(),
            "messages_missed_by_reading_clients": max(client.missed for client in self.clients),
            "oldest_decision_s": max(self.sent(d) - self.captured(d) for d in decisions),
            "slowest_recovery_beyond_window_s": max(recovered_s) - self.calibration.window_s,
            "longest_heartbeat_gap_s": max(self.heartbeat_gaps_s()),
            "peak_memory_mb": max(self.memory_mb),
            "memory_growth_mb": float(fifths[-1] - fifths[1]),
        }


def is_decision(message: Message) -> bool:
    return isinstance(message, Prediction | Command) and message.label is not None


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--faults", type=int, default=36)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--channels", type=int, default=64)
    parser.add_argument("--rate", type=float, default=1000)
    parser.add_argument("--method", default="ensemble")
    parser.add_argument("--window", type=float, default=2.0, help="seconds")
    options = parser.parse_args()

    chance, slot_s = random.Random(options.seed), options.seconds / options.faults
    kinds = [FAULTS[index % len(FAULTS)] for index in range(options.faults)]
    chance.shuffle(kinds)
    model = calibrated(
        options.channels, options.rate, method=options.method, window_s=options.window
    )
    with ExitStack() as stack:
        soak = Soak(options.channels, options.rate, model, options.seed, stack)
        began = local_clock()
        for number, kind in enumerate(kinds, start=1):
            duration_s = chance.uniform(1.2, max(1.3, min(10.0, slot_s - 5)))
            soak.inflict(kind, duration_s)
            recovery_s = soak.recoveries_s[-1]
            outcome = f"decoding after {recovery_s:.2f} s, in {soak.memory_mb[-1]:.0f} MB"
            print(f"{number}: {kind} ({duration_s:.1f} s), {outcome}", file=sys.stderr)
            if recovery_s == math.inf:
                break
            soak.listen_until(began + number * slot_s)
        soak.listen_until(local_clock() + TRIAL_WINDOWS * options.window + 2, operating=False)
        figures = soak.figures()
        figures["commands_missing_from_recording"] = soak.commands_missing_from_recording()
    figures["failed"] = [name for name, limit in LIMITS.items() if figures[name] > limit]
    print(json.dumps(figures, indent=2))
    return 1 if figures["failed"] else 0


if __name__ == "__main__":
    sys.exit(main())
