"""Saving a user's estimator with skops, and opening it only as far as the user trusts it.

Nothing that a file names is imported until every such name has been checked.
"""

import io
import json
import sys
import zipfile
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_online.arrays import FloatArray
from bci_online.decoding.estimator_head import (
    EstimatorHead,
    ScoringError,
    describe_error,
    printing_to_stderr,
)
from bci_online.decoding.settings import is_user_classifier
from bci_online.errors import InputError, listing
from bci_online.limits import MAX_CALIBRATION_BYTES

# Once anything is trusted, so are the classes of these libraries. Their functions are not.
_LIBRARIES = ("sklearn", "pyriemann")
_VETTED_BY_SKOPS = ("builtins", "collections", "numpy", "scipy", "_loss")
_PLAIN_TYPES = ("numpy.dtype",)


@dataclass(frozen=True, eq=False)
class SavedEstimator:
    """An estimator as it is saved."""

    skops: NDArray[np.int8]
    classes: int
    takes_windows: bool = False

    def __call__(self, features: FloatArray) -> FloatArray:
        raise ScoringError("the classifier has not been trusted")


def module_of(method: str) -> str:
    return method.partition(":")[0].strip()


def check_trusted(method: str, trust: Collection[str], file: object) -> None:
    """Raises InputError if a settings file names a method whose module is not trusted."""
    if is_user_classifier(method) and not _within(module_of(method), trust):
        raise _refusal(file, [module_of(method)])


def search_working_folder() -> None:
    """Let modules be imported from the working folder; last, so a stray file hides no library."""
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)


def save_estimator(head: EstimatorHead) -> SavedEstimator:
    import skops.io

    try:
        saved = skops.io.dumps(head.estimator)
    except Exception as error:  # whatever its parts raise
        raise InputError(f"skops cannot save the classifier ({describe_error(error)}).") from error
    named = (pair for pair in _names_in(saved) if not _within(pair[0], _VETTED_BY_SKOPS))
    if local := [name for module, name in named if not hasattr(sys.modules.get(module), name)]:
        raise InputError(
            f"the classifier could not be opened again, since it holds {local[0]}. "
            "Define its functions and classes by name, at the top level of a module."
        )
    return SavedEstimator(np.frombuffer(saved, dtype=np.int8), head.classes, head.takes_windows)


def load_estimator(
    head: SavedEstimator, method: str, trust: Collection[str], file: object
) -> EstimatorHead:
    """Raises InputError, naming what must be trusted, unless `trust` covers all that it runs."""
    saved = head.skops.tobytes()
    named = _names_in(saved)
    modules = {module for module, _ in named}
    if any(part.startswith("__") for module in modules for part in module.split(".")[1:]):
        raise ValueError("its classifier names a program, not a module")
    foreign = sorted(
        module for module in modules if not _within(module, (*_LIBRARIES, *_VETTED_BY_SKOPS))
    )
    if untrusted := [module for module in foreign if not _within(module, trust)]:
        raise _refusal(file, untrusted)
    sufficient = [
        module_of(method),
        *foreign,
        *(module for module in modules if _within(module, _LIBRARIES)),
    ]
    if not any(_within(module, trust) for module in sufficient):
        raise _refusal(file, sufficient[:1])

    import skops.io

    search_working_folder()
    unvetted = skops.io.get_untrusted_types(data=saved)
    places = (name.rpartition(".") for name in unvetted if name not in _PLAIN_TYPES)
    with printing_to_stderr():
        lacking_trust = {
            full
            for module, _, name in places
            if (full := _untrusted_name(module, name, trust, file))
        }
        if lacking_trust:
            raise _refusal(file, sorted(lacking_trust))
        return EstimatorHead(
            skops.io.loads(saved, trusted=unvetted), head.classes, head.takes_windows
        )


def _untrusted_name(module: str, name: str, trust: Collection[str], file: object) -> str | None:
    """The full name of this class or function if it is not trusted, or None if it is."""
    if (full_name := f"{module}.{name}") in trust:
        return None
    if not _within(module, (*trust, *_LIBRARIES)):
        return full_name
    try:
        found = getattr(import_module(module), name)
    except (Exception, SystemExit) as error:  # whatever the module raises
        raise InputError(
            f"{file} needs {name} from the module {module} ({describe_error(error)}). Install the "
            "module, or put it in this folder or on PYTHONPATH."
        ) from error
    # The module may merely have imported it, so trust is judged by where it was defined.
    home = str(getattr(found, "__module__", module))
    defined_as = f"{home}.{getattr(found, '__name__', name)}"
    is_allowed = _within(home, trust) or (isinstance(found, type) and _within(home, _LIBRARIES))
    return None if is_allowed or defined_as in trust else defined_as


def _names_in(saved: bytes) -> set[tuple[str, str]]:
    """The module and the name of every class and function."""

    def walk(node: Any) -> Iterator[tuple[str, str]]:
        if isinstance(node, dict) and isinstance(node.get("__module__"), str):
            yield node["__module__"], str(node.get("__class__"))
        if isinstance(node, dict | list):
            for part in node.values() if isinstance(node, dict) else node:
                yield from walk(part)

    with zipfile.ZipFile(io.BytesIO(saved)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_CALIBRATION_BYTES:
            raise ValueError("its classifier is too large")
        return set(walk(json.loads(archive.read("schema.json"))))


def _within(module: str, packages: Collection[str]) -> bool:
    return any(module == package or module.startswith(f"{package}.") for package in packages)


def _refusal(file: object, modules: Collection[str]) -> InputError:
    flags = " ".join(f"--trust {module}" for module in modules)
    return InputError(
        f"{file} would import and run code from {listing(modules)}.",
        f"If you know where the file came from, and trust that code, give {flags}.",
    )
