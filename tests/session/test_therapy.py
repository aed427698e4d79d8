"""Therapy in a real browser, into a pseudo-terminal."""

import csv
import re
import shutil
import time
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import groupby, pairwise
from pathlib import Path

import pytest
from PIL import Image
from playwright.sync_api import expect

from bci_online import Calibration, Controller, Decoder
from bci_online.cli.session import _person_settings
from bci_online.demo.guided import streaming_headset
from bci_online.recordings.read import read_recording
from bci_online.recordings.recording import Cue
from bci_online.session.folder import Folder
from bci_online.session.person_settings import PersonSettings, save_settings, saved_settings
from bci_online.session.therapy_file import TherapyBlock, TherapyTrial, read_block, total_s
from bci_online.sources.simulation.headset import SyntheticHeadset
from bci_online.sources.simulation.save import save_session
from tests.rigs import PATIENCE_S, Port, free_endpoint, until
from tests.session.earlier import LAYOUT, add_block, add_rest, review, skip_the_report
from tests.session.session_process import BRISK, LONG_MS, running_session
from tests.support import cli, started

GRASP = ("grasp",)
GERMAN = Path(__file__).parents[2] / "examples/words-de.toml"


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    folder = Folder("p01", tmp_path_factory.mktemp("earlier"))
    add_rest(folder, GRASP)
    add_block(folder, GRASP, trials=16)
    decoder = review(folder, GRASP).decoder
    assert decoder.above_chance
    skip_the_report(decoder)
    return folder


@pytest.fixture
def folder(earlier, tmp_path):
    folder = Folder("p01", tmp_path / "calibrations")
    shutil.copytree(earlier.path, folder.path)
    return folder


def cap(speed):
    return streaming_headset(SyntheticHeadset(LAYOUT, classes=GRASP, seed=7), "cap", speed)


def go_to_use(page, session):
    page.goto(session.address)
    expect(page.locator("[data-step=use]")).to_have_attribute(
        "aria-disabled", "false", timeout=LONG_MS
    )
    page.keyboard.press("5")
    expect(page.locator("#arm")).to_be_visible()


def open_person(page):
    with page.expect_popup() as opening:
        page.keyboard.press("w")
    expect(opening.value.locator(".text")).not_to_be_empty()
    return opening.value


def test_every_stop_holds_the_device(page, folder, tmp_path):
    def goes_on():
        until(lambda: session.refusal("arm") is None)
        assert session.refusal("resume") is None
        port.next("move grasp")

    def holds_within(seconds, of):
        until(lambda: len(port.since(of + seconds)) >= 3)
        assert set(port.since(of + seconds)) == {"hold"}

    words = *BRISK, "--imagery-seconds", 40
    with (
        closing(Port()) as port,
        ExitStack() as wearing,
        running_session(tmp_path, *words, "--serial", port.name) as session,
    ):
        wearing.enter_context(cap(speed=6))
        go_to_use(page, session)
        assert "press Arm first" in session.refusal("start")
        person = open_person(page)
        page.locator("#arm").click()
        page.get_by_role("button", name="Start therapy").click()
        for window in (page, person):
            window.evaluate(
                "addEventListener('keydown', () => { self.pressed = Date.now() }, true)"
            )
            goes_on()
            window.keyboard.press("Escape")
            holds_within(0.2, of=window.evaluate("pressed") / 1000)
            expect(person.locator(".text")).to_have_text("Paused")
        goes_on()
        wearing.close()
        holds_within(1, of=time.time())
        wearing.enter_context(cap(speed=6))
        goes_on()
        page.goto("about:blank")
        holds_within(1, of=time.time())
        page.goto(session.address)
        goes_on()
        session.process.kill()
        until(lambda: time.time() - port.lines[-1][0] > 1)
        person.close()


