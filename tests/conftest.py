"""Keeps LSL on loopback for every test process, and finds the real data where there is any."""

import atexit
import os
import shutil
import tempfile
import time
from contextlib import ExitStack, suppress
from itertools import chain
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from bci_online.live.memory import collect_less_often
from bci_online.transport.loopback import confine_lsl

for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ[variable] = "1"
os.environ["LOKY_MAX_CPU_COUNT"] = "1"  # the tests already fill the cores; --jobs overrides it
collect_less_often()

# A session files its recordings by the local date, so the tests run where it is now about noon.
if hasattr(time, "tzset"):
    os.environ["TZ"] = f"NOON{time.gmtime().tm_hour - 12:+d}"
    time.tzset()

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


# The slow tests, longest first. Those of one lane run in turn: two sessions at once starve each
# other, while tests that only compute fill the time that the others spend waiting for a stream.
LANES = {
    "sessions": (
        "session/test_steps",
        "session/test_faults",
        "session/test_therapy",
        "session/test_modes_in_the_browser",
        "session/test_random_runs",
        "session/test_real_signal",
        "session/test_pairs",
    ),
    "fits": (
        "comparing/test_ranking",
        "comparing/test_cohort",
        "calibration/test_real",
        "calibration/test_population",
        "calibration/test_one_class",
        "calibration/report/test_page",
        "session/test_learning",
    ),
}
STREAMS = (
    "test_walkthroughs",
    "test_docs",
    "comparing/test_own",
    "comparing/test_window_models",
    "live/",
    "web/test_whole",
    "web/test_page",
    "session/test_access",
    "session/test_serve",
    "test_examples",
    "test_containers",
    "demo/",
    "game/test_whole_path",
    "game/test_advice",
    "cues/test_recorder",
    "sources/",
)
LAST_FITS = (
    "decoding/test_recentring",
    "decoding/test_real",
    "decoding/test_quality",
    "decoding/test_episodes",
    "calibration/test_muscle",
    "calibration/test_calibrate",
    "calibration/test_trial_count",
    "comparing/test_epochs",
    "cli/",
    "recordings/test_samples",
    "recordings/test_formats_agree",
    "methods/test_graz",
    "devices/test_sketch",
)
SLOW = [*chain(*LANES.values()), *STREAMS, *LAST_FITS]


def file_of(item):
    return item.nodeid.removeprefix("tests/").partition("::")[0]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Marks the slow tests, and starts with them so that the workers end together."""

    def place(item):
        return next(
            (index for index, prefix in enumerate(SLOW) if file_of(item).startswith(prefix)),
            len(SLOW),
        )

    items.sort(key=place)
    for item in items:
        lanes = (lane for lane, prefix in LANES.items() if file_of(item).startswith(prefix))
        item.add_marker(pytest.mark.xdist_group(next(lanes, Path(file_of(item)).stem)))
        if place(item) < len(SLOW):
            item.add_marker("slow")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Streams go ahead of fits where that is allowed, since a starved service skips signal."""
    with ExitStack() as stack:
        if hasattr(os, "nice") and file_of(item).startswith((*LANES["sessions"], *STREAMS)):
            # The soak judges its samples' age, so it must also go ahead of the other streams.
            steps = 15 if file_of(item) == "live/test_soak.py" else 5
            with suppress(PermissionError):
                os.nice(-steps)
                stack.callback(os.nice, steps)
        return (yield)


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
