"""The live process of `serve`: it decodes, and keeps the trials that the game labels."""

import logging
import math
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import assert_never

import numpy as np

from bci_online import requests
from bci_online.decoding.guard import CAP_OFF
from bci_online.decoding.paced import LONGEST_TRIAL_S
from bci_online.errors import InputError, unknown
from bci_online.headset.link import Block, Gap, Link
from bci_online.imagery import REST
from bci_online.live.arming import Arming
from bci_online.live.loaded import LoadedDecoder
from bci_online.live.service import Service, refuse_if_crowded
from bci_online.messages import Message, Player, to_frame
from bci_online.recordings.recording import Recording
from bci_online.session import commands, updates
from bci_online.session.folder import Folder
from bci_online.session.game.block import NOTHING_TO_DISCARD, GameBlock, LabelledTrial
from bci_online.session.game.no_decoder import NoDecoderService
from bci_online.session.live.base import BaseLiveProcess, run_live_process
from bci_online.session.plan import SHORTEST_TRIAL_S
from bci_online.session.setup import Setup
from bci_online.session.updates import SendUpdate
from bci_online.transport.publisher import Publisher

log = logging.getLogger(__name__)

BASELINE_S = 24.0  # the most that is kept of the latest signal
_LEAD_IN_S = 6.0
_IDLE_BLOCK_S = 60.0  # after this long with no labelled trial, the game is doing something else
_REPEAT_S = 0.5
_BACKLOG_S = 0.15


def serve(
    incoming: Iterator[tuple[int | None, commands.GameCommand]],
    send_update: SendUpdate,
    setup: Setup,
) -> None:
    def make(stack: ExitStack) -> tuple[GameLiveProcess, Callable[[], bool]]:
        process = GameLiveProcess(
            setup, stack.enter_context(Publisher(setup.bind)), send_update, stack
        )
        stack.callback(process.close)
        return process, lambda: True

    run_live_process(make, incoming, send_update, setup)


