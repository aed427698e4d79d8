"""A calibration, and its file: one `.npz` of numeric arrays and a JSON header."""

import json
import math
import os
import zipfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from bci_online._version import __version__
from bci_online.decoding.archive import Engine, pack, score_count, unpack
from bci_online.decoding.guard import most_bypassed
from bci_online.decoding.migration import migrate
from bci_online.decoding.model import Model
from bci_online.decoding.network import Network, open_network
from bci_online.decoding.scorer import Scorer
from bci_online.decoding.scores import PopulationUse, Scores
from bci_online.decoding.settings import Settings, describe_input
from bci_online.decoding.trust import SavedEstimator, load_estimator
from bci_online.decoding.window_model import WindowModel
from bci_online.eeg.channels import absent_channels
from bci_online.errors import InputError, unknown
from bci_online.files import atomic_write
from bci_online.imagery import REST
from bci_online.limits import MAX_CALIBRATION_BYTES, MAX_CHANNELS, MAX_RATE_HZ

FORMAT = 4
_UNTESTED = (
    "This generic decoder is untested on this person: it has seen none of their trials. "
    "It gives predictions for feedback, but no self-paced commands."
)
UNDER_WAY = "under way"  # `Header.validation` while the model is fitted but not yet tested
_BEING_TESTED = "This decoder is for feedback only, and sends no commands: it has no verdict yet."
_WITHOUT_SCORES = {"above_chance": False, "trials": 0}
_RECORDINGS = ".xdf .xdfz .edf .bdf .gdf .fif .gz .vhdr .eeg .set .mat .csv .tsv .txt .cnt .dat"
_OTHER_KINDS = dict.fromkeys(_RECORDINGS.split(), "a recording") | {
    ".html": "a report",
    ".toml": "a settings file",
}


class Source(BaseModel):
    name: str
    sha256: str


