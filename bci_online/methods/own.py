"""A researcher's own scikit-learn estimator on covariance matrices, as a method."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any, Self

import numpy as np
from sklearn.base import clone

from bci_online.decoding.model import COVARIANCE, FilterBank, Model
from bci_online.decoding.own import Own, Unscored, described
from bci_online.decoding.trust import search_working_folder
from bci_online.errors import InputError
from bci_online.methods.base import Examples, Method

_TRIED_WINDOWS = 8


@dataclass(repr=False, eq=False)
class OwnClassifier(Method):
    estimator: Any = None

    def parameter_names(self) -> list[str]:
        return list(self._spellings())

    def with_parameters(self, parameters: dict[str, Any]) -> Self:
        spelled = self._spellings()
        self.estimator.set_params(**{spelled[name]: own for name, own in parameters.items()})
        return self

    def freeze(self, examples: Examples) -> Model:
        covs, estimator = examples.covs, clone(self.estimator)
        try:
            estimator.fit(covs, examples.labels)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"the classifier could not be fitted ({described(error)}). It is given covariance "
                f"matrices of shape {covs.shape}, and {examples.classes} classes numbered from 0."
            ) from error
        bank = FilterBank(COVARIANCE, np.eye(covs.shape[-1])[None])
        model = Model((bank,), Own(estimator, examples.classes))
        try:
            model.scores([covs[:_TRIED_WINDOWS]])
        except Unscored as fault:
            raise InputError(f"on the windows that it was fitted to, {fault}.") from fault
        return model

    def _spellings(self) -> dict[str, str]:
        """Settings are in lower case, and scikit-learn's `C` is not."""
        return {name.lower(): name for name in self.estimator.get_params()}


def own_classifier(estimator: Any, called: str) -> OwnClassifier:
    if isinstance(estimator, type) or not all(
        hasattr(estimator, name) for name in ("fit", "predict", "get_params")
    ):
        raise InputError(
            f"{called} is {repr(estimator)[:60]}, not a scikit-learn classifier. It needs fit, "
            "predict and get_params."
        )
    try:
        return OwnClassifier(clone(estimator))
    except Exception as error:  # its constructor does more than keep its arguments
        raise InputError(f"scikit-learn cannot clone {called} ({described(error)}).") from error


def imported_classifier(method: str) -> OwnClassifier:
    """From MODULE:FUNCTION. A class, or an estimator itself, will do for the function."""
    module, _, name = (part.strip() for part in method.rpartition(":"))
    if not all(part.isidentifier() for part in (*module.split("."), name)) or module[-3:] == ".py":
        raise InputError(
            f'the method "{method}" is not MODULE:FUNCTION. For make() in mine.py, write mine:make.'
        )
    search_working_folder()
    try:
        imported = import_module(module)
    except (Exception, SystemExit) as error:  # whatever the module raises
        raise InputError(
            f"cannot import {module} for the method {method} ({described(error)}). It must be "
            "installed, in this folder, or on PYTHONPATH."
        ) from error
    if not hasattr(imported, name):
        raise InputError(f"the module {module} has no function {name}. Check the method {method}.")
    made = getattr(imported, name)
    if callable(made):
        try:
            made = made()
        except (Exception, SystemExit) as error:
            raise InputError(
                f"{method}, called with nothing, raised {described(error)}."
            ) from error
    return own_classifier(made, f"what {method} gives")
