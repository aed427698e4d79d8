"""Who may connect: loopback or listed CURVE keys; and for listening, by explicit choice, anyone."""

import re
from dataclasses import dataclass
from ipaddress import ip_address

from bci_online.errors import InputError
from bci_online.messages import DEFAULT_ENDPOINT
from bci_online.transport.keys import KeyPair

_TCP = re.compile(r"tcp://(?P<host>[^\s;]+):(?P<port>[0-9]{1,5})")
_MAX_PORT = 65535


@dataclass(frozen=True)
class Curve:
    server: KeyPair
    clients: frozenset[bytes]


def checked_endpoint(endpoint: str) -> str:
    """The endpoint as ZeroMQ takes it, which would wrap a port past 65535 without a word."""
    if endpoint.startswith("ipc://"):
        return endpoint
    tcp = _TCP.fullmatch(endpoint)
    if not tcp or not 0 < int(tcp["port"]) <= _MAX_PORT:
        raise InputError(
            f'"{endpoint}" is not an endpoint. Write it like {DEFAULT_ENDPOINT}, '
            f"with a port from 1 to {_MAX_PORT}."
        )
    host = "127.0.0.1" if tcp["host"].lower() == "localhost" else tcp["host"]
    return f"tcp://{host}:{tcp['port']}"


def is_local(endpoint: str) -> bool:
    """Whether only this machine can reach it."""
    tcp = _TCP.fullmatch(checked_endpoint(endpoint))
    try:
        return tcp is None or ip_address(tcp["host"].strip("[]")).is_loopback
    except ValueError:  # "*", or the name of an interface
        return False


def check_exposure(endpoint: str, curve: Curve | None, *, insecure: bool) -> None:
    if not (is_local(endpoint) or curve or insecure):
        raise InputError(
            f"{endpoint} would let anyone on the network read the decisions. Pass --key and "
            "--allow (`bci-online keys` makes the keys), or --insecure on a network you trust."
        )


def check_control_exposure(endpoint: str, curve: Curve | None) -> None:
    if not (is_local(endpoint) or curve):
        raise InputError(
            f"--control {endpoint} would let anyone on the network arm the decoder. Pass --key and "
            "--control-allow (`bci-online keys` makes the keys). --insecure does not open it."
        )
