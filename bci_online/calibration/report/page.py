"""Putting the report together."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from bci_online.calibration.procedure import CalibrationResult, Progress
from bci_online.calibration.report import contrasts, erd_maps, maps, scatter, thresholds
from bci_online.calibration.report.drawing import ClassStyle, report_style
from bci_online.calibration.report.time_course import draw_time_course, time_course
from bci_online.errors import listing
from bci_online.files import atomic_write
from bci_online.html_templates import html_templates

_SIGNATURE = b'<meta name="generator" content="bci-online'
_SIGNATURE_WITHIN = 512  # bytes from the start


def write_report(
    outcome: CalibrationResult, path: Path, progress: Progress = lambda *_: None
) -> None:
    """Write one HTML file that needs nothing else, whole or not at all."""
    templates = html_templates(__package__)
    templates.filters |= {"percent": "{:.0%}".format, "plain": "{:g}".format, "listing": listing}
    header = outcome.calibration.header
    class_styles = [ClassStyle.of(label, name) for label, name in enumerate(header.classes)]
    with report_style():
        progress("Drawing the performance", 0)
        parts = _performance(outcome, class_styles)
        progress("Drawing the signal", 0.5)
        parts |= _signal(outcome, class_styles)
    page = templates.get_template("page.html").render(
        parts, title=path.stem, header=header, class_styles=class_styles
    )
    with atomic_write(path) as file:
        file.write(page.encode(errors="replace"))  # a file name need not be valid Unicode


def is_report(path: Path) -> bool:
    """Whether `write_report` made this file."""
    with suppress(OSError), path.open("rb") as file:
        return _SIGNATURE in file.read(_SIGNATURE_WITHIN)
    return False


def _performance(outcome: CalibrationResult, class_styles: list[ClassStyle]) -> dict[str, Any]:
    """The parts that come from the out-of-fold runs."""
    header = outcome.calibration.header
    chosen = header.threshold
    sweep = thresholds.sweep(outcome)
    return {
        "time_course": draw_time_course(time_course(outcome.decoded), outcome.scores.chance),
        "hits": thresholds.draw_hits(sweep, chosen),
        "trade_off": thresholds.draw_trade_off(sweep, chosen, header.settings.false_rate),
        "by_threshold": {
            threshold: sweep[threshold] for threshold in sorted({*thresholds.TABULATED, chosen})
        },
        "decoded_view": scatter.draw_decoded(outcome.decoded, class_styles),
    }


def _signal(outcome: CalibrationResult, class_styles: list[ClassStyle]) -> dict[str, Any]:
    """The parts that come from the training windows."""
    header, centre = outcome.calibration.header, outcome.trained.centre
    eeg = [header.channels[row] for row in centre.views[0]]
    positions = maps.place(eeg)
    logs, labels = contrasts.trial_logs(outcome.trained.examples)
    pairs = []
    commands = outcome.calibration.engine.readout.commands
    for contrast in contrasts.contrasts(logs, labels, centre.means[0], commands):
        kept = contrasts.components_kept(header.settings, contrast.loss)
        patterns = [
            (pattern, maps.draw_map(pattern.weights, positions) if positions else None)
            for pattern in contrast.patterns
        ]
        loss = contrasts.draw_loss(contrast.loss, kept)
        pairs.append({"labels": contrast.pair, "patterns": patterns, "kept": kept, "loss": loss})
    return {
        "eeg": eeg,
        "unplaced": [name for channel, name in enumerate(eeg) if channel not in positions],
        "pairs": pairs,
        "erds": erd_maps.describe(outcome.runs, eeg, commands),
        "erd_scale": erd_maps.FULL_SCALE,
        "signal_view": scatter.draw_signal(logs, labels, class_styles),
        "trial_counts": np.bincount(labels).tolist(),
    }
