"""Frozen parts to and from a JSON tree with named arrays, with nothing pickled.

The kinds below and their field names are the file format: add to them, and rename one only
with a migration.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_online.arrays import FloatArray
from bci_online.decoding import heads
from bci_online.decoding.model import FilterBank, Model
from bci_online.decoding.network import Network
from bci_online.decoding.own import Own
from bci_online.decoding.power import PowerLimits
from bci_online.decoding.quality import QualityLimits
from bci_online.decoding.readout import Blend, Readout
from bci_online.decoding.reference import Centre
from bci_online.decoding.trust import Sealed, seal
from bci_online.decoding.window_model import WindowModel
from bci_online.decoding.windows import FrontEnd


@dataclass(frozen=True, eq=False)
class Portrait:
    """What a population keeps of one person, as covariances of their EEG channels."""

    class_means: FloatArray  # one for each command class
    signature: FloatArray  # by which their other recordings are known


@dataclass(frozen=True, eq=False)
class Engine:
    """All that a calibration has learned."""

    front: FrontEnd
    centre: Centre
    model: Model | WindowModel
    readout: Readout
    portrait: Portrait | None = None  # not in format 1, nor without cues
    # The highest evidence of an attempt in each held-out rest trial, for each command class.
    rest_peaks: tuple[tuple[float, ...], ...] = ()  # from format 4

    def with_head(self, head: heads.Head) -> "Engine":
        return replace(self, model=replace(self.model, head=head))


def score_count(model: Model | WindowModel, centre: Centre) -> int:
    """How many scores it gives a window, found without running anybody's classifier."""
    if isinstance(model.head, Own | Sealed | Network):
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
    "portrait": Portrait,
    "linear": heads.Linear,
    "radial": heads.Radial,
    "side_by_side": heads.SideBySide,
    "advised": heads.Advised,
    "vote": heads.Vote,
    "hidden_layer": heads.HiddenLayer,
    "geodesic_means": heads.GeodesicMeans,
    "kernel_discriminant": heads.KernelDiscriminant,
    "neighbours": heads.Neighbours,
    "tree": heads.Tree,
    "skops": Sealed,
}
_NAMES = {kind: name for name, kind in _KINDS.items()}


def pack(part: Any, path: str, arrays: dict[str, NDArray[Any]]) -> Any:
    """The JSON tree for `part`. Its arrays go into `arrays`, named by their path."""
    if isinstance(part, Own):
        part = seal(part)
    if isinstance(part, np.ndarray):
        arrays[path] = part
        return {"array": path}
    if isinstance(part, tuple):
        return [pack(item, f"{path}.{index}", arrays) for index, item in enumerate(part)]
    if type(part) not in _NAMES:
        return part
    names = [field.name for field in fields(part)]
    packed = {name: pack(getattr(part, name), f"{path}.{name}", arrays) for name in names}
    return {"kind": _NAMES[type(part)], **packed}


def unpack(tree: Any, arrays: Mapping[str, NDArray[Any]]) -> Any:
    if isinstance(tree, list):
        return tuple(unpack(item, arrays) for item in tree)
    if not isinstance(tree, dict):
        return tree
    if "array" in tree:
        array = arrays[tree["array"]]
        if array.dtype.kind not in "fi" or not np.isfinite(array).all():
            raise ValueError(f"{tree['array']} is not an array of finite numbers")
        return array
    values = {name: unpack(value, arrays) for name, value in tree.items() if name != "kind"}
    return _KINDS[tree["kind"]](**values)
