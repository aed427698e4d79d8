"""A simulated elbow that moves on commands, and stops on silence or a poor signal.

bci-online run p01.npz --control tcp://127.0.0.1:5558 --halted
python examples/exoskeleton.py [ENDPOINT] [--bend left] [--straighten right]
bci-online control release
bci-online control arm

It refuses a calibration that lacks those classes, or that has not done better than chance.
The therapist's stop holds until a release with the same text:

bci-online control halt --lock "blue key"
"""

import argparse
import sys
import time
from contextlib import suppress

from bci_online import Subscriber

TICK_S = 0.02
SPEED_DEG_PER_S = 30.0
STEP_DEG = 30.0
RANGE_DEG = (0.0, 120.0)


def refuse_if_unfit(status, steps: dict[str, float]) -> None:
    if status.above_chance is False:
        sys.exit("refused: the calibration has not done better than chance.")
    if not steps.keys() <= set(status.classes) - {status.rest}:
        sys.exit(f"refused: the classes are {status.classes}. Give --bend and --straighten.")


def control(subscriber: Subscriber, steps: dict[str, float]) -> None:
    angle = target = sum(RANGE_DEG) / 2
    last_tick = time.monotonic()
    last_printed = ""
    while True:
        command = subscriber.receive(timeout=TICK_S)  # never a stale one
        status = subscriber.status  # None once the service has fallen silent
        if status:
            # Check every time, since the service may restart with another calibration.
            refuse_if_unfit(status, steps)
        if status is None or status.state != "decoding" or not status.armed:
            target = angle  # a movement that is under way ends too
            cause = "silence" if status is None else status.state if status.armed else "disarmed"
            report = f"stop at {angle:.0f} degrees: {cause}"
        else:
            if command and command.label in steps:
                target = min(max(target + steps[command.label], RANGE_DEG[0]), RANGE_DEG[1])
            report = f"{'hold at' if angle == target else 'move to'} {target:.0f} degrees"

        now = time.monotonic()
        max_turn = SPEED_DEG_PER_S * min(now - last_tick, 2 * TICK_S)  # no leap after a pause
        angle = min(max(target, angle - max_turn), angle + max_turn)
        last_tick = now
        if report != last_printed:
            print(report, flush=True)
            last_printed = report


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("endpoint", nargs="?", default="tcp://127.0.0.1:5556")
    parser.add_argument("--bend", default="left", help="the class that bends the joint")
    parser.add_argument("--straighten", default="right", help="the class that straightens it")
    options = parser.parse_args()
    with suppress(KeyboardInterrupt), Subscriber(options.endpoint, "command") as subscriber:
        control(subscriber, {options.bend: STEP_DEG, options.straighten: -STEP_DEG})
