"""All that a session was started with. Each of its processes has a copy."""

from dataclasses import dataclass, field

from bci_online.cues.words import Words, english
from bci_online.headset.wanted import Wanted
from bci_online.session.folder import Folder
from bci_online.session.personal import Personal
from bci_online.session.plan import Plan
from bci_online.session.therapy_file import Sham


@dataclass(frozen=True)
class Setup:
    folder: Folder
    plan: Plan
    bind: str
    control: str | None = None
    wanted: Wanted = field(default_factory=Wanted)
    unit: str | None = None
    is_demo: bool = False
    personal: Personal = field(default_factory=Personal)
    sham: Sham | None = None
    serial: tuple[str, int] | None = None  # the port and its speed

    @property
    def words(self) -> Words:
        table = self.personal.words or english()
        return Words(table, self.plan.imagery, self.personal.instructions)
