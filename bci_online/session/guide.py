"""The five steps: where the session stands, and what the operator may do there."""

import asyncio
import json
import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, get_args

from bci_online.decoding.settings import REST
from bci_online.eeg.channels import find_channels
from bci_online.errors import InputError, unknown
from bci_online.headset.wanted import Wanted
from bci_online.recordings.options import ReadOptions
from bci_online.requests import Arm, Disarm, StartTrial, Threshold
from bci_online.session.actions import Action, Ask, Connect, Go, Plain, SetThreshold, StepName
from bci_online.session.channel_names import Naming, last_naming, remember
from bci_online.session.folder import Folder, Kind
from bci_online.session.learning_state import LearningState
from bci_online.session.plan import SHORTEST_REST_S, Plan
from bci_online.session.processes import GONE, LiveProcess
from bci_online.session.signal_view import SignalView
from bci_online.session.wording import without_flags
from bci_online.session.worker import News
from bci_online.web.hub import Hub
from bci_online.web.relay import placed

log = logging.getLogger(__name__)

_REPEAT_S = 0.5
_NOTICES_KEPT = 4
_GAME_ID = "game"
_BUSY = "the recordings are still being read and learned from. Try again in a moment."


@dataclass(frozen=True)
class Setup:
    folder: Folder
    plan: Plan
    bind: str
    control: str | None = None
    wanted: Wanted = field(default_factory=Wanted)
    unit: str | None = None
    is_demo: bool = False


