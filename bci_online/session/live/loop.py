"""The live loop: each block of signal goes to the decoder, then the file, then the page."""

import logging
import math
import queue
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from bci_online.cues.protocol import Step, cue_stream_name
from bci_online.cues.recorder import POLL_S
from bci_online.decoding.decoder import Decoder
from bci_online.errors import InputError
from bci_online.headset.headset import Headset
from bci_online.headset.link import Block, Link
from bci_online.headset.wanted import Wanted
from bci_online.live.loaded import Loaded, load
from bci_online.live.memory import share_one_heap
from bci_online.live.service import PULL_TIMEOUT_S, Service
from bci_online.live.use_recorder import UseRecorder
from bci_online.messages import Message, Prediction
from bci_online.requests import Answered
from bci_online.session.live.arming import ArmingGuard
from bci_online.session.live.display import Display
from bci_online.session.live.recording import CuedRecording, Kind
from bci_online.session.live.stream_list import StreamList, decodable
from bci_online.session.plan import Plan
from bci_online.session.results import TrialDecider
from bci_online.session.worker import Order, Tell
from bci_online.transport.discovery import Stream
from bci_online.transport.lsl import local_clock
from bci_online.transport.outlet import MarkerOutlet
from bci_online.transport.publisher import Publisher
from bci_online.transport.responder import Responder

log = logging.getLogger(__name__)

_REPEAT_S = 0.5  # so that silence tells the page that this process has gone
_TRACES_EVERY_S = 0.08  # just under a hop, so that they leave straight after its prediction
_IDLE_S = 0.05
_CLOCK_WAIT_S = 2.0  # LSL measures a clock's offset in under a second, if UDP gets through
_AT_ONCE = ("request", "attend")  # orders that may disarm, and so wait for no read


def serve(
    orders: Iterator[Order], tell: Tell, plan: Plan, wanted: Wanted, bind: str, control: str | None
) -> None:
    share_one_heap()
    logging.getLogger("bci_online.live.status").disabled = True  # the page shows each state
    with ExitStack() as stack:
        try:
            live = LiveLoop(plan, wanted, stack.enter_context(Publisher(bind)), tell)
            if control:
                live.responder = stack.enter_context(
                    Responder(control, None, live.request, live.note)
                )
        except InputError as error:
            tell(("refused", str(error)))
            return
        tell(("ready",))
        live.run(orders)


