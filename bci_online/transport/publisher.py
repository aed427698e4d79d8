"""The ZeroMQ socket on which the service publishes. Sending never waits for a client."""

import logging
from collections.abc import Callable
from contextlib import ExitStack
from typing import Self

import zmq

from bci_online.transport.access import Curve, check_exposure, is_local
from bci_online.transport.sockets import bound_socket

log = logging.getLogger(__name__)

_OPTIONS: dict[int, int | bytes] = {
    zmq.LINGER: 200,  # ms for the last status to leave; a stalled client cannot hold up the exit
    zmq.MAXMSGSIZE: 4096,  # clients send only a handshake and subscriptions
    zmq.XPUB_VERBOSE: True,
}
_MAX_JOINS_AT_ONCE = 64


class Publisher:
    """An XPUB socket, which unlike PUB reports each subscription, so a status can answer it."""

    def __init__(
        self, endpoint: str, curve: Curve | None = None, *, insecure: bool = False
    ) -> None:
        check_exposure(endpoint, curve, insecure=insecure)
        if not (curve or is_local(endpoint)):
            log.warning("anyone who can reach %s can read the decisions.", endpoint)
        self.on_new_subscriber: Callable[[], None] = lambda: None  # called by `has_new_subscriber`
        self._resources = ExitStack()
        self._socket, self._check_authenticator = self._resources.enter_context(
            bound_socket(zmq.XPUB, endpoint, curve, _OPTIONS, purpose="publish", flag="--bind")
        )

    def send(self, frame: bytes) -> None:
        self._socket.send(frame)

    def has_new_subscriber(self, wait_s: float = 0.0) -> bool:
        """Whether a client has subscribed since the last call.

        Raises OSError if the authenticator has failed, so that no client could connect any more.
        """
        self._check_authenticator()
        joined = False
        for _ in range(_MAX_JOINS_AT_ONCE):
            if not self._socket.poll(round(wait_s * 1000)):
                break
            joined |= self._socket.recv().startswith(b"\x01")  # 0 would mean an unsubscription
            wait_s = 0.0
        if joined:
            self.on_new_subscriber()
        return joined

    def close(self) -> None:
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
