"""The controller of a guided session: which of the five steps it is at, and what may be done."""

import asyncio
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import assert_never, get_args

from bci_online.decoding.calibration import Calibration
from bci_online.errors import InputError, unknown
from bci_online.imagery import REST
from bci_online.session import actions, commands, updates
from bci_online.session.actions import Action, StepName
from bci_online.session.channel_names import (
    ChannelNaming,
    last_naming,
    save_naming,
    spelling_warning,
)
from bci_online.session.folder import Cap
from bci_online.session.learner_proxy import LearnerProxy
from bci_online.session.live_proxy import LIVE_PROCESS_ENDED, LiveProcessProxy
from bci_online.session.pages import Notices, PagePublisher
from bci_online.session.person_settings import save_settings
from bci_online.session.plan import SHORTEST_REST_S
from bci_online.session.report_process import make_report
from bci_online.session.setup import Setup

log = logging.getLogger(__name__)

_HEARTBEAT_S = 0.5
_VERDICT_POLL_S = 0.05
_RECORDING_KINDS: dict[str, commands.RecordingKind] = {
    "rest": "rest",
    "practice": "block",
    "use": "therapy",
}
_BUSY = "the recordings are still being read and learned from. Try again in a moment."


class SessionController:
    """Carries out the operator's actions, and keeps the child processes and the pages in step.

    The main thread makes it and later closes it. Every other call is made in `loop`.
    """

    def __init__(self, setup: Setup, loop: asyncio.AbstractEventLoop) -> None:
        self.pages = PagePublisher(setup)
        self._notices = Notices()
        for notice in setup.notices:
            self._notices.add_event(notice)
        self._setup = setup
        self._loop = loop
        self._action_lock = asyncio.Lock()
        self._report_lock = asyncio.Lock()
        self._step: StepName = "headset"
        self._is_recording = False
        self._cap: Cap | None = None
        self._latest_block: Path | None = None  # until the learner has been told of it
        self._live_decoder: Path | Calibration | None = None
        self._naming = last_naming(setup.folder)

        # Last time's stream is connected unasked, unless its channels were named by hand. Those
        # names may belong to another cap by now, so the operator must see them first.
        latest = setup.folder.latest()
        requirements = setup.requirements
        is_renamed = latest and self._naming and self._naming.stream == latest.cap.stream
        if latest and not (requirements.stream or is_renamed):
            requirements = replace(requirements, stream=latest.cap.stream)
        self._is_connecting = requirements.stream is not None
        self._typed_names = requirements.channel_names
        live_setup = replace(setup, requirements=requirements)
        self.live = LiveProcessProxy(loop, self._handle_update, live_setup)
        self.learner = LearnerProxy(loop, self._refresh, setup)

    def close(self) -> None:
        self.learner.close()
        self.live.close()

    async def send_heartbeats(self) -> None:
        """Refresh twice a second while the session runs. Each refresh sends a heartbeat."""
        if self._is_connecting:
            self.live.send(commands.Connect())
        while not self.live.has_ended:
            self._refresh()
            await asyncio.sleep(_HEARTBEAT_S)
        raise OSError(LIVE_PROCESS_ENDED)

    @contextmanager
    def window(self, role: str) -> Iterator[None]:
        """Count a browser window as open. `role` is "operator", "person" or "signal".

        Closing an operator's page halts the device.
        """
        windows = self.pages.windows
        windows[role] += 1
        self._refresh()
        try:
            yield
        finally:
            windows[role] -= 1
            if role == "operator":
                self.live.send(commands.Halt("page"))
                self.live.send(commands.ShowCue(None))
            is_cued_here = self._step == "rest" or not self._setup.plan.marker_stream
            if is_cued_here and not (windows["operator"] or windows["person"]):
                self.live.send(commands.ControlRecording("pause"))  # nobody sees the cues
            self._refresh()

    async def act(self, action: Action) -> str | None:
        """Carry out an action. Returns any remark for the operator; raises InputError to refuse."""
        # Disarm and Arm do not wait for the lock. So a stop is never held up, and the two reach the
        # live process in the order in which they were pressed.
        if isinstance(action, actions.Disarm):
            return await self.live.call(commands.Halt("operator"))
        if isinstance(action, commands.Arm):
            self._refresh()
            return await self._forward(action)
        async with self._action_lock:
            self._refresh()
            try:
                if isinstance(action, actions.ForTheLiveProcess):
                    return await self._forward(action)
                return await self._execute(action)
            finally:
                self._refresh()

    async def visits_report(self) -> str:
        """The person's report over the weeks, as HTML. Raises InputError with a refusal."""
        async with self._report_lock:
            if self._is_recording:
                raise InputError("a recording is under way, and would be only half in it.")
            return await make_report(self._setup)

    async def _forward(self, command: actions.ForTheLiveProcess) -> str | None:
        self._check_allowed(command)
        remark = await self.live.call(command)
        if isinstance(command, commands.Connect):
            self._cap = None
            self._is_connecting = True
            self._typed_names = command.names
        return remark

    def _check_allowed(self, command: actions.ForTheLiveProcess) -> None:
        """Refuse what the step or the learner forbids, since the live process knows of neither."""
        classes = self._setup.plan.classes
        match command:
            case commands.Arm() if self._step == "use" and self.learner.progress is not None:
                raise InputError(_BUSY)
            case commands.Connect() if self._step != "headset":
                raise InputError("a headset is chosen at the Headset step.")
            case commands.Connect(uid=None):
                raise InputError("not an action: connect.uid: Field required.")
            case commands.ShowCue(cue) if self._step != "use" or (self._is_recording and cue):
                raise InputError("the game is played at the Use step, outside therapy.")
            case commands.ShowCue(str(cue)) if cue not in (REST, *classes):
                raise unknown("class", cue[:40], classes)

    async def _execute(self, action: actions.ForTheController) -> str | None:
        match action:
            case actions.CheckNames():
                return spelling_warning(action.names)
            case actions.GoToStep():
                await self._go_to_step(action.step)
            case actions.Start():
                await self._start()
            case actions.LeaveOut():
                await self._leave_out(action.name, action.is_left_out)
            case actions.ChoosePair():
                await self._choose_pair(action.classes)
            case actions.RestoreAllClasses():
                self._check_between_blocks()
                await self._change_classes(self._setup.widened())
            case actions.DismissNotices():
                self._notices.dismiss()
            case actions.SetRestMoves():
                await self._set_rest_moves(action.value)
            case _:
                assert_never(action)
        return None

    async def _go_to_step(self, step: StepName) -> None:
        if step == self._step:
            return
        while step == "use" and self.learner.provisional and not self._is_recording:
            await asyncio.sleep(_VERDICT_POLL_S)
        if obstacle := self._obstacle(step):
            raise InputError(obstacle)
        if step == "use":
            await self.live.call(commands.BeginUse(self._setup.folder.new_path("use")))
        elif self._step == "use":
            await self.live.call(commands.EndUse())
        self._step = step
        self._is_connecting = False
        self._notices.clear_events()

    async def _start(self) -> None:
        if (kind := _RECORDING_KINDS.get(self._step)) is None:
            raise InputError("recordings start at the Rest and Practice steps, and therapy at Use.")
        if self._is_recording:
            raise InputError("a recording is under way. Stop it first.")
        if self.learner.is_fitting or (kind == "therapy" and self.learner.progress is not None):
            raise InputError(_BUSY)
        self._is_recording = True  # set first, so that no review reads the open file
        try:
            await self.live.call(commands.StartRecording(kind, self._setup.folder.new_path(kind)))
        except InputError:
            self._is_recording = False
            raise
        self._notices.clear_events()

    async def _leave_out(self, name: str, is_left_out: bool) -> None:
        if self._is_recording:
            raise InputError("a recording is under way. Stop it first.")
        self._setup.folder.leave_out(name, is_left_out)
        # A new plan makes the live process work out the limit for attempts again, now without the
        # rest trials that were left out.
        await self.live.call(commands.SetPlan(self._setup.plan))

    def _check_between_blocks(self) -> None:
        if self._step != "practice" or self._is_recording:
            raise InputError("a pair is chosen at the Practice step, between blocks.")

    async def _choose_pair(self, chosen: list[str]) -> None:
        known = [*self._setup.plan.classes, REST]
        self._check_between_blocks()
        if len(known) < 4 or len(set(chosen) & set(known)) != 2:
            raise InputError(
                "a pair is two of a session's three or more movements, or one and rest."
            )
        await self._change_classes(self._setup.narrowed(chosen))

    async def _change_classes(self, setup: Setup) -> None:
        save_settings(setup.folder, setup.settings)
        self.learner.close()
        self._setup = setup
        self.learner = LearnerProxy(self._loop, self._refresh, setup)
        self.pages.describe(setup)
        await self.live.call(commands.SetPlan(setup.plan))

    async def _set_rest_moves(self, share: float) -> None:
        """The new share applies from the next trial on, and is saved for later days."""
        setup = self._setup.with_rest_moves(share)
        save_settings(setup.folder, setup.settings)
        self._setup = setup
        self.pages.describe(setup)
        await self.live.call(commands.SetPlan(setup.plan))

    def _obstacle(self, step: StepName) -> str | None:
        """Why the session cannot go to this step now."""
        review, decoder = self.learner.review, self.learner.decoder
        if self._is_recording:
            return "a recording is under way. Stop it first."
        if step == "headset":
            return None
        if self._cap is None:
            return "choose a headset first."
        if step in ("signal", "rest"):
            return None
        is_rested = review is not None and review.cap == self._cap and review.is_rested
        if self.learner.progress is not None and (step == "use" or not is_rested):
            return _BUSY
        if not is_rested:
            return f"record the rest first: at least {SHORTEST_REST_S:g} s, today, with this cap."
        if step == "use" and self._setup.needs_a_decoder and (not decoder or decoder.is_generic):
            return (
                "record a block of practice first, for the decoder to learn from. Only the modes "
                "assisted and passive give therapy without one."
            )
        return None

    def _handle_update(self, update: updates.Update) -> None:
        self.pages.pass_on(update)
        match update:
            case updates.HeadsetState(cap=cap) if cap != self._cap:
                self._cap = cap
                if cap and self._is_connecting:
                    self._step = "signal"
                    self._is_connecting = False
                if cap and self._typed_names:
                    self._naming = ChannelNaming(
                        stream=cap.stream, channel_names=list(self._typed_names)
                    )
                    save_naming(self._setup.folder, self._naming)
            case updates.RecordingEnded(path, failure):
                self._is_recording = False
                self._latest_block = path
                if failure:
                    kept = "Its finished trials are kept" if path else "Nothing was saved"
                    self._notices.add_event(f"{failure.rstrip('.')}. {kept}.")
                elif path:
                    log.info("saved %s.", path)
            case updates.Notice():
                self._notices.add_event(update.text, update.remedy)
            case updates.DisplayState() | updates.SignalSamples() | updates.HeadsetState():
                return  # these come often, and change nothing that a refresh looks at
        self._refresh()

    def _refresh(self) -> None:
        """Update the decoder from the folder, and then the live process and the pages.

        A review that may change the decoder halts the device.
        """
        learner = self.learner
        windows = self.pages.windows
        latest = learner.provisional or learner.decoder_path
        if not (learner.is_fitting or self._is_recording) and latest != self._live_decoder:
            self._live_decoder = latest
            self.live.send(commands.LoadDecoder(latest))
        if learner.progress is None and not self._is_recording:
            if learner.review_if_changed(self._cap, self._latest_block):
                self._latest_block = None
                self.live.send(commands.Halt("session"))
            elif self._step == "use":
                self._check_use_may_go_on()
        heartbeat = commands.Heartbeat(
            is_attended=windows["operator"] > 0,
            wants_streams=self._step == "headset",
            wants_traces=windows["signal"] > 0,
        )
        self.live.send(heartbeat)
        self.pages.show(
            step=self._step,
            hindrances={step: self._obstacle(step) for step in get_args(StepName)},
            is_recording=self._is_recording,
            therapy_blocks=[
                {"name": entry.path.name, "is_left_out": entry.is_left_out}
                for entry in self._setup.folder.entries("therapy")
            ],
            naming=self._naming and self._naming.model_dump(),
            notices=self._notices.shown(learner.notices),
            **learner.describe(),
        )

    def _check_use_may_go_on(self) -> None:
        """Leave the Use step if it has lost its decoder. Otherwise ask for the report."""
        if obstacle := self._obstacle("use"):
            self.live.send(commands.EndUse())
            self._step = "rest" if self._obstacle("practice") else "practice"
            self._notices.add_event(f"use has ended, since the recordings have changed: {obstacle}")
        elif self.learner.decoder and not self.learner.decoder.is_generic:
            self.learner.request_report()
