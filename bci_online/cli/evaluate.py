"""`bci-online evaluate`."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bci_online.cli.options import PATH, FiniteRange, list_option, refuse_idle_options, trust_option
from bci_online.cli.progress import progress_bar
from bci_online.cli.reading import reading_options
from bci_online.cli.settings import settings_options
from bci_online.errors import InputError, listing
from bci_online.files import check_target
from bci_online.recordings.reader import RecordingReader

if TYPE_CHECKING:
    from bci_online.calibration.comparing.study import MethodVariant, Study
    from bci_online.calibration.comparing.workers import Workers
    from bci_online.calibration.trials.dataset import Dataset

logger = logging.getLogger(__name__)

_MOST_DEFAULT_JOBS = 4  # each holds its own copy of the windows
_FOR_FITTING = (
    *("method", "test", "split", "learning_curve", "plot", "overwrite", "jobs", "unlabelled"),
    *("imagery", "population", "band", "window", "hop", "evidence", "channels", "exclude", "eog"),
    *("input", "parameters", "shrinkage", "false_rate", "folds", "person", "pairs", "csv", "dask"),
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
@trust_option
@click.option("--person", metavar="REGEX", help="The part of a path that names its person.")
@click.option("--pairs", is_flag=True, help="Rank every pair of classes, rest among them.")
@click.option("--test", multiple=True, metavar="FILE", help="Score on this file. May be repeated.")
@click.option(
    "--split",
    type=click.Choice(["files", "trials"]),
    help="Leave out each file, or folds of trials.  [default: files, unless --folds is given]",
)
@click.option(
    "--learning-curve", is_flag=True, help="Also train on 1/2, 1/3 and 1/6 of the trials."
)
@click.option("--plot", type=PATH, metavar="FILE.png", help="Draw the people, or else the curve.")
@click.option("--csv", type=PATH, metavar="FILE.csv", help="Save a row for each person and method.")
@click.option("--overwrite", is_flag=True, help="Replace an existing plot or CSV.")
@click.option("--no-adapt", is_flag=True, help="Do not re-centre on the test signal.")
@click.option("--jobs", type=click.IntRange(min=1), help="Cores to use.  [default: up to 4]")
@click.option("--dask", metavar="ADDRESS", help="Work on the Dask cluster of this scheduler.")
@click.option("--json", "as_json", is_flag=True, help="Print the results as JSON.")
@settings_options
@reading_options
def command(
    files: tuple[str, ...],
    model: str | None,
    threshold: float | None,
    method: str | None,
    trust: tuple[str, ...],
    person: str | None,
    pairs: bool,
    test: tuple[str, ...],
    split: str | None,
    learning_curve: bool,
    plot: Path | None,
    csv: Path | None,
    overwrite: bool,
    no_adapt: bool,
    jobs: int | None,
    dask: str | None,
    as_json: bool,
    config: str | None,
    idle: tuple[str, ...],
    unlabelled: tuple[str, ...],
    overrides: dict[str, Any],
    reading: RecordingReader,
) -> None:
    """Compare methods on your recordings, or score a saved calibration on new ones."""
    from joblib import cpu_count

    from bci_online.calibration.comparing.retest import retest
    from bci_online.calibration.comparing.study import Study, variants
    from bci_online.calibration.comparing.workers import Workers
    from bci_online.calibration.settings_file import make_settings
    from bci_online.cli import comparison
    from bci_online.decoding.calibration import Calibration
    from bci_online.decoding.trust import check_trusted
    from bci_online.methods.registry import METHODS

    settings = make_settings(config, overrides)
    if model is not None:
        refuse_idle_options(_FOR_FITTING, "with --model, which is already fitted")
        saved = Calibration.load(model, trust)
        cued = reading.read(files, saved.channels)
        at_rest = reading.read(idle, saved.channels, with_cues=False)
        result = retest(
            saved, cued, settings, idle=at_rest, adapt=not no_adapt, threshold=threshold
        )
        if saved.model_notice:
            logger.warning(saved.model_notice)
        scheme = f"testing {Path(model).name} on {listing(recording.name for recording in cued)}"
        comparison.show({saved.header.settings.method: result}, saved.classes, scheme, as_json)
        return
    refuse_idle_options(["threshold"], "without --model, since each fold finds its own")
    if test and split:
        raise InputError("--test already says what to score on. Leave out --split.")
    if split == "files" and len(files) < 2:
        raise InputError("--split files needs at least two files. Give more, or leave it out.")
    if dask:
        refuse_idle_options(["jobs"], "with --dask, whose workers all take part")
    if plot:
        comparison.check_picture(plot)
    for target in filter(None, (plot, csv)):
        if target.resolve() in {Path(path).resolve() for path in (*files, *test, *reading.cues)}:
            raise InputError(f"{target} is one of the recordings. Choose another name.")
        check_target(target, overwrite=overwrite)
    names = [name for name in (method or "").split(",") if name.strip()]
    if not names:
        check_trusted(settings.method, trust, config)
    names = [expanded for name in names for expanded in (METHODS if name == "all" else [name])]
    by_file = split == "files" if split else overrides["folds"] is None
    study = Study(files, test, idle, unlabelled, reading, settings, by_file, not no_adapt)
    methods = variants(study, names or [settings.method])
    workers = Workers(jobs or min(cpu_count(), _MOST_DEFAULT_JOBS), dask)
    if pairs:
        refuse_idle_options(["person", "learning_curve", "plot", "csv"], "with --pairs")
        _rank(study, methods, workers, as_json)
    elif person is not None:
        refuse_idle_options(["learning_curve"], "with --person")
        _each_person(study, person, methods, workers, as_json, plot, csv)
    else:
        _compare(study, methods, workers, as_json, learning_curve, plot, csv)


def _compare(
    study: "Study",
    methods: dict[str, "MethodVariant"],
    workers: "Workers",
    as_json: bool,
    learning_curve: bool,
    plot: Path | None,
    csv: Path | None,
) -> None:
    from bci_online.calibration.comparing.cohort import CohortRow
    from bci_online.calibration.comparing.evaluation import evaluate
    from bci_online.calibration.people import group_by_person
    from bci_online.cli import cohort_tables, comparison

    _warn_of_several_people(study)
    dataset, folds, validation = study.split(logger.warning)
    datasets = {name: variant.applied_to(dataset) for name, variant in methods.items()}
    _say_what_models_are_given(datasets)
    with progress_bar() as progress:
        curve = learning_curve or plot is not None
        results = evaluate(
            datasets, folds, workers, progress, adapt=study.adapt, learning_curve=curve
        )
    comparison.show(results, dataset.classes, validation, as_json)
    if plot:
        comparison.draw_learning_curves(results, plot)
    if csv:
        who = listing(group_by_person(study.files, None))
        rows = [
            CohortRow(
                person=who,
                method=name,
                classes=dataset.classes,
                validation=validation,
                result=result,
            )
            for name, result in results.items()
        ]
        cohort_tables.write_csv(rows, csv)


def _each_person(
    study: "Study",
    pattern: str,
    methods: dict[str, "MethodVariant"],
    workers: "Workers",
    as_json: bool,
    plot: Path | None,
    csv: Path | None,
) -> None:
    from bci_online.calibration.comparing.cohort import by_person, evaluate_cohort
    from bci_online.cli import cohort_tables

    if not pattern:
        raise InputError(r"--person is empty. Give a regular expression, such as 'S\d+'.")
    studies = by_person(study, pattern)
    for person_study in studies.values():
        _warn_of_several_people(person_study)
    with progress_bar() as progress:
        cohort = evaluate_cohort(studies, methods, workers, progress)
    cohort_tables.show_cohort(cohort, list(methods), as_json)
    if csv:
        cohort_tables.write_csv(cohort.rows, csv)
    if plot:
        cohort_tables.draw_cohort(cohort.rows, list(methods), plot)


def _rank(
    study: "Study", methods: dict[str, "MethodVariant"], workers: "Workers", as_json: bool
) -> None:
    from bci_online.calibration.comparing.ranking import rank_pairs
    from bci_online.cli.comparison import show_ranking

    variant, *others = methods.values()
    if others:
        raise InputError("--pairs ranks with one method. Give only one in --method.")
    _warn_of_several_people(study)
    dataset, folds, validation = study.split(logger.warning)
    with progress_bar() as progress:
        ranking = rank_pairs(
            variant.applied_to(dataset), folds, workers, progress, adapt=study.adapt
        )
    show_ranking(ranking, validation, as_json)


def _say_what_models_are_given(datasets: dict[str, "Dataset"]) -> None:
    from bci_online.calibration.comparing.evaluation import input_notice

    for notice in filter(None, map(input_notice, datasets.values())):
        logger.warning(notice)


def _warn_of_several_people(study: "Study") -> None:
    from bci_online.calibration.people import apparent_people

    if len(people := apparent_people([*study.files, *study.test])) > 1:
        logger.warning(
            "the files look like those of several people (%s), and are pooled as one. "
            "To score each alone, give a --person that tells them apart.",
            listing(people),
        )
