"""The live process of `serve`: it decodes, and keeps the trials that the game labels."""

import logging
import math
import threading
import time
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import ExitStack
from typing import assert_never

from bci_online import requests
from bci_online.decoding.guard import CAP_OFF
from bci_online.decoding.paced import LONGEST_TRIAL_S
from bci_online.errors import InputError, unknown
from bci_online.headset.link import Block, Link
from bci_online.imagery import REST
from bci_online.live.arming import Arming
from bci_online.live.loaded import LoadedDecoder
from bci_online.live.service import Service, refuse_if_crowded
from bci_online.messages import Player
from bci_online.session import commands, updates
from bci_online.session.folder import Folder
from bci_online.session.game.block import NOTHING_TO_DISCARD, GameBlock, LabelledTrial
from bci_online.session.game.no_decoder import NoDecoderService
from bci_online.session.game.recent_signal import RecentSignal
from bci_online.session.live.base import BaseLiveProcess, run_live_process
from bci_online.session.plan import SHORTEST_TRIAL_S
from bci_online.session.setup import Setup
from bci_online.session.updates import SendUpdate
from bci_online.transport.publisher import Publisher

log = logging.getLogger(__name__)

_LEAD_IN_S = 6.0  # of recent signal, for a decoder to settle on
_IDLE_BLOCK_S = 60.0  # after this long with no labelled trial, the game is doing something else
_REPEAT_S = 0.5
_BACKLOG_S = 0.15  # of signal; more than this in the inlet means that the loop has fallen behind


def serve(
    incoming: Iterator[tuple[int | None, commands.GameCommand]],
    send_update: SendUpdate,
    setup: Setup,
) -> None:
    """The entry point of the child process, which `Worker` calls."""
    run_live_process(GameLiveProcess, incoming, send_update, setup)