def test_the_page_gives_the_true_cause_of_a_stop_and_no_state_that_is_past(page, folder, tmp_path):
    def plug_in():
        port = plugged.enter_context(closing(Port()))
        socket.unlink(missing_ok=True)
        socket.symlink_to(port.name)
        return port

    def arm():
        until(lambda: session.refusal("arm") is None)
        expect(title).to_contain_text("Armed")

    title, text = page.locator("#instructions-title"), page.locator("#instructions-text")
    socket, control = tmp_path / "tty", free_endpoint()
    with ExitStack() as plugged, cap(speed=1), Controller(control, timeout=PATIENCE_S) as program:
        port = plug_in()
        with running_session(tmp_path, *BRISK, "--serial", socket, "--control", control) as session:
            go_to_use(page, session)
            arm()
            port.close()
            expect(text).to_contain_text("A fault of the device stopped it. Nothing moves")
            expect(title).to_have_text("○ Disarmed")
            expect(page.locator("#guard")).to_contain_text("serial port")
            page.locator("#arm").click()
            expect(page.locator("#refusal")).to_contain_text("serial port")
            plug_in()
            expect(page.get_by_text("serial port")).to_have_count(0)
            expect(text).to_contain_text("A fault of the device stopped it.")

            arm()
            program.disarm()
            expect(text).to_contain_text("A program stopped it. A program may arm it again")
            program.arm(0.1)
            expect(text).to_contain_text("A program's lease ran out.")
            program.halt("Ann")
            program.halt("Bo")
            expect(text).to_contain_text("A program stopped it. 2 locks are on")
            program.release("Ann")
            expect(text).to_contain_text("1 lock is on")
            program.release("Bo")
            expect(text).not_to_contain_text("lock")

            figures = page.locator("#expected-hits, #expected-wrong, #expected-false")
            expect(figures.first).to_contain_text("%", timeout=LONG_MS)
            program.set_threshold(0.05)
            expect(page.locator("#notices")).to_contain_text("has set the threshold to 0.05")
            expect(page.locator("#threshold-value")).to_have_text("0.05")
            expect(figures).to_have_text(["–"] * 3)
            expect(page.locator("#expected-note")).to_contain_text("only thresholds from 0.5 to")
            page.get_by_role("slider").press("End")
            expect(figures.first).to_contain_text("%")

            arm()
            page.keyboard.press("Escape")
            expect(text).to_contain_text("The operator stopped it.")
            arm()
            page.reload()
            expect(text).to_contain_text("The operator's page was closed")
            arm()
            for process in session.family():
                process.kill()
            expect(title).to_have_text("✕ No word from the decoder")
            expect(page.locator("#arm")).to_be_hidden()


