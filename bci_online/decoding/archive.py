"""Converts a fitted engine to and from a JSON tree and named arrays, with nothing pickled.

The kinds below and their field names are the file format. Add to them freely. To rename a field,
keep its old name in `_SAVED_FIELD_NAMES`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_online.arrays import FloatArray
from bci_online.decoding import heads
from bci_online.decoding.estimator_head import EstimatorHead
from bci_online.decoding.model import FilterBank, Model
from bci_online.decoding.network import Network
from bci_online.decoding.power import PowerLimits
from bci_online.decoding.quality import QualityLimits
from bci_online.decoding.readout import Blend, Readout
from bci_online.decoding.reference import Centre
from bci_online.decoding.trust import SavedEstimator, save_estimator
from bci_online.decoding.window_model import WindowModel
from bci_online.decoding.windows import FrontEnd


@dataclass(frozen=True, eq=False)
class ClassMeans:
    """What a population keeps of one person, as covariances of their EEG channels."""

    covariances: FloatArray  # (command classes, channels, channels)
    signature: FloatArray  # (channels, channels); recognises the person's other recordings


@dataclass(frozen=True, eq=False)
class Engine:
    """All that a calibration has learned."""

    front: FrontEnd
    centre: Centre
    model: Model | WindowModel
    readout: Readout
    class_means: ClassMeans | None = None  # not in format 1, nor without cues
    # The highest evidence of an attempt in each held-out rest trial, for each command class.
    rest_peaks: tuple[tuple[float, ...], ...] = ()  # from format 4

    def with_head(self, head: heads.Head) -> "Engine":
        return replace(self, model=replace(self.model, head=head))


def score_count(model: Model | WindowModel, centre: Centre) -> int:
    """How many scores it gives a window, found without running anybody's classifier."""
    if isinstance(model.head, EstimatorHead | SavedEstimator | Network):
        return model.head.classes
    return len(model.scores(centre.means))


_KINDS: dict[str, type[Any]] = {
    "engine": Engine,
    "front_end": FrontEnd,
    "quality_limits": QualityLimits,
    "centre": Centre,
    "power_limits": PowerLimits,
    "model": Model,
    "window_model": WindowModel,
    "network": Network,
    "filter_bank": FilterBank,
    "readout": Readout,
    "blend": Blend,
    "portrait": ClassMeans,
    "linear": heads.Linear,
    "radial": heads.RbfSvm,
    "side_by_side": heads.ConcatenatedHeads,
    "advised": heads.PairwiseVoteWithExtras,
    "vote": heads.PairwiseVote,
    "hidden_layer": heads.ExtremeLearningMachine,
    "geodesic_means": heads.GeodesicFilterMdm,
    "kernel_discriminant": heads.KernelDiscriminant,
    "neighbours": heads.NearestNeighbours,
    "tree": heads.DecisionTree,
    "skops": SavedEstimator,
}
_NAMES = {kind: name for name, kind in _KINDS.items()}
# The fields that a file calls something else.
_SAVED_FIELD_NAMES: dict[tuple[type, str], str] = {
    (Engine, "class_means"): "portrait",
    (ClassMeans, "covariances"): "class_means",
}


def _saved_names(kind: type) -> dict[str, str]:
    """Maps each field's name in a file to its name in the class."""
    names = (field.name for field in fields(kind))
    return {_SAVED_FIELD_NAMES.get((kind, name), name): name for name in names}


def pack(part: Any, path: str, arrays: dict[str, NDArray[Any]]) -> Any:
    """The JSON tree for `part`. Its arrays go into `arrays`, named by their path."""
    if isinstance(part, EstimatorHead):
        part = save_estimator(part)
    if isinstance(part, np.ndarray):
        arrays[path] = part
        return {"array": path}
    if isinstance(part, tuple):
        return [pack(item, f"{path}.{index}", arrays) for index, item in enumerate(part)]
    if type(part) not in _NAMES:
        return part
    packed = {
        saved_name: pack(getattr(part, name), f"{path}.{saved_name}", arrays)
        for saved_name, name in _saved_names(type(part)).items()
    }
    return {"kind": _NAMES[type(part)], **packed}


def unpack(tree: Any, arrays: Mapping[str, NDArray[Any]]) -> Any:
    """The inverse of `pack`."""
    if isinstance(tree, list):
        return tuple(unpack(item, arrays) for item in tree)
    if not isinstance(tree, dict):
        return tree
    if "array" in tree:
        array = arrays[tree["array"]]
        if array.dtype.kind not in "fi" or not np.isfinite(array).all():
            raise ValueError(f"{tree['array']} is not an array of finite numbers")
        return array
    kind = _KINDS[tree["kind"]]
    names = _saved_names(kind)
    saved = {name: value for name, value in tree.items() if name != "kind"}
    return kind(**{names.get(name, name): unpack(value, arrays) for name, value in saved.items()})
