"""Opening ZeroMQ sockets for the service and its clients, and authenticating those clients."""

import logging
import os
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import zmq
from zmq.utils import z85

from bci_online.errors import InputError
from bci_online.transport.access import Curve, checked_endpoint
from bci_online.transport.keys import read_key_pair, read_public_keys

log = logging.getLogger(__name__)

_ZAP_ENDPOINT = "inproc://zeromq.zap.01"
_ZAP_POLL_S = 0.05

KeyPath = str | os.PathLike[str]
Options = Mapping[int, int | bytes]


class Authenticator(threading.Thread):
    """A thread that admits clients by their CURVE keys, through ZeroMQ's ZAP protocol (RFC 27).

    It serves one context until that context is terminated. If `keys` is None, it admits everyone.
    pyzmq has an authenticator too, but that one needs an asyncio loop of a kind that Windows does
    not use by default.
    """

    def __init__(self, context: "zmq.Context[zmq.Socket[bytes]]", keys: frozenset[bytes] | None):
        super().__init__(name="bci-online authenticator", daemon=True)
        self._keys = keys
        self._last_refused_key: bytes | None = None
        self._failure: Exception | None = None
        self._socket = context.socket(zmq.REP)
        self._socket.linger = 0
        self._socket.bind(_ZAP_ENDPOINT)

    def check(self) -> None:
        """Raise OSError if the thread has failed, since no client could connect any more."""
        if self._failure:
            raise OSError(f"clients can no longer be authenticated: {self._failure!r}")

    def run(self) -> None:
        with self._socket, suppress(zmq.ContextTerminated):
            try:
                while True:
                    self._answer(*self._socket.recv_multipart())
            except zmq.ContextTerminated:
                raise
            except Exception as error:
                self._failure = error
            # After a failure the socket is kept open, because ZeroMQ would admit any key once it
            # had closed.
            while True:
                time.sleep(_ZAP_POLL_S)
                self._socket.get(zmq.EVENTS)  # raises once the context ends

    def _answer(self, version: bytes, request_id: bytes, *details: bytes) -> None:
        _domain, _address, _identity, mechanism, *credentials = details
        admitted = self._keys is None or (mechanism == b"CURVE" and self._is_listed(credentials[0]))
        verdict = (b"200", b"OK") if admitted else (b"400", b"key not listed")
        self._socket.send_multipart([version, request_id, *verdict, b"", b""])

    def _is_listed(self, raw_key: bytes) -> bool:
        key = z85.encode(raw_key)
        listed = key in (self._keys or ())
        if not listed and key != self._last_refused_key:
            self._last_refused_key = key
            log.warning("refused a client whose key is not listed: %s", key.decode())
        return listed


class BoundSocket(NamedTuple):
    """A listening socket, with a health check of its authenticator."""

    socket: "zmq.Socket[bytes]"
    check: Callable[[], None]  # raises if clients can no longer be admitted


@contextmanager
def bound_socket(
    socket_type: int,
    endpoint: str,
    curve: Curve | None,
    options: Options,
    *,
    purpose: str,
    flag: str,
) -> Iterator[BoundSocket]:
    """Bind a socket of the service. `purpose` and `flag` word the error if that fails.

    Each socket gets a separate ZeroMQ context, and so a separate list of keys and I/O thread.
    """
    endpoint = checked_endpoint(endpoint)
    context = zmq.Context()
    # Without a running authenticator any key is admitted, so it must outlive the socket.
    authenticator = Authenticator(context, curve.clients if curve else None)
    authenticator.start()
    try:
        with context.socket(socket_type) as socket:
            for option, value in options.items():
                socket.set(option, value)
            socket.ipv6 = "[" in endpoint
            if curve:
                socket.curve_secretkey = curve.server.secret
                socket.curve_server = True
            try:
                socket.bind(endpoint)
            except zmq.ZMQError as error:
                if error.errno == zmq.EADDRINUSE:
                    cause = "the port is already in use. Stop the program that holds it, or choose"
                else:
                    cause = f"{zmq.strerror(error.errno or 0)}. Check the address, or choose"
                raise InputError(
                    f"cannot {purpose} on {endpoint}: {cause} another with {flag}."
                ) from error
            yield BoundSocket(socket, authenticator.check)
    finally:
        context.term()


def curve_options(key: KeyPath | None, server_key: KeyPath | None) -> dict[int, bytes]:
    """A client's CURVE socket options, from its .key_secret file and the service's .key file."""
    if key is None and server_key is None:
        return {}
    if key is None or server_key is None:
        raise InputError(
            "an encrypted connection needs two files: this client's secret key and the "
            "service's public key. Give both."
        )
    client_keys = read_key_pair(Path(key))
    server_keys = read_public_keys(Path(server_key))
    if len(server_keys) > 1:
        raise InputError(f"{server_key} holds several keys. Give the service's own .key file.")
    return {
        zmq.CURVE_SERVERKEY: server_keys[0],
        zmq.CURVE_PUBLICKEY: client_keys.public,
        zmq.CURVE_SECRETKEY: client_keys.secret,
    }


def connect(socket: "zmq.Socket[bytes]", endpoint: str, options: Options, example: str) -> None:
    """Connect a client's socket, or close it and raise InputError.

    `example` is a valid endpoint, which the error offers as a model.
    """
    for option, value in {zmq.LINGER: 0, zmq.IPV6: "[" in endpoint, **options}.items():
        socket.set(option, value)
    try:
        socket.connect(endpoint)
    except zmq.ZMQError as error:
        socket.close()
        raise InputError(
            f"cannot connect to {endpoint}: {zmq.strerror(error.errno or 0)}. "
            f"Give the service's address, such as {example}."
        ) from error
