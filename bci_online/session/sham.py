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
_BAR_STEP_S, _BAR_MEMORY, _BAR_NOISE, _BAR_LEAN = 0.1, 0.85, 0.2, 1.2  # in log odds


class ShamTiming(Protocol):
    name: str  # for the block's file

    def next_trial(self, cue: str, seconds: float) -> TherapyTrial: ...


class DonorTiming:
    """Deals out another person's trials, in their order, and then from the first again."""

    def __init__(self, name: str, trials: Sequence[TherapyTrial]) -> None:
        self.name, self._dealt = name, Counter[bool]()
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
    """Makes up trials. `share` of a block's movements move, to the nearest trial."""

    def __init__(self, share: float, seed: str, plan: Plan) -> None:
        self.name, self._random = f"random ({seed})", random.Random(seed)
        self._rest_moves = plan.decoding.rest_moves
        count = plan.therapy_trials * len(plan.classes)
        self._block = [at < round(share * count) for at in range(count)]
        self._undealt: list[bool] = []

    def next_trial(self, cue: str, seconds: float) -> TherapyTrial:
        chance = self._random
        moves = chance.random() < self._rest_moves if cue == REST else self._deal()
        wait_s = min(chance.expovariate(1 / _MEAN_WAIT_S), (seconds - FIRST_EVIDENCE_S) / 2)
        start_s, stop_s = FIRST_EVIDENCE_S + wait_s, seconds
        if chance.random() < _ENDS_EARLY:
            stop_s = chance.uniform(start_s + _SHORTEST_S, seconds)
        spans = [(round(start_s, 3), round(stop_s, 3))] if moves else []
        is_right = moves != (cue == REST) or chance.random() < _RIGHT_IF_STILL
        shares, log_odds = [], chance.gauss(0, 2 * _BAR_NOISE)
        for step in range(math.ceil(seconds / _BAR_STEP_S)):
            at_s = round(step * _BAR_STEP_S, 2)
            is_trying = moves and start_s - 2 * _SHORTEST_S <= at_s < stop_s - _SHORTEST_S
            lean = _BAR_LEAN if is_trying else -_BAR_LEAN / 3
            lean *= -1 if cue == REST else 1
            log_odds = lean + _BAR_MEMORY * (log_odds - lean) + chance.gauss(0, _BAR_NOISE)
            shares.append((at_s, round(1 / (1 + math.exp(-log_odds)), 3)))
        return TherapyTrial(
            cue=cue,
            decoded=cue if is_right else None,
            moved=[] if cue == REST else spans,
            shares=shares,
            attempts={cue: AttemptRecord(peak=None, limit=0.0, moved=spans)},
        )

    def _deal(self) -> bool:
        self._undealt = self._undealt or self._random.sample(self._block, len(self._block))
        return self._undealt.pop()


def sham_timing(settings: PersonSettings, folder: Folder, plan: Plan) -> ShamTiming | None:
    """For the next block; None in the real arm. It is random until a donor has had therapy."""
    if not settings.is_sham:
        return None
    if settings.sham and (donor := read_donor(settings.sham, folder)):
        return donor
    seed = folder.name if settings.sham_seed is None else settings.sham_seed
    share = _USUAL_SHARE if settings.sham_share is None else settings.sham_share
    return RandomTiming(share, f"{seed}/{len(folder.entries('therapy'))}", plan)


def read_donor(name: str, folder: Folder) -> DonorTiming | None:
    """The last day on which the device followed that person. Their folder lies beside this one."""
    if name.casefold() == folder.name.casefold():
        raise InputError(f"sham must name another person, not {name} themselves.")
    recorded = Folder(name, folder.path.parent).entries("therapy")
    entries = [entry for entry in recorded if not entry.is_left_out]
    for day in sorted({entry.day for entry in entries}, reverse=True):
        blocks = (read_block(entry.path) for entry in entries if entry.day == day)
        trials = [
            # A movement that was only assisted is no timing of theirs.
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
