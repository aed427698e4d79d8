"""Whatever interrupts therapy, every export gives the time for which the port said `move`."""

import random
import shutil

import pytest

from bci_online.decoding.settings import Settings
from bci_online.recordings.xdf_session import read_session_file
from bci_online.session import commands
from bci_online.session.folder import Folder
from tests.export.study import rows_of, run
from tests.session.earlier import HANDS, add_block, add_rest, review
from tests.simulated import SessionLab, patient

HOP_S, LOST_AT_A_KILL_S = 0.101, 1.0
PATIENTS = {
    "attempt": {},
    "assisted": {"mode": "assisted", "least_move_seconds": 1.5},
    "passive": {"mode": "passive", "move_at_seconds": 1.5},
    "sham": {"sham_share": 0.9, "pulse_seconds": 2.0},
}
WITH_A_DECODER = "attempt", "assisted"  # only they can take a program's trials
SEED = 29


class Visit:
    """A synthetic patient's therapy, which something interrupts every few seconds."""

    def __init__(self, folder, settings):
        self.folder, self.chance = folder, random.Random(f"{SEED}{folder.name}")
        self.killed = {}  # each copy's name, to the port's movements until then
        self.lab = lab = SessionLab(patient(folder, therapy_trials=3, **settings))
        lab.person = self._imagine

    def run(self):
        lab, mishaps = self.lab, [self.esc, self.discard, self.lose_headset, self.take_cap_off]
        mishaps += [self.stall_headset, self.unplug_port, self.stop_block]
        with lab:
            assert lab.begin_use() is None
            for mishap in self.chance.sample([*mishaps, self.kill], len(mishaps) + 1):
                self._go_on()
                self._wait_for_a_movement()
                mishap()
            for mishap in self.chance.sample(mishaps, 3):
                self._go_on()
                lab.wait(self.chance.uniform(0, 10))
                mishap()
            self.stop_block()
            if self.folder.name in WITH_A_DECODER:
                mishaps = [self.esc, self.lose_headset, self.unplug_port, self.kill, self._go_on]
                for mishap in [lambda: lab.wait(5), *self.chance.sample(mishaps, len(mishaps))]:
                    self._request_a_trial()
                    mishap()
                    self.stop_block()
        return self.killed | {self.folder.name: lab.motor.spans}

    def esc(self):
        self.lab.send(commands.Halt("operator"))

    def discard(self):
        self.lab.send(commands.ControlRecording("discard"))

    def stop_block(self):
        self.lab.send(commands.ControlRecording("stop"))
        self.lab.wait(0.3)

    def lose_headset(self):
        self.lab.amplifier.is_plugged_in = False
        self.lab.wait(self.chance.uniform(0.3, 4))
        self.lab.amplifier.is_plugged_in = True

    def stall_headset(self):
        """Its stream is still there, but the samples of these seconds never come."""
        amplifier, pull = self.lab.amplifier, self.lab.amplifier.pull
        amplifier.pull = lambda *words: tuple(part[:0] for part in pull(*words))
        self.lab.wait(self.chance.uniform(0.6, 3))
        amplifier.pull = pull

    def take_cap_off(self):
        self.lab.person = lambda _: "cap off"
        self.lab.wait(self.chance.uniform(3, 6))
        self.lab.person = self._imagine

    def unplug_port(self):
        self.lab.motor.report("the port has gone.")
        self.lab.wait(self.chance.uniform(0.3, 2))
        self.lab.motor.report(None)

    def kill(self):
        """What the system holds of the files at this moment is what kill -9 would leave."""
        name, now = f"{self.folder.name}killed{len(self.killed)}", self.lab.clock.now
        copy = self.folder.path.with_name(name)
        shutil.copytree(self.folder.path, copy, ignore=shutil.ignore_patterns("*.part"))
        self.killed[name] = [
            (cue, start, min(stop, now)) for cue, start, stop in self.lab.motor.spans
        ]

    def _imagine(self, cue):
        """The assisted patient gives up on one hand, so that the clock has to move it."""
        return cue if cue and (self.folder.name, cue) != ("assisted", "right") else "rest"

    def _arm(self):
        self.lab.wait(2.5)
        assert self.lab.send(commands.Arm()) is None

    def _go_on(self):
        if self.lab.display["recording"]:
            self._arm()
        if self.lab.display["recording"]:
            assert self.lab.send(commands.ControlRecording("resume")) is None
        else:
            self.lab.start_therapy()

    def _request_a_trial(self):
        for _ in range(5):
            self._arm()
            assert self.lab.request("trial", seconds=4.0, attempt=self.chance.choice(HANDS)) is None
            if self._moves_within(4):
                return
        pytest.fail("no trial of the program's moved the device")

    def _wait_for_a_movement(self):
        for _ in range(5):
            if self._moves_within(30):
                return
            self._go_on()
        pytest.fail("the device never moved")

    def _moves_within(self, seconds):
        until = self.lab.clock.now + seconds
        while not self.lab.motor.movement and self.lab.clock.now < until:
            self.lab.wait(0.05)
        self.lab.wait(self.chance.uniform(0, 0.8))
        return self.lab.clock.now < until


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """The folder of exports, and for each person the movements that the port was told."""
    root, told = tmp_path_factory.mktemp("interruptions"), {}
    practised = Folder("practised", root)
    add_rest(practised)
    add_block(practised, trials=10)
    decoder = review(practised, decoding=Settings(method="mdsm", population="none")).decoder
    for name, settings in PATIENTS.items():
        (folder := Folder(name, root / "study")).path.mkdir(parents=True)
        if name in WITH_A_DECODER:
            shutil.copy(decoder.path, folder.path)
        told |= Visit(folder, settings).run()
    words = root / "study", "--trials", root / "trials.csv", "--visits", root / "visits.csv"
    run(*words, "--bids", root / "bids")
    return root, told


