"""Admitting clients by their CURVE keys, through ZeroMQ's authentication protocol (ZAP, RFC 27).

pyzmq's own authenticator needs an asyncio loop of a kind that Windows does not use by default.
"""

import logging
import threading
import time
from contextlib import suppress

import zmq
from zmq.utils import z85

log = logging.getLogger(__name__)

_ZAP_ENDPOINT = "inproc://zeromq.zap.01"
_POLL_S = 0.05


class Authenticator(threading.Thread):
    """Serves one context until that is terminated. With `keys` None, it admits everyone."""

    def __init__(self, context: "zmq.Context[zmq.Socket[bytes]]", keys: frozenset[bytes] | None):
        super().__init__(name="bci-online authenticator", daemon=True)
        self._keys = keys
        self._refused: bytes | None = None
        self._failure: Exception | None = None
        self._socket = context.socket(zmq.REP)
        self._socket.linger = 0
        self._socket.bind(_ZAP_ENDPOINT)

    def check(self) -> None:
        """Raise if it has failed, since no client could connect any more."""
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
            while True:  # ZeroMQ would admit any key once this socket had closed
                time.sleep(_POLL_S)
                self._socket.get(zmq.EVENTS)  # raises once the context ends

    def _answer(self, version: bytes, request_id: bytes, *details: bytes) -> None:
        _domain, _address, _identity, mechanism, *credentials = details
        admitted = self._keys is None or (mechanism == b"CURVE" and self._is_listed(credentials[0]))
        verdict = (b"200", b"OK") if admitted else (b"400", b"key not listed")
        self._socket.send_multipart([version, request_id, *verdict, b"", b""])

    def _is_listed(self, raw_key: bytes) -> bool:
        key = z85.encode(raw_key)
        listed = key in (self._keys or ())
        if not listed and key != self._refused:
            self._refused = key
            log.warning("refused a client whose key is not listed: %s", key.decode())
        return listed
