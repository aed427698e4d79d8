"""A client that renews a lease 1,000 times a second, in every other spell of two seconds.

python live_requests.py ENDPOINT SECONDS OUT.json     saves the seconds that each reply took
"""

import json
import sys
import time
from pathlib import Path

from bci_online import Controller

SPELL_S = 2.0
_PER_SECOND = 1000


def is_busy_spell(now: float) -> bool:
    """By time.monotonic(), which the processes of one machine share."""
    return int(now / SPELL_S) % 2 == 0


def main(endpoint: str, seconds: str, out: str) -> None:
    replies_s, due = [], time.monotonic()
    end = due + float(seconds)
    with Controller(endpoint, timeout=10) as controller:
        controller.disarm()  # the first request also connects
        while due < end:
            due += 1 / _PER_SECOND
            if is_busy_spell(due):
                time.sleep(max(0.0, due - time.monotonic()))
                asked = time.perf_counter()
                controller.arm(5)
                replies_s.append(time.perf_counter() - asked)
    Path(out).write_text(json.dumps(replies_s))


if __name__ == "__main__":
    main(*sys.argv[1:])
