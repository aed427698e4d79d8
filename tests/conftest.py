"""Keeps LSL on loopback for every test process, and finds the real data where there is any."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from bci_online.transport.loopback import confine_lsl

for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ[variable] = "1"

_lsl_folder = tempfile.mkdtemp(prefix="bci-online-tests-")
atexit.register(shutil.rmtree, _lsl_folder, ignore_errors=True)
confine_lsl(Path(_lsl_folder))

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


# These wait on real-time streams or a browser, or make many calibrations. The longest come first.
SLOW = [
    "session/test_faults",
    "session/test_steps",
    "session/test_therapy",
    "session/test_random_runs",
    "session/test_real_signal",
    "session/test_pairs",
    "test_walkthroughs",
    "live/",
    "comparing/test_own",
    "comparing/test_ranking",
    "calibration/test_real",
    "web/test_whole",
    "web/test_page",
    "test_docs",
    "test_examples",
    "test_containers",
    "comparing/test_cohort",
    "cli/",
    "calibration/test_one_class",
    "decoding/test_quality",
    "recordings/test_samples",
    "recordings/test_formats_agree",
    "session/test_learning",
    "session/test_access",
    "demo/",
    "decoding/test_real",
    "decoding/test_recentring",
    "calibration/test_population",
    "calibration/report/test_page",
    "cues/test_recorder",
    "sources/",
    "methods/test_graz",
]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Marks the slow tests, and starts with them so that the workers end together."""

    def place(item):
        name = item.nodeid.removeprefix("tests/")
        return next((at for at, own in enumerate(SLOW) if name.startswith(own)), len(SLOW))

    items.sort(key=place)
    for item in items:
        if place(item) < len(SLOW):
            item.add_marker("slow")


@pytest.fixture(scope="session")
def real_data():
    """`real_data("data/eegmmidb")` is that path under $BCI_ONLINE_DATA, or skips the test."""
    root = Path(os.environ.get("BCI_ONLINE_DATA", Path(__file__).parents[2] / "shared"))

    def find(relative):
        if not (root / relative).exists():
            pytest.skip(f"no real data: set BCI_ONLINE_DATA to a folder that holds {relative}")
        return root / relative

    return find


@pytest.fixture(scope="session")
def epoc_calibration():
    """The default method on a synthetic Epoc+ session of left, right and rest."""
    from bci_online import calibrate
    from bci_online.sources.simulation.session import synthetic_recording

    return calibrate(synthetic_recording(person=2), folds=3)


@pytest.fixture(scope="session")
def epoc_session():
    """A later session of the same synthetic person."""
    from bci_online.sources.simulation.session import synthetic_recording

    return synthetic_recording(person=2, seed=1, trials_per_class=8)
