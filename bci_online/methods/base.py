"""What every method shares: the scikit-learn interface around a frozen model."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, ClassVar, Self, get_type_hints

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, TypeAdapter, ValidationError
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoding.model import FilterBank, Model, over_trace
from bci_online.errors import InputError
from bci_online.methods.learners import Labelled

Count = Annotated[int, Field(ge=1)]
Size = Annotated[int, Field(ge=2)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Share = Annotated[float, Field(gt=0, le=1)]

# Of the mean variance: makes a singular matrix usable, and outweighs single-precision rounding.
_LOADING = 1e-6


@dataclass(frozen=True, eq=False)
class Prior:
    """What other people say about some of the classes."""

    classes: tuple[int, ...]
    contrasts: FloatArray  # for each after the first: its log mean less the first's, whitened
    hands: tuple[int, int] | None  # the left and the right, if they are among the classes
    mirrors: tuple[IntArray, ...]  # in each view, each row's partner across the midline, or itself


@dataclass(frozen=True, eq=False)
class Examples:
    """Labelled covariances. Windows of one trial share a group, and no inner fold splits one."""

    views: tuple[FloatArray, ...]  # each (n, rows, rows)
    labels: IntArray  # 0, 1, ...; every one occurs
    groups: IntArray
    unlabelled: FloatArray | None = None  # in the first view
    tangents: tuple[FloatArray, ...] = ()  # of each view, if it is centred on the identity already
    prior: Prior | None = None

    @property
    def covs(self) -> FloatArray:
        return self.views[0]

    @property
    def classes(self) -> int:
        return int(self.labels.max()) + 1

    def through(self, bank: FilterBank) -> Labelled:
        return Labelled(bank.features(self.covs), self.labels, self.groups)


@dataclass(frozen=True, eq=False)
class Layout:
    """The channels that get a delayed copy, and each view's rows; the copies' rows come last."""

    views: tuple[IntArray, ...]
    delayed: IntArray = field(default_factory=lambda: np.zeros(0, dtype=np.intp))


class CovarianceClassifier(ClassifierMixin, BaseEstimator):
    """A method is a dataclass of parameters with a `freeze` that fits it."""

    semi_supervised: ClassVar[bool] = False
    takes_prior: ClassVar[bool] = False

    def freeze(self, examples: Examples) -> Model:
        raise NotImplementedError

    def train(self, examples: Examples) -> Model:
        return self.freeze(examples)

    def parameter_names(self) -> list[str]:
        return list(self.get_params())

    def with_parameters(self, parameters: dict[str, Any]) -> Self:
        self.set_params(**parameters)
        self.check_parameters()
        return self

    def layout(self, channels: Sequence[str]) -> Layout:
        """The views that calibration should cut from a signal with these channels."""
        return Layout((np.arange(len(channels)),))

    def check_parameters(self) -> None:
        hints = get_type_hints(type(self), include_extras=True)
        for name, value in self.get_params(deep=False).items():
            plain = value.item() if isinstance(value, np.generic) else value
            try:
                TypeAdapter(hints[name]).validate_python(plain, strict=True)
            except ValidationError as error:
                reason = error.errors()[0]["msg"].lower()
                raise InputError(f"parameter {name} cannot be {value!r}: {reason}.") from None

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        unlabelled: ArrayLike | None = None,
    ) -> Self:
        """Fit on (n, c, c) covariances. `groups` names each one's trial, if trials give several."""
        self.check_parameters()
        covs = _checked(X)
        trials = np.arange(len(covs)) if groups is None else np.asarray(groups)
        if np.shape(y) != (len(covs),) or trials.shape != (len(covs),):
            raise InputError(f"{len(covs)} matrices need as many labels, and groups if given.")
        classes, labels, counts = np.unique(np.asarray(y), return_inverse=True, return_counts=True)
        if len(classes) < 2 or counts.min() < 2:
            raise InputError("fitting needs at least two classes, with two examples of each.")
        if unlabelled is not None and not self.semi_supervised:
            raise InputError("only ets-elm and ssdt-knn learn from unlabelled data.")
        extra = None if unlabelled is None else _checked(unlabelled, covs.shape[-1])
        numbered = np.unique(trials, return_inverse=True)[1]
        self.model_ = self.train(Examples((covs,), labels, numbered, extra))
        self.classes_, self.n_channels_ = classes, covs.shape[-1]
        return self

    def predict_proba(self, X: ArrayLike) -> FloatArray:
        check_is_fitted(self)
        # One at a time, as live, so that no result depends on its batch even by rounding.
        scores = [self.model_.scores([cov]) for cov in _checked(X, self.n_channels_)]
        probabilities: FloatArray = softmax(scores, axis=1)
        return probabilities

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        best = self.predict_proba(X).argmax(axis=1)
        labels: NDArray[Any] = self.classes_[best]
        return labels


@dataclass(repr=False, eq=False)
class Published(CovarianceClassifier):
    """One of the papers' methods. With `trace`, each covariance is divided by its own."""

    trace: bool = field(default=False, kw_only=True)

    def train(self, examples: Examples) -> Model:
        if not self.trace:
            return self.freeze(examples)
        extra = None if examples.unlabelled is None else over_trace(examples.unlabelled)
        normalised = Examples((over_trace(examples.covs),), examples.labels, examples.groups, extra)
        return replace(self.freeze(normalised), by_trace=True)


def _checked(matrices: ArrayLike, channels: int | None = None) -> FloatArray:
    covs = np.asarray(matrices, dtype=float)
    size = channels or (covs.shape[-1] if covs.ndim else 0)
    if covs.ndim != 3 or covs.shape[1:] != (size, size) or not len(covs) or size < 2:
        side = channels or "channels"
        raise InputError(f"expected covariances of shape (n, {side}, {side}), not {covs.shape}.")
    if not np.isfinite(covs).all():
        raise InputError("the covariances hold NaN or infinity. Leave those trials out.")
    variance = np.trace(covs, axis1=1, axis2=2)[:, None, None] / size
    loaded: FloatArray = covs + _LOADING * variance * np.eye(size)
    if (np.abs(covs - covs.mT) > 1e-4 * variance).any() or np.linalg.eigvalsh(loaded).min() <= 0:
        raise InputError("expected covariances, but a matrix is not symmetric positive definite.")
    return loaded
