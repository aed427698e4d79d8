"""A real session, when the headset, the page or one of its processes goes."""

import os
import shutil
import signal
import subprocess
import sys
from collections import Counter
from contextlib import ExitStack, closing

import psutil
import pytest
from playwright.sync_api import expect

from bci_online import Controller, InputError
from bci_online.demo.guided import streaming_headset
from bci_online.recordings.read import read_recording
from bci_online.session.folder import Folder
from bci_online.sources.simulation.headset import SyntheticHeadset
from tests.rigs import PATIENCE_S, Listener, free_endpoint, until
from tests.session.earlier import (
    COARSE,
    HANDS,
    LAYOUT,
    add_block,
    add_rest,
    review,
    save_decoding,
    skip_the_report,
)
from tests.session.session_process import (
    BRISK,
    LONG_MS,
    SPEED,
    await_score,
    await_trial,
    is_alive,
    press_enter_on,
    running_session,
)


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    folder = Folder("p01", tmp_path_factory.mktemp("earlier"))
    add_rest(folder)
    add_block(folder)
    save_decoding(folder, COARSE)
    skip_the_report(review(folder, decoding=COARSE).decoder)
    return folder


@pytest.fixture
def folder(earlier, tmp_path):
    """A rest, a block and its decoder, from earlier today."""
    folder = Folder("p01", tmp_path / "calibrations")
    shutil.copytree(earlier.path, folder.path)
    return folder


def cap():
    return streaming_headset(SyntheticHeadset(LAYOUT, seed=7), "cap", SPEED)


def movements(entry):
    return Counter(cue.name for cue in read_recording(entry.path).cues if cue.name in HANDS)


def test_a_lost_headset_or_page_pauses_and_a_kill_loses_one_trial_at_most(page, folder, tmp_path):
    marks = page.locator("#marks li")
    with ExitStack() as wearing, running_session(tmp_path, *BRISK) as session:
        wearing.enter_context(cap())
        page.goto(session.address)
        press_enter_on(page, "Go on to practice")
        press_enter_on(page, "Start block 2")
        expect(page.locator("#trial-count")).to_contain_text("trial")
        wearing.close()
        expect(page.locator("#display .text")).to_have_text("Waiting for the headset")
        expect(page.locator("#alarm")).to_contain_text("The cues wait")
        wearing.enter_context(cap())
        expect(page.locator("#alarm")).to_be_hidden()
        await_score(page, 2)
        assert movements(folder.entries("block")[-1]) == {"left": 5, "right": 5}

        page.locator("#start").click()
        expect(page.locator("#trial-count")).to_contain_text("trial")
        page.reload()
        expect(page.locator("#display .text")).to_have_text("Paused")
        press_enter_on(page, "PResume")
        expect(marks.nth(2)).to_be_visible()
        family = session.family()
        for process in family:
            process.kill()
        expect(page.locator("#alarm")).to_contain_text("nothing here is live")
        finished = marks.count()
    assert movements(folder.entries("block")[-1]).total() >= finished

    with cap(), running_session(tmp_path, *BRISK) as session:
        page.goto(session.address)
        press_enter_on(page, "Go on to practice")
        expect(page.locator("#block-rows tr")).to_have_count(3)
        expect(page.locator("#block-rows tr").last).to_contain_text("own")
        assert folder.entries("decoder")[-1] > folder.entries("block")[-1]
        family = session.family()
        session.process.kill()
        until(lambda: not any(map(is_alive, family)))


