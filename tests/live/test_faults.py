"""What goes wrong between a headset and `run`, on real outlets and sockets."""

import signal
import sys
import time

import numpy as np
import psutil
import pylsl
import pytest

from tests.rigs import assert_as_offline, until

RATE = WINDOW = 128  # samples


@pytest.mark.parametrize(("options", "quality"), [((), "late"), (("--max-delay", 60), "ok")])
def test_a_frozen_outlet_stalls_keeps_the_heartbeat_and_warms_up_afresh(rig, options, quality):
    amplifier, listener = rig.decoding(*options), rig.listener
    amplifier.pause()
    stalled = listener.state("stalled")
    beat = listener.state("stalled")
    assert (beat["seq"], beat["delivered_rate"]) == (stalled["seq"] + 1, 0)
    frozen_at = amplifier.position
    time.sleep(0.3)  # well past the usual limit on delay
    amplifier.play()  # its stamps hide the pause, so it looks just like a late stream
    listener.state("warming_up", "silent")
    assert not listener.of("prediction", after=stalled)
    prediction = listener.next("prediction")
    assert prediction["sample"] >= frozen_at + WINDOW
    assert prediction["quality"] == quality


def test_a_stream_that_keeps_returning_is_checked_anew_each_time(rig, session):
    first, listener = rig.decoding(), rig.listener
    first.close()
    lost = listener.state("searching", "to return")

    renamed = rig.amplifier(columns=["C3", "C4", "Cz", "Pz", *session.channels[4:]]).play()
    listener.state("searching", "lacks AF3")
    renamed.close()
    assert not listener.of("prediction", after=lost)

    last_seq = listener.of("prediction")[-1]["seq"]
    rig.amplifier(samples=session.samples[:, ::-1], columns=session.channels[::-1]).play()
    prediction = listener.next("prediction")
    assert (prediction["sample"], prediction["seq"]) == (WINDOW, last_seq + 1)
    assert prediction["quality"] == "ok"


def test_an_outlet_that_dies_before_it_is_opened_is_searched_for_again(rig):
    doomed = rig.amplifier()
    listener = rig.run(named=False)
    time.sleep(0.4)  # found, while the service waits for any rival to answer
    doomed.close()
    rig.amplifier().play()
    assert listener.state("decoding")["stream"] == rig.name


def test_a_hung_sender_is_replaced_by_its_restart_but_not_by_another_headset(rig):
    hung, listener = rig.decoding(), rig.listener
    stranger = rig.amplifier(source_id="someone else's").play()
    hung.pause()
    stalled = listener.state("stalled")
    listener.next("status", lambda status: status["time"] > stalled["time"] + 0.9)
    assert not stranger.outlet.have_consumers()
    rig.amplifier().play()
    assert listener.next("prediction")["sample"] == WINDOW


def test_a_paused_service_skips_the_backlog_and_says_so(rig):
    amplifier, listener = rig.decoding("--threshold", 0.4), rig.listener
    process = psutil.Process(rig.service.pid)
    process.suspend()
    paused_at = amplifier.position
    time.sleep(2)
    resumed_at, resumed = amplifier.position, time.time()
    process.resume()
    listener.state("warming_up", "paused")
    status = listener.state("decoding")
    decisions = listener.of("prediction") + listener.of("command")
    late = [message["sample"] for message in decisions if message["time"] > resumed]
    assert min(late) > resumed_at + WINDOW / 2
    assert status["dropped_samples"] > 0.9 * (resumed_at - paused_at)
    until(lambda: "skipped" in rig.log)


def test_a_burst_longer_than_one_pull_is_drained(rig, session):
    amplifier = rig.amplifier(form="double64")
    listener = rig.run()
    amplifier.connected().send(WINDOW, "chunk arrival")
    amplifier.send(len(session.samples) - WINDOW, "chunk arrival")
    assert_as_offline(listener, rig.calibration, session.samples)


@pytest.mark.parametrize(
    ("stamping", "chunk_s", "speed"),
    [("each arrival", 0.5, 1), ("chunk arrival", 1.0, 1), ("counter", 0.5, 10)],
)
def test_bursts_with_no_sample_missing_give_the_same_labels(rig, session, stamping, chunk_s, speed):
    amplifier = rig.amplifier(form="double64")
    listener = rig.run()
    amplifier.connected().play(speed, chunk_s, stamping)
    assert_as_offline(listener, rig.calibration, session.samples[: round(1.9 * speed * RATE)])
    assert listener.next("status")["dropped_samples"] == 0


