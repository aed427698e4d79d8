"""Continuous control: a cursor whose speed follows the evidence, with no commands.

python examples/continuous.py [ENDPOINT] [--plus right] [--minus left]

For a calibration with one class: --plus grasp --minus ""
"""

import argparse
import sys
import time
from contextlib import suppress

from bci_online import Subscriber

TICK_S = 0.05
STALE_S = 0.5  # evidence older than this moves nothing
DEAD_ZONE = 0.3  # evidence is rarely zero at rest
FULL_SPEED = 0.5  # track lengths per second


def speed(evidence: dict[str, float], plus: str, minus: str) -> float:
    """The cursor's signed speed, from how far one class's evidence leads the other's."""
    lead = evidence[plus] - (evidence[minus] if minus else 0.0)
    beyond = max(0.0, abs(lead) - DEAD_ZONE) / (1 - DEAD_ZONE)
    return FULL_SPEED * (beyond if lead > 0 else -beyond)


def control(subscriber: Subscriber, plus: str, minus: str) -> None:
    position = 0.5
    evidence = None
    evidence_time = 0.0
    last_tick = time.monotonic()
    last_printed = ""
    while True:
        prediction = subscriber.receive(timeout=TICK_S)
        status, now = subscriber.status, time.monotonic()
        if prediction:
            evidence, evidence_time = prediction.evidence, now  # None while the signal is unusable
        if status and status.above_chance is False:
            sys.exit("refused: the calibration has not done better than chance.")
        if status and not {plus, minus or plus} <= set(status.classes) - {status.rest}:
            sys.exit(f"refused: the classes are {status.classes}. Give --plus and --minus.")

        # Evidence flows while the service is disarmed, so it is for this program to stop then.
        if status is None or status.state != "decoding" or not status.armed:
            cause = "silence" if status is None else status.state if status.armed else "disarmed"
            report = f"stop at {position:.2f}: {cause}"
        else:
            if evidence and now - evidence_time <= STALE_S:
                step = speed(evidence, plus, minus) * min(now - last_tick, 2 * TICK_S)
                position = min(max(position + step, 0.0), 1.0)
            report = f"at {position:.2f} |{' ' * round(40 * position) + 'o':41}|"
        last_tick = now
        if report != last_printed:
            print(report, flush=True)
            last_printed = report


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("endpoint", nargs="?", default="tcp://127.0.0.1:5556")
    parser.add_argument("--plus", default="right", help="the class that moves it to the right")
    parser.add_argument("--minus", default="left", help="the class that moves it to the left")
    options = parser.parse_args()
    with (
        suppress(KeyboardInterrupt),
        Subscriber(options.endpoint, "prediction", latest_only=True) as subscriber,
    ):
        control(subscriber, options.plus, options.minus)