def test_a_sham_arm_keeps_anothers_timing_and_the_person_sees_their_words(page, folder, tmp_path):
    donor, control = Folder("p00", folder.path.parent), free_endpoint()
    donor.path.mkdir()
    # Any sooner, the window still holds the pause before the trial, which the guard may find loud.
    trials = [TherapyTrial(cue="grasp", decoded="rest", moved=[(2.0, 2.7)], shares=[(0, 0.25)])]
    (path := donor.new_path("therapy")).touch()
    path.with_suffix(".json").write_text(
        TherapyBlock(decoder="", sham=None, trials=trials).model_dump_json()
    )
    Image.new("RGB", (8, 8)).save(tmp_path / "hand.png")
    (tmp_path / "p01.toml").write_text(
        f"sham = 'p00'\nwords = '{GERMAN}'\ntone = true\n"
        "therapy_trials = 4\ntherapy_rest_trials = 2\n"
        "[pictures]\ngrasp = 'hand.png'\n[instructions]\ngrasp = '<b>Zugreifen'\n"
    )
    # As an earlier day's `--config` would have left them. The session below is given none.
    save_settings(folder, _person_settings(folder, PersonSettings(), tmp_path / "p01.toml", ()))
    (tmp_path / "hand.png").unlink()
    with (
        closing(Port()) as port,
        cap(speed=10),
        running_session(tmp_path, *BRISK, "--serial", port.name, "--control", control) as session,
    ):
        go_to_use(page, session)
        expect(page.locator("#settings")).to_contain_text("therapy_trials 4")
        expect(page.locator("#erd-rows")).to_contain_text(re.compile(r"grasp.*-\d+ % \("))
        page.context.add_init_script("OscillatorNode.prototype.start = () => { self.rang = true }")
        person = open_person(page)
        expect(person.locator("body")).to_have_text("Sitzen Sie bequem FVollbild")
        person.keyboard.press("x")
        page.locator("#arm").click()
        page.get_by_role("button", name="Start therapy").click()
        expect(page.locator("#therapy-rows tr")).to_have_count(6, timeout=LONG_MS)
        expect(page.get_by_role("button", name="Start therapy")).to_be_visible()
        assert not re.search("sham|p00", page.content()) and person.evaluate("self.rang")
        block = read_block(folder.entries("therapy")[0].path)
        moved = [span for trial in block.trials for span in trial.moved]
        assert block.sham == "p00" and len(moved) >= 3
        assert all(2.0 <= start < stop <= 2.81 for start, stop in moved)
        assert sum(total_s(trial.effort) for trial in block.trials if trial.cue == "grasp") > 4

        expect(page.locator("#limit-note")).to_contain_text("2 of them from today's therapy")
        decoders = folder.entries("decoder")
        assert "from 0 to 1, not 1.5" in session.refusal("rest moves", value=1.5)
        page.locator("#rest-moves").fill("")
        page.keyboard.type("1")  # a digit here must not go to that step
        page.keyboard.press("Enter")
        expect(page.locator("#limit-note")).to_contain_text("A cautious one is used")
        expect(page.locator("#settings")).to_contain_text("rest_moves 0.01")
        assert (
            saved_settings(folder).decoding.rest_moves == 0.01
            and saved_settings(folder).sham == "p00"
        )
        assert folder.entries("decoder") == decoders

        with Controller(control, timeout=PATIENCE_S) as program:
            program.start_trial(200, attempt="grasp")
        expect(person.locator(".text")).to_have_text("<b>Zugreifen")
        person.wait_for_function("() => document.querySelector('.picture img').naturalWidth === 8")
        person.close()


