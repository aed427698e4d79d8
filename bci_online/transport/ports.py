"""Finding a free TCP port on 127.0.0.1."""

import socket
from contextlib import suppress


def free_port(preferred: int = 0) -> int:
    """`preferred` if it is free, or else a port that the system chooses."""
    with suppress(OSError), socket.create_server(("127.0.0.1", preferred)) as probe:
        return int(probe.getsockname()[1])
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])
