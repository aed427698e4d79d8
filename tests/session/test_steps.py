"""The five steps in a real browser, on a synthetic headset whose clock runs fast."""

import re
from collections import Counter
from contextlib import closing

from playwright.sync_api import expect

from bci_online import Calibration
from bci_online.demo.guided import streaming_headset
from bci_online.recordings.read import read_recording
from bci_online.session.folder import Folder
from bci_online.sources.simulation.headset import SyntheticHeadset
from tests.rigs import Listener, unique
from tests.session.earlier import COARSE, LAYOUT, backdate, save_decoding, skip_the_report
from tests.session.session_process import (
    BRISK,
    LONG_MS,
    SPEED,
    await_score,
    await_trial,
    press_enter_on,
    record_rest,
    running_session,
    watch_display,
)
from tests.support import cli

MARKUP = "<img src=x onerror=alert(1)>"


def choose_the_only_headset(page):
    expect(page.get_by_role("radio", checked=True)).to_be_visible()
    press_enter_on(page, "Use this headset")


def arm_by_keyboard(page):
    expect(page.locator("#instructions-title")).to_have_text("○ Disarmed")
    page.locator("#instructions-title").press("Tab")
    press_enter_on(page, "Arm")
    expect(page.locator("#instructions-title")).to_have_text("● Armed")


def test_two_classes_from_cap_on_to_control_and_then_a_second_day(page, tmp_path):
    folder, stream = tmp_path / "calibrations/p01", unique()
    with (
        streaming_headset(SyntheticHeadset(LAYOUT), stream, SPEED),
        running_session(tmp_path, *BRISK) as session,
    ):
        page.goto(session.address)
        choose_the_only_headset(page)
        expect(page.locator("#electrode-state")).to_have_text("● 6 electrodes good")
        expect(page.locator("#trace-note")).to_contain_text("1–40 Hz")
        expect(page.locator("[data-step=practice]")).to_have_attribute("title", re.compile("rest"))
        page.keyboard.press("4")
        expect(page.locator("#refusal")).to_contain_text("Record the rest first")
        assert not folder.exists()
        record_rest(page)

        with page.expect_popup() as opening:
            page.keyboard.press("w")
        person = opening.value
        expect(person.locator("body")).to_have_text("Sit comfortably FFull screen")
        shown = watch_display(person)
        press_enter_on(page, "Start block 1")
        expect(page.locator("#marks li").nth(1)).to_be_visible()
        person.keyboard.press("p")
        expect(person.locator(".text")).to_have_text("Paused")
        trial = int(page.locator("#trial-count").inner_text().split()[1])
        page.keyboard.press("d")
        expect(page.locator("#refusal")).to_have_text(f"Trial {trial} is discarded.")
        expect(page.locator("#marks li")).to_have_count(trial - 1)
        page.keyboard.press("p")
        await_score(page, 1)
        first_trial = next(frame for frame in shown() if frame["text"].startswith("Imagine"))
        assert first_trial["has_bar"] and first_trial["text"].endswith(" hand")
        assert len({frame["share"] for frame in shown()}) > 20
        assert any(frame["detail"].startswith("✓ Decoded") for frame in shown())
        person.close()
        expect(page.locator("#block-rows tr")).to_contain_text("generic")
        (block,) = folder.glob("*block.xdf")
        cues = Counter(cue.name for cue in read_recording(block).cues)
        assert cues["left"] == cues["right"] == 5

        press_enter_on(page, "Start block 2")
        await_trial(page, 3)
        page.keyboard.press("s")
        await_score(page, 2)
        expect(page.locator("#block-rows tr").last).to_contain_text("own")

        page.keyboard.press("5")
        expect(page.locator("#addresses")).to_contain_text(session.endpoint)
        with closing(Listener(session.endpoint)) as client:
            status = client.next("status")
            assert status["calibration"] == max(folder.glob("*.npz")).name
            expect(page.get_by_role("slider")).to_be_enabled(timeout=LONG_MS)
            page.get_by_role("slider").press("Home")
            client.next("status", threshold=0.5)
            expect(page.locator("#threshold-value")).to_have_text("0.5")
            expect(page.locator("#expected-false")).to_contain_text(" to ")
            assert session.refusal("ask", cue="left") is None
            client.next(
                "prediction", lambda heard: heard["evidence"] and heard["evidence"]["left"] > 0.6
            )
            assert not status["armed"] and not client.of("command")
            arm_by_keyboard(page)
            page.keyboard.press("g")
            expect(page.locator("#moves")).to_have_text("1", timeout=LONG_MS)
            client.next("decision", id="game")

            with page.expect_popup() as opening:
                page.keyboard.press("w")
            expect(opening.value.locator(".text")).not_to_be_empty()
            opening.value.keyboard.press("Escape")
            client.next("status", armed=False, halted=True)
            opening.value.close()
            arm_by_keyboard(page)
            client.next("status", armed=True)
            with page.expect_popup(timeout=LONG_MS) as opening:
                page.locator("#report").click(timeout=LONG_MS)
            expect(opening.value.locator("body")).to_contain_text("than chance")
            opening.value.close()
            page.goto("about:blank")
            client.next("status", armed=False)
    assert session.process.returncode == 0

    kept = backdate(folder)
    with (
        streaming_headset(SyntheticHeadset(LAYOUT, seed=1), stream, SPEED),
        running_session(tmp_path, *BRISK) as later,
    ):
        page.goto(later.address)
        record_rest(page)
        press_enter_on(page, "Start block 3")
        await_score(page, 3)
        expect(page.locator("#curve")).to_contain_text(re.compile("2 Feb.*Today"))
        expect(page.locator("#block-rows tr").last).to_contain_text(re.compile("Today.*own"))
        press_enter_on(page, "Go on to use")
        expect(page.locator("#instructions-title")).to_have_text("○ Disarmed")
    assert all(path.read_bytes() == content for path, content in kept.items())
    sources = Calibration.load(max(folder.glob("*.npz"))).summary()["sources"]
    recorded = [*folder.glob("*-block.xdf"), *folder.glob("*-rest.xdf")]
    assert {source["name"] for source in sources} == {path.name for path in recorded}
    assert len(recorded) == 5
    assert cli("inspect", max(folder.glob("*-use.xdf"))).returncode == 0


