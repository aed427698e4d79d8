"""`bci-online evaluate`."""

import logging
import os
from pathlib import Path
from typing import Any

import click

from bci_online.cli.progress import progress_bar
from bci_online.cli.reading import Reading, reading_options
from bci_online.cli.settings import settings_options
from bci_online.errors import InputError
from bci_online.files import check_target

logger = logging.getLogger(__name__)

_MOST_DEFAULT_JOBS = 4  # each holds its own copy of the windows


@click.command("evaluate")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("--method", metavar="A,B|all", help="Methods to compare.  [default: ensemble]")
@click.option("--test", multiple=True, metavar="FILE", help="Score on this file. May be repeated.")
@click.option(
    "--split",
    type=click.Choice(["files", "trials"]),
    help="Leave out each file, or folds of trials.  [default: files, unless --folds is given]",
)
@click.option(
    "--learning-curve", is_flag=True, help="Also train on 1/2, 1/3 and 1/6 of the trials."
)
@click.option(
    "--plot", type=click.Path(path_type=Path), metavar="FILE.png", help="Draw the learning curve."
)
@click.option("--overwrite", is_flag=True, help="Replace an existing plot.")
@click.option("--no-adapt", is_flag=True, help="Do not re-centre on the test signal.")
@click.option("--jobs", type=click.IntRange(min=1), help="Folds at once.  [default: up to 4 cores]")
@click.option("--json", "as_json", is_flag=True, help="Print the results as JSON.")
@settings_options
@reading_options
def command(
    files: tuple[str, ...],
    method: str | None,
    test: tuple[str, ...],
    split: str | None,
    learning_curve: bool,
    plot: Path | None,
    overwrite: bool,
    no_adapt: bool,
    jobs: int | None,
    as_json: bool,
    config: str | None,
    unlabelled: tuple[str, ...],
    overrides: dict[str, Any],
    reading: Reading,
) -> None:
    """Compare methods on your recordings, through the live engine."""
    from bci_online.calibration import evaluation
    from bci_online.calibration.procedure import gather
    from bci_online.calibration.settings_file import make_settings
    from bci_online.calibration.validation.folds import evaluation_folds
    from bci_online.cli import comparison
    from bci_online.methods.registry import METHODS

    if test and split:
        raise InputError("--test already says what to score on. Leave out --split.")
    if split == "files" and len(files) < 2:
        raise InputError("--split files needs at least two files. Give more, or leave it out.")
    if plot:
        comparison.check_picture(plot)
        check_target(plot, overwrite=overwrite)
    settings = make_settings(config, overrides)
    names = [name for name in (method or "").split(",") if name.strip()] or [settings.method]
    keep = (*settings.channels, *settings.eog)
    recordings = reading.read([*files, *test], keep)
    dataset = gather(recordings, reading.read(unlabelled, keep, with_cues=False), settings)
    datasets = evaluation.variants(dataset, list(METHODS) if names == ["all"] else names)
    for warning in dataset.warnings:
        logger.warning(warning)
    by_file = split == "files" if split else overrides["folds"] is None
    tested = {recording.sha256 for recording in recordings[len(files) :]}
    folds, validation = evaluation_folds(dataset.runs, tested, settings.folds, by_file=by_file)
    with progress_bar() as progress:
        results = evaluation.evaluate(
            datasets,
            folds,
            adapt=not no_adapt,
            learning_curve=learning_curve or plot is not None,
            jobs=jobs or min(os.cpu_count() or 1, _MOST_DEFAULT_JOBS),
            progress=progress,
        )
    comparison.show(results, dataset.classes, validation, as_json)
    if plot:
        comparison.draw_learning_curves(results, plot)
        logger.info("Saved %s", plot)
