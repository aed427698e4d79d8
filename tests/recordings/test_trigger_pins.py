"""A button on a spare pin of the trigger port."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from bci_online.cli.inspect import command as inspect
from tests.recordings import writers
from tests.recordings.writers import NAMES, RATE, cue_list, noise, notices, read, refusal

CODES = (1, 2, 2, 1, 2, 1)
TIMES_S = np.arange(32 * RATE) / RATE
PRESSES_S = ((5.5, 7), (15.5, 17), (22, 22.25))  # over two cues' onsets, and a second after one


def port(length_s, button):
    def during(start_s, stop_s):
        return (start_s <= TIMES_S) & (stop_s > TIMES_S)

    cues = sum(code * during(1 + 5 * at, 1 + 5 * at + length_s) for at, code in enumerate(CODES))
    return cues + button * sum(during(*press_s) for press_s in PRESSES_S)


def saved(tmp_path, ending, codes):
    path, samples = tmp_path / f"a.{ending}", noise(32)
    if ending == "csv":
        columns = {"Time": TIMES_S, **writers.eeg_columns(samples), "Trigger": codes}
        return writers.write(path, writers.table_text(columns))
    stream = writers.eeg_stream(np.c_[samples, codes], names=(*NAMES, "Trigger"))
    return writers.write_xdf(path, stream)


def marked(names):
    cues = [(1 + 2 * at, 0, str(name)) for at, name in enumerate(names)]
    return writers.raw_array(noise(2 * len(names) + 2), cues=cues)


@pytest.mark.parametrize("ending", ["csv", "xdf"])
@pytest.mark.parametrize(
    ("length_s", "button", "mask"), [(0.05, 128, 127), (3, 128, 127), (0.05, 4, 3)]
)
def test_the_hinted_mask_gives_the_cues_back(tmp_path, ending, length_s, button, mask):
    path = saved(tmp_path, ending, port(length_s, button))
    assert f"--trigger-mask {mask}." in notices(read(path))
    recording = read(path, trigger_mask=mask)
    expected = tuple((1 + 5 * at, int(length_s), str(code)) for at, code in enumerate(CODES))
    assert cue_list(recording) == expected
    assert not recording.notices


def test_markers_keep_their_spelling_and_words_stay():
    source = marked(["S  1", "S129", "S  2", "start", "S130", "S  1"])
    assert "1 and 129, and 2 and 130 differ only in trigger pin 8" in notices(read(source))
    names = [cue.name for cue in read(source, trigger_mask=127).cues]
    assert names == ["S  1", "S  1", "S  2", "start", "S  2", "S  1"]


@pytest.mark.parametrize(
    "codes",
    [
        [*range(1, 40)],
        [768, 769, 781, 768, 770, 781, 1023, 32766, 800],
        [1, 129, 2, 130, 1, 129],  # each cue's end
        [1, 2, 3, 99, 1, 2, 3, 99, 10, 11, 12, 255],
    ],
)
def test_ordinary_codes_get_no_hint(codes):
    assert "--trigger-mask" not in notices(read(marked(codes)))


def test_a_mask_that_cannot_work_is_refused():
    assert "leaves none of its codes (1 and 2)" in refusal(marked([1, 2]), trigger_mask=128)
    assert "none of its cues is a number" in refusal(marked(["left"]), trigger_mask=127)
    assert "above 0" in refusal(marked([1, 2]), trigger_mask=0)


def test_the_flag_takes_hexadecimal(tmp_path):
    words = [str(saved(tmp_path, "xdf", port(0.05, 128))), "--json", "--trigger-mask"]
    shown, refused = (CliRunner().invoke(inspect, [*words, mask]) for mask in ("0x7F", "pin8"))
    assert json.loads(shown.stdout)["cues"] == {"1": 3, "2": 3}
    assert refused.exit_code == 2 and "no whole number" in refused.stderr
