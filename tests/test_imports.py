import ast
import subprocess
import sys
from pathlib import Path

import pytest

import bci_online

PACKAGE = Path(bci_online.__file__).parent
# Besides these, any package may import `eeg` and the top-level modules, and `cli` anything.
MAY_IMPORT = {
    "eeg": set(),
    "decoding": set(),
    "methods": {"decoding"},
    "recordings": set(),
    "calibration": {"decoding", "methods", "recordings"},
    "transport": set(),
    "headset": {"transport"},
    "cues": {"headset", "recordings", "transport"},
    "live": {"cues", "decoding", "headset", "recordings", "transport"},
    "devices": set(),
    "export": {"calibration", "recordings", "session"},
    "web": {"cues", "transport"},
    "sources": {"cues", "headset", "recordings", "transport"},
    "session": {
        "calibration",
        "cues",
        "decoding",
        "devices",
        "headset",
        "live",
        "recordings",
        "transport",
        "web",
    },
    "demo": {
        "calibration",
        "cues",
        "decoding",
        "headset",
        "live",
        "session",
        "sources",
        "transport",
    },
}
PACKAGES = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}


def imported(paths):
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)


def imported_packages(paths):
    return {name[1] for name in imported(paths) if name[0] == "bci_online"} & PACKAGES


@pytest.mark.parametrize("package", sorted(PACKAGES - {"cli"}))
def test_imports_point_one_way(package):
    assert imported_packages((PACKAGE / package).rglob("*.py")) <= {
        package,
        "eeg",
        *MAY_IMPORT[package],
    }


def test_top_level_modules_import_no_package():
    assert not imported_packages(
        path for path in PACKAGE.glob("*.py") if not path.stem.endswith("__")
    )


def test_the_rules_of_a_signal_need_only_numpy():
    libraries = {name[0] for name in imported((PACKAGE / "eeg").glob("*.py"))}
    assert libraries - set(sys.stdlib_module_names) == {"bci_online", "numpy"}


def test_the_engine_needs_only_numpy_and_pydantic_and_skops_for_a_users_classifier():
    libraries = {name[0] for name in imported((PACKAGE / "decoding").glob("*.py"))}
    assert libraries - set(sys.stdlib_module_names) == {"bci_online", "numpy", "pydantic", "skops"}


@pytest.mark.parametrize(
    ("statement", "absent"),
    [
        ("from bci_online import Controller, Subscriber", "numpy pylsl"),
        ("from bci_online import Calibration, Decoder", "scipy sklearn skops mne pyriemann pylsl"),
        ("from bci_online import calibrate", "sklearn pyriemann matplotlib pylsl"),
        ("from bci_online.cli.main import group; group(['-h'], standalone_mode=False)", "numpy"),
    ],
)
def test_light_uses_load_nothing_heavy(statement, absent):
    check = (
        f"{statement}; import sys; sys.exit(sorted({set(absent.split())} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", check], capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr


def test_every_public_name_exists():
    assert all(callable(getattr(bci_online, name)) for name in bci_online.__all__)
    assert not hasattr(bci_online, "Recording")
