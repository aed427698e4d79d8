"""The control socket and its client, with a stand-in for the service behind it."""

import asyncio
import json
import socket
from contextlib import ExitStack, suppress

import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from bci_online import Controller, InputError, Subscriber
from bci_online.requests import (
    REQUESTS,
    Arm,
    ChoosePlayer,
    Disarm,
    Discard,
    Learn,
    StartTrial,
    Threshold,
    parse_request,
)
from bci_online.transport.access import Curve, check_control_exposure
from bci_online.transport.keys import read_key_pair, read_public_keys, write_key_pair
from bci_online.transport.responder import Responder
from bci_online.transport.sockets import Authenticator
from tests.rigs import PATIENCE_S, Announcer, ForgetfulHost, free_endpoint, until
from tests.support import assert_refused, cli


class Rig(ExitStack):
    def __init__(self):
        super().__init__()
        self.endpoint, self.obeyed, self.noted = free_endpoint(), [], []

    def serve(self, curve=None, obey=None):
        obey = obey or self.obeyed.append
        return self.enter_context(
            Responder(self.endpoint, curve, lambda request, _: obey(request), self.noted.append)
        )

    def controller(self, timeout=PATIENCE_S, **keys):
        return self.enter_context(Controller(self.endpoint, timeout=timeout, **keys))

    def asker(self, kind=zmq.REQ):
        client = self.enter_context(zmq.Context.instance().socket(kind))
        client.linger, client.rcvtimeo = 0, 1000 * PATIENCE_S
        client.connect(self.endpoint)
        return lambda *frames: client.send_multipart(frames) or json.loads(client.recv())


@pytest.fixture
def rig():
    with Rig() as rig:
        yield rig


@pytest.fixture
def keys(tmp_path):
    """The service's CURVE settings, which list "listed", and each client's arguments."""
    files = {
        name: write_key_pair(tmp_path / name, overwrite=False) for name in ("s", "listed", "other")
    }
    curve = Curve(read_key_pair(files["s"][1]), frozenset(read_public_keys(files["listed"][0])))
    return curve, lambda name: {"key": files[name][1], "server_key": files["s"][0]}


def test_each_method_of_the_controller_arrives_as_its_request(rig):
    rig.serve()
    controller = rig.controller()
    controller.arm()
    controller.arm(np.int64(5))
    controller.set_threshold(np.float32(0.5))
    made_up = controller.start_trial(classes="grasp")
    controller.disarm()
    trial = StartTrial(seconds=4, classes=["grasp"], id=made_up)
    assert rig.obeyed == [Arm(), Arm(seconds=5), Threshold(value=0.5), trial, Disarm()]
    assert [note.request for note in rig.noted[:2]] == [
        {"request": "arm"},
        {"request": "arm", "seconds": 5},
    ]


@pytest.mark.parametrize(
    ("frames", "cause"),
    [
        ([b""], "one JSON object"),
        ([b"\xff\xfe"], "one JSON object"),
        ([b"[" * 4000], "one JSON object"),
        ([b'{"request": ["arm"]}'], "one JSON object"),
        ([b'{"request": "hlat"}'], 'Did you mean "halt"'),
        ([b'{"request": "\\ud800"}'], "unknown request"),
        ([b'{"request": "arm", "second": 5}'], 'Did you mean "seconds"'),
        ([b'{"request": "arm", "seconds": null}'], "valid number"),
        ([b'{"request": "arm", "seconds": true}'], "valid number"),
        ([b'{"request": "arm", "seconds": 1e999}'], "finite"),
        ([b'{"request": "arm", "seconds": -1}'], "greater than 0"),
        ([b'{"request": "threshold", "value": NaN}'], "finite"),
        ([b'{"request": "threshold"}'], "required"),
        ([b'{"request": "trial", "seconds": 4, "id": "\\ud800"}'], '"id"'),
        ([b'{"request": "trial", "seconds": 4, "classes": ["\\ud800"]}'], '"classes"'),
        ([b'{"request": "arm", "\\ud800": 1}'], "request"),
        ([b'{"request": "arm"}', b"more"], "one frame"),
        ([b'{"request": "arm"}' + b" " * 2**21], "4096 bytes"),
    ],
)
def test_a_bad_request_is_refused_and_noted_and_the_next_is_served(rig, frames, cause):
    rig.serve()
    ask = rig.asker()
    reply = ask(*frames)
    assert reply["ok"] is False
    assert cause in reply["error"]
    assert ask(b'{"request": "disarm"}\0') == {"ok": True}
    assert rig.obeyed == [Disarm()]
    assert [json.loads(note.model_dump_json())["ok"] for note in rig.noted] == [False, True]


values = st.recursive(st.none() | st.floats() | st.integers() | st.text(), st.lists, max_leaves=3)


@given(
    st.sampled_from([*REQUESTS]),
    st.dictionaries(st.sampled_from(["seconds", "value", "id", "classes"]), values),
)
def test_any_fields_give_a_request_or_a_refusal(name, fields):
    try:
        assert parse_request(json.dumps({"request": name, **fields}).encode()).request == name
    except InputError:
        assert name != "disarm"


def test_a_flooding_client_is_refused_all_but_disarm_while_others_are_served(rig, monkeypatch):
    monkeypatch.setattr("bci_online.transport.request_limiter.MAX_REQUESTS_A_SECOND", 5)
    rig.serve()
    flood = rig.asker(zmq.DEALER)
    refusal = until(lambda: flood(b'{"request": "arm"}').get("error"))
    assert "too many" in refusal
    assert flood(b'{"request": "disarm"}') == {"ok": True}
    rig.controller().arm(1)
    assert rig.obeyed[-2:] == [Disarm(), Arm(seconds=1)]


