"""The client library for taking charge of the service. It loads neither NumPy nor pylsl."""

import json
import math
import numbers
import secrets
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, Self

import zmq

from bci_online.errors import InputError
from bci_online.messages import CONTROL_ENDPOINT
from bci_online.requests import NO_PLAYER, Reply, make_request
from bci_online.transport.access import checked_endpoint
from bci_online.transport.sockets import KeyPath, connect, curve_options

_POLL_MS = 100  # how soon Ctrl-C takes effect on Windows
_RECONNECT_MS = 25
# Choosing a player reads their files, so its reply gets at least this long.
_PLAYER_TIMEOUT_S = 5.0


class Controller:
    """Sends requests to `bci-online serve` or `run --control`. Any thread may use it.

    Each method returns once the service has agreed. It raises InputError if the service refuses,
    and TimeoutError if there is no reply; the request may or may not have been carried out then,
    but it is not kept to be sent later.

    Args:
        endpoint: Where the service takes requests.
        timeout: Seconds to wait for a reply.
        key: This client's .key_secret file, for a service that runs with --control-allow.
        server_key: That service's .key file.
        player: Whom the requests are for, until `choose_player` names another.
    """

    def __init__(
        self,
        endpoint: str = CONTROL_ENDPOINT,
        *,
        timeout: float = 1.0,
        key: KeyPath | None = None,
        server_key: KeyPath | None = None,
        player: str | None = None,
    ) -> None:
        if not 0 < timeout < math.inf:
            raise InputError(f"the timeout must be a number of seconds above 0, not {timeout}.")
        self._endpoint = checked_endpoint(endpoint)
        self._timeout_s = timeout
        self._curve = curve_options(key, server_key)
        self._player_choice: dict[str, Any] = {} if player is None else {"name": player}
        self._lock = threading.Lock()
        self._socket = self._connect()

    def arm(self, seconds: float | None = None, *, renew: bool = False) -> None:
        """Let commands flow: for `seconds` from now, or without them until `disarm`.

        With `renew` it is refused unless the service is armed, so it undoes nobody's disarm.
        """
        self._ask("arm", seconds=_as_float(seconds), renew=renew or None)

    def renew(self, seconds: float | None = None) -> None:
        """Prolong a lease: by `seconds` from now, or else by as long as it was."""
        self.arm(seconds, renew=True)

    def disarm(self) -> None:
        """No command, effort or movement is sent after this returns."""
        self._ask("disarm")

    def halt(self, lock: str | None = None) -> None:
        """Disarm, end any trial with no label, and refuse to arm until `release`.

        With `lock`, only a release with that same text takes this halt off.
        """
        self._ask("halt", lock=lock)

    def release(self, lock: str | None = None) -> None:
        """Lift the halt that has this `lock`, or the one without a lock. It does not arm."""
        self._ask("release", lock=lock)

    def marker(self, text: str) -> None:
        """Keep this text in the service's recording and log."""
        self._ask("marker", text=text)

    def set_threshold(self, value: float) -> None:
        """Set the evidence needed for a command: above 0, and at most 1."""
        self._ask("threshold", value=_as_float(value))

    def start_trial(
        self,
        seconds: float = 4.0,
        classes: str | Iterable[str] | None = None,
        id: str | None = None,
        sure: float | None = None,
        cue: str | None = None,
        attempt: str | None = None,
        *,
        learn: bool = False,
    ) -> str:
        """Begin a paced trial now. Returns the `id` of its decision, random if none is given.

        With `sure` it ends as soon as one class is that probable, or else with no label.
        `cue` is the class that the person is asked for; it never sways the decision.
        With `attempt`, predictions carry that class as `move` while a device should move.
        With `learn`, `serve` keeps the trial under its `cue`, to learn from.
        """
        id = secrets.token_hex(4) if id is None else id
        self._ask_for_player(
            "trial",
            seconds=_as_float(seconds),
            classes=_as_list(classes),
            id=id,
            sure=_as_float(sure),
            cue=cue,
            attempt=attempt,
            learn=learn or None,  # an earlier release would refuse the field
        )
        return id

    def players(self) -> list[str]:
        """The names of the players for whom `serve` has a folder."""
        return self._ask("players").players or []

    def choose_player(self, name: str, classes: str | Iterable[str] | None = None) -> None:
        """Load this player, or make a new one with `classes`, by default left and right.

        Trials, `discard` and `learn` are then for this player. They are refused if another client
        has chosen someone else, and they choose this player again if the service has restarted.
        """
        choice = {"name": name, "classes": _as_list(classes)}
        self._ask("player", **choice)
        self._player_choice = choice

    def discard(self) -> None:
        """Take back the last trial that was kept to learn from."""
        self._ask_for_player("discard")

    def learn(self) -> None:
        """Refit in the background. `Subscriber.player` tells when the verdict is in."""
        self._ask_for_player("learn")

    def close(self) -> None:
        """Disconnect. It does not disarm: a lease does that, even after a crash."""
        with self._lock:
            self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _ask_for_player(self, request: str, /, **fields: Any) -> None:
        """Send a request for the chosen player, choosing them again if `serve` has restarted."""
        choice = self._player_choice
        reply = self._reply_to(request, player=choice.get("name"), **fields)
        if choice and (reply.error or "").startswith(NO_PLAYER):
            self._ask("player", **choice)
            reply = self._reply_to(request, player=choice["name"], **fields)
        _raise_if_refused(reply)

    def _ask(self, request: str, /, **fields: Any) -> Reply:
        return _raise_if_refused(self._reply_to(request, **fields))

    def _reply_to(self, request: str, /, **fields: Any) -> Reply:
        timeout_s = (
            max(self._timeout_s, _PLAYER_TIMEOUT_S) if request == "player" else self._timeout_s
        )
        given = {field: value for field, value in fields.items() if value is not None}
        body = json.dumps(
            make_request({"request": request, **given}).model_dump(exclude_unset=True),
            ensure_ascii=False,
        )
        with self._lock:
            if self._socket.closed:
                raise InputError("this Controller is closed. Make a new one.")
            try:
                answer = self._exchange(body.encode(errors="replace"), timeout_s)
            except BaseException:
                # Replace the socket. A request left in its queue could otherwise arm a service that
                # starts much later.
                self._socket.close()
                self._socket = self._connect()
                raise
        try:
            return Reply.model_validate_json(answer)
        except ValueError:
            raise InputError(
                f"{self._endpoint} is not the control endpoint of a service."
            ) from None

    def _exchange(self, body: bytes, timeout_s: float) -> bytes:
        deadline = time.monotonic() + timeout_s
        while self._is_ready(zmq.POLLOUT, deadline):
            with suppress(zmq.Again):  # the service may have just rejected this key
                self._socket.send(body, zmq.DONTWAIT)
                break
        if self._is_ready(zmq.POLLIN, deadline):
            return self._socket.recv()
        keys = "this key is in its --control-allow" if self._curve else "it needs no key"
        raise TimeoutError(
            f"no reply from {self._endpoint} in {timeout_s:g} s. Check that `bci-online run` or "
            f"`serve` has --control with that address, and that {keys}."
        )

    def _is_ready(self, event: int, deadline: float) -> bool:
        while (left_ms := math.ceil(1000 * (deadline - time.monotonic()))) > 0:
            if self._socket.poll(min(left_ms, _POLL_MS), event):
                return True
        return False

    def _connect(self) -> "zmq.Socket[bytes]":
        socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.REQ)
        options: dict[int, int | bytes] = {zmq.RECONNECT_IVL: _RECONNECT_MS}
        connect(socket, self._endpoint, options | self._curve, CONTROL_ENDPOINT)
        return socket


def _raise_if_refused(reply: Reply) -> Reply:
    if not reply.ok:
        raise InputError(f"the service refused: {reply.error}")
    return reply


def _as_list(classes: str | Iterable[str] | None) -> list[str] | None:
    """One class name, or several, as a list. None stays None."""
    if classes is None:
        return None
    return [classes] if isinstance(classes, str) else [*classes]


def _as_float(value: Any) -> Any:
    """Convert any real number, such as NumPy's. Other values are left for validation to refuse."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return float(value) if is_number else value
