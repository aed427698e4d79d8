"""The session's live process: the live loop, arranged by the guide's orders."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any, assert_never

from bci_online import requests
from bci_online.cues.protocol import Step
from bci_online.decoding.attempt import AttemptLimits
from bci_online.decoding.decoder import DecodedWindow
from bci_online.decoding.guard import CAP_OFF
from bci_online.errors import InputError
from bci_online.headset.link import Block, Link
from bci_online.live.arming import Arming
from bci_online.live.service import Service
from bci_online.session import orders
from bci_online.session.live.base import BaseStation, run_station
from bci_online.session.live.display import Display
from bci_online.session.live.take import Take
from bci_online.session.live.therapy import TherapyRunner
from bci_online.session.live.use import Use
from bci_online.session.live.wearer import SignalTrouble
from bci_online.session.orders import LiveOrder, Tell
from bci_online.session.setup import Setup
from bci_online.transport.publisher import Publisher
from bci_online.transport.responder import Responder

log = logging.getLogger(__name__)

Numbered = tuple[int | None, LiveOrder]

_REPEAT_S = 0.5  # so that silence tells the page that this process has gone
_GAME_ID = "game"


def serve(incoming: Iterator[Numbered], tell: Tell, setup: Setup) -> None:
    def make(stack: ExitStack) -> tuple[Station, Callable[[], bool]]:
        station = Station(setup, stack.enter_context(Publisher(setup.bind)), tell, stack)
        stack.callback(station.close)
        if not setup.control:
            return station, lambda: True
        use = station.use
        responder = Responder(
            setup.control, None, lambda asked, _: use.obey_a_program(asked), use.note
        )
        return station, stack.enter_context(responder).check

    run_station(make, incoming, tell, setup)


class Station(BaseStation[LiveOrder]):
    def __init__(
        self, setup: Setup, publisher: Publisher, tell: Tell, resources: ExitStack
    ) -> None:
        arming = Arming(time.monotonic, has_operator=True)
        super().__init__(setup, arming, publisher, tell, resources)
        self.loop.taps.insert(0, self._take_block)
        self.use = Use(self.loop, arming, self._follow_requested)
        self._plan = setup.plan
        self._needs_a_decoder = setup.needs_a_decoder
        self._display = Display(setup.plan, setup.words)
        self._therapy = TherapyRunner(setup, self.arming, resources)
        self._driver = self._therapy.driver
        self._latest_quality: str | None = None  # of the decoder's last window
        self._games_cue: str | None = None
        self._take: Take | None = None
        self._told_display: dict[str, Any] = {}
        self._told = -math.inf

    def _is_urgent(self, order: LiveOrder) -> bool:
        return isinstance(order, orders.AtOnce)

    def _keep_up(self, *, has_news: bool) -> None:
        if has_news:
            self._told = -math.inf
        if trouble := self._trouble:
            self._driver.stop("signal")
        if take := self._take:
            if take.recorder:
                # Practice moves nothing, so only a cap that is surely off makes its cues wait.
                is_unfit = trouble if take.kind == "therapy" else trouble == "cap off"
                take.recorder.has_eeg = not is_unfit or trouble == "lost"
            if not take.recorder and (recorder := take.begin()):
                # The decoder starts afresh with the file's first sample, as `decode` will.
                self.loop.recorder, service = recorder, self._start_decoding()
                take.decoder = service.loaded.decoder if service else None
                take.hops.clear()
            is_over = take.is_over(has_signal=self._wearer.has_signal)
            if take.kind == "therapy":
                self._watch_therapy(take)
            if is_over:
                self._finish(take)
        cued = self.loop.service and self.loop.service.trials.cued()
        self._show_cue(None if self._take else cued[0] if cued else self._games_cue)
        self._report()

    def close(self) -> None:
        self.use.end()
        if self._take:
            self._finish(self._take)
        super().close()

    def _carry_out(self, order: LiveOrder) -> str | None:
        if self._take and isinstance(order, orders.Connect | orders.TakeUp | orders.Record):
            raise InputError("a recording is under way. Stop it first.")
        match order:
            case orders.Watch():
                self.arming.attend(order.is_attended)
                self._wearer.watch(order)
            case orders.Arm():
                self.arming.arm_for_the_operator()
            case orders.Halt():
                self.arming.halt(order.cause)
            case orders.Connect():
                self._wearer.connect(order)
                self._stop_decoding()
            case orders.TakeUp():
                self._take_up(order)
            case orders.Replan():
                self._plan = self._display.plan = self._driver.plan = order.plan
                if self._loaded:
                    self._therapy.set_limits(self._loaded)
            case orders.SetThreshold():
                self.use.service.obey(requests.Threshold(value=order.value))
            case orders.Record():
                if self._wearer.outlet is None:
                    raise InputError("no headset has been connected yet.")
                if order.kind == "therapy":
                    self._therapy.check_ready(self.loop.service)
                    self._therapy.begin_block()
                self._take = Take(order, self._plan, self._wearer.outlet)
            case orders.Steer() if self._take:
                if (self._take.kind, order.action) == ("therapy", "resume"):
                    self._therapy.check_ready(self.loop.service)
                if order.action != "resume":
                    self._driver.stop(order.action)
                return self._take.steer(order.action)
            case orders.Steer():
                if order.action == "discard":
                    raise InputError("nothing is being recorded, so no trial was discarded.")
            case orders.BeginUse():
                self.use.begin(order.path, needs_a_decoder=self._needs_a_decoder)
            case orders.EndUse():
                self.use.end()
                self._ask(orders.Ask(None))
            case orders.Ask():
                self._ask(order)
            case _:
                assert_never(order)
        return None

    def _take_up(self, order: orders.TakeUp) -> None:
        before, self._loaded = self._loaded, None
        try:
            self._loaded = self._load(order.decoder)
        finally:
            self._start_decoding()
        if before and before.decoder.threshold != before.calibration.threshold:
            lost = before.decoder.threshold
            log.warning("the decoder is a new one, so its own threshold replaces your %g.", lost)

    def _ask(self, order: orders.Ask) -> None:
        self._games_cue, plan = order.cue, self._plan
        if self.loop.service:
            with self.arming.lock:
                self.loop.service.trials.cancel("cancelled", _GAME_ID)
        if order.trial:
            classes, seconds = list(plan.judged), plan.timing.imagery_s
            trial = requests.StartTrial(seconds=seconds, classes=classes, id=_GAME_ID)
            self.use.service.obey(trial)  # without its cue, for which the device would move
            asked = trial.model_dump(exclude_none=True) | {"cue": order.cue}
            self.use.note(
                requests.AnsweredRequest(
                    seq=0, time=time.time(), request=asked, ok=True, error=None
                )
            )

    def _show_cue(self, cue: str | None) -> None:
        step = None
        if cue in self._plan.classes:
            step = Step("imagery", math.inf, 0, cue)
        elif cue:
            step = Step("rest", math.inf, 0)
        if step != self._display.asked:
            self._display.asked = step
            self._wearer.announce(step.marker if step else "end")

    def _watch_therapy(self, take: Take) -> None:
        if not (self.arming.armed or take.is_paused):
            take.steer("pause")  # or the person would try in vain
        if take.recorder and take.recorder.is_waiting:
            self._driver.stop("signal")
        take.save_events()
        self._therapy.keep_results(take, self._loaded)

    def _follow_requested(self, request: requests.StartTrial, service: Service) -> None:
        if self._take is None and self.use.is_recorded:
            self._therapy.begin_requested(request, service, self.use.log)
        elif self._take is None and request.cue:
            log.warning("programs' trials do not move the device while use is not recorded.")

    def _finish(self, take: Take) -> None:
        self._driver.stop("stop")
        if take.kind == "therapy":
            self._therapy.keep_results(take, self._loaded)
        self._take = self.loop.recorder = None
        self._wearer.announce("end")
        failure = take.finish()
        self._tell(orders.Saved(take.path if take.path.is_file() else None, failure))

    def _start_decoding(self) -> Service | None:
        self._display.clear_feedback()
        self._latest_quality = None
        with self.arming.lock:
            if service := super()._start_decoding():
                service.outputs, service.on_window = [self.use.output], self._take_hop
                service.recording_fault = lambda: self.use.recording_fault
                self._therapy.set_limits(service.loaded)
        return service

    def _stop_decoding(self) -> None:
        self.arming.halt("session")
        self._latest_quality = None
        super()._stop_decoding()

    def _take_hop(self, hop: DecodedWindow) -> None:
        prediction, self._latest_quality = hop.prediction, hop.prediction.quality
        if service := self.loop.service:
            bar = self._therapy.take_hop(hop, service, self._take)
            self._display.feed_back(bar, prediction.time, is_withheld=prediction.label is None)
        if self._take:
            self._take.hops.append(hop)

    def _take_block(self, block: Block, link: Link) -> None:
        self._display.pass_time(len(block.stamps) / link.stream.rate)
        if block.gap:
            self._driver.interrupt()
        if len(block.stamps):
            trial = self._therapy.advance(block.stamps.item(-1), self.loop.service, self._take)
            if trial and self._therapy.shams_a_decoder and self.loop.service is None:
                self._display.feed_back(trial.bar(None), time.time())

    @property
    def _trouble(self) -> SignalTrouble | None:
        """A decoder knows this person's cap, so it may see sooner that it is off."""
        trouble = self._wearer.trouble
        return "cap off" if trouble != "lost" and self._latest_quality == CAP_OFF else trouble

    def _report(self) -> None:
        now, take, service = time.monotonic(), self._take, self.loop.service
        is_therapy = take is not None and take.kind == "therapy"
        has_decoder = service is not None or (is_therapy and self._therapy.shams_a_decoder)
        display = self._display.describe(take, self._trouble, has_decoder=has_decoder)
        display |= self._therapy.describe(service)
        results = take.results.values() if take else ()
        marks = [{"cue": result.cue, "decoded": result.decoded} for result in results]
        display |= {
            "results": display["therapy"] if is_therapy else marks,
            "arming": self.arming.describe(),
            "recording_fault": self.use.recording_fault,
            "limit": _described(self._loaded.decoder.attempt_limits) if self._loaded else None,
        }
        is_due = now - self._told >= _REPEAT_S
        if is_due or display != self._told_display:
            self._told_display = display
            self._tell(orders.Shown(display))
        if is_due:
            self._told = now
            self._tell(self._wearer.describe())


def _described(limits: AttemptLimits) -> dict[str, Any]:
    """For the page. It comes from the person's rest trials in either arm of a study."""
    return {
        "rest_moves": limits.rest_moves,
        "rest_trials": limits.rest_trials,
        "todays_trials": len(limits.todays_peaks),
        "is_cautious": limits.is_cautious,
    }
