import json
from dataclasses import replace

import numpy as np
import pytest
from pyriemann.classification import MDM

from bci_online import InputError, calibrate
from bci_online.calibration.comparing.ranking import advice, rank_pairs
from bci_online.calibration.comparing.workers import Workers
from bci_online.calibration.settings_file import make_settings
from bci_online.calibration.trials.dataset import build_dataset
from bci_online.calibration.validation.folds import make_folds
from bci_online.recordings.read import read_recording
from bci_online.sources.simulation.session import synthetic_recording
from tests.support import cli

MOTOR = "FC3,FC4,C3,Cz,C4,CP3,CPz,CP4"
# Ranking is the same for every method, and each of these tests makes dozens of calibrations.
QUICK = {"method": "csp-lda", "folds": 2, "hop": 2}


def ranked(recordings, **settings):
    dataset = build_dataset(recordings, make_settings(None, QUICK | settings))
    return rank_pairs(dataset, make_folds(dataset.runs, 3, 3)[0], Workers(), lambda *_: None)


def shuffled(recording, names, rng):
    drawn = iter(rng.permutation([names[at % len(names)] for at in range(len(recording.cues))]))
    return replace(recording, cues=tuple(replace(c, name=str(next(drawn))) for c in recording.cues))


def test_real_classes_from_files_whose_cues_differ_are_ranked(real_data):
    files = [real_data(f"data/eegmmidb/S004R{run:02}.edf") for run in (4, 6, 8, 10)]
    events = "T1=left,T2=right,T1@R06|R10=fists,T2@R06|R10=feet"
    quick = "--channels", MOTOR, "--hop", 2, "--folds", 2, "--split", "files", "--jobs", 1
    printed = json.loads(
        cli("evaluate", *files, "--events", events, "--pairs", "--json", *quick).stdout
    )
    rows = {tuple(row["classes"]): row for row in printed["pairs"]}
    assert len(rows) == 6 and all(28 <= row["trials"] <= 32 for row in rows.values())
    within = {pair for pair, row in rows.items() if row["shares_a_file"]}
    assert within == {("left", "right"), ("fists", "feet")}
    assert rows["fists", "feet"]["accuracy"] > 0.65
    assert sum(row["picked"] for row in rows.values()) == 4


def test_two_names_for_one_movement_rank_last_and_rest_counts_as_a_half():
    recording = synthetic_recording(6, trials_per_class=18)
    lefts = [cue for cue in recording.cues if cue.name == "left"][::2]
    cues = tuple(replace(cue, name="again") if cue in lefts else cue for cue in recording.cues)
    ranking = ranked([replace(recording, cues=cues)], events="left,again,right", rest="rest")
    assert len(ranking.pairs) == 6 and ranking.pairs[-1].classes == ("left", "again")
    assert not ranking.pairs[-1].above_chance and ranking.picking.above_chance
    assert advice(ranking).startswith("The best pair is")
    with pytest.raises(InputError, match="three classes"):
        ranked([recording], events="left,right")


def test_shuffled_labels_score_at_chance_after_picking_and_with_a_users_classifier(real_data):
    runs = [read_recording(real_data(f"data/eegmmidb/S007R{run:02}.edf")) for run in (4, 8, 12)]
    rng, picked, best, with_estimator = np.random.default_rng(0), [], [], []
    for _ in range(6):
        mixed = [shuffled(run, "abc", rng) for run in runs]
        ranking = ranked(mixed, events="a,b,c", channels=MOTOR)
        picked.append(ranking.picking.accuracy)
        best.append(ranking.pairs[0].accuracy)
        made = calibrate(mixed, "a,b", method=MDM(), channels=MOTOR, hop=2, folds=2)
        with_estimator.append(made.header.scores.accuracy)
    assert np.mean(picked) < min(0.57, np.mean(best)) and np.mean(with_estimator) < 0.57
