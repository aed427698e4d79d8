"""A synthetic person in a headset, whose mu and beta rhythms fade when they imagine moving."""

from collections.abc import Sequence

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.errors import InputError, unknown
from bci_online.imagery import REST
from bci_online.limits import MAX_RATE_HZ
from bci_online.sources.simulation.activity import BrainActivity
from bci_online.sources.simulation.head import build_head, motor_areas
from bci_online.sources.simulation.layouts import find_layout

_LOWEST_RATE_HZ = 64  # keeps the beta rhythm below Nyquist
_MAINS_HZ = 50.0
_MAINS_UV = 4.0
_OFFSET_SPREAD_UV = 40.0
# Event-related desynchronisation (ERD), as the share of a rhythm's amplitude that is lost at full
# effort: in the imagined movement's area, and in the other motor areas.
_FOCAL_ERD = 0.7
_DIFFUSE_ERD = 0.15
_EFFORT = (0.7, 1.1)  # drawn anew for each attempt
_REACTION_S = 0.25  # the time constant with which the ERD sets in and fades


class SyntheticHeadset:
    """A source of synthetic motor-imagery EEG.

    `person` fixes the anatomy, and `seed` the session. The samples do not depend on how the reads
    are chunked.
    """

    def __init__(
        self,
        layout: str | int = "epoc",
        *,
        classes: Sequence[str] = ("left", "right"),
        rate: float | None = None,
        seed: int = 0,
        person: int = 0,
    ) -> None:
        montage = find_layout(layout)
        self.channels = montage.channels
        self.classes = tuple(classes)
        self.rate = montage.rate if rate is None else float(rate)
        if not _LOWEST_RATE_HZ <= self.rate <= MAX_RATE_HZ:
            raise InputError(
                f"cannot simulate {self.rate:g} Hz. "
                f"Choose a rate from {_LOWEST_RATE_HZ} to {MAX_RATE_HZ} Hz."
            )
        anatomy = np.random.default_rng([0, person])
        session, noise, self._efforts = np.random.default_rng([1, person, seed]).spawn(3)
        head = build_head(self.channels, anatomy, session)
        self._areas = motor_areas(self.classes)
        self._motor = head.motor
        self._activity = BrainActivity(head, self.rate, anatomy.uniform(10, 12), noise)
        self._unread = self._activity.next_block()
        self._offsets_uv = session.normal(montage.level_uv, _OFFSET_SPREAD_UV, len(self.channels))
        self._mains_uv = _MAINS_UV * session.uniform(0.5, 1.5, len(self.channels))
        self._position = self._changed_at = 0
        self._imagining: str | None = None
        self._erd_from = self._erd_to = np.zeros(len(head.motor))

    def read(self, n_samples: int, imagining: str | None = None) -> FloatArray:
        """The next (samples, channels) in µV, while imagining a class or, with None, resting."""
        if n_samples:
            self._imagine(None if imagining == REST else imagining)
        positions = self._position + np.arange(n_samples)
        self._position += n_samples
        scalp, rhythms = np.hsplit(self._take(n_samples), [len(self.channels)])
        samples = scalp + (rhythms * (1 - self._erd(positions))) @ self._motor + self._offsets_uv
        if self.rate > 2 * _MAINS_HZ:  # slower amplifiers filter it out before sampling
            mains = np.sin(2 * np.pi * _MAINS_HZ / self.rate * positions)
            samples += np.outer(mains, self._mains_uv)
        return samples

    def _imagine(self, name: str | None) -> None:
        if name == self._imagining:
            return
        target = np.zeros(len(self._motor))
        if name is not None:
            if name not in self._areas:
                raise unknown("class", name, self.classes)
            target += _DIFFUSE_ERD
            target[self._areas[name]] = _FOCAL_ERD
            target *= self._efforts.uniform(*_EFFORT)
        self._erd_from, self._erd_to = self._erd(np.array([self._position]))[0], target
        self._imagining, self._changed_at = name, self._position

    def _erd(self, positions: IntArray) -> FloatArray:
        """The share of each motor rhythm that is lost at these samples."""
        remaining = np.exp(
            -np.minimum((positions - self._changed_at) / self.rate / _REACTION_S, 50)
        )
        return self._erd_to + np.outer(remaining, self._erd_from - self._erd_to)

    def _take(self, n_samples: int) -> FloatArray:
        blocks, held = [self._unread], len(self._unread)
        while held < n_samples:
            blocks.append(self._activity.next_block())
            held += len(blocks[-1])
        joined = np.concatenate(blocks) if len(blocks) > 1 else self._unread
        self._unread = joined[n_samples:]
        return joined[:n_samples]
