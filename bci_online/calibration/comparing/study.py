"""One person's files, and how they are to be split and scored."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from bci_online.calibration.trials.dataset import Dataset, build_dataset
from bci_online.calibration.validation.folds import Fold, evaluation_folds
from bci_online.decoding.settings import Settings, is_network, is_user_classifier
from bci_online.errors import InputError, unknown
from bci_online.methods.registry import default_method, method_for, method_name
from bci_online.recordings.reader import RecordingReader


class Split(NamedTuple):
    dataset: Dataset
    folds: list[Fold]
    validation: str  # the scheme, in words


@dataclass(frozen=True)
class Study:
    """One person's files and settings. It holds no signal, so it is cheap to send to a worker."""

    files: tuple[str, ...]
    test: tuple[str, ...]
    idle: tuple[str, ...]
    unlabelled: tuple[str, ...]
    reading: RecordingReader
    settings: Settings
    by_file: bool
    adapt: bool

    def split(self, notify: Callable[[str], object]) -> Split:
        """Read the files and make the folds. `notify` is called with each notice and warning."""
        if not self.files:
            raise InputError("there is no file to train on.")
        settings, read = self.settings, self.reading.read
        keep = (*settings.channels, *settings.eog)
        recordings = read([*self.files, *self.test], keep, notify=notify)
        at_rest, uncued = (
            read(paths, keep, with_cues=False, notify=notify)
            for paths in (self.idle, self.unlabelled)
        )
        dataset = build_dataset(recordings, settings, idle=at_rest, unlabelled=uncued)
        for warning in dataset.warnings:
            notify(warning)
        tested = {recording.sha256 for recording in recordings[len(self.files) :]}
        folds = evaluation_folds(dataset.runs, tested, settings.folds, by_file=self.by_file)
        return Split(dataset, *folds)


@dataclass(frozen=True)
class MethodVariant:
    """A method, with the parameters and the other data that it can use."""

    changes: dict[str, Any]  # to the settings
    takes_unlabelled: bool

    def applied_to(self, dataset: Dataset) -> Dataset:
        return replace(
            dataset,
            settings=dataset.settings.model_copy(update=self.changes),
            unlabelled=dataset.unlabelled if self.takes_unlabelled else [],
        )


def variants(study: Study, methods: Sequence[str]) -> dict[str, MethodVariant]:
    """Give each method those of the study's parameters, population and input that it can use."""
    classifiers = {method_name(name): default_method(name) for name in methods}
    known = {
        name: None for classifier in classifiers.values() for name in classifier.parameter_names()
    }
    given = study.settings.parameters
    for name in given:
        if name not in known:
            raise unknown("parameter", name, known)
    if study.unlabelled and not any(
        classifier.semi_supervised for classifier in classifiers.values()
    ):
        raise InputError("only ets-elm and ssdt-knn use --unlabelled. Add one, or leave it out.")
    chosen, any_takes_prior = {}, any(classifier.takes_prior for classifier in classifiers.values())
    any_takes_windows = any(is_user_classifier(name) or is_network(name) for name in classifiers)
    for method, classifier in classifiers.items():
        parameters = {name: given[name] for name in classifier.parameter_names() if name in given}
        changes: dict[str, Any] = {"method": method, "parameters": parameters}
        if any_takes_prior and not classifier.takes_prior:
            changes["population"] = None
        if any_takes_windows and not (is_user_classifier(method) or is_network(method)):
            changes["input"] = None
        method_for(study.settings.model_copy(update=changes))
        chosen[method] = MethodVariant(changes, classifier.semi_supervised)
    return chosen
