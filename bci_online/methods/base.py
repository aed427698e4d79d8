"""What every method shares: its examples, its parameters, and the frozen model that it gives."""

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
from bci_online.methods.learners import Labelled

Count = Annotated[int, Field(ge=1)]
Size = Annotated[int, Field(ge=2)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Share = Annotated[float, Field(gt=0, le=1)]


@dataclass(frozen=True, eq=False)
class Prior:
    """What other people say about some of the classes."""

    classes: tuple[int, ...]
    contrasts: FloatArray  # for each after the first: its log mean less the first's, whitened
    hands: tuple[int, int] | None  # the left and the right, if they are among the classes
    mirrors: tuple[IntArray, ...]  # in each view, each row's partner across the midline, or itself


class Signals(Protocol):
    """The examples' samples, for a method that is given windows."""

    @property
    def channels(self) -> int: ...

    @property
    def samples(self) -> int: ...

    @property
    def has_rest(self) -> bool: ...

    def all(self) -> Windows: ...

    def first(self) -> Windows: ...

    def model(self, head: Head) -> WindowModel:
        """One that gives `head` such windows live."""


@dataclass(frozen=True, eq=False)
class Examples:
    """Labelled covariances. Windows of one trial share a group, and no inner fold splits one."""

    views: tuple[FloatArray, ...]  # each (n, rows, rows)
    labels: IntArray  # 0, 1, ...; every one occurs
    groups: IntArray
    unlabelled: FloatArray | None = None  # in the first view
    tangents: tuple[FloatArray, ...] = ()  # of each view, if it is centred on the identity already
    prior: Prior | None = None
    signals: Signals | None = None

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


@dataclass(repr=False, eq=False)
class Method:
    """A method is a dataclass of parameters with a `freeze` that fits it."""

    semi_supervised: ClassVar[bool] = False
    takes_prior: ClassVar[bool] = False

    def freeze(self, examples: Examples) -> Model:
        raise NotImplementedError

    def train(self, examples: Examples) -> Model | WindowModel:
        return self.freeze(examples)

    def parameter_names(self) -> list[str]:
        return [own.name for own in fields(self)]

    def with_parameters(self, parameters: dict[str, Any]) -> Self:
        vars(self).update(parameters)
        self.check_parameters()
        return self

    def layout(self, channels: Sequence[str]) -> Layout:
        """The views that calibration should cut from a signal with these channels."""
        return Layout((np.arange(len(channels)),))

    def check_parameters(self) -> None:
        hints = get_type_hints(type(self), include_extras=True)
        for name, value in ((own.name, getattr(self, own.name)) for own in fields(self)):
            plain = value.item() if isinstance(value, np.generic) else value
            try:
                TypeAdapter(hints[name]).validate_python(plain, strict=True)
            except ValidationError as error:
                reason = error.errors()[0]["msg"].lower()
                raise InputError(f"parameter {name} cannot be {value!r}: {reason}.") from None


@dataclass(repr=False, eq=False)
class Published(Method):
    """One of the papers' methods. With `trace`, each covariance is divided by its own."""

    trace: bool = field(default=False, kw_only=True)

    def train(self, examples: Examples) -> Model:
        if not self.trace:
            return self.freeze(examples)
        extra = None if examples.unlabelled is None else over_trace(examples.unlabelled)
        normalised = Examples((over_trace(examples.covs),), examples.labels, examples.groups, extra)
        return replace(self.freeze(normalised), by_trace=True)
