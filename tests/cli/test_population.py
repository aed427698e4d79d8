import json

from bci_online.calibration.population.file import Population
from bci_online.sources.simulation.save import save_session
from bci_online.sources.simulation.session import synthetic_recording
from tests.support import assert_refused, cli

EVENTS = ("--events", "left=open,right=close")


def test_a_lab_builds_a_population_from_recordings_and_calibrations(
    epoc_calibration, runs, tmp_path
):
    epoc_calibration.save(tmp_path / "p2.npz")
    for name, person, seed in [("p3a", 3, 3), ("p3b", 3, 4), ("p4", 4, 5)]:
        session = synthetic_recording(person=person, seed=seed, trials_per_class=4)
        save_session(session, tmp_path / f"{name}.xdf")
    files = ("p2.npz", "p3a.xdf", "p3b.xdf", "p4.xdf")
    done = cli("population", *files, "--out", "lab.npz", "--credit", "Synthetic.", cwd=tmp_path)
    assert "3: p2, p3 and p4" in done.stdout
    about = Population.load(tmp_path / "lab.npz").description
    assert (about.name, about.credit, len(about.members[1].sha256)) == ("lab", "Synthetic.", 2)

    words = ("p4.xdf", "--population", "lab.npz", "--json", "--generic")
    summary = json.loads(cli("calibrate", *words, cwd=tmp_path).stdout)
    assert (summary["population"]["left_out"], summary["commands"]) == (["p4"], None)
    assert "untested" in cli("inspect", "calibrations/p4.npz", cwd=tmp_path).stdout
    misfit = cli("calibrate", runs[0], *EVENTS, "--population", "lab.npz", cwd=tmp_path)
    assert_refused(misfit, "does not fit")


def test_mistakes_are_named(runs, tmp_path):
    out = ("--out", tmp_path / "lab.npz")
    assert_refused(cli("population", runs[0], *out, "--person", "sub-.."), "finds nothing")
    assert_refused(cli("calibrate", runs[0], *out, "--generic", *EVENTS), "--events has no effect")
    assert not list(tmp_path.iterdir())