def test_the_port_the_page_the_table_and_decode_agree_on_real_eeg(page, real_data, tmp_path):
    folder, names = (
        Folder("p01", tmp_path / "calibrations"),
        {"OVTK_GDF_Right": "grasp", "OVTK_GDF_Tongue": "rest"},
    )
    *runs, later, _ = sorted(real_data("data/grasp").glob("sub-02_*.edf"))
    for run in map(read_recording, runs):
        cues = tuple(Cue(cue.onset_s, 4, names[cue.name]) for cue in run.cues if cue.name in names)
        cues = sorted(
            (*cues, *(Cue(cue.onset_s + 4, 0, "break") for cue in cues)),
            key=lambda cue: cue.onset_s,
        )
        block = replace(run, name="cap", cues=cues, events={"grasp": "grasp"}, rest="rest")
        save_session(block, folder.new_path("block"))
    rest = replace(block, samples=block.samples[: 30 * 125], cues=(Cue(0, 30, "idle"),))
    save_session(rest, folder.new_path("rest"))
    (tmp_path / "p01.toml").write_text("therapy_trials = 8\nfolds = 2")
    cues = (
        "--markers",
        "cap-markers",
        "--events",
        "OVTK_GDF_Right=grasp",
        "--rest",
        "OVTK_GDF_Tongue",
    )
    with (
        closing(Port()) as port,
        running_session(tmp_path, *cues, "--config", "p01.toml", "--serial", port.name) as session,
        started("replay", later, "--name", "cap", "--speed", 10, "--loop"),
    ):
        go_to_use(page, session)
        page.locator("#arm").click()
        page.get_by_role("button", name="Start therapy").click()
        cued = page.locator("#therapy-rows td:nth-child(2)", has_text="grasp")
        expect(cued).to_have_count(8, timeout=LONG_MS)
        expect(page.get_by_role("button", name="Start therapy")).to_be_visible()
        summary = page.locator("#therapy-summary").inner_text()
        texts = page.locator("#therapy-rows tr").all_inner_texts()
        shown = [text.split("\t") for text in reversed(texts)]
        limit_note = page.locator("#limit-note").inner_text()
    (recorded,) = folder.entries("therapy")
    assert cli("export", folder.path, "--trials", tmp_path / "trials.csv").returncode == 0
    with (tmp_path / "trials.csv").open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["step"] == "therapy"]
    moved_s = [float(row["moved_s"]) for row in rows if float(row["moved_s"])]
    movements, shown_s = re.search(r"made (\d+) movements, ([\d.]+) s", summary).groups()
    assert (int(movements), float(shown_s)) == (len(moved_s), pytest.approx(sum(moved_s), abs=0.1))
    rows = [row for row in rows if row["outcome"] != "interrupted"]
    attempts = sum((row["cue"], row["outcome"]) == ("grasp", "finished") for row in rows)
    assert f"of {attempts} attempts" in summary
    trials = read_block(recorded.path).trials
    assert sum(len(trial.shares) for trial in trials) > 0.75 * len(trials) * 4 / 0.096
    calibration = Calibration.load(folder.path / rows[0]["decoder"])
    limits = [trial.attempts["grasp"].limit for trial in trials]
    messages = decoded_with(calibration, read_recording(recorded.path), limits)
    decisions = [message for message in messages if message.topic == "decision"]
    for row, cells, decision, trial in zip(rows, shown, decisions, trials, strict=True):
        assert row["cue"] == cells[1] == decision.id
        assert (row["decoded"] or None) == decision.label and cells[2] == (row["decoded"] or "–")
        assert trial.would_move == list(decision.moved)
        asked = trial.would_move if row["cue"] == "grasp" else []
        for (start, stop), (asked_start, asked_stop) in zip(trial.moved, asked, strict=True):
            # The device's times count from the cue, and an attempt's from the hop that it fell in.
            # That hop is found from the cue's nearest sample, which is up to 4 ms from the cue.
            assert 0 <= round(asked_start - start, 3) <= 0.1
            assert stop - start == pytest.approx(asked_stop - asked_start, abs=0.002)
        assert float(row["moved_s"]) == total_s(trial.moved)
        seconds = re.search(r"([\d.]+) s, from", cells[-1])
        assert float(seconds[1] if seconds else 0) == pytest.approx(
            total_s(decision.moved), abs=0.06
        )
        in_time = [float(row["onset_s"]) + after_s for after_s, _ in trial.shares]
        efforts = [m.stream_time for m in messages if getattr(m, "effort", None)]
        effort_s = 0.096 * sum(min(in_time) - 0.1 < at < max(in_time) for at in efforts)
        assert float(row["effort_s"]) == pytest.approx(effort_s, abs=0.1)
    rests = sum(
        trial.cue == "rest" and trial.attempts["grasp"].peak is not None for trial in trials
    )
    assert rests and f"{rests} of them from today's therapy" in limit_note
    spans = sum(len(trial.moved) for trial in trials)
    moves = sum(line == "move grasp" for line, _ in groupby(port.since(0)))
    assert 3 <= moves <= spans  # at this speed, the briefest can pass between two lines


def decoded_with(calibration, recording, limits):
    """The messages of `decode --paced --attempt`, with each trial under the limit that it had."""
    recording = recording.pick(calibration.channels, "")
    decoder, messages, at = Decoder(calibration, rate=recording.rate), [], 0

    def push(start, stop):
        edges = [start, *(gap for gap in recording.breaks if start < gap < stop), stop]
        for first, last in pairwise(edges):
            if first in recording.breaks:
                decoder.interrupt()
            yield from decoder.push(recording.samples[first:last])

    cues = [cue for cue in recording.cues if cue.name in ("grasp", "rest")]
    for cue, limit in zip(cues, limits, strict=True):
        onset = round(cue.onset_s * recording.rate)
        messages += push(at, onset)
        decoder.attempt_limits.limit = lambda _, limit=limit: limit
        decoder.start_trial(4, id=cue.name, attempt="grasp")
        at = onset
    return [*messages, *push(at, len(recording.samples)), *decoder.end_trials()]
