"""Whether an open console slows the decoder. The signal is synthetic."""

import secrets
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pylsl
from playwright.sync_api import Browser, Playwright, expect, sync_playwright

from bci_online import Subscriber
from bci_online.messages import Prediction

from .live_rig import calibrated, free_endpoint, python, run_words

_ROUNDS = 3  # closed and open take turns, so that both meet the same noise
_SETTLE_S = 2.0  # after the browser opens or closes the page
_PATIENCE_S = 60
_CHROMIUMS = "chromium", "chromium-browser", "chromium-headless-shell"
_QUIET = [
    "--disable-background-networking",
    "--disable-quic",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
]


def launch_chromium(playwright: Playwright) -> Browser:
    """The system's Chromium, or else the one that `playwright install` has fetched."""
    path = next(filter(None, map(shutil.which, _CHROMIUMS)), None)
    return playwright.chromium.launch(executable_path=path, args=_QUIET)


def console_latency(channels: int, rate: float, seconds: float) -> dict[str, float]:
    """Milliseconds from a window's last sample until its prediction is sent, and until received.

    Half of `seconds` is spent with no console, and half with one whose live view is open in
    headless Chromium on the same machine.
    """
    model, stream, endpoint = calibrated(channels, rate), secrets.token_hex(4), free_endpoint()
    simulate = ["simulate", "--name", stream, "--layout", channels, "--rate", rate]
    closed_s: list[tuple[float, float]] = []
    open_s: list[tuple[float, float]] = []
    with (
        python("-m", "bci_online", *simulate),
        python(*run_words(model, stream, endpoint)),
        sync_playwright() as playwright,
    ):
        browser = launch_chromium(playwright)
        for _ in range(_ROUNDS):
            closed_s += delays_s(endpoint, seconds / _ROUNDS / 2)
            with _open_console(browser, endpoint):
                open_s += delays_s(endpoint, seconds / _ROUNDS / 2)
    figures = {
        f"{until}_{name}_p{percentile}_ms": float(1000 * np.percentile(column, percentile))
        for name, delays in (("closed", closed_s), ("open", open_s))
        for until, column in zip(("sent", "received"), np.transpose(delays), strict=True)
        for percentile in (50, 99)
    }
    return figures | {"p50_added_ms": figures["sent_open_p50_ms"] - figures["sent_closed_p50_ms"]}


@contextmanager
def _open_console(browser: Browser, endpoint: str) -> Iterator[None]:
    cue_port = free_endpoint().rpartition(":")[2]
    words = ["console", "--connect", endpoint, "--port", "0", "--cue-port", cue_port]
    command = [sys.executable, "-m", "bci_online", *words]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as console:
        try:
            with browser.new_page() as page:
                page.goto(console.stdout.readline().strip())
                expect(page.get_by_role("alert")).to_have_text("Decoding", timeout=30_000)
                yield
        finally:
            console.terminate()


def delays_s(endpoint: str, seconds: float) -> list[tuple[float, float]]:
    """For each prediction, the seconds from its last sample until it was sent, and received."""
    time.sleep(_SETTLE_S)
    delays, end = [], None
    with Subscriber(endpoint, "prediction", max_age_s=None) as subscriber:
        while end is None or time.monotonic() < end:
            message = subscriber.receive(_PATIENCE_S)
            if not isinstance(message, Prediction):
                raise RuntimeError("the service is silent")
            received_s = pylsl.local_clock() - message.stream_time
            delays.append((received_s - (time.time() - message.time), received_s))
            end = end or time.monotonic() + seconds
    return delays
