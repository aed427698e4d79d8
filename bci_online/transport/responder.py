"""The ZeroMQ socket that takes control requests, and answers them in a thread of its own."""

import itertools
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, Self

import zmq

from bci_online.errors import InputError
from bci_online.requests import (
    MAX_REQUEST_BYTES,
    AnsweredRequest,
    Reply,
    Request,
    for_the_record,
)
from bci_online.transport.access import Curve, check_control_exposure
from bci_online.transport.request_limiter import RequestLimiter
from bci_online.transport.sockets import bound

_BREATHER_S = 0.001  # after each request in a flood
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
    """`obey` carries out a client's request, and gives any fields for the reply.

    It raises InputError to refuse. `note` is told of every request.
    """

    def __init__(
        self,
        endpoint: str,
        curve: Curve | None,
        obey: Callable[[Request, bytes], dict[str, Any] | None],
        note: Callable[[AnsweredRequest], None],
    ) -> None:
        check_control_exposure(endpoint, curve)
        self._obey, self._note = obey, note
        self._seq, self._admission = itertools.count(), RequestLimiter()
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
                self._admission.tick()
                try:
                    frames = self._socket.recv_multipart(copy=False)
                except zmq.Again:
                    continue
                self._answer(frames)
                if self._admission.is_flooded:
                    time.sleep(_BREATHER_S)
        except Exception as error:
            self._failure = error

    def _answer(self, frames: list[zmq.Frame]) -> None:
        # The envelope names the client, and ends with an empty frame unless that is a DEALER.
        body_at = next((at + 1 for at, frame in enumerate(frames[:-1]) if not len(frame)), 1)
        envelope, body = [frame.bytes for frame in frames[:body_at]], frames[body_at:]
        asked = for_the_record(bytes(body[0].buffer[:MAX_REQUEST_BYTES]))
        error, fields = None, None
        try:
            request = self._admission.admit([frame.buffer for frame in body], envelope[0])
            asked = for_the_record(request)
            fields = self._obey(request, envelope[0])
        except InputError as refusal:
            error = str(refusal)
        ok = error is None
        self._note(
            AnsweredRequest(
                seq=next(self._seq), time=time.time(), request=asked, ok=ok, error=error
            )
        )
        reply = Reply(ok=ok, error=error, **fields or {}).model_dump_json(exclude_none=True)
        self._socket.send_multipart([*envelope, reply.encode()])