class GameLiveProcess(BaseLiveProcess[commands.GameCommand]):
    def __init__(
        self, setup: Setup, publisher: Publisher, send_update: SendUpdate, resources: ExitStack
    ) -> None:
        super().__init__(setup, Arming(time.monotonic, "armed"), publisher, send_update, resources)
        self._no_decoder = NoDecoderService(self._connection, self.arming, self._publish)
        self._loop_thread = threading.current_thread()
        self._folder: Folder | None = None
        self._classes: tuple[str, ...] = ()
        self._player: Player | None = None
        self._block: GameBlock | None = None
        self._is_closing_block = False
        self._labelled: deque[LabelledTrial] = deque()
        self._latest: LabelledTrial | None = None
        self._markers: deque[tuple[str, float]] = deque()
        self._cue_ends = math.inf  # on the stream's clock
        self._next_decoder: list[LoadedDecoder | None] = []  # it waits for the trials under way
        self._recent: deque[tuple[Block, Link]] = deque()  # since the signal last was unsound
        self._gap: Gap | None = None  # one that no samples have followed yet
        self._recent_s = self._seated_s = self._stamp = 0.0
        self._samples, self._told_at, self._told_kept = 0, -math.inf, updates.TrialCounts({}, None)
        self.loop.taps.append(self._keep_recent)
        self.arming.listeners.append(self._end_undecoded_trials)
        publisher.on_newcomer = self._announce
        self._connection.connect(commands.Connect())
        self._set_block(None)

    def close(self) -> None:
        self._close_block()
        with self.arming.lock:
            if self.loop.service:
                self.loop.service.close()
            else:
                self._no_decoder.stop()
            self.loop.service = None
        super().close()

    def _is_urgent(self, command: commands.GameCommand) -> bool:
        if isinstance(command, commands.HandleRequest) and isinstance(
            command.request, requests.StartTrial
        ):
            return not self._unread_samples()
        return isinstance(command, commands.HandleRequest | commands.PublishPlayer)

    def _unread_samples(self) -> int:
        """Those that wait in the inlet, if they are more than the next read would take anyway."""
        link = self.loop.headset and self.loop.headset.link
        queued = link.inlet.queued() if link else 0
        return queued if link and queued > _BACKLOG_S * link.stream.rate else 0

    def _catch_up(self) -> None:
        """Signal from before a cue must not pass for its trial, however busy the machine is."""
        until, deadline = self._samples + self._unread_samples(), time.monotonic() + _REPEAT_S
        while self._samples < until and time.monotonic() < deadline:
            self.loop.step()

    def _execute(self, command: commands.GameCommand) -> None:
        match command:
            case commands.HandleRequest():
                if threading.current_thread() is self._loop_thread:
                    self._catch_up()
                with self.arming.lock:
                    self._obey(command.request)
            case commands.PublishPlayer():
                with self.arming.lock:
                    self._player = command.player
                    self._announce()
            case commands.SwitchPlayer():
                self._seat(command)
            case commands.CloseBlock():
                self._is_closing_block = True
            case commands.DiscardTrial():
                self._record_labelled()
                if self._block is None:
                    raise InputError(NOTHING_TO_DISCARD)
                self._block.take_back()
                self._latest = None
                self._tell_kept()
            case commands.SendBaseline():
                self._send_update(updates.Baseline(self._baseline()))
            case commands.LoadDecoder():
                self._next_decoder = [self._load(command.decoder)]
            case _:
                assert_never(command)

    def _after_read(self, *, has_changed: bool) -> None:
        self._record_labelled()
        service, block = self.loop.service, self._block
        if self._stamp >= self._cue_ends:
            self._cue_ends = math.inf
            self._connection.announce("break")
        is_cap_off = service and service.loaded.decoder.guard_result.cap_fault == CAP_OFF
        if is_cap_off or self._connection.trouble not in (None, "lost"):
            self._forget_recent()  # the cap may be passing to another head
        if block:
            block.recorder.has_eeg = self._recent_s > 0 or not self._connection.has_signal
            if self.arming.halted:
                block.break_off()
                self._latest = None
            self._tell_kept()
        is_done = block and (block.idle_s > _IDLE_BLOCK_S or block.recorder.failure)
        if is_done or (self._is_closing_block and not (block and block.is_in_a_trial)):
            self._close_block()
        with self.arming.lock:
            if self._next_decoder and (service is None or service.trials.may_hand_over):
                self._loaded = self._next_decoder.pop()
                self._start_decoding()
            self._end_undecoded_trials()
            if self.loop.service is None:
                has_newcomer = self._publisher.has_newcomer()
                self._no_decoder.beat(self.loop.headset, self._classes, at_once=has_newcomer)
        if has_changed or time.monotonic() - self._told_at >= _REPEAT_S:
            self._told_at = time.monotonic()
            self._send_update(updates.SignalState(self._connection.describe().cap, self._recent_s))

    def _stop_decoding(self) -> None:
        with self.arming.lock:
            if self.loop.service:
                self.loop.service.check_for_command()
            self.loop.service = None

    def _obey(self, request: requests.Request) -> None:
        service = self.loop.service
        # A game may answer a decision before the block that completed it has reached the taps.
        if service and (stamp := service.latest_stamp) is not None:
            self._stamp = max(self._stamp, stamp)
        if isinstance(request, requests.StartTrial):
            self._start_trial(request, service)
        elif isinstance(request, requests.Mark):
            self._connection.announce(request.text)
            self._markers.append((request.text, self._stamp))
        elif service:
            service.obey(request)
        elif isinstance(request, requests.ArmingRequest):
            self.arming.obey(request)
            self._no_decoder.beat(self.loop.headset, self._classes, at_once=False)
        elif isinstance(request, requests.Threshold):
            raise InputError("there is no decoder yet, and so no threshold. Send `learn` first.")

    def _start_trial(self, trial: requests.StartTrial, service: Service | None) -> None:
        known, named = (*self._classes, REST), {*(trial.classes or ()), trial.cue, trial.attempt}
        for name in sorted(name for name in named if name is not None and name not in known):
            raise unknown("class", name, known)
        if trial.learn and trial.cue is None:
            raise InputError("a trial to learn from needs its `cue`: a class, or rest.")
        if trial.learn and trial.sure is not None:
            raise InputError("a trial to learn from lasts all its seconds, so it takes no `sure`.")
        if trial.learn and self._latest and self._latest.has_just_begun(self._stamp):
            raise InputError("a trial to learn from has only just begun. Wait for its decision.")
        is_decoded = service and {*(trial.classes or ())} <= {*service.loaded.calibration.classes}
        if (
            trial.learn or not is_decoded
        ) and not SHORTEST_TRIAL_S <= trial.seconds <= LONGEST_TRIAL_S:
            raise InputError(
                f"this trial must last from {SHORTEST_TRIAL_S:g} to {LONGEST_TRIAL_S:g} s, "
                f"not {trial.seconds:g} s."
            )
        if service and is_decoded:
            service.obey(trial.model_copy(update={"learn": False, "player": None}))
        else:
            self.arming.refuse_if_halted()
            refuse_if_crowded(len(self._no_decoder.trials))
            if trial.attempt:
                raise InputError("an attempt needs this player's decoder. Send `learn` first.")
            self._no_decoder.begin_trial(trial.id, self._stamp, trial.seconds)
        if trial.learn and trial.cue:
            self._latest = LabelledTrial(trial.cue, trial.seconds, self._stamp, time.monotonic())
            self._labelled.append(self._latest)
        if trial.cue:
            self._connection.announce(trial.cue)
            self._cue_ends = self._stamp + trial.seconds

    def _record_labelled(self) -> None:
        """With no sound signal a trial is not kept, and the player's counts show that."""
        while self._markers:
            text, stamp = self._markers.popleft()
            if self._block:
                self._block.note(text, stamp)
        while self._labelled and self._recent and self._folder:
            if self._is_closing_block:  # this trial belongs to the next block
                self._close_block()
            if self._block is None:
                lead_in = self._latest_blocks(min(_LEAD_IN_S, self._seated_s))
                self._set_block(GameBlock(self._folder.new_path("block"), self._classes, lead_in))
            assert self._block is not None
            self._block.cues.requests.append(self._labelled.popleft())
        while self._labelled and self._labelled[0].is_missed:
            self._labelled.popleft()

    def _set_block(self, block: GameBlock | None) -> None:
        """A recording wants every sample, however late. Late windows still move nothing."""
        self._block, self.loop.recorder = block, block.recorder if block else None
        if self.loop.headset:
            self.loop.headset.take_only_fresh(block is None)

    def _close_block(self) -> None:
        block, was_asked = self._block, self._is_closing_block
        self._set_block(None)
        self._is_closing_block, self._told_kept = False, updates.TrialCounts({}, None)
        if block:
            block.close()
        if self._folder and (block or was_asked):
            kept, failure = (block.kept, block.recorder.failure) if block else (Counter(), None)
            path = block.recorder.path if block and kept else None
            number = self._folder.next_number()
            self._send_update(updates.BlockClosed(path, dict(kept), failure, was_asked, number))

    def _tell_kept(self) -> None:
        block = self._block
        if (
            block
            and (kept := updates.TrialCounts(dict(block.kept), block.cues.step.label))
            != self._told_kept
        ):
            self._told_kept = kept
            self._send_update(kept)

    def _seat(self, command: commands.SwitchPlayer) -> None:
        self._record_labelled()
        if self._labelled or (self._block and self._block.is_in_a_trial):
            raise InputError(
                "a trial is being kept for the present player. Wait for it to end, or discard it."
            )
        loaded = self._load(command.decoder)
        self._close_block()
        with self.arming.lock:
            self._folder, self._classes, self._seated_s = command.folder, command.classes, 0.0
            self._loaded, self._next_decoder = loaded, []
            self._no_decoder.end_trials(self._samples, self._stamp, "cancelled")
            if self.loop.service:
                self.loop.service.trials.cancel("cancelled")
            self._start_decoding()

    def _keep_recent(self, block: Block, link: Link) -> None:
        if self._recent and link is not self._recent[-1][1]:
            self._forget_recent()
        if not (count := len(block.stamps)):
            self._gap = block.gap or self._gap
            return
        if self._gap:
            block, self._gap = replace(block, gap=block.gap or self._gap), None
        self._recent.append((block, link))
        self._samples, self._stamp = self._samples + count, block.stamps.item(-1)
        self._recent_s += count / link.stream.rate
        self._seated_s += count / link.stream.rate
        while self._recent_s > BASELINE_S and len(self._recent) > 1:
            self._recent_s -= len(self._recent.popleft()[0].stamps) / link.stream.rate

    def _forget_recent(self) -> None:
        self._recent.clear()
        self._recent_s = 0.0

    def _latest_blocks(self, seconds: float) -> list[tuple[Block, Link]]:
        latest: list[tuple[Block, Link]] = []
        for block, link in reversed(self._recent):
            latest.append((block, link))
            if (seconds := seconds - len(block.stamps) / link.stream.rate) <= 0 or block.gap:
                break
        return latest[::-1]

    def _lead_in(self) -> list[Block]:
        link = self.loop.headset and self.loop.headset.link
        latest = [] if self._gap else self._latest_blocks(_LEAD_IN_S)
        return [block for block, its_link in latest if its_link is link]

    def _baseline(self) -> Recording | None:
        if not self._recent:
            return None
        blocks, link = [block for block, _ in self._recent], self._recent[-1][1]
        starts = np.cumsum([0, *(len(block.stamps) for block in blocks)]).tolist()
        breaks = tuple(at for at, block in zip(starts, blocks, strict=False) if at and block.gap)
        samples = np.concatenate([block.samples for block in blocks], dtype=float)
        return Recording(link.stream.name, samples, link.stream.rate, link.channels, breaks=breaks)

    def _end_undecoded_trials(self) -> None:
        cancelled = "halted" if self.arming.halted else None
        self._no_decoder.end_trials(self._samples, self._stamp, cancelled)

    def _announce(self) -> None:
        if self._player:
            self._publish(self._player.model_copy(update={"time": time.time()}))

    def _publish(self, message: Message) -> None:
        message = self._sequence_numbers(message)
        self._publisher.send(to_frame(message))
        for output in self._outputs:
            output(message)
