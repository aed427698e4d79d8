"""A calibration in use: its decoder, and the name by which clients know it."""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from bci_online.decoding.calibration import Calibration
from bci_online.decoding.decoder import Decoder
from bci_online.decoding.estimator_head import EstimatorHead, HeadWithTimeout
from bci_online.decoding.network import Network

_LONGEST_WAIT_S = 0.5  # for a user's model, however long the hop, since the heartbeat waits too


@dataclass(frozen=True)
class LoadedDecoder:
    calibration: Calibration
    decoder: Decoder
    name: str | None = None
    sha256: str | None = None  # of its file


def with_timeout(calibration: Calibration) -> Calibration:
    """The same calibration, in which a user's estimator or network may take at most a hop."""
    if not isinstance(head := calibration.engine.model.head, EstimatorHead | Network):
        return calibration
    timed = HeadWithTimeout(head, min(calibration.hop_s, _LONGEST_WAIT_S))
    return Calibration(calibration.header, calibration.engine.with_head(timed))


def load(
    path: Path,
    trust: Collection[str] = (),
    *,
    adapt: bool = True,
    threshold: float | None = None,
    bypass: bool = True,
) -> LoadedDecoder:
    calibration = with_timeout(Calibration.load(path, trust))
    with path.open("rb") as file:
        sha256 = hashlib.file_digest(file, "sha256").hexdigest()
    name = path.name.encode(errors="replace").decode()  # a file's name need not be Unicode
    decoder = Decoder(calibration, adapt=adapt, threshold=threshold, bypass=bypass)
    return LoadedDecoder(calibration, decoder, name, sha256)
