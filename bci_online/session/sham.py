"""The timing that the device and the feedback follow in a study's sham arm."""

import math
import random
from collections import Counter
from collections.abc import Sequence
from typing import Protocol

from bci_online.decoding.attempt import FIRST_EVIDENCE_S
from bci_online.errors import InputError
from bci_online.imagery import REST
from bci_online.session.folder import Folder
from bci_online.session.person_settings import PersonSettings
from bci_online.session.plan import Plan
from bci_online.session.therapy_file import (
    AttemptRecord,
    TherapyTrial,
    as_one_movement,
    read_block,
)

# These imitate five real people's attempts at a grasp; docs/figures.md has their figures.
_USUAL_SHARE = 0.7
_MEAN_WAIT_S = 0.5  # after the soonest start
_SHORTEST_S = 0.4
_ENDS_EARLY = 0.5  # the share of movements that end before their trial
_RIGHT_IF_STILL = 0.35  # the share of the other trials that are still decided rightly
# The sham's feedback bar is an AR(1) process in log odds, which leans towards the cue during a
# movement.
_BAR_STEP_S = 0.1
_BAR_MEMORY = 0.85
_BAR_NOISE = 0.2
_BAR_LEAN = 1.2


class ShamTiming(Protocol):
    """A source of trials for the device and the feedback to act out, in place of the person's."""

    name: str  # saved in the block's results

    def next_trial(self, cue: str, seconds: float) -> TherapyTrial: ...


class DonorTiming:
    """Yoked sham: replays another person's trials in order, and then from the first again."""

    def __init__(self, name: str, trials: Sequence[TherapyTrial]) -> None:
        self.name = name
        self._dealt = Counter[bool]()  # how many have been replayed: of rests, and of movements
        self.movements = [trial for trial in trials if trial.cue != REST]
        self.rests = [trial for trial in trials if trial.cue == REST]

    def next_trial(self, cue: str, seconds: float) -> TherapyTrial:
        is_rest = cue == REST
        trials = self.rests if is_rest else self.movements
        self._dealt[is_rest] += 1
        if not trials:
            return TherapyTrial(cue=cue, decoded=cue)
        return trials[(self._dealt[is_rest] - 1) % len(trials)]


class RandomTiming:
    """Random sham: the device moves in `share` of a block's attempts, to the nearest trial."""

    def __init__(self, share: float, seed: str, plan: Plan) -> None:
        self.name = f"random ({seed})"
        self._random = random.Random(seed)
        self._rest_moves = plan.decoding.rest_moves
        count = plan.therapy_trials * len(plan.classes)
        self._block = [index < round(share * count) for index in range(count)]
        self._undealt: list[bool] = []

    def next_trial(self, cue: str, seconds: float) -> TherapyTrial:
        rng = self._random
        moves = rng.random() < self._rest_moves if cue == REST else self._deal()
        wait_s = min(rng.expovariate(1 / _MEAN_WAIT_S), (seconds - FIRST_EVIDENCE_S) / 2)
        start_s, stop_s = FIRST_EVIDENCE_S + wait_s, seconds
        if rng.random() < _ENDS_EARLY:
            stop_s = rng.uniform(start_s + _SHORTEST_S, seconds)
        spans = [(round(start_s, 3), round(stop_s, 3))] if moves else []
        is_right = moves != (cue == REST) or rng.random() < _RIGHT_IF_STILL
        shares = []
        log_odds = rng.gauss(0, 2 * _BAR_NOISE)
        for step in range(math.ceil(seconds / _BAR_STEP_S)):
            time_s = round(step * _BAR_STEP_S, 2)
            is_trying = moves and start_s - 2 * _SHORTEST_S <= time_s < stop_s - _SHORTEST_S
            lean = _BAR_LEAN if is_trying else -_BAR_LEAN / 3
            lean *= -1 if cue == REST else 1
            log_odds = lean + _BAR_MEMORY * (log_odds - lean) + rng.gauss(0, _BAR_NOISE)
            shares.append((time_s, round(1 / (1 + math.exp(-log_odds)), 3)))
        return TherapyTrial(
            cue=cue,
            decoded=cue if is_right else None,
            moved=[] if cue == REST else spans,
            shares=shares,
            attempts={cue: AttemptRecord(peak=None, limit=0.0, moved=spans)},
        )

    def _deal(self) -> bool:
        """Whether the next attempt moves. Drawing without replacement keeps the share exact."""
        self._undealt = self._undealt or self._random.sample(self._block, len(self._block))
        return self._undealt.pop()


def sham_timing(settings: PersonSettings, folder: Folder, plan: Plan) -> ShamTiming | None:
    """The sham of the next block, or None in the real arm.

    It is random until the donor has had therapy.
    """
    if not settings.is_sham:
        return None
    if settings.sham and (donor := read_donor(settings.sham, folder)):
        return donor
    seed = folder.name if settings.sham_seed is None else settings.sham_seed
    share = _USUAL_SHARE if settings.sham_share is None else settings.sham_share
    return RandomTiming(share, f"{seed}/{len(folder.entries('therapy'))}", plan)


def read_donor(name: str, folder: Folder) -> DonorTiming | None:
    """The trials of the last day on which the device followed the donor, or None if it never did.

    The donor's folder lies beside `folder`.
    """
    if name.casefold() == folder.name.casefold():
        raise InputError(f"sham must name another person, not {name} themselves.")
    recorded = Folder(name, folder.path.parent).entries("therapy")
    entries = [entry for entry in recorded if not entry.is_left_out]
    for day in sorted({entry.day for entry in entries}, reverse=True):
        blocks = (read_block(entry.path) for entry in entries if entry.day == day)
        trials = [
            # A movement that the clock started says nothing of the donor's timing.
            trial.model_copy(update={"moved": _attempted(trial)})
            for block in blocks
            if block and not block.sham
            for trial in block.trials
            if trial.mode != "passive"
        ]
        if (donor := DonorTiming(name, trials)).movements:
            return donor
    return None


def _attempted(trial: TherapyTrial) -> list[tuple[float, float]]:
    return [] if trial.started_by == "assisted" else as_one_movement(trial.moved)
