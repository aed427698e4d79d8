"""A network in ONNX as a model's head. It can neither load code nor read another file."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_online.arrays import FloatArray
from bci_online.decoding.estimator_head import ScoringError, describe_error
from bci_online.errors import InputError, listing

LARGEST_NETWORK_BYTES = 100 * 2**20  # EEGNet has some 20 kB; the file is kept in the calibration
_STANDARD_DOMAINS = {"", "ai.onnx", "ai.onnx.ml"}
_ONLY_FATAL = 4  # onnxruntime's level of logging; what it would log, it also raises


@dataclass(frozen=True, eq=False)
class Network:
    """Takes (windows, channels, samples), and gives a score for each command class, then rest."""

    onnx: NDArray[np.int8]  # the file
    commands: int
    has_rest: bool

    @property
    def classes(self) -> int:
        return self.commands + self.has_rest

    @cached_property
    def session(self) -> Any:
        """Raises InputError if the network may not be run."""
        return open_network(self.onnx.tobytes(), "the calibration's network")

    def __call__(self, features: NDArray[Any]) -> FloatArray:
        windows, name = features, self.session.get_inputs()[0].name
        try:
            # One at a time, since many networks are exported with a batch of one.
            rows = [self.session.run(None, {name: window[None]})[0] for window in windows]
            log_odds = np.concatenate(rows, dtype=float)
        except Exception as error:  # onnxruntime's errors share no base class
            raise ScoringError(f"the network raised {describe_error(error)}") from error
        if log_odds.shape not in [(len(windows), self.commands + more) for more in (0, 1)]:
            raise ScoringError(
                f"the network gave scores of shape {np.shape(rows[0])} for one window, and not "
                f"(1, {self.commands}), or (1, {self.commands + 1}) with rest"
            )
        if not np.isfinite(log_odds).all():
            raise ScoringError("the network gave NaN or infinity")
        if log_odds.shape[1] >= self.classes:
            return log_odds[:, : self.classes]
        # It knows nothing of rest, so rest is whatever leaves it undecided between its classes.
        rest = log_odds.mean(axis=1) if self.commands > 1 else np.zeros(len(log_odds))
        return np.column_stack([log_odds, rest])

    def __reduce__(self) -> tuple[Any, ...]:
        return Network, (self.onnx, self.commands, self.has_rest)  # a session cannot be pickled


def open_network(content: bytes, description: str) -> Any:
    """An onnxruntime session on one thread. Raises InputError, which begins with `description`."""
    try:
        onnx, runtime = import_module("onnx"), import_module("onnxruntime")
    except ImportError as error:
        raise InputError(
            f"{description} needs onnxruntime. Install this package's extra `onnx`, or "
            "`pip install onnxruntime onnx`."
        ) from error
    options = runtime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = _ONLY_FATAL
    options.add_session_config_entry("session.load_model_format", "ONNX")
    try:
        _check_self_contained(onnx, onnx.ModelProto.FromString(content), description)
        session = runtime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
    except InputError:
        raise
    except Exception as error:  # protobuf and onnxruntime each fail in many ways on bad bytes
        raise InputError(
            f"{description} cannot be opened as ONNX ({describe_error(error)}). Export it again."
        ) from error
    inputs, outputs = session.get_inputs(), session.get_outputs()
    if (len(inputs), len(outputs)) != (1, 1):
        raise InputError(
            f"{description} has {len(inputs)} input(s) and {len(outputs)} output(s), and must "
            "have one of each: windows in, and their scores out."
        )
    if inputs[0].type != "tensor(float)":
        raise InputError(f"{description} takes {inputs[0].type}. Export it for float32.")
    return session


def _check_self_contained(onnx: Any, model: Any, description: str) -> None:
    parts = [*_messages_in(model)]
    tensors = (part for part in parts if isinstance(part, onnx.TensorProto))
    if any(tensor.external_data or tensor.data_location for tensor in tensors):
        raise InputError(
            f"{description} keeps its weights as external data, in another file. Export it as one "
            "file; in PyTorch, with external_data=False."
        )
    defined = {(function.domain, function.name) for function in model.functions}
    used = {(part.domain, part.op_type) for part in parts if isinstance(part, onnx.NodeProto)}
    if custom := sorted(".".join(op) for op in used - defined if op[0] not in _STANDARD_DOMAINS):
        raise InputError(
            f"{description} uses the custom operator {listing(custom)}, which would need code from "
            "elsewhere. Export it with ONNX's standard operators."
        )


def _messages_in(message: Any) -> Iterator[Any]:
    """Every protobuf message within, since a tensor may also lie in an attribute or a subgraph."""
    yield message
    for field, value in message.ListFields():
        if field.type == field.TYPE_MESSAGE:
            for part in [value] if hasattr(value, "ListFields") else value:
                yield from _messages_in(part)
