"""A simulated hand exoskeleton for cued practice: it closes the hand while the person tries.

bci-online run p01.npz --control tcp://127.0.0.1:5558 --halted
bci-online control release
python examples/one_hand.py p01.npz

It moves only while it holds a lease, and silence ends it. So does the therapist's stop:

bci-online control halt --lock "blue key"

It never sends `release` itself: a person decides when the hand may move again.
"""

import argparse
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from bci_online import Controller, InputError, Subscriber

TICK_S = 0.02
STROKE_S = 2.0  # from open to closed
FRESH_S = 0.5  # a `move` that no prediction confirms within this is over
START_S = 30.0  # for the service and the headset to be ready
SLACK_S = 1.5  # for a status or a decision to arrive


class Stop(Exception):
    """The hand must not move any more."""


class Practice:
    """A series of cued attempts, with the hand opening again between them."""

    def __init__(
        self, options: argparse.Namespace, subscriber: Subscriber, controller: Controller
    ) -> None:
        self.closed = 0.0  # from 0, open, to 1
        self._options, self._subscriber, self._controller = options, subscriber, controller
        self._lease_s = options.rest + options.seconds + 2 * SLACK_S

    def run(self) -> None:
        self._wait_until(lambda status: status.state == "decoding", START_S)
        self._check_calibration()
        self._controller.arm(self._lease_s)
        self._wait_until(lambda status: status.armed, SLACK_S)
        for number in range(1, self._options.trials + 1):
            say("relax")
            self._open(self._options.rest)
            self._controller.renew(self._lease_s)  # refused once anybody has disarmed it
            say(f"trial {number}: imagine {self._options.movement}")
            self._attempt()
        self._open(self._options.rest)

    def _attempt(self) -> None:
        """Close the hand for as long as the predictions say `move`."""
        movement, seconds = self._options.movement, self._options.seconds
        trial = self._controller.start_trial(seconds, [movement], cue=movement, attempt=movement)
        moves_until = 0.0
        for message, step_s in self._ticks(seconds + SLACK_S):
            if message and message.topic == "decision" and message.id == trial:
                moved_s = sum(end - start for start, end in message.moved or ())
                say(f"decided: {message.label or message.quality}; moved for {moved_s:.1f} s")
                return
            if message and message.topic == "prediction":
                if message.move == movement and not moves_until:
                    say("closing")
                moves_until = time.monotonic() + FRESH_S if message.move == movement else 0.0
            if time.monotonic() < moves_until:
                self._drive(+step_s)
        raise Stop("no decision came")

    def _open(self, seconds: float) -> None:
        for _, step_s in self._ticks(seconds):
            self._drive(-step_s)

    def _drive(self, step_s: float) -> None:
        status = self._subscriber.status
        if status and status.state == "decoding":  # else the motor holds still
            self.closed = min(max(self.closed + step_s / STROKE_S, 0), 1)  # drive the motor here

    def _ticks(self, seconds: float) -> Iterator:
        """For `seconds`, yield a message or None, and the time since the last tick.

        Raises Stop as soon as it is unsafe to go on.
        """
        last_tick = time.monotonic()
        end = last_tick + seconds
        while last_tick < end:
            message = self._subscriber.receive(TICK_S)
            now = time.monotonic()
            if not self._check_calibration().armed:
                raise Stop("disarmed")
            yield message, min(now - last_tick, 2 * TICK_S)  # no leap after a pause
            last_tick = now

    def _check_calibration(self):
        """Return the service's status, or raise Stop if it is silent or has a wrong calibration."""
        status = self._subscriber.status
        if status is None:
            raise Stop("silence")
        if status.calibration != (expected := self._options.calibration.name):
            raise Stop(f"the service has {status.calibration}, not {expected}")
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
    parser.add_argument("--seconds", type=float, default=4.0, help="the length of an attempt")
    parser.add_argument("--rest", type=float, default=4.0, help="seconds before each trial")
    parser.add_argument("--connect", default="tcp://127.0.0.1:5556")
    parser.add_argument("--control", default="tcp://127.0.0.1:5558")
    options = parser.parse_args()
    with (
        Subscriber(options.connect, ["prediction", "decision"]) as subscriber,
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
