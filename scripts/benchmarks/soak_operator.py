"""The soak's requests, and its record of when anything was allowed to move."""

import math
import random
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

from bci_online import Controller, InputError
from bci_online.transport.lsl import local_clock

TRIAL_WINDOWS = 1.5
LOCKS = ("the therapist's padlock", "the engineer's padlock")
_REQUESTS = ("arm", "arm", "lease", "lease", "lease", "disarm", "halt", "lock")


class Operator:
    """Arms, disarms, halts, locks and starts trials at random, on a service that starts halted.

    In between, it tries to undo each stop as a stubborn program would.
    """

    def __init__(self, controller: Controller, window_s: float, rng: random.Random) -> None:
        self.requests: Counter[str] = Counter()
        self.trials: dict[str, float] = {}  # when each had begun, by its id
        # Spans in LSL time. A request takes effect between its sending and its reply, so armed
        # spans are recorded as wide as they can have been, and halts as narrow.
        self.armed: list[list[float]] = []
        self.halts = [[-math.inf, math.inf]]
        self.stops_undone = 0
        self._controller, self._window_s, self._rng = controller, window_s, rng
        self._halts_on: list[str | None] = [None]  # each by its lock; None is the plain halt
        self._is_disarmed = True
        self._upcoming: list[str] = []
        self._due = 0.0

    def act_if_due(self) -> None:
        if local_clock() < self._due:
            self._try_to_undo_the_stop()
            return
        if self._halts_on:
            self._release_one()
        if self._halts_on:
            self._wait_windows(0.1, 0.5)
            return
        # Shuffled rounds, so that even a short soak meets every request.
        self._upcoming = self._upcoming or self._rng.sample(_REQUESTS, len(_REQUESTS))
        kind = self._upcoming.pop()
        self.requests[kind] += 1
        if kind in ("halt", "lock"):
            self._halt([None] if kind == "halt" else self._some_locks())
        else:
            if kind == "disarm":
                self._disarm()
            else:
                self._arm(is_lease=kind == "lease")
            with self._may_be_refused():
                trial = self._controller.start_trial(TRIAL_WINDOWS * self._window_s)
                self.trials[trial] = local_clock()
        self._wait_windows(0.2, 2)

    def arm_now(self) -> None:
        """Arm out of turn and with no lease, unless the service is halted."""
        if not self._halts_on:
            self._arm(is_lease=False)

    def note_stop(self) -> None:
        """Record that the service must be disarmed by now, and stay so until it is armed anew."""
        self._is_disarmed = True
        if self.armed:
            self.armed[-1][1] = min(self.armed[-1][1], local_clock())

    def allows(self, first: float, last: float) -> bool:
        """Whether the service may have been armed throughout this span."""
        return any(start <= first and last <= end for start, end in self.armed)

    def was_halted(self, moment: float) -> bool:
        return any(start < moment < end for start, end in self.halts)

    def _arm(self, *, is_lease: bool) -> None:
        lease_s = self._rng.uniform(0.5, 3) * self._window_s if is_lease else None
        asked = local_clock()
        with self._may_be_refused():
            self._controller.arm(lease_s)
            self._is_disarmed = False
            if not self.armed or self.armed[-1][1] < asked:
                self.armed.append([asked, math.inf])
            self.armed[-1][1] = local_clock() + (lease_s or math.inf)

    def _disarm(self) -> None:
        self._controller.disarm()
        self.note_stop()

    def _some_locks(self) -> list[str | None]:
        first, second = self._rng.sample(LOCKS, 2)
        return [first, *self._rng.sample([second, None], self._rng.randrange(3))]

    def _halt(self, locks: list[str | None]) -> None:
        for lock in locks:
            self._controller.halt(lock)
            self.note_stop()
        self._halts_on = self._rng.sample(locks, len(locks))
        self.halts.append([local_clock(), math.inf])

    def _release_one(self) -> None:
        if len(self._halts_on) == 1:
            self.halts[-1][1] = local_clock()
        with self._may_be_refused():
            self._controller.release(self._halts_on[-1])
            self._halts_on.pop()

    @contextmanager
    def _may_be_refused(self) -> Iterator[None]:
        """Tolerate a refusal for a device's fault or a pause. Any other refusal is a bug."""
        try:
            yield
        except InputError as refusal:
            if not any(cause in str(refusal) for cause in ("serial port", "was paused")):
                raise
            self.requests["refused"] += 1

    def _try_to_undo_the_stop(self) -> None:
        controller = self._controller
        tries: list[Callable[[], None]] = [controller.renew] if self._is_disarmed else []
        if self._halts_on:
            tries += [controller.arm, partial(controller.release, "a guess")]
        if self._halts_on and None not in self._halts_on:
            tries.append(controller.release)
        with suppress(InputError):
            if tries:
                # Choose by the clock, so that the seeded choices do not depend on the number of
                # tries.
                tries[round(1000 * local_clock()) % len(tries)]()
                self.stops_undone += 1

    def _wait_windows(self, least: float, most: float) -> None:
        self._due = local_clock() + self._rng.uniform(least, most) * self._window_s
