"""Synthetic calibrations for the report's tests."""

import pytest

from bci_online.calibration.procedure import calibrate_dataset
from bci_online.calibration.trials.dataset import build_dataset
from bci_online.decoding.settings import Settings
from bci_online.sources.simulation.session import synthetic_recording


@pytest.fixture(scope="session")
def outcome_of():
    def calibrate(recording, **settings):
        chosen = Settings(**{"method": "mdsm", "folds": 2, "hop_s": 0.25} | settings)
        return calibrate_dataset(build_dataset([recording], chosen))

    return calibrate


@pytest.fixture(scope="session")
def outcome(outcome_of):
    """Left, right and rest, on eight electrodes over the motor cortex."""
    return outcome_of(synthetic_recording(8, trials_per_class=12))
