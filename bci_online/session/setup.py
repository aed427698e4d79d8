"""All that a session was started with."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace

from bci_online.cues.words import CueTexts, english
from bci_online.errors import InputError, listing
from bci_online.headset.delay import MAX_DELAY_S
from bci_online.headset.requirements import StreamRequirements
from bci_online.imagery import REST
from bci_online.requests import checked_rest_moves
from bci_online.session.folder import Folder
from bci_online.session.person_settings import PersonSettings
from bci_online.session.plan import Plan


@dataclass(frozen=True)
class Setup:
    """The folder, the plan and the command's options. Each process of a session has a copy."""

    folder: Folder
    plan: Plan
    bind: str
    control: str | None = None
    requirements: StreamRequirements = field(default_factory=StreamRequirements)
    unit: str | None = None
    is_demo: bool = False
    settings: PersonSettings = field(default_factory=PersonSettings)
    serial: tuple[str, int] | None = None  # the port and its speed
    trust: tuple[str, ...] = ()  # modules that a user's own classifier may run
    osc: tuple[str, int] | None = None  # the host and the port
    max_delay_s: float = MAX_DELAY_S  # of the stream, beyond which nothing moves
    full_plan: Plan | None = None  # with every movement, once a pair has been chosen
    notices: tuple[str, ...] = ()  # for the operator, about how the session was started
    # A function that gives the report of a person's visits as HTML. The command hands it in, since
    # `export` imports this package and cannot be imported by it.
    visits_report: Callable[[Folder], str] | None = None

    @property
    def words(self) -> CueTexts:
        table = self.settings.words or english()
        return CueTexts(table, self.plan.imagery, self.settings.instructions)

    @property
    def needs_a_decoder(self) -> bool:
        """Whether the Use step needs a decoder that has learned from this person."""
        return not (self.plan.therapy.moves_by_the_clock or self.settings.is_sham)

    def with_rest_moves(self, share: float) -> "Setup":
        """A copy with this share of rest trials that may move. Raises InputError unless 0 to 1."""
        change = {"rest_moves": checked_rest_moves(share)}
        plan = replace(self.plan, decoding=self.plan.decoding.model_copy(update=change))
        decoding = self.settings.decoding.model_copy(update=change)
        settings = self.settings.model_copy(update={"decoding": decoding})
        return replace(self, plan=plan, settings=settings)

    def narrowed(self, chosen: Collection[str]) -> "Setup":
        """A copy with only the chosen movements. `widened` undoes it."""
        full = self.full_plan or self.plan
        kept = *(name for name in full.classes if name in chosen), REST
        plan = replace(
            self.plan,
            classes=kept[:-1],
            imagery={name: movement for name, movement in full.imagery.items() if name in kept},
            marker_classes={cue: name for cue, name in full.marker_classes.items() if name in kept},
        )
        changes = {"classes": plan.classes, "narrowed_from": full.classes}
        settings = self.settings.model_copy(update=changes)
        return replace(self, plan=plan, full_plan=full, settings=settings)

    def widened(self) -> "Setup":
        """A copy with all the movements from before a pair was chosen. May raise InputError."""
        if (full := self.full_plan) is None:
            raise InputError("no pair has been chosen, so there is nothing to go back to.")
        unmarked = [name for name in full.classes if name not in full.marker_classes.values()]
        if full.marker_stream and unmarked:
            raise InputError(
                f"no marker stands for {listing(unmarked)}. Start the session again with a "
                "marker for each movement."
            )
        plan = replace(full, decoding=self.plan.decoding)
        settings = self.settings.without_pair(full.classes)
        return replace(self, plan=plan, full_plan=None, settings=settings)