class LiveLoop:
    """Each public method but `run` and `note` is an order, which may raise InputError."""

    def __init__(self, plan: Plan, wanted: Wanted, publisher: Publisher, tell: Tell) -> None:
        self.responder: Responder | None = None
        self._plan, self._wanted, self._publisher, self._tell = plan, wanted, publisher, tell
        self._arming, self._display = ArmingGuard(), Display(plan)
        self._streams = StreamList(tell, self._is_own_stream)
        self.request, self.attend = self._arming.obey, self._arming.attend
        self._waiting: queue.SimpleQueue[Order | None] = queue.SimpleQueue()
        self._headset: Headset | None = None
        self._link: Link | None = None  # the latest
        self._outlet: MarkerOutlet | None = None
        self._loaded: Loaded | None = None
        self._service: Service | None = None
        self._cued: CuedRecording | None = None
        self._use_file: UseRecorder | None = None
        self._use = ExitStack()
        self._traces: list[Block] | None = None
        self._told_display: dict[str, Any] = {}
        self._told = self._traced = self._greeted = -math.inf

    def run(self, orders: Iterator[Order]) -> None:
        threading.Thread(target=self._receive, args=[orders], daemon=True).start()
        try:
            while self._carry_out_waiting():
                self._step()
        finally:
            self.end_use()
            if self._cued:
                self._finish(self._cued)
            self._disconnect()

    def look(self, is_wanted: bool) -> None:
        (self._streams.is_wanted.set if is_wanted else self._streams.is_wanted.clear)()

    def connect(self, uid: str | None = None, names: tuple[str, ...] | None = None) -> None:
        """To a stream in sight, or else to the one that was named at the start."""
        self._check_idle()
        wanted = self._streams.choose(uid, names, self._wanted) if uid else decodable(self._wanted)
        self._disconnect()
        self._headset = Headset(wanted)

    def trace(self, is_wanted: bool) -> None:
        self._traces = [] if is_wanted else None

    def take_up(self, path: Path | None) -> None:
        self._check_idle()
        self._loaded = load(path) if path else None
        self._start_decoding()

    def record(self, kind: Kind, path: Path) -> None:
        self._check_idle()
        if self._outlet is None:
            raise InputError("no headset has been connected yet.")
        self._cued = CuedRecording(kind, path, self._plan, self._outlet)

    def steer(self, action: str) -> None:
        """Pause, resume, discard or stop, if anything is being recorded."""
        if self._cued:
            try:
                getattr(self._cued, action)()
            except OSError as error:
                self._finish(self._cued, error)

    def begin_use(self, path: Path) -> None:
        self._check_idle()
        if not (
            self._service and self._headset and self._loaded and self._loaded.calibration.self_paced
        ):
            raise InputError("no decoder fits this headset yet. Record a block with it.")
        try:
            self._use_file = self._use.enter_context(UseRecorder(path))
        except InputError as error:
            log.warning("use is not recorded: %s", error.__cause__ or error)
        self._headset.take_only_fresh(True)
        self._arming.open(self._service.controls)

    def end_use(self) -> None:
        self._arming.close()
        self.ask(None)
        self._use_file = None
        self._use.close()
        if self._headset:
            self._headset.take_only_fresh(False)

    def ask(self, cue: str | None) -> None:
        """Show the person what the game wants: a class, rest, or nothing."""
        step = None
        if cue in self._plan.classes:
            step = Step("imagery", math.inf, 0, cue)
        elif cue:
            step = Step("rest", math.inf, 0)
        if step != self._display.asked:
            self._display.asked = step
            self._announce(step.marker if step else "end")

    def note(self, message: Message | Answered) -> None:
        if use_file := self._use_file:
            use_file.output(message)
        if self._cued and isinstance(message, Prediction):
            self._cued.predictions.append(message)

    def _receive(self, orders: Iterator[Order]) -> None:
        for order in orders:
            if order[1] in _AT_ONCE:
                self._carry_out(order)
            else:
                self._waiting.put(order)
        self._arming.close()
        self._waiting.put(None)

    def _carry_out_waiting(self) -> bool:
        while not self._waiting.empty():
            if (order := self._waiting.get()) is None:
                return False
            self._carry_out(order)
            self._told = -math.inf
        return True

    def _carry_out(self, order: Order) -> None:
        number, name, *arguments = order
        try:
            getattr(self, name)(*arguments)
        except InputError as error:
            self._tell(("reply", number, str(error)))
        else:
            self._tell(("reply", number, None))

    def _step(self) -> None:
        self._arming.check()
        if self.responder:
            self.responder.check()
        if (headset := self._headset) is None:
            time.sleep(_IDLE_S)
        else:
            count = self._service.samples_needed if self._service else None
            self._take(headset, headset.read(POLL_S if self._cued else PULL_TIMEOUT_S, count))
        self._report()

    def _take(self, headset: Headset, block: Block | None) -> None:
        link, has_samples = headset.link, block is not None and len(block.stamps) > 0
        if link and link is not self._link:
            self._greet(link)
        cued = self._cued
        try:
            if (
                cued
                and not cued.recorder
                and cued.can_begin()
                and has_samples
                and self._has_clock()
            ):
                self._begin(cued, headset)
            if self._service:
                self._service.take(headset, block)
            if cued and cued.take(block, has_signal=headset.state in ("streaming", "wrong_rate")):
                self._finish(cued)
        except OSError as error:
            if cued is None:
                raise
            self._finish(cued, error)
        if link and block:
            self._display.pass_time(len(block.stamps) / link.stream.rate)
            if self._use_file:
                self._use_file.tap(block, link)
            self._pass_on_traces(block, link)

    def _greet(self, link: Link) -> None:
        is_first, self._link = self._link is None, link
        link.inlet.clock_offset_s()  # the first call starts the measurement
        self._greeted = time.monotonic()
        if is_first:
            self._outlet = MarkerOutlet(cue_stream_name(link.stream.name))
            self._start_decoding()

    def _has_clock(self) -> bool:
        """Whether a cue can be placed on the headset's clock as well as it ever will."""
        is_measured = self._link is not None and self._link.inlet.clock_offset_s() is not None
        return is_measured or time.monotonic() - self._greeted > _CLOCK_WAIT_S

    def _begin(self, cued: CuedRecording, headset: Headset) -> None:
        """The decoder starts afresh with the file's first sample, as `decode` will."""
        cued.begin(headset)
        cued.predictions.clear()
        if loaded := self._start_decoding():
            cued.decide = TrialDecider(loaded.decoder, self._plan.judged)

    def _finish(self, cued: CuedRecording, error: OSError | None = None) -> None:
        self._cued = None
        self._announce("end")
        try:
            cued.close()
        except OSError as closing:
            error = error or closing
        if error:
            cause = error.strerror or error
            log.warning("cannot write %s: %s. Finished trials are kept.", cued.path, cause)
        self._tell(("recorded", cued.kind, cued.path if cued.recorder else None))

    def _start_decoding(self) -> Loaded | None:
        loaded, link = self._loaded, self._link
        if not (loaded and link and loaded.calibration.fits(link.channels)):
            self._stop_decoding()
            return None
        loaded = replace(loaded, decoder=Decoder(loaded.calibration, rate=link.stream.rate))
        if self._service:
            self._service.switch_to(loaded)
        else:
            self._service = Service(loaded, Wanted(), self._publisher, [self.note], armed=False)
        return loaded

    def _stop_decoding(self) -> None:
        if self._service:
            self._service.close()
        self._service = None

    def _disconnect(self) -> None:
        self._stop_decoding()
        for held in (self._headset, self._outlet):
            if held:
                held.close()
        self._headset = self._link = self._outlet = None

    def _pass_on_traces(self, block: Block, link: Link) -> None:
        if self._traces is None or not len(block.stamps):
            return
        self._traces.append(block)
        if block.pulled - self._traced >= _TRACES_EVERY_S:
            samples = np.concatenate([own.samples for own in self._traces])
            self._tell(("samples", link.channels, link.stream.rate, samples))
            self._traces, self._traced = [], block.pulled

    def _report(self) -> None:
        now, headset = time.monotonic(), self._headset
        is_lost = bool(self._link and headset and headset.state in ("searching", "stalled"))
        display = self._display.describe(
            self._cued, is_lost=is_lost, has_decoder=bool(self._service)
        )
        is_due = now - self._told >= _REPEAT_S
        if is_due or display != self._told_display:
            self._told_display = display
            self._tell(("display", display))
        if is_due:
            self._told = now
            self._tell(("headset", headset and _described(headset, self._link)))

    def _announce(self, marker: str) -> None:
        if self._outlet:
            self._outlet.push(marker, local_clock())

    def _check_idle(self) -> None:
        if self._cued:
            raise InputError("a recording is under way. Stop it first.")

    def _is_own_stream(self, stream: Stream) -> bool:
        link = self._link
        return bool(link and stream.is_ours and stream.name == cue_stream_name(link.stream.name))


def _described(headset: Headset, link: Link | None) -> dict[str, Any]:
    return {
        "state": headset.state,
        "trouble": headset.trouble,
        "stream": link and link.stream.name,
        "rate": link and link.stream.rate,
        "channels": link.channels if link else (),
        "electrodes": {name: asdict(own) for name, own in headset.electrodes().items()},
    }