class Guide:
    """Made in the main thread, which later closes it. All else happens in `loop`."""

    def __init__(self, setup: Setup, loop: asyncio.AbstractEventLoop) -> None:
        self.pages = Hub()
        self.started: asyncio.Future[str | None] = loop.create_future()  # with why it could not
        self._setup, folder, plan = setup, setup.folder, setup.plan
        self._step: StepName = "headset"
        self._is_recording = False
        self._headset: dict[str, Any] | None = None
        self._sight: list[dict[str, Any]] | None = None
        self._notices: list[str] = []
        self._windows = Counter[str]()
        self._view: SignalView | None = None
        self._turn = asyncio.Lock()
        self._naming, wanted = last_naming(folder), setup.wanted
        latest = folder.latest()
        # Names that were typed may be of another cap by now, so the operator sees them first.
        if (
            latest
            and not wanted.stream
            and not (self._naming and self._naming.stream == latest.stream)
        ):
            wanted = replace(wanted, stream=latest.stream)
        self._moves_on_when_connected = wanted.stream is not None
        self._live = LiveProcess(loop, self._hear, plan, wanted, setup.bind, setup.control)
        self.learning = LearningState(loop, self._hear, folder, plan, ReadOptions(unit=setup.unit))

    @property
    def has_failed(self) -> bool:
        return self._live.has_ended

    def close(self) -> None:
        self.learning.close()
        self._live.close()

    async def keep_informed(self) -> None:
        """Runs for as long as the session does."""
        self._live.order("look", True)
        if self._moves_on_when_connected:
            self._live.order("connect")
        self.learning.take_in_news()
        while True:
            self._live.order("attend", self._windows["operator"] > 0)
            self._show()
            await asyncio.sleep(_REPEAT_S)

    @contextmanager
    def window(self, role: str) -> Iterator[None]:
        """For as long as an operator's page, a person's window or a view of the signal is open."""
        self._count(role, +1)
        try:
            yield
        finally:
            if role == "operator":
                self._live.order("request", Disarm())
                self._live.order("ask", None)
            self._count(role, -1)
            is_cued_here = self._step == "rest" or not self._setup.plan.marker_stream
            if is_cued_here and not (self._windows["operator"] or self._windows["person"]):
                self._live.order("steer", "pause")  # nobody sees the cues

    async def act(self, action: Action) -> None:
        """Raises InputError with what to tell the operator."""
        if isinstance(action, Plain) and action.action == "disarm":
            await self._live.ask("request", Disarm())
            return
        async with self._turn:
            try:
                await self._carry_out(action)
            finally:
                self._show()

    async def _carry_out(self, action: Action) -> None:
        match action:
            case Connect():
                await self._connect(action)
            case Go():
                await self._go(action.step)
            case Plain(action="start"):
                await self._start()
            case Plain(action="arm"):
                await self._live.ask("request", Arm())
            case Plain(action="dismiss"):
                self._notices.clear()
            case Plain():
                await self._live.ask("steer", action.action)
            case SetThreshold():
                await self._live.ask("request", Threshold(value=action.value))
            case Ask():
                await self._ask(action)

    async def _connect(self, action: Connect) -> None:
        if self._step != "headset":
            raise InputError("a headset is chosen at the Headset step.")
        names = None if action.names is None else tuple(name.strip() for name in action.names)
        try:
            await self._live.ask("connect", action.uid, names)
        except InputError as misfit:
            raise InputError(without_flags(str(misfit))) from None
        self._headset, self._moves_on_when_connected = None, True
        stream = next((own["name"] for own in self._sight or () if own["uid"] == action.uid), None)
        if names and stream:
            self._naming = Naming(stream=stream, channel_names=list(names))
            remember(self._setup.folder, self._naming)

    async def _go(self, step: StepName) -> None:
        if step == self._step:
            return
        if hindrance := self._hindrance(step):
            raise InputError(hindrance)
        if step == "use":
            await self._live.ask("begin_use", self._setup.folder.new_path("use"))
            self.learning.explain()
        elif self._step == "use":
            await self._live.ask("end_use")
        self._enter(step)

    def _enter(self, step: StepName) -> None:
        self._step, self._moves_on_when_connected = step, False
        self._live.order("look", step == "headset")

    async def _start(self) -> None:
        if self._step not in ("rest", "practice"):
            raise InputError("recordings start at the Rest and Practice steps.")
        if self.learning.progress is not None:
            raise InputError(_BUSY)
        kind: Kind = "rest" if self._step == "rest" else "block"
        await self._live.ask("record", kind, self._setup.folder.new_path(kind))
        self._is_recording = True

    async def _ask(self, action: Ask) -> None:
        plan = self._setup.plan
        if self._step != "use":
            raise InputError("the game is played at the Use step.")
        if action.cue not in (None, REST, *plan.classes):
            raise unknown("class", (action.cue or "")[:40], plan.classes)
        await self._live.ask("ask", action.cue)
        if action.trial:
            trial = StartTrial(
                seconds=plan.timing.imagery_s, classes=list(plan.judged), id=_GAME_ID
            )
            await self._live.ask("request", trial)

    def _hindrance(self, step: StepName) -> str | None:
        """Why the session cannot go to this step now."""
        channels = self._headset["channels"] if self._headset else ()
        review, decoder = self.learning.review, self.learning.decoder
        if self._is_recording:
            return "a recording is under way. Stop it first."
        if step == "headset":
            return None
        if not channels:
            return "choose a headset first."
        if step in ("signal", "rest"):
            return None
        if self.learning.progress is not None and (step == "use" or not self._is_rested(channels)):
            return _BUSY
        if not (review and self._is_rested(channels)):
            return f"record the rest first: at least {SHORTEST_REST_S:g} s, today, with this cap."
        if step == "use" and (decoder is None or decoder.is_generic):
            return "record a block of practice first, for the decoder to learn from."
        return None

    def _is_rested(self, channels: list[str]) -> bool:
        rested_with = self.learning.review and self.learning.review.rested_with
        return bool(rested_with and None not in find_channels(rested_with, channels))

    def _count(self, role: str, change: int) -> None:
        self._windows[role] += change
        if role == "signal":
            self._live.order("trace", self._windows[role] > 0)
            self._view = None
        else:
            self._live.order("attend", self._windows["operator"] > 0)
            self._show()

    def _hear(self, news: News) -> None:
        match news:
            case ("display", display):
                self._publish("display", display)
                return
            case ("samples", channels, rate, samples):
                if self._view is None or self._view.source != (channels, rate):
                    self._view = SignalView(channels, rate)
                self._publish("signal", self._view.add(samples))
                return
            case ("headset", headset):
                if not self._take_headset(headset):
                    return
            case ("sight", sight):
                self._sight = sight
            case ("recorded", _, path):
                self._is_recording = False
                if path:
                    log.info("saved %s.", path)
                    self.learning.take_in_news()
            case ("decoder", path):
                self._live.order("take_up", path)
            case ("notice", text):
                self._notices = [*(own for own in self._notices if own != text), text]
                del self._notices[:-_NOTICES_KEPT]
                log.warning("%s", text)
            case ("ready",):
                self.started.set_result(None)
            case ("refused", why):
                self.started.set_result(why)
            case ("ended",) if not self.started.done():
                self.started.set_result(GONE)
        self._show()

    def _take_headset(self, headset: dict[str, Any] | None) -> bool:
        """Gives whether the session has moved on."""
        self._headset = headset
        electrodes = headset["electrodes"] if headset else {}
        mapped = placed({name: own["state"] for name, own in electrodes.items()})
        listed = [own | electrodes[own["name"]] for own in mapped]
        self._publish("headset", (headset or {"state": None}) | {"electrodes": listed})
        if moves_on := bool(headset and headset["channels"] and self._moves_on_when_connected):
            self._enter("signal")
        return moves_on

    def _show(self) -> None:
        setup, plan = self._setup, self._setup.plan
        given = setup.wanted.channel_names
        state = {
            "name": setup.folder.name,
            "folder": str(setup.folder.path),
            "is_demo": setup.is_demo,
            "classes": plan.classes,
            "judged": plan.judged,
            "rest_s": plan.timing.idle_s,
            "block_s": None if plan.marker_stream else plan.block_s,
            "block_trials": plan.per_class * len(plan.classes),
            "trial_s": plan.timing.imagery_s,
            "pause_s": plan.timing.rest_s,
            "step": self._step,
            "hindrances": {step: self._hindrance(step) for step in get_args(StepName)},
            "is_recording": self._is_recording,
            "has_person_window": self._windows["person"] > 0,
            "streams": self._sight if self._step == "headset" else None,
            "given_names": given,
            "naming": self._naming and self._naming.model_dump(),
            "notices": self._notices,
            "bind": setup.bind,
            "control": setup.control,
        }
        self._publish("guide", state | self.learning.describe())

    def _publish(self, topic: str, fields: dict[str, Any]) -> None:
        self.pages.publish(topic, json.dumps({"topic": topic} | fields))
