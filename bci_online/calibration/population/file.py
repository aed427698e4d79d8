"""A population, and its file: one `.npz` of class means and a JSON header, with nothing pickled."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from bci_online.arrays import FloatArray
from bci_online.decoding import spd
from bci_online.decoding.calibration import cause_of, read_arrays
from bci_online.errors import InputError
from bci_online.files import atomic_write
from bci_online.limits import MAX_CHANNELS

FORMAT = 1
BUILT_IN = Path(__file__).with_name("physionet.npz")


class Member(BaseModel):
    name: str
    sha256: tuple[str, ...]  # of their recordings


class PopulationHeader(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    format: int = FORMAT
    name: str
    credit: str
    channels: tuple[str, ...] = Field(min_length=2, max_length=MAX_CHANNELS)
    classes: tuple[str, ...] = Field(min_length=2)
    band_hz: tuple[float, float]
    members: tuple[Member, ...] = Field(min_length=1)


@dataclass(frozen=True, eq=False)
class Population:
    description: PopulationHeader
    class_means: FloatArray  # (members, classes, channels, channels)
    signatures: FloatArray  # (members, channels, channels): mean covariances, to recognise them by
    envelopes: tuple[FloatArray, ...]  # each member's `power_envelope`, which may be empty

    def save(self, path: Path) -> None:
        with atomic_write(path) as file:
            np.savez_compressed(
                file,
                population=np.array(self.description.model_dump_json().encode()),
                class_means=spd.to_vectors(self.class_means).astype(np.float32),
                signatures=spd.to_vectors(self.signatures).astype(np.float32),
                courses=np.round(127 * np.concatenate(self.envelopes)).astype(np.int8),
                course_ends=np.cumsum([len(envelope) for envelope in self.envelopes]),
            )

    @classmethod
    def load(cls, path: Path) -> "Population":
        if not path.is_file():
            raise InputError(
                f"the population {path} {'is a folder' if path.is_dir() else 'does not exist'}.",
                "Make one with `bci-online population`, or give --population none.",
            )
        try:
            arrays = read_arrays(path)
            if "header" in arrays:
                raise InputError(
                    f"{path} is a calibration, not a population.",
                    "`bci-online population` makes one from calibrations.",
                )
            fields = json.loads(arrays["population"].item())
            if fields["format"] > FORMAT:
                raise InputError(f"{path} is in a newer population format. Upgrade bci-online.")
            population = cls(
                PopulationHeader.model_validate(fields),
                spd.from_vectors(arrays["class_means"].astype(float)),
                spd.from_vectors(arrays["signatures"].astype(float)),
                tuple(np.split(arrays["courses"].ravel() / 127, arrays["course_ends"][:-1])),
            )
            population._check()
        except InputError:
            raise
        except Exception as error:  # zipfile, NumPy and JSON each fail in many ways on bad bytes
            raise InputError(
                f"{path} is damaged or is not a population ({cause_of(error)}).",
                "Make it again with `bci-online population`.",
            ) from error
        return population

    def _check(self) -> None:
        header = self.description
        people, side = len(header.members), (len(header.channels),) * 2
        shapes = (people, len(header.classes), *side), (people, *side)
        if (self.class_means.shape, self.signatures.shape) != shapes or len(
            self.envelopes
        ) != people:
            raise ValueError("its arrays do not match its members, classes and channels")
        if not 0 < header.band_hz[0] < header.band_hz[1]:
            raise ValueError("its band is not a range of frequencies")
        for matrices in (self.class_means, self.signatures):
            if not np.isfinite(matrices).all() or np.linalg.eigvalsh(matrices).min() <= 0:
                raise ValueError("it holds a matrix that is not a covariance")
