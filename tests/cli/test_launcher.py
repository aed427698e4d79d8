"""What the bundled program does that the installed command does not."""

import http.client
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from urllib.parse import urlencode, urlsplit

import pytest
from playwright.sync_api import expect

from bci_online.errors import InputError
from bci_online.web.launcher import build_launcher
from bci_online.web.server import listen, new_loop, serving_app
from tests.browser import browser, page  # noqa: F401
from tests.support import assert_refused, cli

PATIENCE_S = 60
BUNDLED = (
    "import sys, webbrowser; webbrowser.open = lambda _: None; sys.modules['mne_bids'] = None; "
    "from bci_online.cli.main import main; main(is_bundled=True)"
)


@pytest.fixture
def launcher(tmp_path):
    """Gives a function that sends a request, and the visits that were begun."""
    visits = []

    def begin(visit):
        visits.append(visit)
        if visit.serial:
            visit.address.set_exception(InputError(f"cannot open {visit.serial}.", "See --serial."))
        else:
            visit.address.set_result("http://127.0.0.1:1/#secret")

    app = build_launcher(tmp_path, "key", begin, lambda: visits.append("ended"))
    with listen(0) as listener, closing(new_loop()) as loop, serving_app(app, (), listener, loop):

        def send(path="/?token=key", form=None, **headers):
            headers["Content-Type"] = "application/x-www-form-urlencoded"
            connection = http.client.HTTPConnection(*listener.getsockname(), timeout=PATIENCE_S)
            with closing(connection):
                method = "GET" if form is None else "POST"
                connection.request(method, path, urlencode(form or {}), headers)
                reply = connection.getresponse()
                return reply.status, reply.getheader("Location") or reply.read().decode()

        yield send, visits


@pytest.mark.parametrize(
    ("query", "headers"),
    [
        ("", {}),
        ("?token=other", {}),
        ("?token=key", {"Host": "elsewhere.example"}),
        ("?token=key", {"Origin": "http://localhost:3000"}),
        ("?token=key", {"Origin": "null"}),
    ],
)
def test_only_its_page_with_the_token_is_heard(launcher, query, headers):
    send, visits = launcher
    for path, form in (("/", None), ("/", {"new": "p01"}), ("/end", {})):
        assert send(path + query, form, **headers)[0] == 403
    assert not visits


def test_names_stay_text_and_a_refusal_gives_no_flag(launcher, tmp_path):
    send, _ = launcher
    (tmp_path / "Zoë &amp; co").mkdir()
    assert send(form={"new": '"><b>', "serial": "<i>"}) == (303, "/?token=key")
    _, text = send()
    assert "cannot open &lt;i&gt;." in text and "--serial" not in text
    assert "Zoë &amp;amp; co" in text and "<b>" not in text and "<i>" not in text


@pytest.mark.parametrize(
    ("form", "refusal"),
    [({"new": " "}, "choose a person"), ({"known": "a", "new": "b"}, "Keep one")],
)
def test_it_does_not_guess_who_is_meant(launcher, form, refusal):
    send, visits = launcher
    send(form=form)
    assert refusal in send()[1]
    assert refusal not in send()[1]
    assert not visits


def test_a_second_click_leads_to_the_same_session_and_another_person_does_not(launcher):
    send, visits = launcher
    for _ in range(2):
        assert send(form={"new": "p01"}) == (303, "http://127.0.0.1:1/#secret")
    assert send(form={"new": "p02"}) == (303, "/?token=key")
    assert "the session of p01 is still open" in send()[1]
    assert [visit.name for visit in visits] == ["p01"]


@contextmanager
def double_clicked(home):
    process = subprocess.Popen(
        [sys.executable, "-c", BUNDLED],
        env=os.environ | {"HOME": str(home), "USERPROFILE": str(home)},
        stdout=subprocess.PIPE,
        text=True,
    )
    with process, ThreadPoolExecutor() as pool:
        try:
            yield process, pool.submit(process.stdout.readline).result(PATIENCE_S).strip()
        finally:
            process.kill()


def test_a_double_click_leads_to_a_session_and_back(page, tmp_path):  # noqa: F811
    people = tmp_path / "bci-online" / "calibrations"
    (people / "Zoë").mkdir(parents=True)
    page.set_default_timeout(1000 * PATIENCE_S)
    with double_clicked(tmp_path) as (process, address):
        page.goto(address)
        expect(page.locator("code")).to_have_text(str(people))
        page.fill("#new", "a/b")
        page.click("text=Open the session")
        expect(page.get_by_role("alert")).to_contain_text("the code becomes a folder")
        page.fill("#new", "")
        page.get_by_label("Zoë").check()
        page.click("text=Open the session")
        expect(page.locator("#name")).to_have_text("Zoë")
        assert urlsplit(page.url).port != urlsplit(address).port
        page.go_back()
        page.click("text=End the session and quit")
        expect(page.locator("body")).to_contain_text("has ended")
        assert process.wait(PATIENCE_S) == 0


def test_the_installed_command_with_no_arguments_prints_its_help():
    assert_refused(cli(), "Usage: bci-online", "session")


def test_an_absent_extra_is_refused_as_one_that_cannot_be_installed(tmp_path):
    (tmp_path / "p01-001-2026-01-01-rest.xdf").write_bytes(b"XDF:")
    words = [sys.executable, "-c", BUNDLED, "export", tmp_path, "--bids", tmp_path / "out"]
    done = subprocess.run(words, capture_output=True, text=True, timeout=PATIENCE_S)
    assert_refused(done, "--bids needs MNE-BIDS", "a folder with no pip")
