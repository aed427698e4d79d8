"""From cap on to steering the game, each command in its own process."""

import subprocess

from playwright.sync_api import expect

from tests.rigs import PATIENCE_S, free_endpoint, unique
from tests.support import cli, free_port, started


def test_record_calibrate_run_and_play_then_lose_the_service(page, tmp_path):
    stream, endpoint, cue_port = unique(), free_endpoint(), free_port()
    live, earlier, model = tmp_path / "live.xdf", tmp_path / "earlier.xdf", tmp_path / "model.npz"
    console = ["console", "--port", 0, "--connect", endpoint, "--cue-port", cue_port]
    record = ["record", "--stream", stream, "--out", live, "--trials", 1, "--cue-port", cue_port]
    record += ["--ready-seconds", 2, "--fixation-seconds", 0, "--cue-seconds", 0]
    record += ["--imagery-seconds", 3, "--rest-seconds", 3, "--idle-seconds", 0]
    with (
        started("simulate", "--name", stream, stderr=subprocess.PIPE) as headset,
        started(*console, stdout=subprocess.PIPE) as server,
    ):
        page.goto(server.stdout.readline().strip() + "#cues")
        with started(*record) as recorder:
            # Enough trials for a sound calibration would take minutes, so most come from a file.
            assert cli("simulate", "--out", earlier).returncode == 0
            expect(page.locator("#cue-text")).to_contain_text("Imagine")
            expect(page.locator("#cue-text")).to_have_text("Finished")
            assert recorder.wait(PATIENCE_S) == 0
        assert any("following the cues" in line for line in headset.stderr)

        done = cli("calibrate", earlier, live, "--out", model, "--method", "mdsm", "--no-report")
        assert done.returncode == 0, done.stderr

        page.keyboard.press("3")
        expect(page.get_by_role("alert")).to_have_text("No service yet")
        with started("run", model, "--stream", stream, "--bind", endpoint) as service:
            expect(page.get_by_role("alert")).to_have_text("Decoding")
            page.keyboard.press("r")
            start = page.locator("#disc").get_attribute("style")
            expect(page.locator("#disc")).not_to_have_attribute("style", start, timeout=60_000)
            service.kill()
            expect(page.get_by_role("alert")).to_have_text("Service silent")
            assert "Service silent" in page.title()
