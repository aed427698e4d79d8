import csv
import json
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from bci_online.calibration.comparing.cohort import RESUME_FOLDER
from bci_online.calibration.comparing.statistics import means
from bci_online.calibration.people import apparent_people
from bci_online.sources.simulation.save import save_session
from bci_online.sources.simulation.session import synthetic_recording
from tests.rigs import free_endpoint, until
from tests.support import assert_refused, cli

QUICK = "--folds", 2, "--hop", 1
PEOPLE = ["p01", "p02", "p03"]


@pytest.fixture
def files(tmp_path):
    for person, name in enumerate(PEOPLE):
        recording = synthetic_recording(4, person=person, trials_per_class=8)
        save_session(recording, tmp_path / f"{name}_run1.xdf")
    return [f"{name}_run1.xdf" for name in PEOPLE]


def accuracies(done):
    people = json.loads(done.stdout)["people"]
    return {
        who: [result["accuracy"] for result in results.values()] for who, results in people.items()
    }


def test_a_bad_file_is_reported_the_rest_go_on_and_a_rerun_does_only_that(files, tmp_path):
    bad = tmp_path / files[1]
    sound = bad.read_bytes()
    bad.write_bytes(b"not a recording")
    words = "evaluate", *files, "--person", r"p\d+", "--method", "ensemble,mdsm", *QUICK
    first = cli(*words, "--jobs", 1, cwd=tmp_path)
    assert first.returncode == 0 and "Left out: p02" in first.stdout and files[1] in first.stderr
    bad.write_bytes(sound)
    again = cli(*words, "--jobs", 2, "--csv", "all.csv", "--plot", "all.png", cwd=tmp_path)
    assert "4 of 6 rows are done" in again.stderr and "p, Holm" in again.stdout
    rows = list(csv.DictReader((tmp_path / "all.csv").read_text().splitlines()))
    assert [(row["person"], row["method"]) for row in rows] == [
        (who, method) for who in PEOPLE for method in ("ensemble", "mdsm")
    ]
    assert (tmp_path / "all.png").stat().st_size and not (tmp_path / RESUME_FOLDER).exists()
    alone = cli("evaluate", files[1], *QUICK, "--jobs", 1, "--json", cwd=tmp_path)
    assert json.loads(alone.stdout)["methods"]["ensemble"]["accuracy"] == float(rows[2]["accuracy"])
    assert_refused(cli(*words, "--csv", "all.csv", cwd=tmp_path), "--overwrite")


def test_a_dask_cluster_gives_what_this_machine_does(files, tmp_path):
    pytest.importorskip("distributed")
    address = free_endpoint()
    cluster = (
        "import distributed, sys; port = int(sys.argv[1].rpartition(':')[2]);"
        "cluster = distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False,"
        "protocol='tcp', host='127.0.0.1', scheduler_port=port, dashboard_address='127.0.0.1:0');"
        "open('ready', 'w'); sys.stdin.read()"
    )
    (elsewhere := tmp_path / "elsewhere").mkdir()
    words = "evaluate", *files, "--person", r"p\d+", *QUICK, "--json"
    command = [sys.executable, "-c", cluster, address]
    with subprocess.Popen(command, stdin=subprocess.PIPE, cwd=elsewhere):
        here = cli(*words, "--jobs", 1, cwd=tmp_path)
        until((elsewhere / "ready").exists)
        there = cli(*words, "--dask", address, cwd=tmp_path)
    assert accuracies(there) == accuracies(here) and [*accuracies(here)] == PEOPLE


def test_several_people_without_the_flag_get_a_warning_and_a_bad_pattern_a_refusal(files, tmp_path):
    pooled = cli("evaluate", *files[:2], "--hop", 1, "--jobs", 1, cwd=tmp_path)
    assert "several people (p01 and p02)" in pooled.stderr and "--person" in pooled.stderr
    assert_refused(cli("evaluate", *files, "--person", "(", cwd=tmp_path), "regular expression")
    assert_refused(cli("evaluate", *files, "--person", "S0", cwd=tmp_path), "finds nothing")


@pytest.mark.parametrize(
    ("paths", "people"),
    [
        (["S001R04.edf", "S002R04.edf"], 2),
        (["sub-01/eeg/run1.edf", "sub-02/eeg/run1.edf"], 2),
        (["A01T.gdf", "A02T.gdf"], 2),
        (["A01T.gdf", "A01E.gdf"], 1),
        (["sub-01_ses-1_run-1.edf", "sub-01_ses-2_run-2.edf"], 1),
        (["run1.xdf", "run2.xdf"], 0),
    ],
)
def test_people_are_told_from_runs_by_their_codes(paths, people):
    assert len(apparent_people(paths)) == people


def test_the_test_is_paired_by_person_and_corrected_by_holm():
    rng = np.random.default_rng(0)
    first = dict(enumerate(rng.uniform(0.5, 0.8, 10)))
    gains = {"better": rng.uniform(0.01, 0.03, 10), "level": rng.normal(0, 0.02, 10)}
    others = {
        name: {who: first[who] + gain[who] for who in reversed(first)}
        for name, gain in gains.items()
    }
    by_method = means({"first": first} | others | {"same": first})
    assert by_method["better"].p == pytest.approx(2 / 2**10)
    assert by_method["better"].p_holm == pytest.approx(3 * 2 / 2**10)
    assert by_method["level"].p_holm == pytest.approx(
        min(1, 2 * stats.wilcoxon(gains["level"]).pvalue)
    )
    assert (by_method["same"].p, by_method["first"].p) == (1, None)
    scores = [*first.values()]
    expected = stats.t.interval(0.95, 9, np.mean(scores), stats.sem(scores))
    assert by_method["first"].interval == pytest.approx(expected)
