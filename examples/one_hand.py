"""A simulated hand exoskeleton for cued practice: it closes the hand after a successful try.

bci-online run p01.npz --control tcp://127.0.0.1:5558 --disarmed
python examples/one_hand.py p01.npz

It moves only while it holds a lease. `bci-online control halt` ends it, and so does silence.
"""

import argparse
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from bci_online import Controller, InputError, Subscriber

TICK_S = 0.02
STROKE_S = 1.0  # from open to closed
START_S = 30.0  # for the service and the headset to be ready
SLACK_S = 1.5  # for a status or a decision to arrive


class Stop(Exception):
    """The hand must not move any more."""


class Practice:
    def __init__(
        self, options: argparse.Namespace, subscriber: Subscriber, controller: Controller
    ) -> None:
        self.closed = 0.0  # from 0, open, to 1
        self._options, self._subscriber, self._controller = options, subscriber, controller
        self._lease_s = options.rest + options.seconds + STROKE_S + 2 * SLACK_S

    def run(self) -> None:
        self._wait_until(lambda status: status.state == "decoding", START_S)
        self._check_calibration()
        self._controller.arm(self._lease_s)
        self._wait_until(lambda status: status.armed, SLACK_S)
        for number in range(1, self._options.trials + 1):
            say("relax")
            self._move(-1, self._options.rest)
            self._controller.renew(self._lease_s)  # refused once anybody has disarmed it
            say(f"trial {number}: imagine {self._options.movement}")
            if self._try():
                say("closing")
                self._move(+1, STROKE_S)
        self._move(-1, self._options.rest)

    def _try(self) -> bool:
        options = self._options
        trial = self._controller.start_trial(options.seconds, [options.movement], sure=options.sure)
        for decision in self._ticks(self._options.seconds + SLACK_S):
            if decision and decision.id == trial:
                say(f"decided: {decision.label or decision.quality}")
                return decision.label == self._options.movement
        raise Stop("no decision came")

    def _move(self, direction: int, seconds: float) -> None:
        ticked = time.monotonic()
        for _ in self._ticks(seconds):
            status, now = self._subscriber.status, time.monotonic()
            if status and status.state == "decoding":  # else the motor holds still
                step = direction * min(now - ticked, 2 * TICK_S) / STROKE_S  # no leap after a pause
                self.closed = min(max(self.closed + step, 0.0), 1.0)  # drive the motor here
            ticked = now

    def _ticks(self, seconds: float) -> Iterator:
        """Gives a decision or None at each tick, as long as it is safe to go on."""
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            decision = self._subscriber.receive(TICK_S)
            if not self._check_calibration().armed:
                raise Stop("disarmed")
            yield decision

    def _check_calibration(self):
        status = self._subscriber.status
        if status is None:
            raise Stop("silence")
        if status.calibration != (wanted := self._options.calibration.name):
            raise Stop(f"the service has {status.calibration}, not {wanted}")
        if not status.above_chance:
            raise Stop("the calibration has not done better than chance")
        return status

    def _wait_until(self, is_ready, seconds: float) -> None:
        end = time.monotonic() + seconds
        while not ((status := self._subscriber.status) and is_ready(status)):
            if time.monotonic() > end:
                raise Stop(status.detail if status else "silence")
            time.sleep(TICK_S)


def say(text: str) -> None:
    print(text, flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("calibration", type=Path, help="this person's file; only its name is read")
    parser.add_argument("--movement", default="grasp", help="the class that closes the hand")
    parser.add_argument("--trials", type=int, default=10)
    parser.add_argument("--seconds", type=float, default=4.0, help="the longest a try may take")
    parser.add_argument("--sure", type=float, default=0.8, help="how sure a try must be to count")
    parser.add_argument("--rest", type=float, default=4.0, help="seconds before each trial")
    parser.add_argument("--connect", default="tcp://127.0.0.1:5556")
    parser.add_argument("--control", default="tcp://127.0.0.1:5558")
    options = parser.parse_args()
    with (
        Subscriber(options.connect, "decision") as subscriber,
        Controller(options.control) as controller,
    ):
        practice = Practice(options, subscriber, controller)
        try:
            practice.run()
        except (Stop, InputError, TimeoutError, KeyboardInterrupt) as cause:
            say(f"stop at {practice.closed:.0%} closed: {str(cause) or 'interrupted'}")
            return 1
        finally:
            with suppress(TimeoutError):  # the lease ends by itself
                controller.disarm()
    say("finished")
    return 0


if __name__ == "__main__":
    sys.exit(main())
