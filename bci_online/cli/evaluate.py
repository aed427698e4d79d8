"""`bci-online evaluate`."""

import logging
import os
from pathlib import Path
from typing import Any

import click

from bci_online.cli.options import FiniteRange, list_option, refuse_idle_options
from bci_online.cli.progress import progress_bar
from bci_online.cli.reading import Reading, reading_options
from bci_online.cli.settings import settings_options
from bci_online.errors import InputError, listing
from bci_online.files import check_target

logger = logging.getLogger(__name__)

_MOST_DEFAULT_JOBS = 4  # each holds its own copy of the windows
_FOR_FITTING = (
    *("method", "test", "split", "learning_curve", "plot", "overwrite", "jobs", "unlabelled"),
    *("imagery", "population", "band", "window", "hop", "evidence", "channels", "exclude", "eog"),
    *("parameters", "shrinkage", "false_rate", "folds"),
)


@click.command("evaluate")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("--model", metavar="MODEL.npz", help="Score this saved calibration on the files.")
@click.option(
    "--threshold",
    type=FiniteRange(0, 1, min_open=True),
    help="With --model: in place of its own threshold.",
)
@list_option("--method", metavar="A,B|all", help="Methods to compare.  [default: ensemble]")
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
    model: str | None,
    threshold: float | None,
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
    idle: tuple[str, ...],
    unlabelled: tuple[str, ...],
    overrides: dict[str, Any],
    reading: Reading,
) -> None:
    """Compare methods on your recordings, or score a saved calibration on new ones."""
    from bci_online.calibration import evaluation
    from bci_online.calibration.retest import retest
    from bci_online.calibration.settings_file import make_settings
    from bci_online.calibration.trials.dataset import gather
    from bci_online.calibration.validation.folds import evaluation_folds
    from bci_online.cli import comparison
    from bci_online.decoding.calibration import Calibration
    from bci_online.methods.registry import METHODS

    settings = make_settings(config, overrides)
    if model is not None:
        refuse_idle_options(_FOR_FITTING, "with --model, which is already fitted")
        saved = Calibration.load(model)
        cued = reading.read(files, saved.channels)
        at_rest = reading.read(idle, saved.channels, with_cues=False)
        result = retest(
            saved, cued, settings, idle=at_rest, adapt=not no_adapt, threshold=threshold
        )
        scheme = f"testing {Path(model).name} on {listing(own.name for own in cued)}"
        comparison.show({saved.header.settings.method: result}, saved.classes, scheme, as_json)
        return
    refuse_idle_options(["threshold"], "without --model, since each fold finds its own")
    if test and split:
        raise InputError("--test already says what to score on. Leave out --split.")
    if split == "files" and len(files) < 2:
        raise InputError("--split files needs at least two files. Give more, or leave it out.")
    if plot:
        comparison.check_picture(plot)
        check_target(plot, overwrite=overwrite)
    names = [name for name in (method or "").split(",") if name.strip()] or [settings.method]
    keep = (*settings.channels, *settings.eog)
    recordings = reading.read([*files, *test], keep)
    at_rest, uncued = (reading.read(own, keep, with_cues=False) for own in (idle, unlabelled))
    dataset = gather(recordings, settings, idle=at_rest, unlabelled=uncued)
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
