"""Which parts of a block its ERD is measured in: each trial's, and the late rest before it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from bci_online.calibration.erd import Span
from bci_online.decoding.accumulator import REACTION_S
from bci_online.imagery import REST
from bci_online.recordings.recording import Cue, Recording
from bci_online.session.block_record import movements_and_rests
from bci_online.session.device_record import Movement

_BASELINE_S = 2.0
_REBOUND_S = 2.0  # after a movement, real or imagined, beta overshoots for about this long
_WINDOW_S = 1.0  # the least that a spectrum needs
_CUE_MARKER = "cue"  # the movement is on screen, but the person is not yet to imagine it
_TOUCHING_S = 0.05


class ErdSpans(NamedTuple):
    trials: list[Span]  # one for each of `movements_and_rests`
    moved_s: list[float]  # how much of each comes after the device began to move
    baselines: list[Span]


def erd_spans(recording: Recording, movements: Sequence[Movement]) -> ErdSpans:
    cues, spans = movements_and_rests(recording), ErdSpans([], [], [])
    active = [(cue.onset_s, _end_s(cue)) for cue in cues if cue.name != REST]
    active += [(movement.onset_s, movement.onset_s + movement.moved_s) for movement in movements]
    announcements = [cue for cue in recording.cues if cue.name == _CUE_MARKER]
    for cue in cues:
        start_s, stop_s = cue.onset_s + REACTION_S, _end_s(cue)
        earlier = (end_s for begun_s, end_s in active if begun_s < cue.onset_s - _TOUCHING_S)
        quiet_from_s = max(earlier, default=-math.inf)
        moved_from_s = stop_s
        if cue.name == REST:
            start_s = max(start_s, _after_rebound(quiet_from_s, stop_s))
        else:
            starts = (movement.onset_s for movement in movements)
            later = [at_s for at_s in starts if at_s >= cue.onset_s - _TOUCHING_S]
            moved_from_s = min([stop_s, *later])
            # Without the trials that moved early, the strongest ERD would be left out.
            stop_s = min(stop_s, max(moved_from_s, start_s + _WINDOW_S))
        spans.trials.append((start_s, stop_s))
        spans.moved_s.append(round(max(0.0, stop_s - max(start_s, moved_from_s)), 2))

        before = (c.onset_s for c in announcements if abs(_end_s(c) - cue.onset_s) < _TOUCHING_S)
        shown_s = next(before, cue.onset_s)
        rest_from_s = max(0.0, shown_s - _BASELINE_S, _after_rebound(quiet_from_s, shown_s))
        if shown_s - _WINDOW_S >= max(0.0, quiet_from_s):
            spans.baselines.append((rest_from_s, shown_s))
    return spans


def _end_s(cue: Cue) -> float:
    return cue.onset_s + cue.duration_s


def _after_rebound(quiet_from_s: float, stop_s: float) -> float:
    """Where a rest is too short to outlast the rebound, its last window is the best there is."""
    return min(quiet_from_s + _REBOUND_S, stop_s - _WINDOW_S)
