import asyncio
import subprocess
import sys
import threading
import time

import pytest

from bci_online import InputError, Subscriber
from bci_online.transport.access import Curve
from bci_online.transport.keys import read_key_pair, read_public_keys, write_key_pair
from bci_online.transport.publisher import Publisher
from tests.rigs import PATIENCE_S, Announcer, free_endpoint, until


@pytest.fixture
def service():
    with Announcer() as announcer:
        yield announcer


def joined(service, topics="command", **options):
    subscriber = Subscriber(service.endpoint, topics, **{"max_age_s": None, **options})
    until(lambda: service.status() and subscriber.status)
    return subscriber


def test_receive_gives_the_chosen_topics_in_order_then_none(service):
    with joined(service) as subscriber:
        service.command("left")
        service.status()
        service.command("right")
        assert [subscriber.receive(PATIENCE_S).label for _ in range(2)] == ["left", "right"]
        assert subscriber.receive(timeout=0.05) is None


@pytest.mark.parametrize("skew_s", [0, 3600, -3600])
def test_a_slow_client_never_gets_an_old_command(service, skew_s):
    service.skew_s = skew_s
    with joined(service, max_age_s=0.5) as subscriber:
        service.command("old")
        time.sleep(0.6)
        assert until(lambda: service.command("new") and subscriber.receive(0.1)).label == "new"
        assert subscriber.stale >= 1


def test_latest_only_keeps_the_newest_of_each_topic(service):
    with joined(service, ("command", "status"), latest_only=True) as subscriber:
        for label in "abc":
            service.command(label)
        service.status("stalled")
        until(lambda: (status := subscriber.status) and status.state == "stalled")
        assert subscriber.receive(0).label == "c"
        assert subscriber.receive(0).state == "stalled"
        assert subscriber.receive(0) is None


def test_it_notices_lost_messages_silence_and_a_restart(service):
    with joined(service) as subscriber:
        service.command("left")
        service.seq["command"] += 3
        service.command("left")
        until(lambda: subscriber.missed == 3)
        service.close()
        until(lambda: subscriber.status is None)
        with Announcer(service.endpoint) as restarted:
            until(lambda: restarted.status() and subscriber.status)
        assert (subscriber.restarts, subscriber.missed) == (1, 3)


def test_asyncio_loses_nothing_to_a_cancelled_wait(service):
    async def listen(subscriber):
        assert await subscriber.receive_async(timeout=0.02) is None
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(subscriber.receive_async(), 0.02)
        asyncio.get_running_loop().call_later(0.02, service.command, "left")
        return (await anext(aiter(subscriber))).label

    with joined(service) as subscriber:
        assert asyncio.run(listen(subscriber)) == "left"


def test_closing_ends_iteration_in_another_thread(service):
    subscriber, labels = joined(service), []
    reader = threading.Thread(target=lambda: labels.extend(m.label for m in subscriber))
    reader.start()
    service.command("left")
    until(lambda: labels)
    subscriber.close()
    reader.join(PATIENCE_S)
    assert not reader.is_alive()
    assert subscriber.status is None


def test_frames_that_are_not_messages_are_passed_over(service):
    with joined(service) as subscriber:
        for frame in (b"command \xff", b"command {}", b'command {"v":2}', b"command2 {}"):
            service.publisher.send(frame)
        service.command("left")
        assert subscriber.receive(PATIENCE_S).label == "left"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"topics": "comand"}, 'Did you mean "command"'),
        ({"endpoint": "5556"}, "not an endpoint"),
        ({"endpoint": "tcp://127.0.0.1:99999"}, "not an endpoint"),
        ({"max_age_s": 0}, "above 0"),
        ({"key": "only.key_secret"}, "Give both"),
    ],
)
def test_bad_arguments_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Subscriber(**arguments)


def test_importing_it_loads_neither_numpy_nor_pylsl_and_forgetting_to_close_is_harmless():
    code = (
        "import sys; from bci_online import Subscriber; "
        f"kept = Subscriber({free_endpoint()!r}); print({{'numpy', 'pylsl'}} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert (done.stdout, done.stderr, done.returncode) == ("set()\n", "", 0)


def test_only_listed_keys_get_anything(tmp_path, caplog):
    (server_key, server), (listed_key, listed), (_, unlisted) = (
        write_key_pair(tmp_path / name, overwrite=False) for name in ("server", "yes", "no")
    )
    curve = Curve(read_key_pair(server), frozenset(read_public_keys(listed_key)))
    with (
        Announcer(curve=curve) as service,
        Subscriber(service.endpoint, key=unlisted, server_key=server_key) as stranger,
        Subscriber(service.endpoint) as keyless,
        joined(service, key=listed, server_key=server_key) as client,
    ):
        until(lambda: "not listed" in caplog.text)
        service.command("left")
        assert client.receive(PATIENCE_S).label == "left"
        assert stranger.receive(0.3) is None
        assert keyless.receive(0) is None


def test_a_port_in_use_is_named(service):
    with pytest.raises(InputError, match="already in use"):
        Publisher(service.endpoint)


def test_the_player_is_known_whatever_the_topics_until_a_restart_or_silence():
    with Subscriber(endpoint := free_endpoint(), "command") as subscriber:
        with Announcer(endpoint) as service:
            player = until(lambda: service.player("ada") and service.status() and subscriber.player)
            assert (player.name, subscriber.receive(0)) == ("ada", None)
        with Announcer(endpoint) as service:
            until(lambda: service.status("searching") and subscriber.restarts)
            assert subscriber.player is None
            until(lambda: service.player("bo") and service.status() and subscriber.player)
        until(lambda: subscriber.status is None)
        assert subscriber.player is None
