"""The geometry of the report's plots. The template draws them as SVG, and escapes every name.

A study has some hundred of them, which Matplotlib would take many seconds to draw.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

_LEFT, _RIGHT, _TOP, _BOTTOM = 40, 332, 8, 118  # of the plot, in a drawing of 340 by 150
_MOST_TICKS = 6
_SERIES_APART = 3.0  # so that the intervals of one visit do not hide each other


class Point(NamedTuple):
    """A value, with the bounds of its interval if it has one."""

    x: float
    y: float | None  # None leaves a gap in the line
    low: float | None = None
    high: float | None = None


@dataclass(frozen=True)
class Series:
    """One named line of a chart."""

    name: str
    points: Sequence[Point]


class Tick(NamedTuple):
    """A label on an axis, at a position in the drawing's units."""

    at: float
    label: str


@dataclass(frozen=True)
class Chart:
    """A line chart, which works out its axes and its points' positions."""

    title: str
    note: str
    series: Sequence[Series]
    x_label: str
    x_range: tuple[float, float]
    y_range: tuple[float, float]  # it grows to hold the points, but not their intervals
    unit: str = ""
    reference: Series | None = None  # a dashed line, such as chance

    @property
    def is_empty(self) -> bool:
        return not self._values

    @property
    def y_ticks(self) -> list[Tick]:
        low, high = self._y_limits
        return [
            Tick(self._y(value), f"{value:g}{self.unit}".replace("-", "−"))
            for value in _multiples(_step(high - low), low, high)
        ]

    @property
    def x_ticks(self) -> list[Tick]:
        low, high = self.x_range
        ticks = _multiples(max(1, _step(high - low, 2 * _MOST_TICKS)), low, high)
        return [Tick(self._x(value), f"{value:g}") for value in ticks]

    def drawn(self, series: Series) -> list[list[Point]]:
        """Each unbroken run of its points, in the drawing's units."""
        indices = [index for index, other in enumerate(self.series) if other is series]
        shift = _SERIES_APART * (indices[0] - (len(self.series) - 1) / 2) if indices else 0.0

        def placed(point: Point) -> Point:
            heights = (None if value is None else self._y(value) for value in point[1:])
            return Point(round(self._x(point.x) + shift, 1), *heights)

        runs = groupby(series.points, lambda point: point.y is not None)
        return [[*map(placed, run)] for is_known, run in runs if is_known]

    @property
    def _values(self) -> list[float]:
        return [point.y for series in self.series for point in series.points if point.y is not None]

    @property
    def _y_limits(self) -> tuple[float, float]:
        values = [*self.y_range, *self._values]
        step = _step(max(values) - min(values))
        return step * math.floor(min(values) / step), step * math.ceil(max(values) / step)

    def _x(self, value: float) -> float:
        low, high = self.x_range
        margin = 4 * _SERIES_APART
        width = _RIGHT - _LEFT - 2 * margin
        return round(_LEFT + margin + width * (value - low) / (high - low), 1)

    def _y(self, value: float) -> float:
        low, high = self._y_limits
        share = min(max((value - low) / (high - low), 0), 1)
        return round(_BOTTOM - share * (_BOTTOM - _TOP), 1)


def _step(extent: float, most: int = _MOST_TICKS) -> float:
    """The smallest round step that divides the extent into no more than `most` parts."""
    power = 10.0 ** math.floor(math.log10(extent / most))
    return next(size * power for size in (1, 2, 5, 10) if extent / (size * power) <= most)


def _multiples(step: float, low: float, high: float) -> list[float]:
    first, last = math.ceil(round(low / step, 6)), math.floor(round(high / step, 6))
    return [round(count * step, 6) for count in range(first, last + 1)]