class Header(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    format: int = FORMAT
    package_version: str = __version__
    channels: tuple[str, ...] = Field(min_length=1, max_length=MAX_CHANNELS)
    rate: float = Field(gt=0, le=MAX_RATE_HZ)
    classes: tuple[str, ...] = Field(min_length=2)
    threshold: float = Field(gt=0, le=1)
    settings: Settings
    scores: Scores | None  # None for a generic decoder, which has seen no trial
    validation: str  # how the folds behind `scores` were made
    sources: tuple[Source, ...]
    dropped_channels: dict[str, str]  # name to reason
    dropped_trials: tuple[str, ...]
    warnings: tuple[str, ...]
    population: PopulationUse | None = None  # None in format 1


class Calibration:
    """What `calibrate` learned about one person. Get one from it, or from `Calibration.load`."""

    def __init__(self, header: Header, engine: Engine) -> None:
        self.header, self.engine = header, engine

    def __repr__(self) -> str:
        return (
            f"<Calibration {self.header.settings.method}: {', '.join(self.classes)}; "
            f"{len(self.channels)} channels at {self.rate:g} Hz>"
        )

    @property
    def channels(self) -> list[str]:
        """The columns that `Decoder.push` takes: the EEG, then any EOG."""
        return list(self.header.channels)

    @property
    def rate(self) -> float:
        return self.header.rate

    @property
    def classes(self) -> list[str]:
        """The command classes, then rest if there is one."""
        return list(self.header.classes)

    @property
    def rest(self) -> str | None:
        return REST if self.header.classes[-1] == REST else None

    @property
    def window_s(self) -> float:
        return self.header.settings.window_s

    @property
    def hop_s(self) -> float:
        return self.header.settings.hop_s

    @property
    def threshold(self) -> float:
        """The evidence at which a command fires."""
        return self.header.threshold

    @property
    def above_chance(self) -> bool:
        return self.header.scores is not None and self.header.scores.above_chance

    @property
    def is_doubtful(self) -> bool:
        """Whether whoever uses it should see its verdict."""
        scores = self.header.scores
        return scores is None or not scores.above_chance or bool(scores.muscle)

    @property
    def self_paced(self) -> bool:
        """Whether it sends commands. A generic calibration only predicts."""
        return self.header.scores is not None

    @property
    def verdict(self) -> str:
        """What this person can do, what to try next, and any warnings."""
        scores = self.header.scores
        lead = scores.verdict() if scores else self.untested_notice
        return " ".join([lead, *self.notes()])

    @property
    def plain_verdict(self) -> str:
        """The verdict for a page or a game: with its figures, and without command-line flags."""
        scores = self.header.scores
        lead = scores.verdict_with_figures(names_flags=False) if scores else self.untested_notice
        return " ".join([lead, *self.notes(names_flags=False)])

    @property
    def untested_notice(self) -> str:
        """What stands in for the verdict of a calibration that has no scores."""
        return _BEING_TESTED if self.header.validation == UNDER_WAY else _UNTESTED

    def notes(self, *, names_flags: bool = True) -> list[str]:
        """The end of the verdict: how the population was used, and what a user's model is given."""
        population, notes = self.header.population, []
        if population and (population.used or names_flags):  # else its reason may name a flag
            notes.append(population.verdict())
        if self.model_notice:
            notes.append(self.model_notice)
        return notes

    @property
    def model_notice(self) -> str | None:
        """What a researcher's estimator or network is given; None for a built-in method."""
        channels = len(self.engine.centre.views[0])
        return describe_input(self.header.settings, channels, self.header.rate)

    def check_savable(self) -> None:
        """Raises InputError if `save` would, because of an estimator that cannot be kept."""
        pack(self.engine, "engine", {})

    def check_attempt(self, name: str) -> None:
        """Raises InputError unless a device may move for this class."""
        if not (self.self_paced and self.rest):
            raise InputError(
                "an attempt needs a calibration from this person's own trials and rest.",
                "Calibrate with --rest.",
            )
        if name == REST:
            raise InputError(
                'an attempt cannot be at "rest", for which nothing moves. To see what rest would '
                'have done, attempt a movement with the cue "rest".'
            )
        if name not in self.header.classes:
            raise unknown("class for an attempt", name, self.classes[:-1])

    def can_bypass(self, channels: Collection[str]) -> bool:
        """Whether it can still decode if these of its channels are missing."""
        eeg = self.header.channels[: len(self.engine.centre.means[0])]
        return len(channels) <= most_bypassed(len(eeg)) and set(channels) <= set(eeg)

    def fits(self, channels: Sequence[str]) -> bool:
        """Whether it can decode a signal that has these channels."""
        return self.can_bypass(absent_channels(self.header.channels, channels))

    def summary(self) -> dict[str, Any]:
        """The header with its scores at the top level, as `calibrate --json` prints it."""
        header = self.header.model_dump(mode="json")
        scores = header.pop("scores") or dict.fromkeys(Scores.model_fields) | _WITHOUT_SCORES
        return {"verdict": self.verdict, "method": self.header.settings.method, **scores, **header}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the file whole or not at all, replacing any that is there."""
        arrays: dict[str, Any] = {}
        header = self.header.model_dump(mode="json")
        header |= {"format": FORMAT, "engine": pack(self.engine, "engine", arrays)}
        with atomic_write(Path(path)) as file:
            np.savez(file, header=np.array(json.dumps(header, allow_nan=False).encode()), **arrays)

    @classmethod
    def load(cls, path: str | os.PathLike[str], trust: Collection[str] = ()) -> "Calibration":
        """`trust` names the modules whose code a researcher's own classifier may run."""
        saved = read_calibration(Path(path))
        header, engine = saved.header, saved.engine
        if isinstance(head := engine.model.head, SavedEstimator):
            modules = [trust] if isinstance(trust, str) else trust
            with _damage_explained(Path(path)):
                engine = engine.with_head(
                    load_estimator(head, header.settings.method, modules, path)
                )
        elif isinstance(head, Network):
            # Opened now, so that a fault is found on loading. This fills its cached property.
            vars(head)["session"] = open_network(head.onnx.tobytes(), f"the network in {path}")
        return cls(header, engine)


def read_calibration(path: Path) -> Calibration:
    """Read and check a calibration file, without loading any estimator of the user's that it holds.

    The result can always be shown. Use `Calibration.load` for one that must decode.
    """
    _check_kind(path)
    with _damage_explained(path):
        arrays = read_arrays(path)
        fields = json.loads(arrays["header"].item())
        if fields["format"] > FORMAT:
            raise InputError(
                f"{path} is in calibration format {fields['format']}, newer than the format "
                f"{FORMAT} that bci-online {__version__} reads. Upgrade bci-online."
            )
        fields = migrate(fields)
        header, engine = Header.model_validate(fields), unpack(fields["engine"], arrays)
        _check_consistent(header, engine)
    return Calibration(header, engine)


@contextmanager
def _damage_explained(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # zipfile, NumPy and JSON each fail in many ways on bad bytes
        raise InputError(
            f"{path} is damaged or is not a calibration ({cause_of(error)}). "
            "Restore it from a copy, or calibrate again."
        ) from error


def is_calibration(path: str | os.PathLike[str]) -> bool:
    """Whether a file is meant as a calibration, rather than as an `.npz` of trials."""
    try:
        with zipfile.ZipFile(path) as archive:
            return "header.npy" in archive.namelist()
    except (OSError, zipfile.BadZipFile, NotImplementedError, ValueError):
        return Path(path).suffix.lower() == ".npz"


def _check_kind(path: Path) -> None:
    """Say what was given instead of a calibration, since "damaged" would mislead."""
    if not path.is_file():
        names = (
            Path("calibrations", path),
            Path("calibrations", f"{path}.npz"),
            Path(f"{path}.npz"),
        )
        remedy = next(
            (f"Did you mean {name}?" for name in names if name.is_file()),
            "Make one with `bci-online calibrate`.",
        )
        cause = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"the calibration {path} {cause}.", remedy)
    kind = _OTHER_KINDS.get(path.suffix.lower())
    if zipfile.is_zipfile(path):
        with suppress(Exception), zipfile.ZipFile(path) as archive:  # if not, it is damaged
            members = archive.namelist()
            if "population.npy" in members:
                kind = "a population"
            elif members and not any(name.startswith(("header", "engine")) for name in members):
                kind = "an archive of other arrays"
            else:
                kind = None
    if kind:
        raise InputError(
            f"{path} is {kind}, not a calibration.",
            "Give the .npz file that `bci-online calibrate` saved, before any recording.",
        )


def read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    """Every array of an `.npz`, checked against its checksum. Nothing is unpickled."""
    if not path.stat().st_size:
        raise ValueError("the file is empty")
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_CALIBRATION_BYTES:
            raise InputError(
                f"{path} unpacks to more than the limit of {MAX_CALIBRATION_BYTES >> 20} MiB, far "
                "beyond any real calibration or population. Make it again."
            )
        # NumPy may stop reading a member before its checksum is verified.
        if damaged := archive.testzip():
            raise ValueError(f"the checksum of {damaged} is wrong")
    with np.load(path, allow_pickle=False) as arrays:
        return dict(arrays)


def _check_consistent(header: Header, engine: Engine) -> None:
    """Fail now, rather than in the live loop, if the parts do not fit together."""
    front, limits, settings = engine.front, engine.front.limits, header.settings
    shape = (len(header.channels),)
    if (
        limits is None
        or not shape == limits.level.shape == limits.floor.shape == limits.ceiling.shape
    ):
        raise ValueError("its channels do not match its arrays")
    if (front.channels, front.window_s, front.hop_s) != (*shape, settings.window_s, settings.hop_s):
        raise ValueError("its settings do not match its engine")
    if not 0 < front.band_hz[0] < front.band_hz[1] < header.rate / 2:
        raise ValueError("its band does not fit its rate")
    with np.errstate(all="raise", under="ignore"):
        model = engine.model
        if isinstance(model, WindowModel):
            expected = len(engine.centre.views[0]), round(front.window_s * header.rate)
            if (model.channels, model.samples) != expected:
                raise ValueError("its windows do not match its channels and rate")
            model = replace(model, is_aligned=False)  # so that nothing is run before it is checked
        Scorer(header.channels, front, engine.centre, model, header.rate, rest=None)
        scores = [0.0] * score_count(model, engine.centre)
        if isinstance(model, Model) and not isinstance(model.head, SavedEstimator):
            scores = model.scores([np.eye(len(rows)) for rows in engine.centre.views]).tolist()
    if max(rows.max() for rows in engine.centre.views) >= front.channels + len(front.delayed):
        raise ValueError("its views do not match its channels")
    readout, has_rest = engine.readout, header.classes[-1] == REST
    blend = readout.blend
    extra_scores = len(blend.classes) * (len(blend.weights) - 1) if blend else 0
    if (
        readout.has_rest != has_rest
        or readout.commands + has_rest != len(header.classes)
        or len(scores) - extra_scores != len(header.classes)
    ):
        raise ValueError("its classes do not match its model")
    power = engine.centre.power_limits
    if not -math.inf < power.lowest < 0 < power.highest < math.inf:
        raise ValueError("its limits on power are not usable numbers")
    peaks = engine.rest_peaks
    if any(len(row) != readout.commands or not math.isfinite(sum(row)) for row in peaks):
        raise ValueError("its rest trials do not match its classes")
    probabilities = readout.probabilities(scores, scores)
    if not (math.isfinite(sum(probabilities)) and readout.evidence_s >= 0):
        raise ValueError("its readout is not made of usable numbers")


def cause_of(error: Exception) -> str:
    """A short description of why a file could not be parsed."""
    if isinstance(error, ValidationError):
        problem = error.errors()[0]
        return f"{'.'.join(map(str, problem['loc']))}: {problem['msg']}"
    if isinstance(error, KeyError):
        return f"it lacks {error}"
    return str(error)[:120] or type(error).__name__
