"""The options of `run` and `subscribe`, and their refusals."""

import json
import os
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bci_online import Subscriber, calibrate
from bci_online.sources.simulation.session import synthetic_recording
from bci_online.transport.inlet import Inlet
from bci_online.transport.keys import write_key_pair
from tests.rigs import (
    PATIENCE_S,
    Announcer,
    assert_as_offline,
    free_endpoint,
    unique,
    until,
    wait_for_stream,
)
from tests.support import assert_refused, cli, started


def test_threshold_and_no_adapt_reach_the_decoder_and_both_outputs_get_its_decisions(
    rig, session, tmp_path
):
    log, out = tmp_path / "messages.jsonl", unique("decisions")
    log.write_text('{"cut off by a cra')
    amplifier = rig.amplifier(form="double64")
    listener = rig.run("--threshold", 0.45, "--no-adapt", "--log", log, "--lsl-out", out)
    with (
        Inlet(wait_for_stream(out)) as commands,
        Inlet(wait_for_stream(f"{out}-probabilities")) as probabilities,
    ):
        commands.open()
        probabilities.open()
        amplifier.connected().send(len(session.samples))
        assert_as_offline(listener, rig.calibration, session.samples, adapt=False, threshold=0.45)
        labels = [command["label"].encode() for command in listener.of("command")]
        assert labels
        assert commands.pull(PATIENCE_S, len(labels))[0][:, 0].tolist() == labels
        first = listener.of("prediction")[0]["probabilities"]
        assert [column.label for column in probabilities.columns] == list(first)
        assert probabilities.pull(PATIENCE_S, 1)[0][0].tolist() == list(first.values())
    rig.service.terminate()
    rig.service.wait()
    logged = [json.loads(line) for line in log.read_text().splitlines()[1:]]
    assert all(message in logged for message in listener.messages)
    assert logged[0]["threshold"] == 0.45


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full and named pipes")
@pytest.mark.parametrize("trouble", ["full", "blocked"])
def test_a_log_that_cannot_be_written_does_not_hold_up_decoding_or_the_exit(
    rig, session, tmp_path, trouble
):
    os.mkfifo(unread := tmp_path / "unread")
    amplifier = rig.amplifier(form="double64")
    listener = rig.run("--log", "/dev/full" if trouble == "full" else unread)
    amplifier.connected().send(len(session.samples))
    assert_as_offline(listener, rig.calibration, session.samples)
    rig.service.terminate()
    assert rig.service.wait(5) == 0
    assert rig.log.count("is missing messages") == (trouble == "full")


def test_an_unread_standard_error_does_not_block():
    code = (
        "import logging; from bci_online.live.writer import logging_in_background\n"
        "with logging_in_background():\n"
        "    for _ in range(10_000): logging.getLogger('bci_online').warning('x' * 100)"
    )
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE) as process:
        try:
            assert process.wait(PATIENCE_S) == 0
        finally:
            process.kill()


def test_a_calibration_no_better_than_chance_is_repeated(rig, tmp_path):
    recording = synthetic_recording(3, trials_per_class=8)
    noise = np.random.default_rng(0).normal(0, 10, recording.samples.shape)
    calibration = calibrate(replace(recording, samples=noise), method="mdsm")
    calibration.save(tmp_path / "noise.npz")
    status = rig.run(model=tmp_path / "noise.npz").next("status")
    assert status["above_chance"] is False
    assert calibration.verdict in status["detail"]
    until(lambda: calibration.verdict in rig.log)


def test_with_keys_only_a_listed_client_hears_the_service(model, tmp_path):
    (public, secret), (listed_public, listed), (_, unlisted) = (
        write_key_pair(tmp_path / name, overwrite=False) for name in ("service", "arm", "other")
    )
    endpoint = free_endpoint()
    keys = ["--key", secret, "--allow", listed_public]
    with (
        started("run", model, "--stream", unique(), "--bind", endpoint, *keys) as service,
        Subscriber(endpoint, key=unlisted, server_key=public) as stranger,
    ):
        keys = ["--key", listed, "--server-key", public]
        heard = cli("subscribe", "--connect", endpoint, "--count", 2, *keys)
        assert heard.stdout.count("searching") == 2
        assert (stranger.receive(0), stranger.stale) == (None, 0)
        service.terminate()
        assert service.wait(5) == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        # No such interface exists, so nothing could be bound even if the refusal failed.
        (["--bind", "tcp://no-such-interface:5556"], "--insecure"),
        (["--threshold", "nan"], "threshold"),
        (["--unit", "furlongs"], "Valid: V, mV"),
        (["--channel-names", "C3,C4"], "--channel-names lacks AF3"),
        (["--allow", "clients"], "go together"),
    ],
)
def test_run_refuses_bad_options(model, options, cause):
    assert_refused(cli("run", model, "--bind", free_endpoint(), *options), cause)


def test_run_refuses_a_port_in_use_and_a_log_that_would_spoil_another_file(model):
    with Announcer() as occupant:
        assert_refused(cli("run", model, "--bind", occupant.endpoint), "already in use")
    before = model.read_bytes()
    assert_refused(
        cli("run", model, "--bind", free_endpoint(), "--log", model), "not a message log"
    )
    assert model.read_bytes() == before


def test_without_liblsl_run_gives_the_remedy_and_the_rest_works(model, tmp_path):
    (broken := tmp_path / "liblsl.so").write_text("not a library")
    env = os.environ | {"PYLSL_LIB": str(broken)}
    assert_refused(
        cli("run", model, "--bind", free_endpoint(), env=env), "conda install", "PYLSL_LIB"
    )
    assert "subscribe" in cli("--help", env=env).stdout
    silent = cli("subscribe", "--connect", free_endpoint(), "--timeout", 0.1, env=env)
    assert (silent.returncode, "no message from" in silent.stderr) == (1, True)


def test_run_and_subscribe_import_nothing_heavy():
    code = (
        "import sys, bci_online.cli.run, bci_online.cli.subscribe, bci_online.live.service, "
        "bci_online.live.outputs, bci_online.live.use_recorder, "
        "bci_online.transport.subscriber; "
        "print({'mne', 'sklearn', 'pyriemann', 'pandas', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_subscribe_shows_each_change_once_and_ends_quietly_when_its_reader_has_gone():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with (
        Announcer() as service,
        started("subscribe", "--connect", service.endpoint, **pipes) as client,
    ):
        until(service.publisher.has_new_subscriber)
        time.sleep(0.2)  # for its other subscriptions
        service.status()
        service.status()
        service.command("left")
        assert client.stdout.readline().split()[1:] == ["status", "decoding:"]
        assert client.stdout.readline().split()[1:] == ["command", "left", "(0.90)"]
        client.stdout.close()
        client.stdout = None
        until(lambda: service.command("left") and client.poll() is not None)
        assert client.stderr.read() == ""
