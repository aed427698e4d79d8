"""`bci-online decode`."""

import logging
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import click

from bci_online.cli.options import (
    FiniteRange,
    names_option,
    no_bypass_option,
    refuse_idle_options,
    sure_option,
    trust_option,
)
from bci_online.cli.reading import reading_options
from bci_online.errors import InputError, unknown
from bci_online.messages import Message, Prediction
from bci_online.recordings.reader import RecordingReader

if TYPE_CHECKING:
    from bci_online.decoding.decoder import Decoder
    from bci_online.recordings.recording import Cue, Recording

logger = logging.getLogger(__name__)

_CHUNK_SAMPLES = 8192  # so that output starts at once, and memory stays flat


@click.command("decode")
@click.argument("model")
@click.argument("file")
@click.option("--no-adapt", is_flag=True, help="Do not re-centre on the signal.")
@no_bypass_option
@click.option("--threshold", type=float, help="Evidence for a command, instead of the model's.")
@names_option("--paced", metavar="CUE,CUE", help="Add a decision after each of these cues.")
@click.option(
    "--trial-seconds",
    type=FiniteRange(0, min_open=True),
    default=4.0,
    show_default=True,
    metavar="S",
    help="The length of a paced trial.",
)
@names_option("--trial-classes", help="The classes that a trial chooses between. Default: all.")
@sure_option
@click.option("--attempt", metavar="CLASS", help="Make each trial an attempt at this class.")
@trust_option
@reading_options
def command(
    model: str,
    file: str,
    no_adapt: bool,
    no_bypass: bool,
    threshold: float | None,
    paced: tuple[str, ...],
    trial_seconds: float,
    trial_classes: tuple[str, ...],
    sure: float | None,
    attempt: str | None,
    trust: tuple[str, ...],
    reading: RecordingReader,
) -> None:
    """Print the messages that `run` would send for a recording, one JSON object a line."""
    from bci_online.decoding.calibration import Calibration
    from bci_online.decoding.decoder import Decoder
    from bci_online.decoding.paced import PacedTrials
    from bci_online.decoding.scores import CAUTIOUS_NOTICE

    if not paced:
        refuse_idle_options(
            ["trial_seconds", "trial_classes", "sure", "attempt"], "without --paced"
        )
    calibration = Calibration.load(model, trust)
    (recording,) = reading.read([file], calibration.channels)
    remedy = f"{model} was calibrated with other channels."
    recording = recording.pick(
        calibration.channels, remedy, None if no_bypass else calibration.can_bypass
    )
    decoder = Decoder(
        calibration,
        adapt=not no_adapt,
        threshold=threshold,
        rate=recording.rate,
        bypass=not no_bypass,
    )
    cues, classes = _cues_named(paced, recording), trial_classes or None
    if paced:
        PacedTrials(decoder).check(trial_seconds, classes, sure, attempt)
    if attempt and decoder.attempt_limits.is_cautious:
        logger.warning(CAUTIOUS_NOTICE)
    if calibration.is_doubtful:
        logger.warning(calibration.verdict)

    def start_trial(cue: str) -> None:
        decoder.start_trial(trial_seconds, classes, cue, sure, attempt=attempt)

    predicted = False
    for message in _messages(decoder, recording, cues, start_trial):
        print(message.model_dump_json())
        predicted |= isinstance(message, Prediction)
    if not predicted:
        raise InputError(
            f"{recording.name} has no unbroken stretch as long as the {calibration.window_s:g} s "
            "window. Give a longer recording."
        )


def _cues_named(names: Sequence[str], recording: "Recording") -> list["Cue"]:
    present = dict.fromkeys(cue.name for cue in recording.cues)
    if names and not present:
        raise InputError(f"{recording.name} has no cues for --paced. Give them with --cues.")
    for name in names:
        if name not in present:
            raise unknown("cue", name, present)
    return [cue for cue in recording.cues if cue.name in names]


def _messages(
    decoder: "Decoder",
    recording: "Recording",
    cues: Sequence["Cue"],
    start_trial: Callable[[str], object],
) -> Iterator[Message]:
    """Yield the messages that the service would send if it were asked for a trial at each cue."""
    waiting = deque((round(cue.onset_s * recording.rate), cue.name) for cue in cues)
    for position, stop in recording.segments():
        decoder.interrupt()
        while position < stop:
            while waiting and waiting[0][0] <= position:
                start_trial(waiting.popleft()[1])
            until = min(position + _CHUNK_SAMPLES, stop, waiting[0][0] if waiting else stop)
            yield from decoder.push(recording.samples[position:until])
            position = until
    for _, name in waiting:
        start_trial(name)
    yield from decoder.end_trials()
