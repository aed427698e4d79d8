"""A synthetic person in a headset, whose mu and beta rhythms fade when they imagine moving."""

from collections.abc import Sequence

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.errors import InputError, unknown
from bci_online.imagery import REST
from bci_online.limits import MAX_RATE_HZ
from bci_online.sources.simulation.activity import Activity
from bci_online.sources.simulation.head import build_head, motor_areas
from bci_online.sources.simulation.layouts import find_layout

_LOWEST_RATE_HZ = 64  # keeps the beta rhythm below Nyquist
_MAINS_HZ = 50.0
_MAINS_UV = 4.0
_OFFSET_SPREAD_UV = 40.0
# Shares of a rhythm's amplitude lost at full effort: in the class's own area, and in the others.
_OWN_FADE = 0.7
_SHARED_FADE = 0.15
_EFFORT = (0.7, 1.1)  # drawn anew for each attempt
_REACTION_S = 0.25


class SyntheticHeadset:
    """`person` fixes the anatomy and `seed` the session. How reads are chunked changes nothing."""

    def __init__(
        self,
        layout: str | int = "epoc",
        *,
        classes: Sequence[str] = ("left", "right"),
        rate: float | None = None,
        seed: int = 0,
        person: int = 0,
    ) -> None:
        worn = find_layout(layout)
        self.channels = worn.channels
        self.classes = tuple(classes)
        self.rate = worn.rate if rate is None else float(rate)
        if not _LOWEST_RATE_HZ <= self.rate <= MAX_RATE_HZ:
            raise InputError(
                f"cannot simulate {self.rate:g} Hz. "
                f"Choose a rate from {_LOWEST_RATE_HZ} to {MAX_RATE_HZ} Hz."
            )
        anatomy = np.random.default_rng([0, person])
        session, noise, self._efforts = np.random.default_rng([1, person, seed]).spawn(3)
        head = build_head(self.channels, anatomy, session)
        self._areas, self._motor = motor_areas(self.classes), head.motor
        self._activity = Activity(head, self.rate, anatomy.uniform(10, 12), noise)
        self._unread = self._activity.next_block()
        self._offsets_uv = session.normal(worn.level_uv, _OFFSET_SPREAD_UV, len(self.channels))
        self._mains_uv = _MAINS_UV * session.uniform(0.5, 1.5, len(self.channels))
        self._position = self._changed_at = 0
        self._imagining: str | None = None
        self._fade_from = self._fade_to = np.zeros(len(head.motor))

    def read(self, n_samples: int, imagining: str | None = None) -> FloatArray:
        """The next (samples, channels) in µV, while imagining a class or, with None, resting."""
        if n_samples:
            self._imagine(None if imagining == REST else imagining)
        positions = self._position + np.arange(n_samples)
        self._position += n_samples
        scalp, rhythms = np.hsplit(self._take(n_samples), [len(self.channels)])
        samples = scalp + (rhythms * (1 - self._fade(positions))) @ self._motor + self._offsets_uv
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
            target += _SHARED_FADE
            target[self._areas[name]] = _OWN_FADE
            target *= self._efforts.uniform(*_EFFORT)
        self._fade_from, self._fade_to = self._fade(np.array([self._position]))[0], target
        self._imagining, self._changed_at = name, self._position

    def _fade(self, positions: IntArray) -> FloatArray:
        """The share of each motor rhythm that is lost at these samples."""
        remaining = np.exp(
            -np.minimum((positions - self._changed_at) / self.rate / _REACTION_S, 50)
        )
        return self._fade_to + np.outer(remaining, self._fade_from - self._fade_to)

    def _take(self, n_samples: int) -> FloatArray:
        blocks, held = [self._unread], len(self._unread)
        while held < n_samples:
            blocks.append(self._activity.next_block())
            held += len(blocks[-1])
        joined = np.concatenate(blocks) if len(blocks) > 1 else self._unread
        self._unread = joined[n_samples:]
        return joined[:n_samples]
