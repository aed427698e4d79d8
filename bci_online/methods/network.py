"""A network that was trained elsewhere, as a method. Nothing of it is fitted here."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from bci_online.decoding.estimator_head import HeadWithTimeout, ScoringError
from bci_online.decoding.network import LARGEST_NETWORK_BYTES, Network, open_network
from bci_online.decoding.window_model import WindowModel
from bci_online.errors import InputError
from bci_online.methods.base import Examples, Method, Signals

_TIMEOUT_S = 5.0  # for one window; a network can loop for ever


@dataclass(repr=False, eq=False)
class TrainedNetwork(Method):
    path: Path

    def parameter_names(self) -> list[str]:
        return []

    def with_parameters(self, parameters: dict[str, object]) -> "TrainedNetwork":
        return self

    def train(self, examples: Examples) -> WindowModel:
        """Check that the network can score these windows, and wrap it as a model."""
        assert examples.signals is not None
        signals, has_rest = examples.signals, examples.signals.has_rest
        content, session = _opened(self.path)
        head = Network(content, examples.classes - has_rest, has_rest)
        vars(head)["session"] = session  # fills the cached property, so all folds share one
        self._check_shape(head, signals)
        try:
            HeadWithTimeout(head, _TIMEOUT_S)(signals.first())
        except ScoringError as fault:
            raise InputError(f"{self.path} cannot score the first trial: {fault}.") from fault
        return signals.model(head)

    def _check_shape(self, head: Network, signals: Signals) -> None:
        taken, given = head.session.get_inputs()[0].shape, (1, signals.channels, signals.samples)
        fixed = (size for size in zip(taken, given, strict=False) if isinstance(size[0], int))
        if len(taken) != len(given) or any(wanted != size for wanted, size in fixed):
            shape = ", ".join(str(size) if isinstance(size, int) else "any" for size in taken)
            raise InputError(
                f"{self.path} takes the shape ({shape}), but would be given {given}: one window "
                f"of {signals.channels} channels and {signals.samples} samples. Train it on "
                "`bci_online.training_windows` of the same channels, window and rate."
            )


def trained_network(name: str) -> TrainedNetwork:
    """Raises InputError at once if the file may not be run."""
    path = Path(name).expanduser()
    _opened(path)
    return TrainedNetwork(path)


def _opened(path: Path) -> tuple[np.ndarray, Any]:
    """The file's bytes and its onnxruntime session. It is opened again only if it has changed."""
    try:
        status = path.stat()
        if status.st_size > LARGEST_NETWORK_BYTES:
            raise InputError(
                f"{path} is too large: it has {status.st_size >> 20} MiB, and the limit is "
                f"{LARGEST_NETWORK_BYTES >> 20} MiB."
            )
        return _open_once(path.resolve(), status.st_mtime_ns, str(path))
    except OSError as error:
        raise InputError(f"cannot read the network {path}: {error.strerror}.") from error


@lru_cache(maxsize=2)
def _open_once(path: Path, _changed_ns: int, description: str) -> tuple[np.ndarray, Any]:
    content = path.read_bytes()
    return np.frombuffer(content, dtype=np.int8), open_network(content, description)
