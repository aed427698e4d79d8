import mne
import numpy as np
import pytest

from bci_online.eeg.scalp import scalp_position
from bci_online.sources.simulation.layouts import find_layout


@pytest.mark.parametrize(
    ("name", "position"),
    [("Cz", (0, 0)), ("C3", (-0.4, 0)), ("T8", (0.8, 0)), ("Fpz", (0, 0.8)), ("Iz", (0, -1))],
)
def test_landmarks_are_where_the_system_defines_them(name, position):
    assert scalp_position(name) == pytest.approx(position)


@pytest.mark.parametrize(("spelling", "name"), [("Fc5.", "FC5"), ("EEG T3-Ref", "T7")])
def test_spelling_does_not_matter(spelling, name):
    assert scalp_position(spelling) == scalp_position(name) is not None


@pytest.mark.parametrize("name", ["Ch1", "A12", "C32", "EOG", "", "7", "<b>C3</b>"])
def test_other_names_have_no_position(name):
    assert scalp_position(name) is None


@pytest.mark.filterwarnings("ignore:.*montage.*", "ignore:.*standard_1005.*")
def test_the_map_agrees_with_mne():
    names = find_layout(128).channels
    measured = mne.channels.make_standard_montage("standard_1005").get_positions()["ch_pos"]
    x, y, z = (np.array([measured[name] for name in names]) - (0, -0.017, -0.02)).T
    radius = np.arctan2(np.hypot(x, y), z) / np.hypot(x, y)
    ours = np.array([scalp_position(name) for name in names])
    assert np.corrcoef(ours[:, 0], x * radius)[0, 1] > 0.99
    assert np.corrcoef(ours[:, 1], y * radius)[0, 1] > 0.99
    assert len(np.unique(ours.round(2), axis=0)) == len(names)
