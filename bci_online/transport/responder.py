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
    redacted_request,
)
from bci_online.transport.access import Curve, check_control_exposure
from bci_online.transport.request_limiter import RequestLimiter
from bci_online.transport.sockets import bound_socket

_FLOOD_PAUSE_S = 0.001  # sleep after each request in a flood, so that decoding gets its turn
_POLL_MS = 50
_OPTIONS: dict[int, int | bytes] = {
    zmq.LINGER: 0,
    zmq.MAXMSGSIZE: 2**24,  # a client that sends more is cut off without a reply
    zmq.RCVHWM: 8,  # a client that floods us must queue the backlog on its side
    zmq.RCVTIMEO: _POLL_MS,
    # With a domain, ZeroMQ refuses its oldest framing, which an HTTP request from a web page
    # could pass for.
    zmq.ZAP_DOMAIN: b"control",
}


class Responder:
    """The control socket, with a thread that answers its requests.

    `obey` is called with each valid request and the client's id. It returns any extra fields for
    the reply, or raises InputError to refuse. `note` is called with every request and its outcome,
    refused ones included, so that they can be logged.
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
        self._seq = itertools.count()
        self._limiter = RequestLimiter()
        self._failure: Exception | None = None
        self._closing = threading.Event()
        self._resources = ExitStack()
        self._socket, self._check_authenticator = self._resources.enter_context(
            bound_socket(
                zmq.ROUTER, endpoint, curve, _OPTIONS, purpose="take requests", flag="--control"
            )
        )
        thread = threading.Thread(target=self._serve, name="bci-online control", daemon=True)
        thread.start()
        self._resources.callback(thread.join)
        self._resources.callback(self._closing.set)

    def check(self) -> bool:
        """Return True, or raise OSError: a service that cannot be disarmed must not go on."""
        self._check_authenticator()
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
                self._limiter.tick()
                try:
                    frames = self._socket.recv_multipart(copy=False)
                except zmq.Again:
                    continue
                self._answer(frames)
                if self._limiter.is_flooded:
                    time.sleep(_FLOOD_PAUSE_S)
        except Exception as error:
            self._failure = error

    def _answer(self, frames: list[zmq.Frame]) -> None:
        # The envelope names the client, and ends with an empty frame unless that is a DEALER.
        body_start = next(
            (index + 1 for index, frame in enumerate(frames[:-1]) if not len(frame)), 1
        )
        envelope, body = [frame.bytes for frame in frames[:body_start]], frames[body_start:]
        logged_request = redacted_request(bytes(body[0].buffer[:MAX_REQUEST_BYTES]))
        error, fields = None, None
        try:
            request = self._limiter.admit([frame.buffer for frame in body], envelope[0])
            logged_request = redacted_request(request)
            fields = self._obey(request, envelope[0])
        except InputError as refusal:
            error = str(refusal)
        ok = error is None
        self._note(
            AnsweredRequest(
                seq=next(self._seq), time=time.time(), request=logged_request, ok=ok, error=error
            )
        )
        reply = Reply(ok=ok, error=error, **fields or {}).model_dump_json(exclude_none=True)
        self._socket.send_multipart([*envelope, reply.encode()])
