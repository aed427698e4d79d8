"""A spherical head: how strongly each source in the brain reaches each electrode."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.eeg.scalp import scalp_position
from bci_online.errors import InputError

# The electrode above the patch of cortex that each movement quietens. Hands cross over.
_AREAS = {"left": "C4", "right": "C3", "feet": "Cz", "tongue": "FC5"}
_SPARE_AREAS = ("CP6", "CP5", "FC6", "Fz")
# Of those areas in order; the hands have the most cortex.
_STRENGTHS = (1, 1, 0.8, 0.7, 0.5, 0.5, 0.5, 0.5)
_BACKGROUND_SOURCES = 80
_SOURCE_RADIUS = 0.6  # of the scalp's; deeper than cortex, to stand in for the skull's blur
_CAP_SHIFT = 0.012  # radians: a millimetre or so between one session and the next
_GAIN_SPREAD = 0.03  # between sessions, as electrode contact differs


@dataclass(frozen=True)
class HeadModel:
    """The scalp pattern of each source, with shape (sources, channels)."""

    background: FloatArray  # together, unit variance at the average electrode
    alpha: FloatArray  # each alpha, motor and eye pattern peaks near 1
    motor: FloatArray
    eyes: FloatArray  # (channels,)


def motor_areas(classes: Sequence[str]) -> dict[str, int]:
    """The row of `HeadModel.motor` for each class, whatever order the classes come in."""
    count = len(_AREAS) + len(_SPARE_AREAS)
    if len(classes) > count:
        raise InputError(f"the synthetic headset has {count} classes at most. Name fewer.")
    known = {name: row for row, name in enumerate(_AREAS) if name in classes}
    free = [row for row in range(count) if row not in known.values()]
    return known | dict(zip(sorted(set(classes) - set(known)), free, strict=False))


def build_head(
    channels: Sequence[str], anatomy: np.random.Generator, session: np.random.Generator
) -> HeadModel:
    """Draw a head. `anatomy` places the sources; `session` shifts the cap and sets the gains."""
    electrodes = _on_sphere(channels)
    electrodes = _normalised(electrodes + session.normal(0, _CAP_SHIFT, 3))
    gains = np.exp(session.normal(0, _GAIN_SPREAD, len(channels)))

    def patterns(directions: FloatArray, tilt: float) -> FloatArray:
        moments = _normalised(directions + anatomy.normal(0, tilt, directions.shape))
        return _dipoles(_SOURCE_RADIUS * directions, moments, electrodes) * gains

    def patterns_under(names: Sequence[str]) -> FloatArray:
        unscaled = patterns(
            _normalised(_on_sphere(names) + anatomy.normal(0, 0.04, (len(names), 3))), 0.1
        )
        return np.asarray(unscaled / np.abs(unscaled).max(axis=1, keepdims=True))

    background = patterns(
        _normalised(anatomy.normal((0, 0, 0.6), 1, (_BACKGROUND_SOURCES, 3))), 0.7
    )
    from_eyes = np.linalg.norm(electrodes - _on_sphere(["Fpz"]), axis=1)
    return HeadModel(
        background=background / np.sqrt((background**2).sum(axis=0).mean()),
        alpha=patterns_under(["PO3", "PO4"]),
        motor=patterns_under([*_AREAS.values(), *_SPARE_AREAS]) * np.array(_STRENGTHS)[:, None],
        eyes=np.exp(-2 * from_eyes),
    )


def _on_sphere(names: Sequence[str]) -> FloatArray:
    """The electrodes' positions on the unit sphere, with shape (electrodes, 3)."""
    flat = np.array([scalp_position(name) for name in names], dtype=float)
    radius = np.linalg.norm(flat, axis=1, keepdims=True)
    return np.hstack([flat * np.pi / 2 * np.sinc(radius / 2), np.cos(radius * np.pi / 2)])


def _dipoles(places: FloatArray, moments: FloatArray, electrodes: FloatArray) -> FloatArray:
    """The potential of each current dipole in a uniform conductor."""
    offsets = electrodes[None] - places[:, None]
    along = np.einsum("sek,sk->se", offsets, moments)
    return np.asarray(along / np.linalg.norm(offsets, axis=2) ** 3)


def _normalised(vectors: FloatArray) -> FloatArray:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))
