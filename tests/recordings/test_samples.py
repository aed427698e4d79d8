"""Sample files in other programs' layouts, each against the reading that its folder expects."""

import json
import re
from collections import Counter

import pytest

from bci_online import calibrate
from bci_online.errors import InputError
from bci_online.recordings.summary import summarise
from tests.recordings.writers import notices, read

ONSET_TOLERANCE_S = 0.03


def check(path, expected):
    flags = expected.get("flags", [])
    options = {
        flag[2:]: float(value) if flag == "--rate" else path.with_name(value)
        for flag, value in zip(flags[::2], flags[1::2], strict=True)
    }
    says = re.compile(expected.get("says", ""), re.IGNORECASE)
    try:
        recording = read(path, **options)
    except InputError as error:
        assert "refuse" in expected or "or_refuse" in expected, error
        cause = str(error).removeprefix(f"cannot read {path}")
        assert says.search(cause), cause
        assert "_stub" not in path.name or "damaged" not in cause, cause
        return
    if "refuse" in expected:
        assert "says" in expected and says.search(notices(recording)), "not refused"
        return
    summary = summarise(recording)
    assert summary["rate"] == expected["rate"]
    assert [name.removeprefix("RAW_") for name in summary["channels"]] == expected["channels"]
    assert summary["median_rms_uv"] == pytest.approx(expected["median_rms_uv"], rel=0.1)
    assert summary["breaks"] <= expected.get("breaks", summary["breaks"])
    assert "cut off" not in notices(recording)
    if expected.get("loose"):
        assert summary["samples"] >= expected["samples"]
        assert len(recording.cues) >= len(expected["onsets"])
        return
    assert summary["samples"] == expected["samples"]
    if "any names" in expected.get("note", ""):
        assert sorted(summary["cues"].values()) == sorted(expected["cues"].values())
    else:
        assert summary["cues"] == expected["cues"]
    if "trials" in expected:
        flags = dict(zip(*[iter(expected["calibrate"])] * 2, strict=True))
        cues = path.with_name(flags["--cues"]) if "--cues" in flags else None
        made = calibrate(read(path, cues=cues), flags["--events"], hop=0.5)
        assert made.header.scores.trials == expected["trials"]
        assert "--trial" in made.header.warnings[0]
    if (onsets := expected.get("onsets")) and "any order" not in expected.get("note", ""):
        times, names = zip(*onsets, strict=True)
        assert [cue.onset_s for cue in recording.cues] == pytest.approx(
            times, abs=ONSET_TOLERANCE_S
        )
        pairs = Counter(zip(names, (cue.name for cue in recording.cues), strict=True))
        assert len(pairs) == len(set(names)), pairs


@pytest.mark.parametrize("folder", ["samples", "samples/field", "samples/trials"])
def test_every_sample_is_read_as_expected(real_data, folder):
    root, failures = real_data(folder), []
    for name, expected in json.loads((root / "expected.json").read_text("utf-8")).items():
        try:
            check(root / name, expected)
        except AssertionError as error:
            failures.append(f"{name}: {str(error).splitlines()[0]}")
    assert not failures, "\n".join(failures)


def test_every_sample_about_channels_is_read_as_expected(real_data):
    root = real_data("samples/channels")
    for name, expected in json.loads((root / "expected.json").read_text("utf-8")).items():
        rate = float(expected["flags"][1]) if "flags" in expected else None
        recording = read(root / name, rate=rate)
        found = {
            "channels": len(recording.channels),
            "classes": len(recording.events),
            "rate": recording.rate,
        }
        assert found == {key: expected.get(key, value) for key, value in found.items()}, name
        assert re.search(expected.get("says", ""), notices(recording)), name
