"""A calibration's verdict, as `calibrate` and `inspect` print it."""

import json
import logging
from collections.abc import Iterator, Sequence
from textwrap import fill
from typing import TYPE_CHECKING

from bci_online.decoding.score_table import score_table
from bci_online.decoding.scores import Scores
from bci_online.errors import listing

if TYPE_CHECKING:
    from bci_online.decoding.calibration import Calibration, Header

logger = logging.getLogger(__name__)

_MOST_TRIALS_LISTED = 12
_LINE_WIDTH = 100


def show_calibration(calibration: "Calibration", as_json: bool) -> None:
    """Print the verdict, its warnings, the figures, and what the calibration was made from."""
    header, scores = calibration.header, calibration.header.scores
    for warning in header.warnings:
        logger.warning(warning)
    if as_json:
        print(json.dumps(calibration.summary(), indent=2))
        return
    if scores:
        blocks = [
            [fill(scores.headline(), _LINE_WIDTH)],
            [
                fill(warning, _LINE_WIDTH, initial_indent="! ", subsequent_indent="  ")
                for warning in scores.warnings()
            ],
            [score_table(scores, header.classes)],
            list(confusion_lines(scores, header.classes)),
        ]
    else:
        blocks = [[fill(calibration.untested_notice, _LINE_WIDTH)]]
    notes = [fill(note, _LINE_WIDTH) for note in calibration.notes()]
    blocks += [_setup_lines(header), notes, _dropped_lines(header)]
    print("\n\n".join("\n".join(lines) for lines in blocks if lines))


def _setup_lines(header: "Header") -> list[str]:
    settings = header.settings
    method = settings.method if header.scores else "generic"
    rows = {
        "Method": f"{method}, {settings.band_hz[0]:g}-{settings.band_hz[1]:g} Hz, "
        f"{settings.window_s:g} s windows every {settings.hop_s:g} s",
        "Classes": ", ".join(header.classes),
        "Channels": f"{len(header.channels)} at {header.rate:g} Hz: {listing(header.channels)}",
        "Sources": listing(source.name for source in header.sources),
    }
    if header.scores:
        rows |= {"Tested by": header.validation, "Threshold": f"{header.threshold:g}"}
    return [f"{name:<11}{text}" for name, text in rows.items()]


def _dropped_lines(header: "Header") -> list[str]:
    dropped = [f"channel {name}, {reason}" for name, reason in header.dropped_channels.items()]
    dropped += header.dropped_trials[:_MOST_TRIALS_LISTED]
    if (unlisted := len(header.dropped_trials) - _MOST_TRIALS_LISTED) > 0:
        dropped.append(f"{unlisted} more trials, which --json lists")
    return ["Dropped:", *(f"  {line}" for line in dropped)] if dropped else []


def confusion_lines(scores: Scores, classes: Sequence[str]) -> Iterator[str]:
    names = classes[: len(scores.confusion)]
    width = max(8, *map(len, names)) + 2
    yield "Confusion, in trials (rows are cued, columns decoded):"
    yield " " * width + "".join(f"{name:>{width}}" for name in names)
    for name, row in zip(names, scores.confusion, strict=True):
        yield f"  {name:<{width - 2}}" + "".join(f"{count:>{width}.1f}" for count in row)
    with_rest = scores.confusion_with_rest
    if with_rest and len(with_rest) > len(names) and sum(rest := with_rest[-1]):
        yield f"  Rest is decoded as rest in {rest[-1] / sum(rest):.0%} of its windows."
