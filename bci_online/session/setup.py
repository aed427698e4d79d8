"""All that a session was started with. Each of its processes has a copy."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from bci_online.cues.words import Words, english
from bci_online.headset.delay import MAX_DELAY_S
from bci_online.headset.wanted import Wanted
from bci_online.imagery import REST
from bci_online.requests import checked_rest_moves
from bci_online.session.folder import Folder
from bci_online.session.personal import Personal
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
    personal: Personal = field(default_factory=Personal)
    serial: tuple[str, int] | None = None  # the port and its speed
    trust: tuple[str, ...] = ()  # modules that an own classifier may run
    max_delay_s: float = MAX_DELAY_S  # of the stream, beyond which nothing moves

    @property
    def words(self) -> Words:
        table = self.personal.words or english()
        return Words(table, self.plan.imagery, self.personal.instructions)

    @property
    def needs_a_decoder(self) -> bool:
        """For the Use step."""
        return not (self.plan.therapy.moves_by_the_clock or self.personal.is_sham)

    def with_rest_moves(self, share: float) -> "Setup":
        """Raises InputError unless the share is from 0 to 1."""
        change = {"rest_moves": checked_rest_moves(share)}
        plan = replace(self.plan, decoding=self.plan.decoding.model_copy(update=change))
        decoding = self.personal.decoding.model_copy(update=change)
        personal = self.personal.model_copy(update={"decoding": decoding})
        return replace(self, plan=plan, personal=personal)

    def narrowed(self, chosen: Collection[str]) -> "Setup":
        """With only these of its movements."""
        plan, personal = self.plan, self.personal
        classes = tuple(name for name in plan.classes if name in chosen)

        def kept(by_class: Mapping[str, Any]) -> dict[str, Any]:
            return {name: own for name, own in by_class.items() if name in (*classes, REST)}

        decoding = plan.decoding.model_copy(update={"imagery": kept(plan.decoding.imagery)})
        markers = {cue: own for cue, own in plan.marker_classes.items() if own in (*classes, REST)}
        plan = replace(
            plan,
            classes=classes,
            imagery=kept(plan.imagery),
            marker_classes=markers,
            decoding=decoding,
        )
        changes = {
            "classes": classes,
            "decoding": decoding,
            "instructions": kept(personal.instructions),
            "pictures": kept(personal.pictures),
        }
        return replace(self, plan=plan, personal=personal.model_copy(update=changes))
