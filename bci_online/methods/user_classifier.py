"""A researcher's own scikit-learn estimator on covariances or on windows, as a method."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any, Self

import numpy as np
from sklearn.base import clone

from bci_online.decoding.estimator_head import (
    EstimatorHead,
    ScoringError,
    describe_error,
    printing_to_stderr,
)
from bci_online.decoding.model import COVARIANCE, FilterBank, Model
from bci_online.decoding.trust import search_working_folder
from bci_online.decoding.window_model import WindowModel
from bci_online.errors import InputError
from bci_online.methods.base import Examples, Method

_TRIED_WINDOWS = 8


@dataclass(repr=False, eq=False)
class UserClassifier(Method):
    estimator: Any = None

    def parameter_names(self) -> list[str]:
        return list(self._spellings())

    def with_parameters(self, parameters: dict[str, Any]) -> Self:
        spelled = self._spellings()
        self.estimator.set_params(**{spelled[name]: value for name, value in parameters.items()})
        return self

    def train(self, examples: Examples) -> Model | WindowModel:
        signals, estimator = examples.signals, clone(self.estimator)
        inputs = signals.all() if signals else examples.covs
        tried = inputs[:_TRIED_WINDOWS].copy()
        try:
            with printing_to_stderr():
                estimator.fit(inputs, examples.labels)
        except (Exception, SystemExit) as error:
            given = "float32 windows" if signals else "covariance matrices"
            raise InputError(
                f"the classifier could not be fitted ({describe_error(error)}). It is given "
                f"{given} of shape {inputs.shape}, and {examples.classes} classes numbered from 0. "
                "--input chooses between covariances, windows and aligned."
            ) from error
        head = EstimatorHead(estimator, examples.classes, takes_windows=signals is not None)
        try:
            head(tried if signals else tried.reshape(len(tried), -1))
        except ScoringError as fault:
            raise InputError(f"on the windows that it was fitted to, {fault}.") from fault
        if signals:
            return signals.model(head)
        return Model((FilterBank(COVARIANCE, np.eye(inputs.shape[-1])[None]),), head)

    def _spellings(self) -> dict[str, str]:
        """Map the settings' lower-case parameter names to the estimator's, such as `C`."""
        return {name.lower(): name for name in self.estimator.get_params()}


def wrap_estimator(estimator: Any, called: str) -> UserClassifier:
    """Check and clone a scikit-learn estimator. `called` is how error messages refer to it."""
    if isinstance(estimator, type) or not all(
        hasattr(estimator, name) for name in ("fit", "predict", "get_params")
    ):
        raise InputError(
            f"{called} is {repr(estimator)[:60]}, not a scikit-learn classifier. It needs fit, "
            "predict and get_params."
        )
    try:
        return UserClassifier(clone(estimator))
    except Exception as error:  # its constructor does more than keep its arguments
        raise InputError(
            f"scikit-learn cannot clone {called} ({describe_error(error)})."
        ) from error


def imported_classifier(method: str) -> UserClassifier:
    """Import MODULE:FUNCTION and call it. The name may also be that of a class or an estimator."""
    module, _, name = (part.strip() for part in method.rpartition(":"))
    if not all(part.isidentifier() for part in (*module.split("."), name)) or module[-3:] == ".py":
        raise InputError(
            f'the method "{method}" is not MODULE:FUNCTION. For make() in mine.py, write mine:make.'
        )
    search_working_folder()
    try:
        with printing_to_stderr():
            imported = import_module(module)
    except (Exception, SystemExit) as error:  # whatever the module raises
        raise InputError(
            f"cannot import {module} for the method {method} ({describe_error(error)}). It must be "
            "installed, in this folder, or on PYTHONPATH."
        ) from error
    if not hasattr(imported, name):
        raise InputError(f"the module {module} has no function {name}. Check the method {method}.")
    estimator = getattr(imported, name)
    if callable(estimator):
        try:
            with printing_to_stderr():
                estimator = estimator()
        except (Exception, SystemExit) as error:
            raise InputError(
                f"{method}, called with nothing, raised {describe_error(error)}."
            ) from error
    return wrap_estimator(estimator, f"what {method} gives")
