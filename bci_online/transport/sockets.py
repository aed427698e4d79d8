"""Opening ZeroMQ sockets, for the service and for its clients, with or without CURVE."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import zmq

from bci_online.errors import InputError
from bci_online.transport.access import Curve, checked_endpoint
from bci_online.transport.authenticator import Authenticator
from bci_online.transport.keys import read_key_pair, read_public_keys

KeyPath = str | os.PathLike[str]
Options = Mapping[int, int | bytes]


class Bound(NamedTuple):
    socket: "zmq.Socket[bytes]"
    check: Callable[[], None]  # raises if clients can no longer be admitted


@contextmanager
def bound(
    kind: int, endpoint: str, curve: Curve | None, options: Options, *, doing: str, flag: str
) -> Iterator[Bound]:
    """A socket with a context of its own, and so with its own list of keys and its own thread."""
    endpoint, context = checked_endpoint(endpoint), zmq.Context()
    # Without a running authenticator any key gets in, so it outlives the socket.
    authenticator = Authenticator(context, curve.clients if curve else None)
    authenticator.start()
    try:
        with context.socket(kind) as socket:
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
                    f"cannot {doing} on {endpoint}: {cause} another with {flag}."
                ) from error
            yield Bound(socket, authenticator.check)
    finally:
        context.term()


def curve_options(key: KeyPath | None, server_key: KeyPath | None) -> dict[int, bytes]:
    """For a client, from its .key_secret file and the service's .key file."""
    if key is None and server_key is None:
        return {}
    if key is None or server_key is None:
        raise InputError(
            "an encrypted connection needs two files: this client's secret key and the "
            "service's public key. Give both."
        )
    own, (server, *others) = read_key_pair(Path(key)), read_public_keys(Path(server_key))
    if others:
        raise InputError(f"{server_key} holds several keys. Give the service's own .key file.")
    return {
        zmq.CURVE_SERVERKEY: server,
        zmq.CURVE_PUBLICKEY: own.public,
        zmq.CURVE_SECRETKEY: own.secret,
    }


def connect(socket: "zmq.Socket[bytes]", endpoint: str, options: Options, example: str) -> None:
    """The socket is closed if this raises. `example` is a good endpoint, for the error."""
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
