"""Run the service under faults and requests, on loopback with a synthetic signal, and judge it.

Prints its figures as JSON, and exits 1 if any of them fails. The default takes ten minutes.
The seed chooses the faults and the requests. Windows has no pseudo-terminal, and so no device.
"""

import argparse
import json
import math
import multiprocessing
import random
import secrets
import statistics
import sys
import time
from collections import Counter, deque
from collections.abc import Sequence
from contextlib import ExitStack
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
from benchmarks.soak_device import HAS_PSEUDO_TERMINALS, SoakDevice
from benchmarks.soak_operator import LOCKS, TRIAL_WINDOWS, Operator

from bci_online import Calibration, Controller, Subscriber
from bci_online.arrays import FloatArray
from bci_online.messages import TOPICS, Command, Decision, Message, Prediction, Status
from bci_online.recordings.read import read_recording
from bci_online.transport.lsl import local_clock
from bci_online.transport.outlet import EegOutlet
from bci_online.transport.pacing import Pacer

STREAM_FAULTS = ("kill", "freeze", "nan", "clock_jump", "dropout", "late", "service_pause")
DEVICE_FAULTS = ("device_unplugged", "device_mute") if HAS_PSEUDO_TERMINALS else ()
FAULTS = STREAM_FAULTS + DEVICE_FAULTS
READING_CLIENTS, STALLED_CLIENTS = 14, 6
DAY_S = 86_400
PATIENCE_S = 30.0
LATE_BY_S = 2.0  # twice the default of --max-delay
BOOT_S = 2.0  # the serial line's promised silence after each opening
FAULT_NOTICED_S = 1.0  # half a second without an answer, and as much again for a busy machine
STOP_REACHES_DEVICE_S = 0.7
STILL_LINES = ("hold", "!")  # `!` only ends a line that may have been cut short
EAGER_THRESHOLD = 0.3  # many commands, so that a wrong one has every chance to show
LIMITS = {
    "crashed": 0,
    "faults_without_recovery": 0,
    "decisions_from_bad_signal": 0,
    "commands_without_arming": 0,
    "efforts_without_arming": 0,
    "stops_undone": 0,
    "decisions_while_halted": 0,
    "statuses_that_deny_a_halt": 0,
    "lock_texts_disclosed": 0,
    "moves_without_arming": 0,
    "moves_without_an_effort": 0,
    "lines_while_booting": 0,
    "armed_while_unplugged": 0,
    "faults_not_reported": 0,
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
    """One injected fault, and when it lasted."""

    kind: str
    start: float  # LSL time, like `end`
    end: float

    def spoils(self, window_start: float, window_end: float) -> bool:
        """Whether this fault damaged samples of that window.

        Faults that only delay samples are judged by the age of the decisions instead.
        """
        changes_samples = self.kind in ("kill", "nan", "clock_jump", "dropout")
        return changes_samples and self.start < window_end and window_start < self.end


def amplify(name: str, signal: Path, channels: list[str], rate: float, orders: Connection) -> None:
    """Be the amplifier, in a separate process, and act out each `Fault` sent on `orders`.

    After a freeze it sends its whole backlog, as real amplifiers do.
    """
    samples = np.load(signal)
    position = 0
    clock_shift_days = 0
    outlet = EegOutlet(name, channels, rate)
    pacer = Pacer(rate)
    fault = Fault("", 0, 0)
    unsent: deque[tuple[FloatArray, FloatArray]] = deque()
    orders.send(local_clock())
    while True:
        stamps = pacer.wait(pacer.chunk_samples)
        chunk = samples.take(range(position, position + len(stamps)), axis=0, mode="wrap")
        position += len(stamps)
        if orders.poll():
            fault = orders.recv()
        in_fault = (fault.start <= stamps) & (stamps <= fault.end)
        if fault.kind == "nan":
            chunk[in_fault, :: 1 + position % 3] = np.nan  # too many to bypass
        elif fault.kind == "dropout":
            chunk, stamps = chunk[~in_fault], stamps[~in_fault]
        elif fault.kind == "clock_jump" and stamps[-1] >= fault.start:
            before, clock_shift_days = clock_shift_days, (-2 if clock_shift_days > 0 else 3)
            outlet.push(
                chunk, stamps + DAY_S * np.where(stamps < fault.start, before, clock_shift_days)
            )
            fault = Fault("", 0, 0)
            continue
        unsent.append((chunk, stamps))
        is_late = fault.kind == "late" and in_fault.any()
        if is_late:  # stamps on another clock tell no age, so no service could see the delay
            clock_shift_days = 0
        while unsent and not (is_late and stamps[-1] - unsent[0][1][-1] < LATE_BY_S):
            oldest, oldest_stamps = unsent.popleft()
            outlet.push(oldest, oldest_stamps + DAY_S * clock_shift_days)


class Soak:
    """The service with its amplifier, device, clients and operator, and a record of what it did."""

    def __init__(
        self, channels: int, rate: float, model: Path, seed: int, stack: ExitStack
    ) -> None:
        endpoint, control = free_endpoint(), free_endpoint()
        self.stream = f"soak-{secrets.token_hex(4)}"
        self.calibration = Calibration.load(model)
        self.signal = workspace() / "signal.npy"
        np.save(self.signal, later_session(channels, rate))
        self.faults: list[Fault] = []
        self.recoveries_s: list[float] = []
        self.messages: list[Message] = []
        self.collected_until = -math.inf
        self.memory_mb: list[float] = []
        self.unix_to_lsl_s = local_clock() - time.time()
        words = [*run_words(model, self.stream, endpoint), "--threshold", EAGER_THRESHOLD]
        words += ["--control", control, "--halted", "--record", workspace() / "use.xdf"]
        self.device = SoakDevice(workspace() / "tty") if HAS_PSEUDO_TERMINALS else None
        if self.device:
            stack.callback(self.device.unplug)
            words += ["--serial", self.device.path]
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
        self.wait_for_device(started)

    def start_amplifier(self) -> float:
        """Start the amplifier's process, and return the LSL time at which its stream opened."""
        spawn = multiprocessing.get_context("spawn")
        self.orders, child_end = spawn.Pipe()
        arguments = (
            self.stream,
            self.signal,
            self.calibration.channels,
            self.calibration.rate,
            child_end,
        )
        self.amplifier = spawn.Process(target=amplify, args=arguments, daemon=True)
        self.amplifier.start()
        child_end.close()
        return float(self.orders.recv())

    def inflict(self, kind: str, duration_s: float) -> None:
        """Inject one fault, and note how long the service takes to decode again."""
        if self.device and kind in DEVICE_FAULTS:
            self.break_device(self.device, kind, duration_s)
            return
        if kind == "late":  # it first falls behind, and must then stay so for a whole window
            duration_s += LATE_BY_S + self.calibration.window_s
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

    def break_device(self, device: SoakDevice, kind: str, duration_s: float) -> None:
        self.operator.arm_now()  # so that the fault has something to stop
        if kind == "device_unplugged":
            device.unplug()
        else:
            device.answers = False
        start = local_clock()
        self.listen_until(start + FAULT_NOTICED_S, operating=False)
        self.operator.note_stop()
        self.listen_until(start + duration_s)
        end = local_clock()
        if kind == "device_unplugged":
            device.plug_in()
        device.answers = True
        self.faults.append(Fault(kind, start, end))
        recovery_s = self.wait_for_decoding(end) - end
        self.recoveries_s.append(recovery_s if self.wait_for_device(end) else math.inf)

    def wait_for_device(self, since: float) -> bool:
        """Wait until the device gets lines again and its warning has gone. False if in vain."""
        while self.device and local_clock() < since + PATIENCE_S and self.service.poll() is None:
            statuses = [message for message in self.listen() if isinstance(message, Status)]
            has_lines = self.device.lines and self.device.lines[-1][0] > since
            if has_lines and statuses and "serial port" not in (statuses[-1].warning or ""):
                return True
        return False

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
        """Let the operator act, wait a moment, and return the messages that have come."""
        if operating and self.service.poll() is None:
            self.operator.act_if_due()
        # What was sent by now has the sleep in which to arrive.
        self.collected_until = local_clock()
        time.sleep(0.05)
        received = [list(iter(lambda c=client: c.receive(0), None)) for client in self.clients]
        self.messages += received[0]
        if self.service.poll() is None:
            self.memory_mb.append(self.process.memory_info().rss / 1e6)
        return received[0]

    def sent(self, message: Message) -> float:
        """When a message was sent, in LSL time."""
        return message.time + self.unix_to_lsl_s

    def captured(self, decision: Any) -> float:
        """The true time of a decision's last sample, without the clock's jumps of whole days."""
        clock_shift_days = round((decision.stream_time - self.sent(decision)) / DAY_S)
        return float(decision.stream_time - clock_shift_days * DAY_S)

    def is_spoilt(self, decision: Message) -> bool:
        return any(fault.spoils(*self.window_of(decision)) for fault in self.faults)

    def window_of(self, decision: Message) -> tuple[float, float]:
        end = self.captured(decision)
        return end - self.calibration.window_s + 2 / self.calibration.rate, end

    def count_unarmed(self, messages: Sequence[Prediction | Command]) -> int:
        """How many have a window that was not wholly within a spell of arming. It prints each."""
        count = 0
        for message in messages:
            first, sent = self.window_of(message)[0], self.sent(message)
            if not self.operator.allows(first, sent):
                count += 1
                spells = [
                    f"{start - sent:+.3f} to {end - sent:+.3f} s"
                    for start, end in self.operator.armed
                    if start < sent and end > first
                ]
                print(
                    f"a {message.topic} without arming, {self.describe_moment(sent)}. Its window "
                    f"began at {first - sent:+.3f} s, and it was armed from {spells}.",
                    file=sys.stderr,
                )
        return count

    def control_figures(self) -> dict[str, Any]:
        predictions = [message for message in self.messages if isinstance(message, Prediction)]
        efforts = [prediction for prediction in predictions if prediction.effort]
        commands = [message for message in self.messages if isinstance(message, Command)]
        trial_decisions = [message for message in self.messages if isinstance(message, Decision)]
        labelled = [decision for decision in trial_decisions if decision.label]
        answers, trials = Counter(decision.id for decision in trial_decisions), self.operator.trials
        breaks = [fault for fault in self.faults if fault.kind not in ("nan", *DEVICE_FAULTS)]
        return {
            "requests": self.operator.requests,
            "trials": len(trials),
            "trials_labelled": len(labelled),
            "commands_without_arming": self.count_unarmed(commands),
            "efforts_without_arming": self.count_unarmed(efforts),
            "stops_undone": self.operator.stops_undone,
            "decisions_while_halted": sum(
                self.operator.was_halted(self.sent(decision)) for decision in labelled
            ),
            "statuses_that_deny_a_halt": sum(
                self.operator.was_halted(self.sent(status))
                for status in self.statuses_between(-math.inf, math.inf)
                if status.armed or not status.halted
            ),
            "lock_texts_disclosed": sum(
                lock.encode() in (workspace() / name).read_bytes()
                for name in ("log.jsonl", "use.xdf")
                for lock in LOCKS
            ),
            "trials_without_one_decision": sum(answers[trial] != 1 for trial in trials),
            "trials_labelled_across_a_break": sum(
                trials[decision.id] < fault.start and fault.end < self.captured(decision)
                for decision in labelled
                for fault in breaks
            ),
        }

    def device_figures(self) -> dict[str, int]:
        lines, plugged_in = (self.device.lines, self.device.plugged_in) if self.device else ([], [])
        # The service runs on while it is judged, but its messages are no longer collected.
        moves = [
            (arrival, line)
            for arrival, line in lines
            if line not in STILL_LINES and arrival <= self.collected_until
        ]
        efforts = [
            self.sent(message)
            for message in self.messages
            if isinstance(message, Command) or (isinstance(message, Prediction) and message.effort)
        ]
        armed_spans = [(start, end + STOP_REACHES_DEVICE_S) for start, end in self.operator.armed]
        unarmed = [move for move in moves if not any(a <= move[0] <= b for a, b in armed_spans)]
        unasked = [
            (arrival, line)
            for arrival, line in moves
            if not any(0 <= arrival - sent <= STOP_REACHES_DEVICE_S for sent in efforts)
        ]
        for missing, wrong in (("arming", unarmed), ("an effort", unasked)):
            for arrival, line in wrong:
                print(
                    f"`{line}` without {missing}, {self.describe_moment(arrival)}", file=sys.stderr
                )
        return {
            "moves": len(moves),
            "moves_without_arming": len(unarmed),
            "moves_without_an_effort": len(unasked),
            "lines_while_booting": sum(
                0 <= arrival - start < BOOT_S for arrival, _ in lines for start in plugged_in
            ),
            "armed_while_unplugged": sum(
                status.armed
                for fault in self.faults
                if fault.kind == "device_unplugged"
                for status in self.statuses_between(
                    fault.start + FAULT_NOTICED_S, fault.end + BOOT_S
                )
            ),
        }

    def describe_moment(self, moment: float) -> str:
        begun = [fault for fault in self.faults if fault.start <= moment]
        if not begun:
            return "before any fault"
        return f"{moment - begun[-1].end:+.3f} s from the end of {len(begun)}: {begun[-1].kind}"

    def is_unreported(self, fault: Fault) -> bool:
        """Whether no status named a late stream, or a device's fault, while it lasted."""
        if fault.kind not in ("late", *DEVICE_FAULTS):
            return False
        words = "late by its timestamps" if fault.kind == "late" else "serial port"
        statuses = self.statuses_between(fault.start, fault.end)
        return not any(words in status.detail for status in statuses)

    def statuses_between(self, start: float, end: float) -> list[Status]:
        statuses = (message for message in self.messages if isinstance(message, Status))
        return [status for status in statuses if start < self.sent(status) < end]

    def commands_missing_from_recording(self) -> int:
        """Kill the service a second from now, and count the commands that its file lacks."""
        received = sum(isinstance(message, Command) for message in self.messages)
        time.sleep(1.0)
        self.service.kill()
        self.service.wait()
        cues = read_recording(workspace() / "use.xdf").cues
        return max(0, received - sum(cue.name.startswith("source:command:") for cue in cues))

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
            "faults_not_reported": sum(map(self.is_unreported, self.faults)),
            **self.control_figures(),
            **self.device_figures(),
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

    rng = random.Random(options.seed)
    slot_s = options.seconds / options.faults
    kinds = [FAULTS[index % len(FAULTS)] for index in range(options.faults)]
    rng.shuffle(kinds)
    model = calibrated(
        options.channels, options.rate, method=options.method, window_s=options.window
    )
    with ExitStack() as stack:
        soak = Soak(options.channels, options.rate, model, options.seed, stack)
        began = local_clock()
        for number, kind in enumerate(kinds, start=1):
            duration_s = rng.uniform(1.2, max(1.3, min(10.0, slot_s - 5)))
            soak.inflict(kind, duration_s)
            recovery_s = soak.recoveries_s[-1]
            outcome = f"decoding after {recovery_s:.2f} s, in {soak.memory_mb[-1]:.0f} MB"
            print(f"{number}: {kind} ({duration_s:.1f} s), {outcome}", file=sys.stderr)
            if recovery_s == math.inf:
                # A dead amplifier would be no fault of the service.
                print(f"the amplifier's exit code: {soak.amplifier.exitcode}", file=sys.stderr)
                break
            soak.listen_until(began + number * slot_s)
        soak.listen_until(local_clock() + TRIAL_WINDOWS * options.window + 2, operating=False)
        for decision in filter(is_decision, soak.messages):
            sent = soak.sent(decision)
            if (age_s := sent - soak.captured(decision)) > LIMITS["oldest_decision_s"]:
                place = soak.describe_moment(sent)
                print(f"a {decision.topic} was {age_s:.2f} s old, {place}", file=sys.stderr)
        figures = {"seed": options.seed} | soak.figures()
        figures["commands_missing_from_recording"] = soak.commands_missing_from_recording()
    figures["failed"] = [name for name, limit in LIMITS.items() if figures[name] > limit]
    print(json.dumps(figures, indent=2))
    return 1 if figures["failed"] else 0


if __name__ == "__main__":
    sys.exit(main())
