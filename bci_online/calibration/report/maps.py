"""Spatial patterns as scalp maps."""

import base64
import io
import re
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from mne.viz import plot_topomap

from bci_online.arrays import FloatArray
from bci_online.eeg.channels import channel_key
from bci_online.eeg.scalp import scalp_position

_FEWEST_PLACED = 2
_LAST_10_10_NUMBER = 10
_NUMBERED = re.compile(r"([a-z]+)(\d+)")
_REACH = 0.35  # of the head's radius: just more than any point lies from a 10-20 electrode
_GRID = 48  # points across the head; finer than any cap
_SIDE_IN, _DPI = 1.6, 190
_CONTOURS = [-0.75, -0.5, -0.25, 0.25, 0.5, 0.75]  # dashed below zero, so the sign survives in grey
_OUTLINE = "#7d8c9c"  # shows on the dark page and on paper

Positions = dict[int, tuple[float, float]]  # by channel


def place(channels: Sequence[str]) -> Positions:
    """The channels that can be drawn; none if they are too few for a map."""
    numbered = [_NUMBERED.fullmatch(channel_key(name)) for name in channels]
    # C3 among C1 to C32 is a socket in a bank, as on a BioSemi cap, and not the 10-20 site.
    banks = {match[1] for match in numbered if match and int(match[2]) > _LAST_10_10_NUMBER}
    positions: Positions = {}
    for channel, (name, match) in enumerate(zip(channels, numbered, strict=True)):
        position = None if match and match[1] in banks else scalp_position(name)
        if position and position not in positions.values():
            positions[channel] = position
    return positions if len(positions) >= _FEWEST_PLACED else {}


def draw_map(weights: FloatArray, positions: Positions) -> str:
    """A scalp map of one weight from -1 to 1 for each channel, as the data URL of a picture."""
    figure = Figure(figsize=(_SIDE_IN, _SIDE_IN))
    axes = figure.add_axes((0, 0, 1, 1))
    points = np.array(list(positions.values()))
    anchors = _uncovered(points)
    plot_topomap(
        np.concatenate([weights[list(positions)], np.zeros(len(anchors))]),
        np.concatenate([points, anchors]),
        axes=axes,
        sphere=1.0,
        res=_GRID,
        border=0.0,
        cmap="RdBu_r",
        vlim=(-1.15, 1.15),  # short of the darkest colours, which would hide the contours
        contours=_CONTOURS,
        sensors=False,
        show=False,
    )
    for line in axes.lines:
        line.set_color(_OUTLINE)
    axes.plot(*points.T, ".", color="black", markersize=2.5, markeredgewidth=0, zorder=10)
    axes.set(xlim=(-1.2, 1.2), ylim=(-1.2, 1.2))
    picture = io.BytesIO()
    figure.savefig(picture, format="webp", dpi=_DPI, pil_kwargs={"quality": 85, "method": 2})
    return f"data:image/webp;base64,{base64.b64encode(picture.getvalue()).decode()}"


def _uncovered(points: FloatArray) -> FloatArray:
    """Spots far from every electrode. Unless held at zero, the spline makes up peaks there."""
    steps = np.linspace(-0.9, 0.9, 7)
    spots = np.array([(x, y) for x in steps for y in steps if np.hypot(x, y) < 1])
    nearest = np.linalg.norm(spots[:, None] - points, axis=2).min(axis=1)
    far: FloatArray = spots[nearest > _REACH]
    return far
