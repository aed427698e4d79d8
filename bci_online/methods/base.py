"""What every method shares: its training examples, its parameters and its base class."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Annotated, Any, ClassVar, Protocol, Self, get_type_hints

import numpy as np
from pydantic import Field, TypeAdapter, ValidationError

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoding.heads import Head
from bci_online.decoding.model import FilterBank, Model, over_trace
from bci_online.decoding.window_model import WindowModel, Windows
from bci_online.errors import InputError
from bci_online.methods.learners import LabelledFeatures

# Types for a method's parameters, whose ranges are checked when a user sets them.
Count = Annotated[int, Field(ge=1)]
Size = Annotated[int, Field(ge=2)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Share = Annotated[float, Field(gt=0, le=1)]


@dataclass(frozen=True, eq=False)
class Prior:
    """What a population of other people suggests about some of the classes."""

    classes: tuple[int, ...]  # the labels that the population knows
    # (classes - 1, channels, channels): each later class's whitened log mean, less the first's.
    contrasts: FloatArray
    hands: tuple[int, int] | None  # the labels of the left and the right hand, if both are known
    mirrors: tuple[IntArray, ...]  # in each view, each row's partner across the midline, or itself


class Signals(Protocol):
    """The examples' samples, for a method that is given windows."""

    @property
    def channels(self) -> int: ...

    @property
    def samples(self) -> int: ...

    @property
    def has_rest(self) -> bool: ...

    def all(self) -> Windows:
        """Every window, shape (windows, channels, samples)."""

    def first(self) -> Windows:
        """Only the first window, shape (1, channels, samples)."""

    def model(self, head: Head) -> WindowModel:
        """A live model that cuts windows like these, and passes them to `head`."""


@dataclass(frozen=True, eq=False)
class Examples:
    """Labelled covariances. Windows of one trial share a group, and no inner fold splits one."""

    views: tuple[FloatArray, ...]  # each (n, rows, rows)
    labels: IntArray  # 0, 1, ...; every one occurs
    groups: IntArray  # the trial of each window
    unlabelled: FloatArray | None = None  # covariances without labels, in the first view
    tangents: tuple[FloatArray, ...] = ()  # each view's tangent vectors, if it is whitened already
    prior: Prior | None = None
    signals: Signals | None = None

    @property
    def covs(self) -> FloatArray:
        return self.views[0]

    @property
    def classes(self) -> int:
        return int(self.labels.max()) + 1

    def features_from(self, bank: FilterBank) -> LabelledFeatures:
        return LabelledFeatures(bank.features(self.covs), self.labels, self.groups)


@dataclass(frozen=True, eq=False)
class Layout:
    """Which covariances a method wants.

    A window's full covariance has a row for each channel, then one for each delayed copy of the
    channels in `delayed`. A view is a subset of those rows, given by their indices.
    """

    views: tuple[IntArray, ...]
    delayed: IntArray = field(default_factory=lambda: np.zeros(0, dtype=np.intp))


@dataclass(repr=False, eq=False)
class Method:
    """The base of all methods. A method is a dataclass of its parameters that has a `fit_model`."""

    semi_supervised: ClassVar[bool] = False
    takes_prior: ClassVar[bool] = False

    def fit_model(self, examples: Examples) -> Model:
        """Fit the method, and return a model of plain arrays that the live decoder can run."""
        raise NotImplementedError

    def train(self, examples: Examples) -> Model | WindowModel:
        """What calibration calls. Override it to prepare the examples, or to take raw windows."""
        return self.fit_model(examples)

    def parameter_names(self) -> list[str]:
        return [parameter.name for parameter in fields(self)]

    def with_parameters(self, parameters: dict[str, Any]) -> Self:
        vars(self).update(parameters)
        self.check_parameters()
        return self

    def layout(self, channels: Sequence[str]) -> Layout:
        """The views that calibration should cut from a signal with these channels."""
        return Layout((np.arange(len(channels)),))

    def check_parameters(self) -> None:
        hints = get_type_hints(type(self), include_extras=True)
        for name in (parameter.name for parameter in fields(self)):
            value = getattr(self, name)
            plain = value.item() if isinstance(value, np.generic) else value
            try:
                TypeAdapter(hints[name]).validate_python(plain, strict=True)
            except ValidationError as error:
                reason = error.errors()[0]["msg"].lower()
                raise InputError(f"parameter {name} cannot be {value!r}: {reason}.") from None


@dataclass(repr=False, eq=False)
class PublishedMethod(Method):
    """A method from the literature. With `trace`, each covariance is first divided by its trace."""

    trace: bool = field(default=False, kw_only=True)

    def train(self, examples: Examples) -> Model:
        if not self.trace:
            return self.fit_model(examples)
        unlabelled = None if examples.unlabelled is None else over_trace(examples.unlabelled)
        normalised = Examples(
            (over_trace(examples.covs),), examples.labels, examples.groups, unlabelled
        )
        return replace(self.fit_model(normalised), by_trace=True)
