"""Stand-ins for an amplifier, a client and the service, on real LSL and ZeroMQ sockets."""

import asyncio
import json
import os
import secrets
import select
import socket
import threading
import time
from collections import Counter
from contextlib import contextmanager

import aiohttp
import numpy as np
import pylsl
import pytest
import zmq
from pythonosc.osc_message import OscMessage

from bci_online import Decoder, InputError
from bci_online.messages import Command, Player, Status, to_frame
from bci_online.requests import NO_PLAYER
from bci_online.transport.discovery import choose_stream, wait_for
from bci_online.transport.publisher import Publisher
from tests.support import free_port

PATIENCE_S = 20


def unique(stem="eeg"):
    return f"{stem}-{secrets.token_hex(4)}"


def free_endpoint():
    return f"tcp://127.0.0.1:{free_port()}"


def until(condition, what="", patience_s=PATIENCE_S):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + patience_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited in vain; {what() if what else condition}"
        time.sleep(0.01)
    return value


def wait_for_stream(name):
    return wait_for(lambda streams: choose_stream(streams, name))


def open_outlet(name, columns, rate, *, form="float32", source_id=None, kind="EEG"):
    """`columns` is their number, or for each a label or a dict of <channel> elements."""
    count = columns if isinstance(columns, int) else len(columns)
    info = pylsl.StreamInfo(name, kind, count, rate, form, name if source_id is None else source_id)
    if not isinstance(columns, int):
        channels = info.desc().append_child("channels")
        for column in columns:
            channel = channels.append_child("channel")
            for tag, value in ({"label": column} if isinstance(column, str) else column).items():
                channel.append_child_value(tag, value)
    return pylsl.StreamOutlet(info)


class Amplifier:
    """Sends `samples` round and round, stamped by a sample counter unless told otherwise."""

    def __init__(self, name, samples, rate, columns, **description):
        self.samples, self.rate = samples, rate
        self.outlet = open_outlet(name, columns, rate, **description)
        self.position = 0
        self.origin = pylsl.local_clock()  # the stamp of sample 0
        self._pause, self._thread = threading.Event(), None

    def connected(self):
        until(self.outlet.have_consumers)
        self.origin = pylsl.local_clock() - self.position / self.rate
        return self

    def send(self, count, stamping="counter"):
        positions = np.arange(self.position, self.position + count)
        chunk = self.samples[positions % len(self.samples)]
        self.position += count
        if stamping == "counter":
            self.outlet.push_chunk(chunk, (self.origin + positions / self.rate).tolist())
        elif stamping == "chunk arrival":
            self.outlet.push_chunk(chunk)
        else:
            for sample in chunk:
                self.outlet.push_sample(sample)

    def play(self, speed=1.0, chunk_s=0.03, stamping="counter"):
        """Send in the background until paused."""
        count = round(chunk_s * self.rate)

        def send_on():
            due = time.monotonic()
            while not self._pause.wait(max(0, due - time.monotonic())):
                self.send(count, stamping)
                due += count / self.rate / speed

        self._pause.clear()
        self._thread = threading.Thread(target=send_on, daemon=True)
        self._thread.start()
        return self

    def pause(self):
        self._pause.set()
        if self._thread:
            self._thread.join()

    def close(self):
        self.pause()
        self.outlet = None


class Listener:
    """A plain pyzmq subscriber that keeps the JSON of every message."""

    def __init__(self, endpoint):
        self.messages = []
        self._socket = zmq.Context.instance().socket(zmq.SUB)
        self._socket.linger, self._socket.reconnect_ivl = 0, 10
        self._socket.subscribe("")
        self._socket.connect(endpoint)

    def next(self, topic, where=lambda message: True, **fields):
        """The next such message, passing over all others."""
        deadline = time.monotonic() + PATIENCE_S
        while True:
            assert time.monotonic() < deadline, f"no {topic} {fields}; {self.of('status')[-1:]}"
            if not self._socket.poll(100):
                continue
            message = self._receive()
            if message["topic"] == topic and fields.items() <= message.items() and where(message):
                return message

    def poll(self, topic, **fields):
        """As `next`, among the messages that have come. None if there is no such message."""
        while self._socket.poll(0):
            message = self._receive()
            if message["topic"] == topic and fields.items() <= message.items():
                return message
        return None

    def state(self, state, saying=""):
        return self.next("status", lambda status: saying in status["detail"], state=state)

    def of(self, topic, after=None):
        """The messages of a topic that have been received, up to the last that `next` returned."""
        first = 0 if after is None else self.messages.index(after) + 1
        return [message for message in self.messages[first:] if message["topic"] == topic]

    def close(self):
        self._socket.close()

    def _receive(self):
        topic, body = self._socket.recv().decode().split(" ", 1)
        message = json.loads(body, parse_constant=_refuse)
        assert message["topic"] == topic
        self.messages.append(message)
        return message


