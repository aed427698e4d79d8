"""The guided session with its page open: the refit, the bar and the traces. All is synthetic."""

import secrets
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from playwright.sync_api import Page, expect, sync_playwright

from bci_online import Calibration
from bci_online.recordings.recording import Cue
from bci_online.session.folder import Folder
from bci_online.sources.simulation.headset import SyntheticHeadset
from bci_online.sources.simulation.save import save_session
from bci_online.sources.simulation.session import synthetic_recording

from .console import delays_s, launch_chromium
from .live_rig import free_endpoint, python, workspace

_ROUNDS = 3  # traces off and on take turns, so that both meet the same noise
_EARLIER_BLOCKS, _BLOCK_TRIALS = 5, 10
_REST_S = 60
_PATIENCE_MS = 300_000
# A message posted from an animation frame is delivered once that frame has been painted.
_TIME_THE_BAR = """
window.barDelays = [];
window.WebSocket = class extends WebSocket {
  constructor(url) {
    super(url);
    this.addEventListener("message", ({ data }) => {
      const { predicted_at: time } = JSON.parse(data);
      if (!time || time === this.latest) return;
      this.latest = time;
      const { port1, port2 } = new MessageChannel();
      port1.onmessage = () => barDelays.push(Date.now() - 1000 * time);
      requestAnimationFrame(() => port2.postMessage(null));
    });
  }
};
"""


def guided(channels: int, rate: float, seconds: float) -> dict[str, float]:
    """A person with five blocks in their folder records a sixth, in headless Chromium.

    `bar_*` is from a prediction's sending until the person's window has painted it. `refit_s` is
    from the end of the block until the page offers the next, and `verdict_s` until it advises.

    Then `seconds` are spent with the traces off, and as many with them on, timing each
    prediction from its last sample until it is sent.
    """
    root = Path(tempfile.mkdtemp(dir=workspace()))
    folder, stream = Folder("p01", root / "calibrations"), secrets.token_hex(4)
    endpoint = free_endpoint()
    _fill_folder(folder, stream, channels, rate)
    simulate = ["simulate", "--name", stream, "--layout", channels, "--rate", rate]
    with (
        python("-m", "bci_online", *simulate),
        _session(root, folder.name, endpoint) as address,
        sync_playwright() as playwright,
    ):
        expect.set_options(timeout=_PATIENCE_MS)
        browser = launch_chromium(playwright)
        page = browser.new_page()
        page.set_default_timeout(_PATIENCE_MS)
        page.context.add_init_script(_TIME_THE_BAR)
        page.goto(address)
        page.get_by_role("button", name="Go on to practice").click()
        figures = _time_a_block(page) | _time_the_traces(page, endpoint, seconds)
    sources = Calibration.load(folder.entries("decoder")[-1].path).summary()["sources"]
    if len(sources) != _EARLIER_BLOCKS + 2:
        raise RuntimeError("the refit did not learn from the rest and every block")
    return figures


def _fill_folder(folder: Folder, stream: str, channels: int, rate: float) -> None:
    for seed in range(1, _EARLIER_BLOCKS + 1):
        block = synthetic_recording(
            channels, rate=rate, trials_per_class=_BLOCK_TRIALS // 2, seed=seed
        )
        block = replace(block, name=stream)
        save_session(block, folder.new_path("block"))
    samples = SyntheticHeadset(channels, rate=rate, seed=100).read(round(_REST_S * rate))
    rest = replace(block, samples=samples, cues=(Cue(0, _REST_S, "idle"),))
    save_session(rest, folder.new_path("rest"))


@contextmanager
def _session(root: Path, name: str, endpoint: str) -> Iterator[str]:
    """Gives the page's address."""
    words = ["session", name, "--no-browser", "--port", "0", "--bind", endpoint]
    command = [sys.executable, "-m", "bci_online", *words]
    with subprocess.Popen(command, cwd=root, stdout=subprocess.PIPE, text=True) as session:
        try:
            yield session.stdout.readline().strip()
        finally:
            session.terminate()


def _time_a_block(page: Page) -> dict[str, float]:
    with page.expect_popup() as opening:
        page.keyboard.press("w")
    page.locator("#start").click()
    title = "document.getElementById('instructions-title').textContent"
    page.wait_for_function(f"() => {title}.includes('learning')", polling=20)
    ended = time.perf_counter()
    page.wait_for_function(f"() => {title}.includes('Next block')", polling=20)
    waits = {"refit_s": time.perf_counter() - ended}
    advice = "document.getElementById('advice-title').textContent"
    page.wait_for_function(f"() => !{advice}.includes('Learning')", polling=20)
    waits["verdict_s"] = time.perf_counter() - ended
    bar_ms = opening.value.evaluate("barDelays")
    opening.value.close()
    percentiles = {f"bar_p{rank}_ms": float(np.percentile(bar_ms, rank)) for rank in (50, 99)}
    return waits | percentiles | {"bar_most_ms": max(bar_ms)}


def _time_the_traces(page: Page, endpoint: str, seconds: float) -> dict[str, float]:
    sent_s: dict[str, list[float]] = {"off": [], "on": []}
    for _ in range(_ROUNDS):
        for state, delays in sent_s.items():
            expect(page.locator("#eeg")).to_be_visible(visible=state == "on")
            delays += [sent for sent, _ in delays_s(endpoint, seconds / _ROUNDS)]
            page.keyboard.press("t")
    off, on = (float(1000 * np.median(delays)) for delays in sent_s.values())
    return {"traces_off_p50_ms": off, "traces_on_p50_ms": on, "traces_added_ms": on - off}
