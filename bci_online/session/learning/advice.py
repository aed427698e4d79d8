"""What to do next, from blocks that were scored before they were learned from."""

from collections.abc import Iterable, Sequence

from bci_online.calibration.validation.scoring import wilson_interval
from bci_online.decoding.scores import (
    FEWEST_HITS,
    FEWEST_TO_BE_READY,
    MOST_FALSE_PER_MIN,
    MOST_WRONG,
    PATIENCE_TRIALS,
    USABLE_ACCURACY,
    CommandScores,
)
from bci_online.imagery import REST
from bci_online.session.progress import Accuracy, Advice, ScoredBlock
from bci_online.session.results import TrialResult

_RECENT_MOVEMENTS = 30  # more would hide that the person is learning
_MOST_UNDECIDED = 0.25


def accuracy(trials: Iterable[TrialResult]) -> Accuracy | None:
    """The accuracy of the decided trials. One with unusable signal says nothing of the person."""
    marks = [trial.decoded == trial.cue for trial in trials if trial.decoded]
    if not marks:
        return None
    interval = wilson_interval(sum(marks) / len(marks), len(marks))
    return Accuracy(right=sum(marks), decided=len(marks), interval=interval)


def advise(
    blocks: Sequence[ScoredBlock], expected: CommandScores | None, chance: float, today: str
) -> Advice:
    """Advise from the recent blocks' scores.

    `expected` is the present decoder's cross-validation, or None if that decoder sends no commands.
    """
    if not blocks or blocks[-1].day != today:
        first = "One block will show how it goes today." if blocks else "Start the first block."
        return Advice(kind="go on", reason=first)
    latest = blocks[-1]
    if latest.score.decoder is None:
        return Advice(kind="go on", reason="That block had no decoder yet, so it has no score.")
    undecided = sum(trial.decoded is None for trial in latest.score.trials)
    if latest.accuracy is None or undecided > _MOST_UNDECIDED * len(latest.score.trials):
        reason = (
            f"The signal was unusable in {undecided} of the last block's trials. Check it first."
        )
        return Advice(kind="go on", reason=reason)
    recent = _recent(blocks)
    pooled = accuracy(trial for block in recent for trial in block.score.trials) or latest.accuracy
    low, high = pooled.interval
    seen = f"{pooled.right} of the last {pooled.decided} trials were correct"
    is_sure = pooled.decided >= FEWEST_TO_BE_READY and low > chance
    if expected and is_sure and min(pooled.share, latest.accuracy.share) >= USABLE_ACCURACY:
        lacking = _lacking_for_self_paced(recent, expected)
        if lacking:
            return Advice(kind="paced", reason=f"{seen}. Not yet self-paced: {lacking}.")
        reason = f"{seen}, most movements gave their command, and rest was quiet."
        return Advice(kind="self-paced", reason=reason)
    decided = sum(block.accuracy.decided for block in blocks if block.accuracy)
    if decided >= PATIENCE_TRIALS and high < USABLE_ACCURACY:
        reason = (
            f"Only {seen}. Check the electrodes over the motor cortex, and have the person feel "
            "the movement rather than picture it. If that does not help, start again with "
            "other movements. With three or more, such as left, right, hands and feet, the best "
            "pair is advised."
        )
        return Advice(kind="other imagery", reason=reason)
    if pooled.share >= USABLE_ACCURACY > latest.accuracy.share:
        return Advice(kind="go on", reason=f"{seen}, but the last block was weaker.")
    if pooled.share >= USABLE_ACCURACY:
        return Advice(kind="go on", reason=f"{seen}. It takes more trials to be sure.")
    return Advice(kind="go on", reason=f"{seen}. Control needs {USABLE_ACCURACY:.0%}.")


def _movements(block: ScoredBlock) -> int:
    return sum(trial.cue != REST for trial in block.score.trials)


def _recent(blocks: Sequence[ScoredBlock]) -> list[ScoredBlock]:
    """The newest scored blocks that together hold enough movements, newest first."""
    recent: list[ScoredBlock] = []
    for block in reversed(blocks):
        if block.accuracy and sum(map(_movements, recent)) < _RECENT_MOVEMENTS:
            recent.append(block)
    return recent


def _lacking_for_self_paced(recent: Sequence[ScoredBlock], expected: CommandScores) -> str | None:
    """Why the person is not ready for self-paced control, or None if they are."""
    tested = [(_movements(block), block.score.commands) for block in recent if block.score.commands]
    movements = sum(count for count, _ in tested)
    if movements < FEWEST_TO_BE_READY:
        return (
            f"commands have been tested on {movements} of the {FEWEST_TO_BE_READY} movements needed"
        )
    hit = sum(count * scores.hit for count, scores in tested) / movements
    wrong = sum(count * scores.wrong for count, scores in tested) / movements
    if hit < FEWEST_HITS:
        return f"only {hit:.0%} of the movements would have given their command"
    if wrong > MOST_WRONG + 1e-9:
        return f"{wrong:.0%} of the movements would have given the wrong command"
    if not expected.enough_rest:
        return "there is too little rest to know the false commands. Record more at the Rest step"
    rest_s = sum(scores.rest_s for _, scores in tested)
    counted = sum((scores.false_per_min or 0.0) * scores.rest_s for _, scores in tested) / (
        rest_s or 1.0
    )
    false_per_min = max(counted, expected.false_per_min or 0.0)
    if false_per_min > MOST_FALSE_PER_MIN:
        return f"rest would give {false_per_min:.1f} false commands a minute"
    return None