class GameLiveProcess(BaseLiveProcess[commands.GameCommand]):
    """The live loop of `serve`: it runs a game's trials, and records the labelled ones.

    Requests are handled in the thread that receives them. They queue their trials and markers for
    the loop's thread, which alone writes to the block.
    """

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
        self._last_labelled: LabelledTrial | None = None
        self._markers: deque[tuple[str, float]] = deque()
        self._cue_ends = math.inf  # on the stream's clock
        # A new decoder waits here for the trials under way to end. `[None]` waits to unload one.
        self._next_decoder: list[LoadedDecoder | None] = []
        self._recent = RecentSignal()
        self._player_signal_s = 0.0  # since the present player was chosen
        self._stamp = 0.0  # of the latest sample
        self._sample_count = 0
        self._state_sent_at = -math.inf
        self._sent_counts = updates.TrialCounts({}, None)
        self.loop.taps.append(self._on_block)
        self.arming.listeners.append(self._end_undecoded_trials)
        publisher.on_new_subscriber = self._publish_player
        self._connection.connect(commands.Connect())
        self._set_block(None)

    def close(self) -> None:
        self._close_block()
        with self.arming.mutex:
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
        """How many samples wait in the inlet, or 0 if the next read would take them anyway."""
        link = self.loop.headset and self.loop.headset.link
        queued = link.inlet.queued() if link else 0
        return queued if link and queued > _BACKLOG_S * link.stream.rate else 0

    def _catch_up(self) -> None:
        """Read any backlog, so that signal from before a cue is not taken for its trial."""
        target_count = self._sample_count + self._unread_samples()
        deadline = time.monotonic() + _REPEAT_S
        while self._sample_count < target_count and time.monotonic() < deadline:
            self.loop.step()

    def _execute(self, command: commands.GameCommand) -> None:
        match command:
            case commands.HandleRequest():
                if threading.current_thread() is self._loop_thread:
                    self._catch_up()
                with self.arming.mutex:
                    self._handle_request(command.request)
            case commands.PublishPlayer():
                with self.arming.mutex:
                    self._player = command.player
                    self._publish_player()
            case commands.SwitchPlayer():
                self._switch_player(command)
            case commands.CloseBlock():
                self._is_closing_block = True
            case commands.DiscardTrial():
                self._record_labelled()
                if self._block is None:
                    raise InputError(NOTHING_TO_DISCARD)
                self._block.discard_last()
                self._last_labelled = None
                self._send_counts()
            case commands.SendBaseline():
                self._send_update(updates.Baseline(self._recent.as_recording()))
            case commands.LoadDecoder():
                self._next_decoder = [self._load(command.decoder)]
            case _:
                assert_never(command)

    def _after_read(self, *, has_changed: bool) -> None:
        self._record_labelled()
        service, block = self.loop.service, self._block
        if self._stamp >= self._cue_ends:
            self._cue_ends = math.inf
            self._connection.push_marker("break")
        is_cap_off = service and service.loaded.decoder.guard_result.cap_fault == CAP_OFF
        if is_cap_off or self._connection.trouble not in (None, "lost"):
            self._recent.clear()  # the cap may be passing to another head
        if block:
            block.recorder.has_eeg = self._recent.duration_s > 0 or not self._connection.has_signal
            if self.arming.halted:
                block.break_off()
                self._last_labelled = None
            self._send_counts()
        is_done = block and (block.idle_s > _IDLE_BLOCK_S or block.recorder.failure)
        if is_done or (self._is_closing_block and not (block and block.is_in_a_trial)):
            self._close_block()
        with self.arming.mutex:
            if self._next_decoder and (service is None or service.trials.may_hand_over):
                self._loaded = self._next_decoder.pop()
                self._start_decoding()
            self._end_undecoded_trials()
            if self.loop.service is None:
                has_new_subscriber = self._publisher.has_new_subscriber()
                self._no_decoder.send_status(
                    self.loop.headset, self._classes, at_once=has_new_subscriber
                )
        if has_changed or time.monotonic() - self._state_sent_at >= _REPEAT_S:
            self._state_sent_at = time.monotonic()
            self._send_update(
                updates.SignalState(self._connection.describe().cap, self._recent.duration_s)
            )

    def _stop_decoding(self) -> None:
        with self.arming.mutex:
            if self.loop.service:
                self.loop.service.make_way()
            self.loop.service = None

    def _handle_request(self, request: requests.Request) -> None:
        service = self.loop.service
        # A game may answer a decision before the block that completed it has reached the taps.
        if service and (stamp := service.latest_stamp) is not None:
            self._stamp = max(self._stamp, stamp)
        if isinstance(request, requests.StartTrial):
            self._start_trial(request, service)
        elif isinstance(request, requests.Mark):
            self._connection.push_marker(request.text)
            self._markers.append((request.text, self._stamp))
        elif service:
            service.obey(request)
        elif isinstance(request, requests.ArmingRequest):
            self.arming.obey(request)
            self._no_decoder.send_status(self.loop.headset, self._classes, at_once=False)
        elif isinstance(request, requests.Threshold):
            raise InputError("there is no decoder yet, and so no threshold. Send `learn` first.")

    def _start_trial(self, trial: requests.StartTrial, service: Service | None) -> None:
        is_decoded = service is not None and set(trial.classes or ()) <= set(
            service.loaded.calibration.classes
        )
        self._check_trial(trial, is_decoded=is_decoded)
        if service and is_decoded:
            service.obey(trial.model_copy(update={"learn": False, "player": None}))
        else:
            self.arming.refuse_if_halted()
            refuse_if_crowded(len(self._no_decoder.trials))
            if trial.attempt:
                raise InputError("an attempt needs this player's decoder. Send `learn` first.")
            self._no_decoder.begin_trial(trial.id, self._stamp, trial.seconds)
        if trial.learn and trial.cue:
            labelled = LabelledTrial(trial.cue, trial.seconds, self._stamp, time.monotonic())
            self._last_labelled = labelled
            self._labelled.append(labelled)
        if trial.cue:
            self._connection.push_marker(trial.cue)
            self._cue_ends = self._stamp + trial.seconds

    def _check_trial(self, trial: requests.StartTrial, *, is_decoded: bool) -> None:
        """Raise InputError if the trial is unfit for this player, or to learn from."""
        known = (*self._classes, REST)
        named = {*(trial.classes or ()), trial.cue, trial.attempt}
        if unknown_names := [name for name in named if name is not None and name not in known]:
            raise unknown("class", min(unknown_names), known)
        if trial.learn and trial.cue is None:
            raise InputError("a trial to learn from needs its `cue`: a class, or rest.")
        if trial.learn and trial.sure is not None:
            raise InputError("a trial to learn from lasts all its seconds, so it takes no `sure`.")
        if trial.learn and self._last_labelled and self._last_labelled.has_just_begun(self._stamp):
            raise InputError("a trial to learn from has only just begun. Wait for its decision.")
        # A decoder checks the length of its trials, but may allow ones too short to learn from.
        needs_check = trial.learn or not is_decoded
        if needs_check and not SHORTEST_TRIAL_S <= trial.seconds <= LONGEST_TRIAL_S:
            raise InputError(
                f"this trial must last from {SHORTEST_TRIAL_S:g} to {LONGEST_TRIAL_S:g} s, "
                f"not {trial.seconds:g} s."
            )

    def _record_labelled(self) -> None:
        """Move the queued markers and trials into the block, opening one if need be.

        A trial that finds no clean signal in time is dropped, which the player's counts show.
        """
        while self._markers:
            text, stamp = self._markers.popleft()
            if self._block:
                self._block.note(text, stamp)
        while self._labelled and not self._recent.is_empty and self._folder:
            if self._is_closing_block:  # this trial belongs to the next block
                self._close_block()
            if self._block is None:
                lead_in = self._recent.latest(min(_LEAD_IN_S, self._player_signal_s))
                self._set_block(GameBlock(self._folder.new_path("block"), self._classes, lead_in))
            assert self._block is not None
            self._block.cues.requests.append(self._labelled.popleft())
        while self._labelled and self._labelled[0].is_missed:
            self._labelled.popleft()

    def _set_block(self, block: GameBlock | None) -> None:
        """Record into this block, or into none.

        While it records, the headset keeps samples that come late. Late windows still move nothing.
        """
        self._block = block
        self.loop.recorder = block.recorder if block else None
        if self.loop.headset:
            self.loop.headset.take_only_fresh(block is None)

    def _close_block(self) -> None:
        block = self._block
        was_asked = self._is_closing_block
        self._set_block(None)
        self._is_closing_block = False
        self._sent_counts = updates.TrialCounts({}, None)
        if block:
            block.close()
        if self._folder and (block or was_asked):
            kept = block.kept if block else Counter()
            failure = block.recorder.failure if block else None
            path = block.recorder.path if block and kept else None
            number = self._folder.next_number()
            self._send_update(updates.BlockClosed(path, dict(kept), failure, was_asked, number))

    def _send_counts(self) -> None:
        if self._block is None:
            return
        counts = updates.TrialCounts(dict(self._block.kept), self._block.cues.step.label)
        if counts != self._sent_counts:
            self._sent_counts = counts
            self._send_update(counts)

    def _switch_player(self, command: commands.SwitchPlayer) -> None:
        self._record_labelled()
        if self._labelled or (self._block and self._block.is_in_a_trial):
            raise InputError(
                "a trial is being kept for the present player. Wait for it to end, or discard it."
            )
        loaded = self._load(command.decoder)
        self._close_block()
        with self.arming.mutex:
            self._folder = command.folder
            self._classes = command.classes
            self._player_signal_s = 0.0
            self._loaded = loaded
            self._next_decoder = []
            self._no_decoder.end_trials(self._sample_count, self._stamp, "cancelled")
            if self.loop.service:
                self.loop.service.trials.cancel("cancelled")
            self._start_decoding()

    def _on_block(self, block: Block, link: Link) -> None:
        self._recent.add(block, link)
        if count := len(block.stamps):
            self._sample_count += count
            self._stamp = block.stamps.item(-1)
            self._player_signal_s += count / link.stream.rate

    def _lead_in(self) -> list[Block]:
        link = self.loop.headset.link if self.loop.headset else None
        return self._recent.leading_into(link, _LEAD_IN_S)

    def _end_undecoded_trials(self) -> None:
        cancelled = "halted" if self.arming.halted else None
        self._no_decoder.end_trials(self._sample_count, self._stamp, cancelled)

    def _publish_player(self) -> None:
        if self._player:
            self._publish(self._player.model_copy(update={"time": time.time()}))
