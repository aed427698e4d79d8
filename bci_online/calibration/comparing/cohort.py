"""Evaluating many people, each alone. Finished rows are saved, so that a rerun can resume."""

import glob
import hashlib
import logging
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import BaseModel, ValidationError

from bci_online._version import __version__
from bci_online.calibration.comparing.evaluation import EvaluationResult, evaluate, input_notice
from bci_online.calibration.comparing.study import MethodVariant, Study
from bci_online.calibration.comparing.workers import Workers
from bci_online.calibration.people import group_by_person
from bci_online.calibration.procedure import Progress
from bci_online.decoding.estimator_head import describe_error
from bci_online.decoding.settings import NO_POPULATION, is_network, is_user_classifier
from bci_online.decoding.trust import module_of
from bci_online.errors import InputError
from bci_online.files import atomic_write

logger = logging.getLogger(__name__)

RESUME_FOLDER = Path(".bci-online-evaluate")


class CohortRow(BaseModel):
    """One person's result with one method."""

    person: str
    method: str
    classes: tuple[str, ...]
    validation: str
    result: EvaluationResult
    notices: tuple[str, ...] = ()


@dataclass(frozen=True)
class Cohort:
    rows: list[CohortRow]
    failed: dict[str, str]  # person to cause


def by_person(study: Study, pattern: str) -> dict[str, Study]:
    """Split a study into one for each person.

    Paths are made absolute, since a cluster's workers have other working folders.
    """
    cued = [*study.files, *study.test]
    cues = dict(zip(cued, study.reading.cue_files(len(cued)), strict=True))
    kinds = study.files, study.test, study.idle, study.unlabelled
    groups = [group_by_person(paths, pattern) for paths in kinds]
    population = study.settings.population
    if population and population.casefold() != NO_POPULATION:
        population = _absolute(population)
    settings, studies = study.settings.model_copy(update={"population": population}), {}
    for who in dict.fromkeys(name for group in groups for name in group):
        files, test, idle, unlabelled = (group.get(who, []) for group in groups)
        if study.test and not (files and test):
            raise InputError(f"{who} has no {'--test file' if files else 'file to train on'}.")
        cue_files = tuple(
            _absolute(cue_file) for path in (*files, *test) if (cue_file := cues[path])
        )
        studies[who] = Study(
            tuple(map(_absolute, files)),
            tuple(map(_absolute, test)),
            tuple(map(_absolute, idle)),
            tuple(map(_absolute, unlabelled)),
            replace(study.reading, cues=cue_files),
            settings,
            study.by_file,
            study.adapt,
        )
    return studies


def evaluate_cohort(
    studies: Mapping[str, Study],
    methods: Mapping[str, MethodVariant],
    workers: Workers,
    progress: Progress,
) -> Cohort:
    tasks = {
        RESUME_FOLDER / f"{_fingerprint(who, study, name, variant)}.json": (
            who,
            study,
            name,
            variant,
        )
        for who, study in studies.items()
        for name, variant in methods.items()
    }
    rows = {path: row for path in tasks if (row := _saved_row(path))}
    if rows:
        logger.info("Resuming: %d of %d rows are done already.", len(rows), len(tasks))
    waiting, failed = [path for path in tasks if path not in rows], dict[str, str]()
    progress("Evaluating", len(rows) / len(tasks))
    outcomes = workers.each(_evaluate_person, [tasks[path] for path in waiting])
    for done, (index, outcome) in enumerate(outcomes, len(rows) + 1):
        path = waiting[index]
        who, _, name, _ = tasks[path]
        progress(f"{who}, {name}", done / len(tasks))
        if isinstance(outcome, str):
            if failed.get(who) != outcome:
                logger.warning("%s could not be evaluated with %s: %s", who, name, outcome)
            failed[who] = outcome
            continue
        rows[path] = outcome
        with suppress(InputError), atomic_write(path) as file:  # without it, a rerun starts over
            file.write(outcome.model_dump_json().encode())
    if not rows:
        raise InputError(f"nobody could be evaluated: {next(iter(failed.values()))}")
    if not failed:
        _delete_saved_rows(list(tasks))
    return Cohort([rows[path] for path in tasks if path in rows], failed)


def _evaluate_person(
    who: str, study: Study, method: str, variant: MethodVariant
) -> CohortRow | str:
    """The row for one person and method, or the error message if that fails."""
    notices: list[str] = []
    try:
        dataset, folds, validation = study.split(notices.append)
        dataset = variant.applied_to(dataset)
        notices += filter(None, [input_notice(dataset)])
        result = evaluate({method: dataset}, folds, adapt=study.adapt)[method]
    except InputError as error:
        return str(error)
    except Exception as error:  # whatever the fitting libraries make of one person's signal
        return describe_error(error)
    return CohortRow(
        person=who,
        method=method,
        classes=dataset.classes,
        validation=validation,
        result=result,
        notices=tuple(notices),
    )


def _fingerprint(who: str, study: Study, method: str, variant: MethodVariant) -> str:
    """A hash of everything that a row depends on, including the size and time of each file."""
    paths = [*study.files, *study.test, *study.idle, *study.unlabelled, *study.reading.cues]
    paths.append(study.settings.population or "")
    if is_user_classifier(method):
        paths.append(getattr(sys.modules.get(module_of(method)), "__file__", None) or "")
    if is_network(method):
        paths.append(method)
    statuses = (file.stat() for path in filter(None, paths) for file in _with_parts(Path(path)))
    versions = [(status.st_size, status.st_mtime_ns) for status in statuses]
    return hashlib.sha256(ascii((__version__, who, study, variant, versions)).encode()).hexdigest()


def _with_parts(path: Path) -> list[Path]:
    """All files of a recording, which may be a folder, or have its signal or cues beside it."""
    stem = path.name.partition(".")[0].removesuffix("_eeg")
    beside = path.parent.glob(f"{glob.escape(stem)}[._]*")
    return sorted(file for file in {path, *beside, *path.rglob("*")} if file.is_file())


def _saved_row(path: Path) -> CohortRow | None:
    with suppress(OSError, ValidationError):
        return CohortRow.model_validate_json(path.read_bytes())
    return None


def _delete_saved_rows(paths: list[Path]) -> None:
    with suppress(OSError):  # another run may have rows there
        for path in paths:
            path.unlink(missing_ok=True)
        RESUME_FOLDER.rmdir()


def _absolute(path: str) -> str:
    return str(Path(path).expanduser().absolute())