@contextmanager
def osc_receiver():
    """Gives its address, and a list that fills with the datagrams."""
    datagrams = []
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**21)
        receiver.bind(("127.0.0.1", 0))
        thread = threading.Thread(
            target=lambda: datagrams.extend(iter(lambda: receiver.recv(4096), b"end")), daemon=True
        )
        thread.start()
        yield f"127.0.0.1:{receiver.getsockname()[1]}", datagrams
        receiver.sendto(b"end", receiver.getsockname())
        thread.join(PATIENCE_S)


def osc_arguments(datagrams, address):
    """The arguments of each message to /bci/`address`."""
    messages = map(OscMessage, list(datagrams))
    return [message.params for message in messages if message.address == f"/bci/{address}"]


def websocket_reply(url, request):
    async def ask():
        async with aiohttp.ClientSession() as client, client.ws_connect(url) as link:
            await link.send_json(request)
            while "topic" in (message := await link.receive_json(timeout=PATIENCE_S)):
                pass
            return message

    return asyncio.run(asyncio.wait_for(ask(), PATIENCE_S))


class ForgetfulHost:
    """Answers a `Responder`'s requests as `serve` would. Clearing `player` is its restart."""

    def __init__(self):
        self.player, self.obeyed = None, []

    def __call__(self, request, _client=None):
        if request.request == "players":
            return {"players": ["ada", "Zoë, [2]"]}
        if request.request == "player":
            self.player = request.name
        elif self.player is None:
            raise InputError(f"{NO_PLAYER}.")
        elif request.player != self.player:
            raise InputError(f"{self.player} has been chosen since.")
        self.obeyed.append(request)
        return None


class Announcer:
    """Publishes the messages that a test chooses, in place of the service."""

    def __init__(self, endpoint=None, curve=None):
        self.endpoint = endpoint or free_endpoint()
        self.publisher = Publisher(self.endpoint, curve)
        self.seq, self.skew_s = Counter(), 0.0
        self._session = unique("session")

    def status(self, state="decoding"):
        classes = ("left", "right", "rest")
        return self._send(Status, state=state, detail="", session=self._session, classes=classes)

    def command(self, label):
        return self._send(Command, sample=0, stream_time=0, label=label, confidence=0.9)

    def player(self, name, **fields):
        usual = {"classes": ("left", "right"), "trials": {"left": 2, "right": 1, "rest": 0}}
        usual |= {"learning": False, "above_chance": False, "verdict": "", "advice": "practise"}
        return self._send(Player, name=name, session=self._session, **usual | fields)

    def close(self):
        self.publisher.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def _send(self, kind, **fields):
        topic = kind.__name__.lower()
        message = kind(seq=self.seq[topic], time=time.time() + self.skew_s, **fields)
        self.seq[topic] += 1
        self.publisher.send(to_frame(message))
        return message


def assert_as_offline(listener, calibration, samples, within=1e-9, **options):
    """The service's first predictions and commands are those of a `Decoder` given `samples`."""
    offline = Decoder(calibration, **options).push(samples)
    listener.next(offline[-1].topic, lambda message: message["sample"] >= offline[-1].sample)
    live = [message for message in listener.messages if message["topic"] != "status"]
    if within > 1e-9:  # a rounded signal may reach the threshold a hop sooner or later
        live = listener.of("prediction")
        offline = [message for message in offline if message.topic == "prediction"]
    assert [(m["topic"], m["sample"]) for m in live] == [(m.topic, m.sample) for m in offline]
    for ours, theirs in zip(live, offline, strict=True):
        if theirs.topic == "prediction":
            assert ours["probabilities"] == pytest.approx(theirs.probabilities, abs=within)


def _refuse(constant):
    raise AssertionError(f"{constant} is not strict JSON")


class Port:
    """A pseudo-terminal in place of a device. `lines` holds each with its time of arrival."""

    def __init__(self, *, is_read=True):
        pty = pytest.importorskip("pty", reason="Windows has no pseudo-terminals")
        self.ours, self.theirs = pty.openpty()
        self.name, self.lines, self._is_open = os.ttyname(self.theirs), [], True
        self._thread = threading.Thread(target=self._read if is_read else list, daemon=True)
        self._thread.start()

    def next(self, start):
        """Wait for the next line that begins with `start`. Returns its time and its text."""
        seen = len(self.lines)
        return until(
            lambda: next((entry for entry in self.lines[seen:] if entry[1].startswith(start)), 0)
        )

    def since(self, moment):
        return [line for arrival, line in self.lines if arrival > moment]

    def close(self):
        if self._is_open:
            self._is_open = False
            self._thread.join()
            os.close(self.ours)
            os.close(self.theirs)

    def _read(self):
        unread = b""
        while self._is_open:
            if select.select([self.ours], [], [], 0.05)[0]:
                *whole, unread = (unread + os.read(self.ours, 4096)).split(b"\n")
                self.lines += [(time.time(), line.decode("ascii")) for line in whole]
