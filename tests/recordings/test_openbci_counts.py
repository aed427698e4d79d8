"""A Cyton's raw counts: on its SD card, and saved as numbers with no unit."""

import numpy as np
import pytest

from tests.recordings.writers import noise, notices, read, refusal

UV_PER_COUNT = 0.022351744  # from OpenBCI's description of the data format
FOOTER = "%Total time mS:\n000493E0\n%Over:\n00000001\n%block, uS\n00000012,00000A00\n"


def counts(channels=8):
    return np.rint(noise(4, channels, 250) / UV_PER_COUNT).astype(int)


def card_rows(values):
    return [
        ",".join([f"{at % 256:02X}", *(f"{value & 0xFFFFFF:06X}" for value in row)])
        + ",0010,FFF0,1F40" * (at % 10 == 0)
        + "\n"
        for at, row in enumerate(values.tolist())
    ]


def card(tmp_path, rows, unwritten=b""):
    (path := tmp_path / "OBCI_3A.TXT").write_bytes("".join(rows).encode() + unwritten * 5000)
    return path


@pytest.mark.parametrize(("channels", "unwritten"), [(8, b"\0"), (16, b"\xff")])
def test_an_sd_card_is_read_in_microvolts(tmp_path, channels, unwritten):
    rows = ["%STOP AT\n", "0000A1B2\n", *card_rows(counts(channels)), "%START AT\n", "0000FFFF\n"]
    recording = read(card(tmp_path, rows, unwritten))
    np.testing.assert_allclose(recording.samples, noise(4, channels, 250), atol=0.02)
    assert (recording.rate, recording.breaks) == (250, ())
    assert "SD card" in notices(recording) and "damaged" not in notices(recording)


@pytest.mark.parametrize(("stated", "rate"), [("", 250), ("\n%SamplingFreq:\n003E8\n", 1000)])
def test_the_footer_ends_the_signal_and_may_state_the_rate(tmp_path, stated, rate):
    rows = card_rows(counts())
    recording = read(card(tmp_path, [*rows, stated, FOOTER, *rows]))
    assert (recording.rate, len(recording.samples)) == (rate, len(rows))


def test_pauses_lost_samples_and_damaged_lines_are_breaks(tmp_path):
    rows = card_rows(counts())
    rows[700] = rows[700][:20] + "\n"
    del rows[400:403]
    rows[100:100] = ["%START AT\n", "0000A1B2\n"]
    recording = read(card(tmp_path, rows), rate=500, channel_names=("C3", "", "C4"))
    assert (recording.rate, recording.channels) == (500, ("C3", "C4"))
    assert recording.breaks == (100, 400, 697)
    assert "1 line(s) are damaged" in notices(recording)


@pytest.mark.parametrize("gain", [0.2, 1, 5])
def test_counts_do_not_pass_for_microvolts(tmp_path, gain):
    np.save(path := tmp_path / "a.npy", np.rint(gain * counts()))
    assert "--unit cyton" in notices(read(path, rate=250))


@pytest.mark.parametrize("unit", ["cyton", "0.02235uV", "22,35 nV", "2.235e-8V"])
def test_the_size_of_a_count_can_be_given(tmp_path, unit):
    np.save(path := tmp_path / "a.npy", counts())
    recording = read(path, rate=250, unit=unit)
    np.testing.assert_allclose(recording.samples, noise(4, 8, 250), atol=0.02)
    assert not recording.notices


@pytest.mark.parametrize("unit", ["0.1", "0uV", "2 kg", "1e999V"])
def test_a_size_that_is_no_voltage_is_refused(tmp_path, unit):
    assert "no voltage above zero" in refusal(tmp_path / "a.npy", unit=unit)
