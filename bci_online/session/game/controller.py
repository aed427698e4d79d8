"""The controller of `serve`: who is playing, and what becomes of each request."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Hashable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Literal

from bci_online import requests
from bci_online.decoding.calibration import Calibration, read_calibration
from bci_online.errors import InputError, listing
from bci_online.imagery import HANDS, REST, movements
from bci_online.messages import Player
from bci_online.session import commands, updates
from bci_online.session.folder import Cap, name_key
from bci_online.session.game import players
from bci_online.session.learner_proxy import LearnerProxy
from bci_online.session.live_proxy import LIVE_PROCESS_ENDED, LiveProcessProxy
from bci_online.session.person_settings import save_settings
from bci_online.session.plan import FEWEST_TRIALS
from bci_online.session.setup import Setup

log = logging.getLogger(__name__)

# A first generic decoder is made from 6 s of clean signal, and a better one from 22 s.
_BASELINES_S = 6.0, 22.0
_MOST_CLIENTS = 10_000
_POLL_S = 0.1
# Abandoning a review costs a new process, so none starts while players are changed in quick
# succession.
_REVIEW_AFTER_S = 1.0
_NO_VERDICT = "There is no decoder from this player's trials yet."


class ServeController:
    """Carries out clients' requests, and keeps the live process and learner on one player.

    The main thread makes it and later closes it. Every other call is made in `loop`.
    """

    def __init__(self, setup: Setup, loop: asyncio.AbstractEventLoop) -> None:
        """`setup` has a placeholder for its folder, whose parent holds the players' folders."""
        self.player: Player | None = None  # as last announced
        self._base_setup = setup
        self._action_lock = asyncio.Lock()
        self._setup: Setup | None = None  # the present player's
        self._folder_lock = ExitStack()
        self._players_by_client: dict[
            Hashable, str
        ] = {}  # the player that each client last asked for
        self._saved = Counter[str]()  # trials in closed blocks, by cue
        self._unsaved = Counter[str]()  # and in the open block
        self._under_way: str | None = None  # the cue of a trial that is being kept
        self._cap: Cap | None = None
        self._decoder: tuple[Path, Calibration] | None = None  # the player's latest
        self._live_decoder: Path | Calibration | None = None
        # The block that was closed last, and the decoder that was live during it.
        self._scored_block: tuple[Path, Path | None] | None = None
        self._is_closing_block = False  # `learn` has come, and the live process has yet to answer
        # A review that has not started yet: for a player who was just chosen, or after `learn`.
        self._pending_review: Literal["automatic", "requested"] | None = None
        self._is_changing_player = False
        self._chosen_at = 0.0  # by time.monotonic()
        self._baseline_s = 0.0  # of the last baseline that was asked for
        self._failure = ""  # the last failure to save, as a warning for the player
        # Every file below this number is closed, and so can be reviewed.
        self._first_open_number: int | None = None
        self.live = LiveProcessProxy(
            loop, self._handle_update, setup, "bci_online.session.game.process"
        )
        self.learner = LearnerProxy(loop, self._refresh, setup)

    def close(self) -> None:
        self.learner.close()
        self.live.close()
        self._folder_lock.close()

    async def supervise(self) -> None:
        """Start any pending review when it is due. Raises OSError if the live process ends."""
        while not self.live.has_ended:
            await asyncio.sleep(_POLL_S)
            if self._pending_review:
                self._refresh()
        raise OSError(LIVE_PROCESS_ENDED)

    async def handle_request(self, request: requests.Request, client: Hashable) -> dict[str, Any]:
        """Carry out a request. Returns any fields for the reply; raises InputError to refuse."""
        if isinstance(request, requests.ArmingRequest):  # a stop waits for nothing
            await self.live.call(commands.HandleRequest(request))
            return {}
        try:
            return await self._handle_in_turn(request, client)
        except OSError as error:  # such as a full disk, which must not end the game
            where = error.filename or self._base_setup.folder.path.parent
            raise InputError(f"cannot use {where}: {error.strerror or error}.") from error

    async def _handle_in_turn(self, request: requests.Request, client: Hashable) -> dict[str, Any]:
        async with self._action_lock:
            if isinstance(request, requests.ForAPlayer):
                self._check_player(request.player or self._players_by_client.get(client))
            match request:
                case requests.ListPlayers():
                    root = self._base_setup.folder.path.parent
                    return {"players": await asyncio.to_thread(players.player_names, root)}
                case requests.ChoosePlayer():
                    name = await self._switch_player(request)
                    if len(self._players_by_client) >= _MOST_CLIENTS:
                        del self._players_by_client[next(iter(self._players_by_client))]
                    self._players_by_client[client] = name
                case requests.Discard():
                    await self.live.call(commands.DiscardTrial())
                case requests.Learn():
                    await self._learn()
                case _:
                    await self.live.call(commands.HandleRequest(request))
            self._refresh()
        return {}

    def _check_player(self, expected: str | None) -> None:
        if self._setup is None:
            raise InputError(
                f'{requests.NO_PLAYER}. Send {{"request": "player", "name": ...}} first.'
            )
        name = self._setup.folder.name
        if expected and name_key(expected) != name_key(name):
            raise InputError(
                f"this request is for {expected}, but {name} has been chosen since. Choose "
                f"{expected} again first."
            )

    async def _switch_player(self, request: requests.ChoosePlayer) -> str:
        """Make or load the player, and return their name as their folder spells it."""
        setup = await asyncio.to_thread(
            players.player_setup, self._base_setup, request.name, request.classes
        )
        folder = setup.folder
        classes = setup.plan.classes
        if self._setup and self._setup.folder.path == folder.path:
            self.player = None  # so that it is announced again
            return folder.name
        with ExitStack() as claim:
            claim.enter_context(folder.claimed())
            saved = await asyncio.to_thread(players.kept_trials, folder, classes)
            decoder = await asyncio.to_thread(players.newest_decoder, folder, classes)
            live = decoder[0] if decoder else self.learner.generic.get(classes)
            self._is_changing_player = True
            try:
                await self.live.call(commands.SwitchPlayer(folder, classes, live))
            finally:
                self._is_changing_player = False
            self.learner.change_person(setup)
            self._folder_lock.close()
            self._folder_lock = claim.pop_all()
        self._setup = setup
        self._decoder = decoder
        self._live_decoder = live
        self._saved = saved
        self._unsaved = Counter()
        self._scored_block = None
        self._is_closing_block = False
        self._baseline_s = 0.0
        self._failure = ""
        self._first_open_number = folder.next_number()
        self._pending_review = None if self._why_too_few(saved) else "automatic"
        self._chosen_at = time.monotonic()
        try:
            save_settings(folder, setup.settings)
        except InputError as error:  # they can play all the same
            self._failure = str(error)
        return folder.name

    async def _learn(self) -> None:
        under_way = Counter([self._under_way] if self._under_way else [])
        if lacking := self._why_too_few(self._saved + self._unsaved + under_way):
            raise InputError(lacking)
        self._is_closing_block = True
        await self.live.call(commands.CloseBlock())

    def _why_too_few(self, counts: Counter[str]) -> str | None:
        assert self._setup is not None
        classes = self._setup.plan.judged
        if few := [f"{counts[name]} of {name}" for name in classes if counts[name] < FEWEST_TRIALS]:
            return (
                f"learning needs at least {FEWEST_TRIALS} trials of each of {listing(classes)}, "
                f"and there are {listing(few)}. Send more with `learn` set."
            )
        return None

    def _handle_update(self, update: updates.Update) -> None:
        match update:
            case updates.SignalState():
                self._cap = update.cap
                self._ask_for_baseline(update.clean_s)
            case updates.Baseline(recording) if recording:
                self.learner.fit_generic(recording, self._classes)
            case updates.TrialCounts():
                self._unsaved = Counter(update.trials)
                self._under_way = update.under_way
            case updates.BlockClosed():
                self._block_closed(update)
            case updates.Notice():
                log.warning("%s", update.text)
        self._refresh()

    def _block_closed(self, update: updates.BlockClosed) -> None:
        self._saved += Counter(update.trials)
        self._unsaved = Counter()
        self._under_way = None
        self._first_open_number = update.next_number
        if update.path and not update.failure:
            self._failure = ""
        if update.failure:
            self._failure = f"{update.failure.rstrip('.')}."
            log.warning("%s Its finished trials are kept.", self._failure)
        if update.path:
            self._scored_block = update.path, self._decoder[0] if self._decoder else None
            log.info("saved %s.", update.path)
        if update.was_asked and self._is_closing_block:
            self._is_closing_block = False
            self._pending_review = "requested"

    @property
    def _classes(self) -> tuple[str, ...]:
        return self._setup.plan.classes if self._setup else players.DEFAULT_CLASSES

    def _ask_for_baseline(self, clean_s: float) -> None:
        """Ask for signal to centre a generic decoder on, so left and right get feedback at once."""
        imagery = self._setup.plan.imagery if self._setup else {}
        are_hands = sorted(movements(self._classes, imagery)) == sorted(HANDS)
        reached_s = max((length for length in _BASELINES_S if length <= clean_s), default=0.0)
        is_wanted = are_hands and self._decoder is None and self.learner.progress is None
        if is_wanted and reached_s > self._baseline_s:
            self.live.send(commands.SendBaseline())
        self._baseline_s = reached_s if is_wanted else 0.0

    def _refresh(self) -> None:
        """Start any review that is due, then update the live decoder and the `player` message."""
        learner, setup = self.learner, self._setup
        # A decoder that was sent now for the last player would reach the next one.
        if setup is None or self._is_changing_player:
            return
        has_stayed = time.monotonic() - self._chosen_at >= _REVIEW_AFTER_S
        may_review = self._pending_review == "requested" or (self._cap and has_stayed)
        if self._pending_review and learner.progress is None and may_review:
            learner.start_review(
                commands.ReviewFolder(self._cap, True, self._scored_block, self._first_open_number)
            )
            self._pending_review = self._scored_block = None
        if learner.review and learner.progress is None:
            self._adopt_decoder(learner.decoder_path)
        best = self._decoder[0] if self._decoder else learner.generic.get(setup.plan.classes)
        best = learner.provisional or best
        if best != self._live_decoder:
            self._live_decoder = best
            self.live.send(commands.LoadDecoder(best))
        self._publish_player(setup)

    def _adopt_decoder(self, path: Path | None) -> None:
        if path is None or (self.learner.decoder and self.learner.decoder.is_generic):
            self._decoder = None
        elif self._decoder is None or self._decoder[0] != path:
            self._decoder = path, read_calibration(path)

    def _publish_player(self, setup: Setup) -> None:
        learner = self.learner
        counts = self._saved + self._unsaved
        calibration = self._decoder[1] if self._decoder else None
        verdict = calibration.plain_verdict if calibration else _NO_VERDICT
        troubles = [self._failure, *(learner.notices if learner.progress is None else ())]
        is_asked = self._is_closing_block or self._pending_review == "requested"
        is_due = is_asked or (self._pending_review is not None and self._cap is not None)
        player = Player(
            seq=0,
            time=self.player.time if self.player else time.time(),
            name=setup.folder.name,
            classes=setup.plan.classes,
            trials={cue: counts[cue] for cue in (*setup.plan.classes, REST)},
            learning=is_due or learner.progress is not None,
            above_chance=calibration is not None and calibration.above_chance,
            verdict=verdict,
            advice=players.advice_for(calibration.header.scores if calibration else None),
            warning=" ".join(filter(None, troubles)) or None,
        )
        if player != self.player:
            self.player = player
            self.live.send(commands.PublishPlayer(player))
