"""The trials that programs and the game asked for, from a recording of use."""

from typing import Any

from bci_online.export.records import Outcome, Trial
from bci_online.imagery import REST
from bci_online.recordings.xdf_session import SessionFile
from bci_online.session.block_record import pop_nearest
from bci_online.session.device_record import RecordedTrial, recorded_trials
from bci_online.session.results import TrialResult

_GAME_ID = "game"
_ANSWERED = "ok", "unsure"
_BROKEN_OFF = "cancelled", "halted", "stopped", "calibration changed"


def requested_trials(file: SessionFile) -> list[Trial]:
    """Match each request for a trial with its decision and its movement, in order of starting."""
    recorded = recorded_trials(file.messages, file.duration_s)
    trials: list[Trial] = []
    waiting: list[tuple[str, Trial]] = []  # trials that await their decision, each with its id
    decoder = None
    decided = 0
    for onset_s, message in file.messages:
        match message:
            case {"topic": "status"}:
                decoder = message.get("calibration")
            case {"topic": "request", "ok": True, "request": {"request": "trial"} as request}:
                name, cue = request.get("id", ""), request.get("cue")
                trial = Trial(
                    onset_s, cue, "game" if name == _GAME_ID else "program", "interrupted"
                )
                if device_record := pop_nearest(recorded, cue or request.get("attempt"), onset_s):
                    _add_record(trial, device_record)
                trials.append(trial)
                waiting.append((name, trial))
            case {"topic": "decision"}:
                names = [name for name, _ in waiting]
                if message["id"] in names:
                    trial = waiting.pop(names.index(message["id"]))[1]
                else:
                    # Its start is in the previous file, and is counted there.
                    trial = Trial(None, None, "program", "interrupted")
                    trials.append(trial)
                decided += 1
                trial.number = decided
                trial.decoder = decoder
                _add_decision(trial, message)
    for device_record in recorded:
        trial = Trial(device_record.onset_s, device_record.cue, "program", "interrupted")
        trials.append(trial)
        _add_record(trial, device_record)
    kept = [trial for trial in trials if trial.number or trial.movements is not None]
    return sorted(kept, key=lambda trial: trial.onset_s or 0.0)


def _add_record(trial: Trial, recorded: RecordedTrial) -> None:
    trial.cue, trial.movements = recorded.cue, recorded.movements
    if recorded.cued:
        trial.mode, trial.arm = recorded.cued.mode, recorded.cued.arm


def _add_decision(trial: Trial, decision: dict[str, Any]) -> None:
    label, shares = decision["label"], decision["probabilities"]
    trial.take_result(TrialResult(cue="", decoded=label, probabilities=shares))
    trial.outcome = _outcome(trial, decision["quality"])
    if trial.cue == REST and trial.outcome == "finished" and decision.get("moved") is not None:
        trial.would_move = bool(decision["moved"])


def _outcome(trial: Trial, quality: str) -> Outcome:
    if quality in _BROKEN_OFF:
        return "interrupted"
    was_seen = any(movement.started_by == "attempt" for movement in trial.movements or ())
    return "finished" if was_seen or quality in _ANSWERED else "unusable"
