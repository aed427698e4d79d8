"""Replayed runs of PhysioNet's S007, with their own markers as the cues."""

import json
from contextlib import closing

import pytest
from playwright.sync_api import expect

from tests.rigs import Listener, unique
from tests.session.session_process import (
    LONG_MS,
    await_score,
    press_enter_on,
    running_session,
    watch_display,
)
from tests.support import cli, started

SPEED = 10


def test_the_feedback_is_what_decode_gives_with_that_blocks_calibration(page, real_data, tmp_path):
    runs, stream = real_data("data/eegmmidb"), unique()
    folder = tmp_path / "calibrations/p01"
    cues = ["--markers", f"{stream}-markers", "--events", "T1=left,T2=right", "--rest", "T0"]
    words = ["--stream", stream, *cues, "--idle-seconds", 25, "--trials", 4]

    def replaying(run, *more):
        return started(
            "replay", runs / f"S007R{run:02}.edf", "--name", stream, "--speed", SPEED, *more
        )

    with (
        running_session(tmp_path, *words) as session,
        closing(Listener(session.endpoint)) as client,
    ):
        page.goto(session.address)
        with replaying(4, "--loop"):  # S007 has no run of rest, and any signal gives a reference
            press_enter_on(page, "Go on to rest")
            press_enter_on(page, "Start rest")
            press_enter_on(page, "Go on to practice")
        shown = watch_display(page)
        for number, run in enumerate((8, 12), start=1):
            expect(page.locator("#alarm")).to_contain_text("to return")
            await_score(page, number - 1)
            decoder = max(folder.glob("*.npz"))
            page.evaluate("shown.length = 0")
            press_enter_on(page, f"Start block {number}")
            with replaying(run):
                expect(page.locator("#block-rows tr")).to_have_count(number, timeout=LONG_MS)
            block = max(folder.glob("*block.xdf"))
            paced = "--paced", "left,right", "--trial-classes", "left,right"
            done = cli("decode", decoder, block, *paced)
            offline = [json.loads(line) for line in done.stdout.splitlines()]
            predictions = [message for message in offline if message["topic"] == "prediction"]
            decisions = [message for message in offline if message["topic"] == "decision"]
            assert len(predictions) > 500 and len(decisions) >= 8

            expected = [message["probabilities"] for message in predictions]
            client.next("prediction", lambda message, last=expected[-1]: is_like(message, last))
            live = client.of("prediction")[-len(expected) :]
            assert all(map(is_like, live, expected))

            shares = {"left": set(), "right": set()}
            for window in filter(None, expected):
                for name, seen in shares.items():
                    seen.add(round(window[name] / (window["left"] + window["right"]), 7))
            bars = {(frame["text"], frame["share"]) for frame in shown() if frame["has_bar"]}
            bars = [(text.split()[1], round(share, 7)) for text, share in bars if share != 0.5]
            assert len(bars) > 100 and all(share in shares[cue] for cue, share in bars)

            score = json.loads(block.with_suffix(".json").read_bytes())
            assert score["decoder"] == decoder.name
            said = {frame["detail"] for frame in shown() if "Decoded" in frame["detail"]}
            assert said and said <= set(map(as_said, score["trials"]))
            for trial, decision in zip(score["trials"], decisions, strict=True):
                assert (trial["cue"], trial["decoded"]) == (decision["id"], decision["label"])
                assert trial["probabilities"] == pytest.approx(decision["probabilities"], abs=1e-9)
        expect(page.locator("#block-rows td:last-child")).to_have_text(["generic", "own"])


def as_said(trial):
    return f"{'✓' if trial['cue'] == trial['decoded'] else '✕'} Decoded as {trial['decoded']}"


def is_like(prediction, probabilities):
    return prediction["probabilities"] == pytest.approx(probabilities, abs=1e-9)
