"""An LSL profile that keeps all traffic on this machine, for the demo, tests and benchmarks."""

import os
import secrets
from pathlib import Path

# liblsl falls back to broadcasting if it cannot parse its profile. So the file holds no comments,
# and only the session id varies.
_PROFILE: dict[str, dict[str, object]] = {
    "multicast": {
        "ResolveScope": "machine",
        "ListenAddress": "127.0.0.1",
        "MachineAddresses": "{127.0.0.1}",
        "Interfaces": "{127.0.0.1}",
    },
    # A closed outlet's port stays taken for a minute, and tests close many.
    "ports": {"IPv6": "disable", "AllowRandomPorts": 0, "BasePort": 16572, "PortRange": 256},
    "tuning": {
        "UnicastMinRTT": 0.2,
        "UnicastMaxRTT": 0.25,
        "MulticastMinRTT": 0.05,
        "MulticastMaxRTT": 0.25,
    },
    "log": {"level": -3},
    # The session id is fixed for the life of the process: liblsl reads its profile only once, and
    # children that start later must be in the same session.
    "lab": {"KnownPeers": "{127.0.0.1}", "SessionID": f"bci-online-{secrets.token_hex(6)}"},
}


def confine_lsl(folder: Path) -> None:
    """Confine this process and its children to loopback, in an LSL session of their own.

    Call it before the first LSL call, and keep `folder` until the last child has started.
    Real headsets are invisible under this profile.
    """
    lines = []
    for section, values in _PROFILE.items():
        lines += [f"[{section}]", *(f"{key} = {value}" for key, value in values.items())]
    path = folder / "lsl_api.cfg"
    path.write_text("\n".join(lines) + "\n", encoding="ascii")
    os.environ["LSLAPICFG"] = str(path.resolve())
