"""Each mode of therapy in a real browser, into a pseudo-terminal, for one who never imagines."""

import re
import time
from contextlib import closing
from itertools import groupby

import numpy as np
import pytest
from playwright.sync_api import expect

from bci_online.demo.guided import streaming_headset
from bci_online.session.folder import Folder
from bci_online.session.person_settings import saved_settings
from bci_online.sources.simulation.headset import SyntheticHeadset
from tests.rigs import Port, unique, until
from tests.session.earlier import HANDS, LAYOUT, add_rest
from tests.session.session_process import LONG_MS, fetch, running_session
from tests.session.test_modes import movements, record_of
from tests.session.test_therapy import GRASP, go_to_use, open_person

SPEED = 6
# A movement lasts over a second even at that speed, which leaves the time to press Esc in it.
SETTINGS = """
fixation_seconds = 0
cue_seconds = 0
rest_seconds = 7
pulse_seconds = 7
therapy_rest_trials = 1
"""


class Patient:
    """A synthetic headset that rests whatever is cued, with a lead on the forearm."""

    def __init__(self, classes):
        self._headset, self._noise = SyntheticHeadset(LAYOUT, seed=7), np.random.default_rng(0)
        self.channels = *self._headset.channels, "EMG1"
        self.classes, self.rate, self.is_cap_on = classes, self._headset.rate, True

    def read(self, count, _cue):
        samples = self._noise.normal(0, 20, (count, len(self.channels)))
        if self.is_cap_on:
            samples[:, :-1] = self._headset.read(count, "rest")
        return samples


@pytest.mark.parametrize(
    ("classes", "settings", "cause", "shown_as"),
    [
        (GRASP, "mode = 'passive'\nmove_at_seconds = 1", "passive", "◷ passive"),
        (GRASP, "sham_share = 1", "sham", "attempt"),
        (HANDS, "mode = 'assisted'\nmove_at_seconds = 1", "assisted", "◷ assisted"),
    ],
    ids=["passive", "sham", "assisted"],
)
def test_a_full_block_is_given_and_esc_stops_it(page, tmp_path, classes, settings, cause, shown_as):
    folder, patient, stream = Folder("p01", tmp_path / "calibrations"), Patient(classes), unique()
    add_rest(folder, classes)
    (tmp_path / "p01.toml").write_text(
        f"{SETTINGS}therapy_trials = {2 // len(classes)}\n{settings}"
    )
    words = "--config", "p01.toml", "--stream", stream, "--serial"
    title, rows = page.locator("#instructions-title"), page.locator("#therapy-rows tr")
    with (
        closing(Port()) as port,
        streaming_headset(patient, stream, SPEED),
        running_session(tmp_path, *words, port.name) as session,
    ):
        go_to_use(page, session)
        assert saved_settings(folder).pulse_seconds == 7
        expect(page.locator("#mode-name")).to_have_text(
            f"Mode: {cause.replace('sham', 'attempt')}."
        )
        expect(page.locator("#lacking")).to_be_visible(visible=cause == "assisted")
        expect(page.locator("#threshold-panel")).to_be_hidden()
        expect(page.locator("#play-panel")).to_be_hidden()
        page.evaluate("addEventListener('keydown', () => { self.pressed = Date.now() }, true)")
        until(lambda: port.lines)
        page.locator("#arm").click()
        page.get_by_role("button", name="Start therapy").click()
        port.next("move")
        page.keyboard.press("Escape")
        stopped_by = page.evaluate("pressed") / 1000 + 0.2
        until(lambda: len(port.since(stopped_by)) >= 2)
        assert set(port.since(stopped_by)) == {"hold"}
        assert port.lines[-len(port.since(stopped_by)) - 1][1] == "hold"
        expect(page.locator("#instructions-text")).to_contain_text("The operator stopped it.")

        if cause == "passive":
            patient.is_cap_on = False
            expect(page.locator("#electrode-state")).to_have_text("✕ The cap seems to be off")
        page.locator("#arm").click()
        expect(title).to_contain_text("Paused")
        resumed = time.time()
        page.keyboard.press("p")
        if cause == "passive":
            expect(page.locator("#guard")).to_contain_text("to be off, so the cues wait")
            assert (
                "under way"
                in fetch(f"{session.url}session/visits?token={session.token}")[1].decode()
            )
            patient.is_cap_on = True
        expect(page.locator("#stop")).to_be_hidden(timeout=LONG_MS)
        expect(rows).to_have_count(3)
        assert sorted(rows.locator("td:nth-child(4)").all_text_contents()) == sorted(
            ["", shown_as, shown_as]
        )
        recorded = movements(record_of(folder.entries("therapy")[0].path))
        assert [(movement.started_by, movement.stopped_by) for movement in recorded] == [
            (cause, "operator"),
            (cause, "length"),
            (cause, "length"),
        ]
        assert sum(line != "hold" for line, _ in groupby(port.since(resumed))) == 2
        summary = page.locator("#therapy-summary").inner_text()
        moved_s = float(re.search(r"made 3 movements, ([\d.]+) s in all \(1 in a", summary)[1])
        assert moved_s == pytest.approx(sum(movement.moved_s for movement in recorded), abs=0.06)
        assert "sham" not in page.content()
        expect(page.locator("#notice-list")).not_to_contain_text("report")
        if cause == "assisted":
            check_what_follows_a_block(page, session)


def check_what_follows_a_block(page, session):
    """These need a session with therapy behind it, and starting another would take seconds."""
    assert fetch(f"{session.url}session/visits?token=wrong")[0] == 403
    with page.expect_popup(timeout=LONG_MS) as opening:
        page.locator("#visits").click()
    expect(opening.value.locator("body")).to_contain_text("p01", timeout=LONG_MS)
    opening.value.close()
    expect(page.locator("#instructions-title")).to_contain_text("Armed")  # the watchdog was fed

    page.locator("#recordings-summary").click()
    page.locator("#recording-rows tr", has_text="therapy.xdf").get_by_role("button").click()
    expect(page.locator("#recording-rows")).to_contain_text("Left out: you left it out")
    expect(page.locator("#therapy-summary")).to_contain_text("You left this block out.")

    page.keyboard.press("2")
    expect(page.locator("#instructions-text")).to_contain_text("never decoded from: EMG1.")
    expect(page.locator("#electrode-state")).to_have_text("● 6 electrodes good")

    person = open_person(page)
    person.goto(f"{session.url}person#the-token-of-an-ended-session")
    expect(person.locator(".text")).to_have_text("Not connected")
    person.close()