def test_a_request_that_timed_out_is_not_delivered_later(rig):
    controller = rig.controller(timeout=0.3)
    with pytest.raises(TimeoutError, match="--control"):
        controller.arm()
    rig.serve()

    def disarms():
        try:
            return controller.disarm() is None
        except TimeoutError:
            return False

    until(disarms)
    assert set(rig.obeyed) == {Disarm()}


def test_only_a_listed_key_can_arm(rig, keys):
    curve, of = keys
    rig.serve(curve)
    for stranger in (of("other"), {}):
        with pytest.raises(TimeoutError):
            rig.controller(timeout=0.4, **stranger).arm()
    rig.controller(**of("listed")).arm(2)
    assert rig.obeyed == [Arm(seconds=2)]


def test_zeromqs_oldest_framing_which_needs_no_handshake_is_cut_off(rig):
    rig.serve()
    body = b'{"request": "arm"}'
    with socket.create_connection(
        ("127.0.0.1", int(rig.endpoint.split(":")[2])), PATIENCE_S
    ) as link:
        link.sendall(b"\x01\x00" + bytes([len(body) + 1, 0]) + body)
        with suppress(ConnectionResetError):
            while heard := link.recv(99):
                assert b"ok" not in heard
    assert not rig.obeyed


# `check_control_exposure` only reads the text: this opens no socket.
@pytest.mark.parametrize("host", ["*", "0.0.0.0", "192.0.2.1", "[::]"])
def test_beyond_loopback_it_takes_keys(keys, host):
    with pytest.raises(InputError, match="--control-allow"):
        check_control_exposure(f"tcp://{host}:5558", None)
    check_control_exposure(f"tcp://{host}:5558", keys[0])


def test_keys_are_checked_where_asyncio_cannot_watch_sockets_as_on_windows(keys, monkeypatch):
    def as_the_proactor_loop(*_):
        raise NotImplementedError

    monkeypatch.setattr(asyncio.SelectorEventLoop, "add_reader", as_the_proactor_loop)
    curve, of = keys
    with Announcer(curve=curve) as service, Subscriber(service.endpoint, **of("listed")) as client:
        assert until(lambda: service.status() and client.status).state == "decoding"


def test_a_failed_authenticator_admits_nobody_and_is_reported(rig, keys, monkeypatch):
    monkeypatch.setattr(Authenticator, "_is_listed", lambda *_: 1 / 0)
    curve, of = keys
    served = rig.serve(curve)
    with Announcer(curve=curve) as service, Subscriber(service.endpoint, **of("other")):
        for check in (service.publisher.has_new_subscriber, served.check):
            with pytest.raises(TimeoutError):
                rig.controller(timeout=0.3, **of("other")).arm()
            with pytest.raises(OSError, match="no longer be authenticated"):
                until(check)
    assert not rig.obeyed


def test_the_command_gives_the_services_refusal_and_tells_of_silence(rig):
    def refuse(request):
        raise InputError(f"no {request.request} today.")

    silent = cli("control", "disarm", "--connect", rig.endpoint, "--timeout", 0.1)
    assert (silent.returncode, silent.stdout) == (1, "")
    assert "no reply" in silent.stderr
    rig.serve(obey=refuse)
    words = "--connect", rig.endpoint, "--timeout", PATIENCE_S
    assert_refused(cli("control", "threshold", 0.5, *words), "no threshold today")
    assert_refused(cli("control", "arm", 5, *words), "--seconds 5")


def test_a_controller_with_no_player_sends_no_field_that_an_earlier_release_lacks(rig):
    rig.serve()
    rig.controller().start_trial(id="a", cue="left", learn=False)
    assert rig.noted[0].request == {"request": "trial", "seconds": 4, "id": "a", "cue": "left"}


def test_the_controller_chooses_its_player_again_after_a_restart_but_displaces_nobody(rig):
    rig.serve(obey=(host := ForgetfulHost()))
    controller = rig.controller()
    assert controller.players() == ["ada", "Zoë, [2]"]
    with pytest.raises(InputError, match="no player is chosen"):
        controller.learn()
    controller.choose_player("bo", "grasp")
    controller.start_trial(id="a", cue="grasp", learn=True)
    controller.discard()
    host.player = None
    controller.learn()
    host.player = "cy"
    with pytest.raises(InputError, match="cy has been chosen"):
        controller.start_trial()
    choice = ChoosePlayer(name="bo", classes=["grasp"])
    trial = StartTrial(seconds=4, id="a", cue="grasp", learn=True, player="bo")
    assert host.obeyed == [choice, trial, Discard(player="bo"), choice, Learn(player="bo")]


def test_the_command_sends_each_of_the_players_requests(rig):
    def control(*words):
        return cli("control", *words, "--connect", rig.endpoint, "--timeout", PATIENCE_S)

    rig.serve(obey=(host := ForgetfulHost()))
    assert control("players").stdout.startswith("ada\n")
    assert control("player", "bo", "--classes", "grasp").stdout == "bo is playing\n"
    control("trial", "--id", "a", "--cue", "rest", "--learn", "--player", "bo")
    control("discard", "--player", "bo")
    assert host.obeyed == [
        ChoosePlayer(name="bo", classes=["grasp"]),
        StartTrial(seconds=4, id="a", cue="rest", learn=True, player="bo"),
        Discard(player="bo"),
    ]
    assert_refused(control("player"), "the player's name")
    assert_refused(control("discard", "--learn"), "--learn has no effect")
