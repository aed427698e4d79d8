"""Scoring a block's file with the decoder that was live while it was recorded."""

from bci_online.calibration.evaluation import as_decoded
from bci_online.calibration.trials.runs import labelled_run
from bci_online.calibration.validation.scoring import command_scores
from bci_online.decoding.calibration import Calibration
from bci_online.decoding.decoder import Decoder, Hop
from bci_online.recordings.recording import Recording
from bci_online.session.plan import Plan
from bci_online.session.progress import BlockScore
from bci_online.session.results import TrialDecider, TrialResult


def unscored(recording: Recording, plan: Plan) -> BlockScore:
    cues = (cue.name for cue in recording.cues if cue.name in plan.judged)
    return BlockScore(decoder=None, trials=[TrialResult(cue=cue) for cue in cues])


def score_block(
    recording: Recording, plan: Plan, calibration: Calibration, name: str
) -> BlockScore:
    recording = recording.pick(calibration.channels, "", calibration.can_bypass)
    decoder = Decoder(calibration, rate=recording.rate)
    hops: list[Hop] = []
    for start, stop in recording.segments():
        decoder.interrupt()
        hops += decoder.hops(recording.samples[start:stop])
    predictions = [hop.prediction for hop in hops]
    decide = TrialDecider(decoder, plan.judged)
    trials = [
        # A marker from another program may have ended the trial early.
        decide(
            predictions,
            cue.name,
            cue.onset_s,
            min(plan.trial_s(cue.name), round(cue.duration_s, 1)),
        )
        for cue in recording.cues
        if cue.name in plan.judged
    ]
    commands = None
    if calibration.self_paced:
        run = labelled_run(recording, calibration.header.settings, calibration.classes)
        commands = command_scores([as_decoded(hops, decoder, run)])
    return BlockScore(decoder=name, trials=trials, commands=commands)
