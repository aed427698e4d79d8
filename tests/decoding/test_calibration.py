import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_online import Calibration, Decoder, InputError
from bci_online.decoding import calibration as calibration_file
from tests.signals import decode, timeless, topic

FORMAT_1 = Path(__file__).parent / "format1"
KEPT = sorted(Path(__file__).parent.glob("format?/*.npz"))


@pytest.fixture(scope="module")
def saved(epoc_calibration, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "p01.npz"
    epoc_calibration.save(path)
    return path


def rewritten(saved, path, change=lambda header: None, **arrays):
    with np.load(saved) as archive:
        contents = dict(archive)
    header = json.loads(contents["header"].item())
    change(header)
    np.savez(path, **contents | {"header": np.array(json.dumps(header).encode())} | arrays)
    return path


def test_save_and_load_change_nothing(epoc_calibration, epoc_session, saved):
    loaded, samples = Calibration.load(saved), epoc_session.samples[:3000]
    assert loaded.summary() == epoc_calibration.summary()
    assert timeless(decode(loaded, samples)) == timeless(decode(epoc_calibration, samples))
    assert [path.name for path in saved.parent.iterdir()] == ["p01.npz"]


@pytest.mark.parametrize("path", KEPT, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_files_of_each_format_still_give_their_output(path):
    """These files and figures are from the releases. Never regenerate them."""
    expected = json.loads((path.parent / "expected.json").read_text())[path.stem]
    calibration, samples = Calibration.load(path), np.load(FORMAT_1 / "synthetic_signal.npy")
    fixed = topic(decode(calibration, samples, adapt=False), "prediction")[::20]
    actual = [list(m.probabilities.values()) for m in fixed]
    np.testing.assert_allclose(actual, expected["with_a_fixed_reference"], atol=1e-4)
    # Today's policy drops a command that follows another without a pause, and adds none.
    commands, released = topic(decode(calibration, samples), "command"), expected["commands"]
    assert len(commands) >= len(released) - 1
    for m in commands:
        assert any(m.label == label and abs(m.sample - at) <= 64 for at, label in released)


@pytest.mark.parametrize(
    ("method", "released"),
    [
        ("ensemble", [0.00014, 0.06085, 0.93902]),
        ("csp-svm", [0.0582, 0.15392, 0.78788]),
        ("ssdt-fgmdm", [0.02565, 0.16002, 0.81433]),
    ],
)
def test_a_released_file_that_holds_one_of_our_estimators_still_opens(method, released):
    """skops has saved the names of our classes in these, which came from `make_classifier`."""
    folder = Path(__file__).parent / "estimators_of_format3"
    calibration = Calibration.load(folder / f"{method}.npz", trust=["bci_online"])
    last = Decoder(calibration).push(np.load(folder / "synthetic_signal.npy"))[-1]
    assert list(last.probabilities.values()) == pytest.approx(released, abs=1e-4)


@pytest.mark.parametrize("path", sorted(FORMAT_1.glob("*.npz")), ids=lambda path: path.stem)
def test_files_of_format_1_tell_their_classes_apart_as_in_the_first_release(path):
    """The command policy has no part in these figures, which the first release computed."""
    expected = json.loads((FORMAT_1 / "left_share.json").read_text())[path.stem]
    samples = np.load(FORMAT_1 / "synthetic_signal.npy")
    actual = topic(decode(Calibration.load(path), samples, adapt=False), "prediction")[::20]
    shares = [m.probabilities["left"] / (1 - m.probabilities["rest"]) for m in actual]
    np.testing.assert_allclose(shares, expected, atol=1e-4)


@settings(max_examples=150)
@given(place=st.floats(0, 1, exclude_max=True), byte=st.integers(0, 255), truncate=st.booleans())
def test_damage_gives_the_right_result_or_a_clear_error(
    epoc_calibration, epoc_session, saved, tmp_path, place, byte, truncate
):
    content, samples = bytearray(saved.read_bytes()), epoc_session.samples[:300]
    at = int(place * len(content))
    content[at:] = b"" if truncate else bytes([byte]) + content[at + 1 :]
    path = tmp_path / "damaged.npz"
    path.write_bytes(content)
    try:
        loaded = Calibration.load(path)
    except InputError as error:
        assert "damaged.npz" in str(error)
    else:
        assert timeless(decode(loaded, samples)) == timeless(decode(epoc_calibration, samples))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda header: header.update(format=5), "newer"),
        (lambda header: header.update(rate=-1), "rate"),
        (lambda header: header.update(rate=20), "damaged"),
        (lambda header: header["channels"].pop(), "channels"),
        (lambda header: header["classes"].insert(0, "feet"), "classes"),
        (lambda header: header["engine"]["model"].update(kind="eval"), "damaged"),
    ],
)
def test_a_header_that_does_not_fit_is_refused(saved, tmp_path, change, cause):
    with pytest.raises(InputError, match=rf"edited\.npz.*{cause}"):
        Calibration.load(rewritten(saved, tmp_path / "edited.npz", change))


def test_pickled_content_is_never_loaded(saved, tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "sprung",)

    with pytest.raises(InputError, match="damaged"):
        Calibration.load(rewritten(saved, tmp_path / "p.npz", extra=np.array([Trap()])))
    assert not (tmp_path / "sprung").exists()


def test_a_file_that_unpacks_too_large_is_refused(saved, monkeypatch):
    monkeypatch.setattr(calibration_file, "MAX_CALIBRATION_BYTES", 1000)
    with pytest.raises(InputError, match="limit"):
        Calibration.load(saved)


def test_a_failed_save_keeps_the_earlier_file(epoc_calibration, tmp_path, monkeypatch):
    def full_disk(file, **_):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    path = tmp_path / "p01.npz"
    path.write_bytes(b"earlier")
    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(InputError, match="No space"):
        epoc_calibration.save(path)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"earlier"]


@pytest.mark.parametrize(
    ("name", "cause"),
    [("p01.xdf", "is a recording"), ("p01.html", "is a report"), ("p01.npz", "Did you mean")],
)
def test_a_file_of_another_kind_is_not_called_damaged(saved, tmp_path, monkeypatch, name, cause):
    monkeypatch.chdir(tmp_path)
    Path("calibrations").mkdir()
    for path in ("p01.xdf", "p01.html", "calibrations/p01.npz"):
        Path(path).write_text("anything")
    with pytest.raises(InputError, match=cause):
        Calibration.load(name)
