"""The ZeroMQ socket that takes control requests, and answers them in a thread of its own."""

import itertools
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from typing import Self

import zmq

from bci_online.errors import InputError
from bci_online.requests import (
    MAX_REQUEST_BYTES,
    Answered,
    Reply,
    Request,
    Stop,
    for_the_record,
    parse_request,
)
from bci_online.transport.access import Curve, check_control_exposure
from bci_online.transport.pauses import PauseWatch
from bci_online.transport.sockets import bound

MAX_REQUESTS_A_SECOND = 1500  # from one client
_BREATHER_S = 0.001  # after each request beyond that number, from all clients together
_POLL_MS = 50
_OPTIONS: dict[int, int | bytes] = {
    zmq.LINGER: 0,
    zmq.MAXMSGSIZE: 2**24,  # a client that sends more is cut off without a reply
    zmq.RCVHWM: 8,  # a client that does not wait for replies keeps its backlog to itself
    zmq.RCVTIMEO: _POLL_MS,
    # With a domain, ZeroMQ refuses its oldest framing, which an HTTP request from a web page
    # could pass for.
    zmq.ZAP_DOMAIN: b"control",
}


class Responder:
    """`obey` carries out a request or raises InputError; `note` is told of every one."""

    def __init__(
        self,
        endpoint: str,
        curve: Curve | None,
        obey: Callable[[Request], None],
        note: Callable[[Answered], None],
    ) -> None:
        check_control_exposure(endpoint, curve)
        self._obey, self._note = obey, note
        self._seq, self._pauses = itertools.count(), PauseWatch()
        self._second, self._counts = 0, Counter[bytes]()
        self._failure: Exception | None = None
        self._closing = threading.Event()
        self._resources = ExitStack()
        self._socket, self._check_admission = self._resources.enter_context(
            bound(zmq.ROUTER, endpoint, curve, _OPTIONS, doing="take requests", flag="--control")
        )
        thread = threading.Thread(target=self._serve, name="bci-online control", daemon=True)
        thread.start()
        self._resources.callback(thread.join)
        self._resources.callback(self._closing.set)

    def check(self) -> bool:
        """True, or it raises: a service that cannot be disarmed must not go on."""
        self._check_admission()
        if self._failure:
            raise OSError(f"requests can no longer be answered: {self._failure!r}")
        return True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def _serve(self) -> None:
        try:
            while not self._closing.is_set():
                self._pauses.tick()
                try:
                    frames = self._socket.recv_multipart(copy=False)
                except zmq.Again:
                    continue
                self._answer(frames)
                if self._counts.total() > MAX_REQUESTS_A_SECOND:
                    time.sleep(_BREATHER_S)
        except Exception as error:
            self._failure = error

    def _answer(self, frames: list[zmq.Frame]) -> None:
        # The envelope names the client, and ends with an empty frame unless that is a DEALER.
        body_at = next((at + 1 for at, frame in enumerate(frames[:-1]) if not len(frame)), 1)
        envelope, body = [frame.bytes for frame in frames[:body_at]], frames[body_at:]
        flooding = self._count(envelope[0]) > MAX_REQUESTS_A_SECOND
        asked = for_the_record(bytes(body[0].buffer[:MAX_REQUEST_BYTES]))
        error = None
        try:
            if len(body) > 1 or len(body[0]) > MAX_REQUEST_BYTES:
                raise InputError(f"a request is one frame of at most {MAX_REQUEST_BYTES} bytes.")
            request = parse_request(body[0].bytes)
            asked = for_the_record(request)
            if flooding and not isinstance(request, Stop):
                raise InputError(f"too many requests: over {MAX_REQUESTS_A_SECOND} a second.")
            self._pauses.refuse_if_stale(request)
            self._obey(request)
        except InputError as refusal:
            error = str(refusal)
        ok = error is None
        self._note(
            Answered(seq=next(self._seq), time=time.time(), request=asked, ok=ok, error=error)
        )
        reply = Reply(ok=ok, error=error).model_dump_json(exclude_none=True)
        self._socket.send_multipart([*envelope, reply.encode()])

    def _count(self, client: bytes) -> int:
        if (second := int(time.monotonic())) != self._second:
            self._second, self._counts = second, Counter()
        self._counts[client] += 1
        return self._counts[client]