@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C is sent to a process group")
def test_clients_wait_for_use_a_dead_fitter_is_outlasted_and_ctrl_c_ends_all(
    page, folder, tmp_path
):
    control = free_endpoint()
    options = {"start_new_session": True, "stderr": subprocess.PIPE}
    with (
        ExitStack() as wearing,
        running_session(tmp_path, *BRISK, "--control", control, **options) as session,
        closing(Listener(session.endpoint)) as client,
        Controller(control, timeout=PATIENCE_S) as controller,
    ):
        wearing.enter_context(cap())
        page.goto(session.address)
        press_enter_on(page, "Go on to practice")
        decoder = client.next("status")["calibration"]
        with pytest.raises(InputError, match="not at its Use step"):
            controller.arm()
        assert "Use step" in session.refusal("arm")

        press_enter_on(page, "Start block 2")
        await_trial(page, 2)
        fitter = max(session.family()[1:], key=lambda process: process.memory_info().rss)
        fitter.suspend()
        page.keyboard.press("s")
        expect(page.locator("#instructions-title")).to_contain_text("learning")
        fitter.kill()
        expect(page.locator("#notices")).to_contain_text("has not learned from the latest")
        await_score(page, 2)
        page.keyboard.press("5")
        expect(page.locator("#addresses")).to_contain_text(decoder)
        expect(page.get_by_role("slider")).to_be_enabled(timeout=LONG_MS)
        client.next("prediction")

        for undo in (controller.arm, controller.release, controller.start_trial):
            with pytest.raises(InputError, match="operator"):
                undo()
        assert session.refusal("arm") is None
        client.next("status", armed=True, calibration=decoder)
        controller.renew(60)
        controller.start_trial(60)
        assert session.refusal("disarm", why="an extra field") is None
        assert client.next("decision")["quality"] == "halted"
        with pytest.raises(InputError, match="operator"):
            controller.arm()
        assert session.refusal("arm") is None
        client.next("status", armed=True)
        expect(page.locator("#evidence .value").first).not_to_have_text("–")
        wearing.close()
        expect(page.locator("#evidence .value")).to_have_text(["–", "–"])
        page.goto("about:blank")
        client.next("status", armed=False)
        with pytest.raises(InputError, match="operator"):
            controller.arm()

        family = session.family()
        os.killpg(session.process.pid, signal.SIGINT)
        assert "Traceback" not in session.process.communicate(timeout=PATIENCE_S)[1]
        assert session.process.returncode == 0
        until(lambda: not any(map(is_alive, family)))
        client.state("stopped")


def test_the_page_leaves_a_block_out_and_the_threshold_outlasts_a_rest(page, folder, tmp_path):
    with (
        cap(),
        running_session(tmp_path, *BRISK) as session,
        closing(Listener(session.endpoint)) as client,
    ):
        page.goto(session.address)
        press_enter_on(page, "Go on to practice")
        page.keyboard.press("5")
        expect(page.get_by_role("slider")).to_be_enabled(timeout=LONG_MS)
        page.get_by_role("slider").press("Home")
        client.next("status", threshold=0.5)
        for action in ({"action": "go", "step": "rest"}, {"action": "start"}):
            session.post(action)
        until(lambda: len(folder.entries("rest")) == 2)
        session.refusal("stop")
        expect(page.locator("#notices")).to_contain_text("25 s are needed")
        until(lambda: session.refusal("go", step="use") is None)
        assert session.refusal("arm") is None
        assert client.next("status", armed=True)["threshold"] == 0.5

        page.locator("#recordings summary").click()
        page.locator("#recordings tr", has_text="block.xdf").get_by_text("Leave out").click()
        client.next("status", halted=True)
        client.next("status", self_paced=False)
        expect(page.locator("#notices")).to_contain_text("Use has ended")
        page.get_by_text("Take back").click()
        expect(page.locator("#recordings summary")).to_contain_text("from 2 of 3")
        client.next("status", self_paced=True, halted=True)


@pytest.mark.skipif(sys.platform != "linux", reason="limits the size of files")
def test_a_full_disk_is_told_on_the_page(page, tmp_path):
    with (
        cap(),
        running_session(tmp_path, *BRISK, "--stream", "cap", stderr=subprocess.PIPE) as session,
    ):
        for process in session.family():
            process.rlimit(psutil.RLIMIT_FSIZE, (0, 0))
        page.goto(session.address)
        press_enter_on(page, "Go on to rest")
        press_enter_on(page, "Start rest")
        expect(page.locator("#notices")).to_contain_text("File too large. Nothing was saved")
        session.process.terminate()
        assert "saved calibrations" not in session.process.communicate(timeout=PATIENCE_S)[1]
    assert not list(tmp_path.glob("calibrations/p01/*"))
