"""All that a session was started with. Each of its processes has a copy."""

from dataclasses import dataclass, field

from bci_online.headset.wanted import Wanted
from bci_online.session.folder import Folder
from bci_online.session.plan import Plan


@dataclass(frozen=True)
class Setup:
    folder: Folder
    plan: Plan
    bind: str
    control: str | None = None
    wanted: Wanted = field(default_factory=Wanted)
    unit: str | None = None
    is_demo: bool = False