def test_a_stream_far_below_its_declared_rate_is_a_poor_signal(rig):
    amplifier = rig.amplifier(rate=200)
    listener = rig.run("--threshold", 0.4)
    amplifier.connected().play(speed=110 / 200, stamping="chunk arrival")
    first = listener.state("poor_signal", "declares 200 Hz and delivers")
    status = listener.next("status", lambda status: status["time"] > first["time"] + 1)
    assert status["state"] == "poor_signal"
    assert status["declared_rate"] == 200
    assert status["delivered_rate"] == pytest.approx(110, rel=0.2)
    assert not listener.of("command")
    assert not listener.of("prediction", after=first)


def test_a_stream_at_twice_its_declared_rate_gives_no_command(rig):
    amplifier = rig.amplifier()
    listener = rig.run("--threshold", 0.4)
    amplifier.connected().play(speed=2, stamping="chunk arrival")
    status = listener.state("poor_signal", "declares 128 Hz and delivers")
    assert status["delivered_rate"] == pytest.approx(256, rel=0.2)
    assert not listener.of("command")


def test_no_window_spans_a_gap_or_a_jump_of_days(rig):
    amplifier = rig.amplifier()
    listener = rig.run()
    amplifier.connected()
    stretch = WINDOW + 30
    for jump_s in (5 / RATE, 3 * 86400, -6 * 86400, 0):
        amplifier.send(stretch)
        amplifier.origin += jump_s
    last = listener.next("prediction", sample=3 * stretch + WINDOW)
    assert all(p["sample"] % stretch >= WINDOW for p in listener.of("prediction"))
    assert last["stream_time"] == pytest.approx(
        amplifier.origin + (last["sample"] - 1) / RATE, abs=1e-6
    )
    assert listener.next("status")["dropped_samples"] == 5
    details = " ".join(status["detail"] for status in listener.of("status"))
    assert "lost 5 samples" in details
    assert "clock jumped by -518400" in details


def test_without_bypass_bad_samples_are_a_poor_signal_that_names_the_channel(rig, session):
    samples = session.samples.copy()
    samples[2 * WINDOW : 2 * WINDOW + 5, session.channels.index("T7")] = np.nan
    amplifier = rig.amplifier(samples=samples)
    listener = rig.run("--no-bypass")
    amplifier.connected().send(4 * WINDOW)
    poor = listener.state("poor_signal", "T7")
    assert {name for name, state in poor["channels"].items() if state != "ok"} == {"T7"}
    listener.state("decoding")
    *withheld, _ = listener.of("prediction", after=poor)
    assert {(p["label"], p["probabilities"]) for p in withheld} == {(None, None)}


def test_a_missing_electrode_is_bypassed_and_a_cap_that_is_off_is_named(rig, session):
    samples = session.samples[:, 1:].copy()
    samples[4 * WINDOW :] = np.random.default_rng(0).normal(0, 10, samples.shape)[4 * WINDOW :]
    amplifier = rig.amplifier(samples=samples, columns=session.channels[1:])
    listener = rig.run()
    amplifier.connected().send(7 * WINDOW)
    status = listener.state("decoding", "without AF3")
    assert (status["bypassed"], status["channels"]["AF3"]) == (["AF3"], "not_finite")
    assert listener.next("prediction")["bypassed"] == ["AF3"]
    assert "Put the cap on" in listener.state("poor_signal", "cap off")["warning"]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot signal a single child")
@pytest.mark.parametrize(
    ("state", "stop"),
    [("searching", "SIGINT"), ("decoding", "SIGTERM"), ("stalled", "SIGINT")],
)
def test_a_signal_ends_it_cleanly_in_any_state(rig, state, stop):
    listener = rig.run()
    if state != "searching":
        rig.amplifier().connected().send(WINDOW)
    listener.state(state)
    rig.service.send_signal(getattr(signal, stop))
    listener.state("stopped")
    assert rig.service.wait(5) == 0


def test_status_reports_latency_rate_and_quality(rig, session):
    rig.decoding()
    status = rig.listener.next("status", lambda status: status["latency_ms"], state="decoding")
    assert 0 < status["latency_ms"]["p50"] <= status["latency_ms"]["p99"]
    assert status["delivered_rate"] == pytest.approx(RATE, rel=0.3)
    assert status["channels"] == dict.fromkeys(session.channels, "ok")
    assert (status["classes"], status["rest"]) == (["left", "right", "rest"], "rest")
    stamp = rig.listener.next("prediction")["stream_time"]
    assert stamp == pytest.approx(pylsl.local_clock(), abs=5)