def test_every_export_has_each_movement_that_the_port_was_told(exported):
    root, told = exported
    trials = [row for row in rows_of(root / "trials.csv") if row["started_by"]]
    visits = {row["person"]: row for row in rows_of(root / "visits.csv")}
    assert visits.keys() == told.keys() and len(told) == 10
    for person, spans in told.items():
        rows = [row for row in trials if row["person"] == person]
        # A program's trials all come after the blocks, though their file was begun first.
        rows.sort(key=lambda row: row["step"] == "use")
        assert [row["cue"] for row in rows] == [cue for cue, _, _ in spans], person
        for row, (_, start, stop) in zip(rows, spans, strict=True):
            is_cut = "killed" in person and row is rows[-1]
            slack_s = LOST_AT_A_KILL_S if is_cut else HOP_S
            assert float(row["moved_s"]) == pytest.approx(stop - start, abs=slack_s), row
        lengths_s = [float(row["moved_s"]) for row in rows]
        assert int(visits[person]["moved"]) == len(spans)
        assert float(visits[person]["moved_s"]) == pytest.approx(sum(lengths_s))
        tables = (root / f"bids/sub-{person}").rglob("*_events.tsv")
        events = [event for table in tables for event in rows_of(table, delimiter="\t")]
        moved = [event for event in events if event["trial_type"] == "source:device:moved"]
        assert sorted(float(event["duration"]) for event in moved) == sorted(lengths_s)


def test_the_interruptions_reach_every_cause_of_a_stop(exported):
    """Or the test above would prove less than it seems to."""
    rows = [row for row in rows_of(exported[0] / "trials.csv") if row["started_by"]]
    causes = {
        by: {row["stopped_by"] for row in rows if row["cued_by"] == by}
        for by in ("session", "program")
    }
    assert causes["session"] >= {"operator", "discard", "signal", "device", "stop", "cut off"}
    assert causes["program"] >= {"operator", "signal", "device", "cut off"}
    assert {row["started_by"] for row in rows} == {"attempt", "assisted", "passive", "sham"}
    assert {row["outcome"] for row in rows} >= {"finished", "interrupted"}
    assert {row["mode"] for row in rows} == {"attempt", "assisted", "passive"}


def test_a_stop_in_a_gap_does_not_spoil_the_rest_of_its_block(exported):
    """What is marked as moved is not learned from, so each mark must end with its rebound."""
    paths = exported[0].glob("study/*/*-therapy.xdf")
    recordings = [read_session_file(path, with_signal=False).recording for path in paths]
    lengths_s = [stop - start for each in recordings for start, stop in each.bad_spans]
    assert len(lengths_s) > 40 and max(lengths_s) < 5
