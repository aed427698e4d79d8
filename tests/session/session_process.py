"""A real `bci-online session`, and the operator's part in it."""

import json
import re
import subprocess
import urllib.error
import urllib.request
from contextlib import contextmanager, suppress

import psutil
from playwright.sync_api import expect

from tests.rigs import PATIENCE_S, free_endpoint
from tests.support import started

SPEED = 12  # of the headset's clock, which the cues keep to
BRISK = ["--idle-seconds", 25, "--fixation-seconds", 0, "--cue-seconds", 0, "--rest-seconds", 3]
LONG_MS = 3000 * PATIENCE_S


class SessionProcess:
    """A running `bci-online session`, and the operator's requests to it."""

    def __init__(self, process, endpoint):
        self.process, self.endpoint = process, endpoint
        self.address = process.stdout.readline().strip()
        self.url, self.token = self.address.split("#")

    def family(self):
        parent = psutil.Process(self.process.pid)
        return [parent, *parent.children(recursive=True)]

    def post(self, body, token=None, **headers):
        """The status, and the reply."""
        url = f"{self.url}session/act?token={self.token if token is None else token}"
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        return fetch(urllib.request.Request(url, body, headers))

    def refusal(self, action, **fields):
        return json.loads(self.post({"action": action, **fields})[1]).get("error")


def fetch(request):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(request, timeout=PATIENCE_S) as response:
            return response.status, response.read()
    except urllib.error.HTTPError as error:
        return error.code, error.read()


@contextmanager
def running_session(folder, *words, name="p01", **options):
    endpoint = free_endpoint()
    words = "session", name, "--no-browser", "--port", 0, "--bind", endpoint, *words
    with started(*words, cwd=folder, stdout=subprocess.PIPE, **options) as process:
        yield SessionProcess(process, endpoint)


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def press_enter_on(page, text):
    """Without moving the focus: it must already be on the button that leads on."""
    focused = page.locator("#controls :focus")
    expect(focused).to_have_text(text, timeout=LONG_MS)
    expect(focused).to_be_enabled(timeout=LONG_MS)
    page.keyboard.press("Enter")


def record_rest(page):
    press_enter_on(page, "Go on to rest")
    press_enter_on(page, "Start rest")
    press_enter_on(page, "Go on to practice")


def await_trial(page, number):
    """Or a later one, as the cues are fast. The marks would not do: the last block's still show."""
    later = "|".join(map(str, range(number, 30)))
    expect(page.locator("#trial-count")).to_contain_text(re.compile(f"trial ({later}) "))


def await_score(page, block):
    expect(page.locator("#block-rows tr")).to_have_count(block, timeout=LONG_MS)
    expect(page.locator("#instructions-title")).to_contain_text("Next block", timeout=LONG_MS)
    expect(page.locator("#advice-title")).not_to_contain_text("Learning", timeout=LONG_MS)


def watch_display(page):
    """Gives a function for all that the display has shown since."""
    page.evaluate("""() => {
        const part = (name) => document.querySelector(`#display ${name}`);
        window.shown = [];
        new MutationObserver(() => shown.push({
            text: part(".text").textContent,
            detail: part(".detail").textContent,
            has_bar: !part(".bar").classList.contains("unseen"),
            share: Number(part("[role=meter]").ariaValueNow),
        })).observe(part(""), { subtree: true, childList: true, attributes: true });
    }""")
    return lambda: page.evaluate("shown")
