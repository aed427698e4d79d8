"""Live motor-imagery decoding. What `__all__` lists is public; every module is internal."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bci_online._version import __version__ as __version__

if TYPE_CHECKING:
    from bci_online.calibration.calibrate import calibrate
    from bci_online.calibration.epochs_classifier import EpochsClassifier
    from bci_online.calibration.training_windows import training_windows
    from bci_online.decoding.calibration import Calibration
    from bci_online.decoding.decoder import Decoder
    from bci_online.errors import InputError
    from bci_online.methods.estimators import make_classifier
    from bci_online.transport.controller import Controller
    from bci_online.transport.subscriber import Subscriber

__all__ = [
    "Calibration",
    "Controller",
    "Decoder",
    "EpochsClassifier",
    "InputError",
    "Subscriber",
    "calibrate",
    "make_classifier",
    "training_windows",
]

# Loaded on first use, so that control software importing Subscriber never pays for NumPy.
_HOMES = {
    "Calibration": "decoding.calibration",
    "Controller": "transport.controller",
    "Decoder": "decoding.decoder",
    "EpochsClassifier": "calibration.epochs_classifier",
    "InputError": "errors",
    "Subscriber": "transport.subscriber",
    "calibrate": "calibration.calibrate",
    "make_classifier": "methods.estimators",
    "training_windows": "calibration.training_windows",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
