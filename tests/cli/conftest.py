import pytest

from bci_online.sources.simulation.save import save_session
from bci_online.sources.simulation.session import synthetic_recording


@pytest.fixture(scope="session")
def runs(tmp_path_factory):
    """Three short synthetic sessions of one person, as FIF files with left, right and rest."""
    paths = [tmp_path_factory.mktemp("runs") / f"run{seed}_raw.fif" for seed in range(3)]
    for seed, path in enumerate(paths):
        save_session(synthetic_recording(person=2, seed=seed, trials_per_class=6), path)
    return paths