def test_one_class_gets_its_bar_from_the_second_block_and_names_stay_text(page, tmp_path):
    headset, words = SyntheticHeadset(LAYOUT, classes=[MARKUP]), [*BRISK, "--trials", 7]
    folder = Folder("p01", tmp_path / "calibrations")
    save_decoding(folder, COARSE)
    with (
        streaming_headset(headset, MARKUP, SPEED),
        running_session(tmp_path, "--classes", MARKUP, *words) as session,
    ):
        page.goto(session.address)
        choose_the_only_headset(page)
        record_rest(page)
        shown = watch_display(page)
        press_enter_on(page, "Start block 1")
        await_score(page, 1)
        assert f"Imagine {MARKUP}" in {frame["text"] for frame in shown()}
        assert not any(frame["has_bar"] for frame in shown())
        expect(page.locator("#advice")).to_contain_text("no decoder yet")

        press_enter_on(page, "Start block 2")
        await_score(page, 2)
        assert {frame["text"] for frame in shown() if frame["has_bar"]} == {
            f"Imagine {MARKUP}",
            "Relax",
        }
        expect(page.locator("#marks li")).to_have_count(14)
        assert page.locator("#marks [data-mark=right]").count() > 7
        skip_the_report(folder.entries("decoder")[-1])

        page.keyboard.press("5")
        expect(page.get_by_role("slider")).to_be_enabled(timeout=LONG_MS)
        arm_by_keyboard(page)
        page.get_by_role("slider").press("Home")
        page.get_by_label("Self-paced").check()
        page.keyboard.press("g")
        expect(page.locator("#moves")).not_to_have_text("0", timeout=LONG_MS)
        expect(page.locator("#summary")).to_contain_text(f"{MARKUP} / rest · {MARKUP}")
        expect(page.locator("img")).to_have_count(1)
        page.set_viewport_size({"width": 360, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") == 360
