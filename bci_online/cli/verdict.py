"""A calibration's verdict, as `calibrate` and `inspect` print it."""

import json
import logging
from collections.abc import Iterator, Sequence
from textwrap import fill
from typing import TYPE_CHECKING

from bci_online.errors import listing

if TYPE_CHECKING:
    from bci_online.decoding.calibration import Calibration
    from bci_online.decoding.scores import CommandScores, Scores

logger = logging.getLogger(__name__)

_MOST_TRIALS_LISTED = 12


def show_calibration(calibration: "Calibration", as_json: bool) -> None:
    header = calibration.header
    for warning in header.warnings:
        logger.warning(warning)
    if as_json:
        print(json.dumps(calibration.summary(), indent=2))
        return
    scores, settings = header.scores, header.settings
    method = settings.method if scores else "generic"
    rows = {
        "Method": f"{method}, {settings.band_hz[0]:g}-{settings.band_hz[1]:g} Hz, "
        f"{settings.window_s:g} s windows every {settings.hop_s:g} s",
        "Classes": ", ".join(header.classes),
        "Channels": f"{len(header.channels)} at {header.rate:g} Hz: {listing(header.channels)}",
        "Sources": listing(source.name for source in header.sources),
    }
    if scores:
        rows["Accuracy"] = f"{scores.accuracy:.1%}, kappa {scores.kappa:.2f}, {header.validation}"
        rows["Commands"] = describe_commands(scores.commands)
        rows["Threshold"] = f"{header.threshold:g}"
    print(fill(calibration.verdict, 100), end="\n\n")
    for name, text in rows.items():
        print(f"{name:<11}{text}")
    if scores:
        print("", *confusion_lines(scores, header.classes), sep="\n")
    dropped = [f"channel {name}, {reason}" for name, reason in header.dropped_channels.items()]
    dropped += header.dropped_trials[:_MOST_TRIALS_LISTED]
    if (unlisted := len(header.dropped_trials) - _MOST_TRIALS_LISTED) > 0:
        dropped.append(f"{unlisted} more trials, which --json lists")
    if dropped:
        print("\nDropped:", *dropped, sep="\n  ")


def describe_commands(commands: "CommandScores") -> str:
    text = f"{commands.hit:.0%} of trials hit, {commands.wrong:.0%} wrong"
    if commands.time_to_command_s is not None:
        text += f", {commands.time_to_command_s:.1f} s from cue to command"
    if commands.false_per_min is None:
        return f"{text}; false commands unknown without rest"
    return f"{text}; {commands.false_per_min:.1f} false a minute in {commands.rest_s:.0f} s of rest"


def confusion_lines(scores: "Scores", classes: Sequence[str]) -> Iterator[str]:
    names = classes[: len(scores.confusion)]
    width = max(8, *map(len, names)) + 2
    yield "Confusion, in trials (rows are cued, columns decoded):"
    yield " " * width + "".join(f"{name:>{width}}" for name in names)
    for name, row in zip(names, scores.confusion, strict=True):
        yield f"  {name:<{width - 2}}" + "".join(f"{count:>{width}.1f}" for count in row)
    with_rest = scores.confusion_with_rest
    if with_rest and len(with_rest) > len(names) and sum(rest := with_rest[-1]):
        yield f"  Rest is decoded as rest in {rest[-1] / sum(rest):.0%} of its windows."
