"""The service's messages as OSC over UDP, for engines that have no ZeroMQ."""

import logging
import re
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from urllib.parse import quote

from pythonosc.osc_message_builder import OscMessageBuilder

from bci_online.errors import InputError
from bci_online.messages import Command, Decision, Player, Prediction, Status
from bci_online.transport.access import checked_endpoint, is_local

log = logging.getLogger(__name__)

_Arguments = tuple[str | float | int, ...]
_TROUBLED_STATES = "searching", "stalled", "poor_signal"
_PREDICTING_STATES = "decoding", "poor_signal"


def checked_target(target: str, *, insecure: bool) -> tuple[str, int]:
    """Parse the HOST:PORT of --osc, refusing another machine unless `insecure` is set.

    No name is looked up here.
    """
    try:
        endpoint = checked_endpoint(f"tcp://{target}")
    except InputError:
        endpoint = ""
    parts = re.fullmatch(r"tcp://(?:\[(.+)\]|([\w.-]+)):(\d+)", endpoint)
    if not parts:
        raise InputError(
            f'--osc "{target}" is not a host and a port. Write it like 127.0.0.1:9000.'
        )
    if not (is_local(endpoint) or insecure):
        raise InputError(
            f"OSC has no encryption, so --osc {target} would let others on the network read the "
            "decisions. Pass --insecure on a network you trust."
        )
    return parts[1] or parts[2], int(parts[3])


def local_target(target: str) -> tuple[str, int]:
    """Parse HOST:PORT for a command that never sends beyond this machine."""
    host, port = checked_target(target, insecure=True)
    if not is_local(f"tcp://{target}"):
        raise InputError(f"this command sends OSC to this machine only, not to {target}.")
    return host, port


@contextmanager
def osc_output(host: str, port: int) -> Iterator[Callable[[object], None]]:
    """Yield a function that sends a message as OSC. It never blocks, and needs no listener."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        address = socket.getaddrinfo(host, port, family, socket.SOCK_DGRAM)[0][4]
    except (OSError, UnicodeError) as error:
        raise InputError(f'cannot find the host "{host}" of --osc. Give its IP address.') from error
    translate = _Translator()
    warned = False

    def output(message: object) -> None:
        nonlocal warned
        for path, arguments in translate(message):
            builder = OscMessageBuilder(f"/bci/{path}")
            for argument in arguments:
                builder.add_arg(argument)
            try:
                sender.sendto(builder.build().dgram, address)
            except OSError as error:
                if not warned:
                    log.warning("OSC is not reaching %s: %s. Decoding goes on.", host, error)
                warned = True

    with socket.socket(family, socket.SOCK_DGRAM) as sender:
        sender.setblocking(False)
        yield output


def _player_arguments(player: Player) -> _Arguments:
    """A player as one OSC message, so that a name never arrives with another player's counts."""
    flags = int(player.learning), int(player.above_chance)
    counts = (part for cue, count in player.trials.items() for part in (cue, count))
    return player.name, player.advice, *flags, player.verdict, player.warning or "", *counts


class _Translator:
    """Turns each message of the service into OSC addresses and their arguments.

    Only text, floats and integers are used, since many receivers know no other OSC type.
    """

    def __init__(self) -> None:
        self._command_classes: list[str] = []
        self._is_halted = False
        self._player: Player | None = None

    def __call__(self, message: object) -> Iterator[tuple[str, _Arguments]]:
        match message:
            case Command():
                yield "command", (message.label, message.confidence, message.seq)
            case Decision(label=label, probabilities=probabilities):
                probability = probabilities[label] if probabilities and label else 0.0
                yield "decision", (label or "", probability, message.id, message.quality)
            case Prediction():
                evidence = None if self._is_halted else message.evidence
                yield from self._control_values(evidence or {}, message.effort, message.move)
                withheld_for = message.quality if message.label is None else ""
                yield "doubt", (message.doubt or "", withheld_for)
            case Player():
                self._player = message
                yield "player", _player_arguments(message)
            case Status():
                self._command_classes = [name for name in message.classes if name != message.rest]
                names = message.calibration or "", message.calibration_hash or ""
                flags = int(message.armed), int(bool(message.above_chance))
                yield "status", (message.state, *flags, *names)
                self._is_halted = message.halted
                # Reset the values, or a receiver would go on acting on the last ones.
                if message.state != "decoding" or message.halted:
                    yield from self._control_values({}, None, None)
                elif not message.armed:
                    yield "effort", ("",)
                    yield "move", ("",)
                if message.state not in _PREDICTING_STATES:
                    yield "doubt", ("", "")
                trouble = message.detail if message.state in _TROUBLED_STATES else ""
                yield "warning", (message.warning or trouble,)
                # Repeated, because UDP reveals neither a new receiver nor a lost message.
                if self._player:
                    yield "player", _player_arguments(self._player)

    def _control_values(
        self, evidence: dict[str, float], effort: str | None, move: str | None
    ) -> Iterator[tuple[str, _Arguments]]:
        yield "effort", (effort or "",)
        yield "move", (move or "",)
        for name in self._command_classes:
            yield f"evidence/{quote(name, safe='')}", (float(evidence.get(name, 0.0)),)
