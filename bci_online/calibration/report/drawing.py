"""Matplotlib figures as markup that takes its colours from the page, on screen and on paper.

No name from a file is drawn in a figure. Legends and captions are HTML, where names are escaped,
wrap, and have the browser's fonts.
"""

import io
import re
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.markers import MarkerStyle
from matplotlib.ticker import MaxNLocator, PercentFormatter
from matplotlib.transforms import Affine2D

from bci_online.imagery import REST

_SHAPES = "o^sDv*<>"  # filled, then hollow: enough for the most classes a calibration takes
_CLASS_COLOURS = 6
_VARIABLES = ("text", "dim", "line", "good", "warn", *(f"class{n}" for n in range(_CLASS_COLOURS)))
# Stand-ins, which `inline_svg` exchanges for the style sheet's variables.
INK = {name: f"#abcd{number:02x}" for number, name in enumerate(_VARIABLES)}

_MARGINS_IN = (0.62, 0.5, 0.14, 0.14)  # left, bottom, right, top; a layout engine doubles the time
_STYLE = {
    "svg.fonttype": "none",
    "font.size": 9.5,
    "text.color": INK["text"],
    "axes.edgecolor": INK["dim"],
    "axes.labelcolor": INK["dim"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": INK["line"],
    "grid.linewidth": 0.6,
    "xtick.color": INK["dim"],
    "ytick.color": INK["dim"],
    "lines.linewidth": 1.8,
    "legend.frameon": False,
    "savefig.transparent": True,
}


def report_style() -> AbstractContextManager[None]:
    """Draw inside this. It also shuts out the user's own matplotlibrc."""
    return style.context(["default", _STYLE])


def new_axes(width_in: float, height_in: float, x_label: str, y_label: str) -> Axes:
    left, bottom, right, top = _MARGINS_IN
    figure = Figure(figsize=(width_in, height_in))
    figure.subplots_adjust(
        left / width_in, bottom / height_in, 1 - right / width_in, 1 - top / height_in
    )
    return figure.add_subplot(xlabel=x_label, ylabel=y_label)


def show_shares(axes: Axes, most: float = 1.0) -> None:
    axes.set_ylim(-0.02 * most, 1.02 * most)
    axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def ring(axes: Axes, x: float, y: float) -> None:
    """Draw a ring around a point, to single it out."""
    axes.plot(x, y, "o", color=INK["text"], fillstyle="none", markersize=10, mew=1.6, clip_on=False)


def inline_svg(axes: Axes, description: str) -> Markup:
    """The figure, with `description` as its alternative text."""
    figure, text = axes.figure, io.StringIO()
    assert isinstance(figure, Figure)
    figure.savefig(text, format="svg")
    drawing = text.getvalue().partition("</metadata>")[2]
    drawing = re.sub(r'(?<=<g) id="[^"]*"', "", drawing)  # they would repeat from figure to figure
    for name, stand_in in INK.items():
        drawing = drawing.replace(stand_in, f"var(--{name})")
    opening = Markup('<svg class="chart" viewBox="0 0 {:g} {:g}" role="img" aria-label="{}">')
    return opening.format(*72 * figure.get_size_inches(), description) + Markup(drawing)


@dataclass(frozen=True)
class ClassStyle:
    """A class's name, colour and shape; the colours are the console's."""

    name: str
    colour: str
    shape: str
    filled: bool

    @classmethod
    def of(cls, label: int, name: str) -> "ClassStyle":
        if name == REST:
            return cls(name, "dim", "X", filled=True)
        shape = _SHAPES[label % len(_SHAPES)]
        return cls(name, f"class{label % _CLASS_COLOURS}", shape, label < len(_SHAPES))

    @property
    def marker(self) -> dict[str, Any]:
        """Keywords for `Axes.plot`."""
        fill = "full" if self.filled else "none"
        return {"marker": self.shape, "color": INK[self.colour], "fillstyle": fill, "ls": "none"}

    @property
    def outline(self) -> str:
        """The shape as the points of an SVG polygon, about 100 wide."""
        marker = MarkerStyle(self.shape)
        to_svg = marker.get_transform() + Affine2D().scale(100, -100)
        points = np.asarray(marker.get_path().to_polygons(to_svg)[0])
        return " ".join(f"{x:.0f},{y:.0f}" for x, y in points)
