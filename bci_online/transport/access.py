"""Who may connect to the service.

By default only this machine may. A network address needs a list of CURVE keys, except that
`--insecure` lets anyone listen. Nothing lets an unlisted client on the network send requests.
"""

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
    """What a socket needs for CURVE encryption: the service's keys, and the clients it admits."""

    server: KeyPair
    clients: frozenset[bytes]  # their public keys, as Z85 text


def checked_endpoint(endpoint: str) -> str:
    """Validate an endpoint, and return it in the form that ZeroMQ takes.

    ZeroMQ itself would silently wrap a port above 65535 round to another port.
    """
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
    """Whether only this machine can reach the endpoint."""
    tcp = _TCP.fullmatch(checked_endpoint(endpoint))
    try:
        return tcp is None or ip_address(tcp["host"].strip("[]")).is_loopback
    except ValueError:  # "*", or the name of an interface
        return False


def check_exposure(endpoint: str, curve: Curve | None, *, insecure: bool) -> None:
    """Refuse to publish on a network address without encryption, unless `insecure` is set."""
    if not (is_local(endpoint) or curve or insecure):
        raise InputError(
            f"{endpoint} would let anyone on the network read the decisions. Pass --key and "
            "--allow (`bci-online keys` makes the keys), or --insecure on a network you trust."
        )


def check_control_exposure(endpoint: str, curve: Curve | None) -> None:
    """Refuse to take requests on a network address without encryption."""
    if not (is_local(endpoint) or curve):
        raise InputError(
            f"--control {endpoint} would let anyone on the network arm the decoder. Pass --key and "
            "--control-allow (`bci-online keys` makes the keys). --insecure does not open it."
        )
