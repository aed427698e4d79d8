"""The main process of `serve`: who is playing, and what becomes of each request."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Hashable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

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

# A first generic decoder is made from this much signal, and a better one from the second.
_BASELINES_S = 6.0, 22.0
_MOST_CLIENTS = 10_000
_POLL_S = 0.1
# A review that is given up costs a process, so none begins while players are quickly changed.
_REVIEW_AFTER_S = 1.0
_NO_VERDICT = "There is no decoder from this player's trials yet."


class ServeController:
    """Made in the main thread, which later closes it. All else happens in `loop`."""

    def __init__(self, setup: Setup, loop: asyncio.AbstractEventLoop) -> None:
        """The folder of `setup` is nobody's, but lies among the players'."""
        self.player: Player | None = None  # as last announced
        self._base, self._action_lock = setup, asyncio.Lock()
        self._setup: Setup | None = None  # the present player's
        self._claim = ExitStack()
        self._chosen: dict[Hashable, str] = {}  # the player that each client last asked for
        self._saved, self._unsaved = Counter[str](), Counter[str]()  # trials, by cue
        self._under_way: str | None = None  # the cue of a trial that is being kept
        self._cap: Cap | None = None
        self._decoder: tuple[Path, Calibration] | None = None  # the player's latest
        self._live_decoder: Path | Calibration | None = None
        self._scored_block: tuple[Path, Path | None] | None = None  # and its live decoder
        self._is_closing = self._needs_review = self._is_review_asked = False
        self._is_changing_player = False
        self._chosen_at = 0.0  # by time.monotonic()
        self._baseline_s, self._failure = 0.0, ""
        self._open_block: int | None = None  # no block below this number is still being written
        self.live = LiveProcessProxy(
            loop, self._handle_update, setup, "bci_online.session.game.process"
        )
        self.learner = LearnerProxy(loop, self._refresh, setup)

    def close(self) -> None:
        self.learner.close()
        self.live.close()
        self._claim.close()

    async def watch(self) -> None:
        """Runs for as long as the service does."""
        while not self.live.has_ended:
            await asyncio.sleep(_POLL_S)
            if self._needs_review:
                self._refresh()
        raise OSError(LIVE_PROCESS_ENDED)

    async def obey(self, request: requests.Request, client: Hashable) -> dict[str, Any]:
        """Gives any fields for the reply. Raises InputError with a refusal."""
        if isinstance(request, requests.ArmingRequest):  # a stop waits for nothing
            await self.live.call(commands.HandleRequest(request))
            return {}
        try:
            return await self._obey_in_turn(request, client)
        except OSError as error:  # such as a full disk, which must not end the game
            where = error.filename or self._base.folder.path.parent
            raise InputError(f"cannot use {where}: {error.strerror or error}.") from error

    async def _obey_in_turn(self, request: requests.Request, client: Hashable) -> dict[str, Any]:
        async with self._action_lock:
            if isinstance(request, requests.ForAPlayer):
                self._check_player(request.player or self._chosen.get(client))
            match request:
                case requests.ListPlayers():
                    root = self._base.folder.path.parent
                    return {"players": await asyncio.to_thread(players.player_names, root)}
                case requests.ChoosePlayer():
                    name = await self._seat(request)
                    if len(self._chosen) >= _MOST_CLIENTS:
                        del self._chosen[next(iter(self._chosen))]
                    self._chosen[client] = name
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
        if expected and name_key(expected) != name_key(name := self._setup.folder.name):
            raise InputError(
                f"this request is for {expected}, but {name} has been chosen since. Choose "
                f"{expected} again first."
            )

    async def _seat(self, request: requests.ChoosePlayer) -> str:
        setup = await asyncio.to_thread(
            players.player_setup, self._base, request.name, request.classes
        )
        folder, classes = setup.folder, setup.plan.classes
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
            self._claim.close()
            self._claim = claim.pop_all()
        self._setup, self._decoder, self._live_decoder = setup, decoder, live
        self._saved, self._unsaved, self._scored_block = saved, Counter(), None
        self._is_closing, self._baseline_s, self._failure = False, 0.0, ""
        self._open_block = folder.next_number()
        self._needs_review = self._lacking(saved) is None
        self._is_review_asked, self._chosen_at = False, time.monotonic()
        try:
            save_settings(folder, setup.settings)
        except InputError as error:  # they can play all the same
            self._failure = str(error)
        return folder.name

    async def _learn(self) -> None:
        under_way = Counter([self._under_way] if self._under_way else [])
        if lacking := self._lacking(self._saved + self._unsaved + under_way):
            raise InputError(lacking)
        self._is_closing = True
        await self.live.call(commands.CloseBlock())

    def _lacking(self, counts: Counter[str]) -> str | None:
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
                self._unsaved, self._under_way = Counter(update.trials), update.under_way
            case updates.BlockClosed():
                self._block_closed(update)
            case updates.Notice():
                log.warning("%s", update.text)
        self._refresh()

    def _block_closed(self, update: updates.BlockClosed) -> None:
        self._saved, self._unsaved = self._saved + Counter(update.trials), Counter()
        self._under_way, self._open_block = None, update.next_number
        if update.path and not update.failure:
            self._failure = ""
        if update.failure:
            self._failure = f"{update.failure.rstrip('.')}."
            log.warning("%s Its finished trials are kept.", self._failure)
        if update.path:
            self._scored_block = update.path, self._decoder[0] if self._decoder else None
            log.info("saved %s.", update.path)
        if update.was_asked and self._is_closing:
            self._is_closing, self._needs_review, self._is_review_asked = False, True, True

    @property
    def _classes(self) -> tuple[str, ...]:
        return self._setup.plan.classes if self._setup else players.DEFAULT_CLASSES

    def _ask_for_baseline(self, clean_s: float) -> None:
        """Left and right need no trials for feedback, so a decoder is made before anyone asks."""
        imagery = self._setup.plan.imagery if self._setup else {}
        are_hands = sorted(movements(self._classes, imagery)) == sorted(HANDS)
        reached_s = max((length for length in _BASELINES_S if length <= clean_s), default=0.0)
        is_wanted = are_hands and self._decoder is None and self.learner.progress is None
        if is_wanted and reached_s > self._baseline_s:
            self.live.send(commands.SendBaseline())
        self._baseline_s = reached_s if is_wanted else 0.0

    def _refresh(self) -> None:
        """Keep the live process's decoder, and what clients are told, true to the learner."""
        learner, setup = self.learner, self._setup
        # A decoder that was sent now for the last player would reach the next one.
        if setup is None or self._is_changing_player:
            return
        has_stayed = time.monotonic() - self._chosen_at >= _REVIEW_AFTER_S
        may_review = self._is_review_asked or (self._cap and has_stayed)
        if self._needs_review and learner.progress is None and may_review:
            learner.learn(
                commands.ReviewFolder(self._cap, True, self._scored_block, self._open_block)
            )
            self._needs_review, self._is_review_asked, self._scored_block = False, False, None
        if learner.review and learner.progress is None:
            self._take_review(learner.decoder_path)
        best = self._decoder[0] if self._decoder else learner.generic.get(setup.plan.classes)
        if (best := learner.provisional or best) != self._live_decoder:
            self._live_decoder = best
            self.live.send(commands.LoadDecoder(best))
        self._announce(setup)

    def _take_review(self, path: Path | None) -> None:
        if path is None or (self.learner.decoder and self.learner.decoder.is_generic):
            self._decoder = None
        elif self._decoder is None or self._decoder[0] != path:
            self._decoder = path, read_calibration(path)

    def _announce(self, setup: Setup) -> None:
        counts, learner = self._saved + self._unsaved, self.learner
        calibration = self._decoder[1] if self._decoder else None
        verdict = calibration.plain_verdict if calibration else _NO_VERDICT
        troubles = [self._failure, *(learner.notices if learner.progress is None else ())]
        is_asked = self._is_closing or self._is_review_asked
        is_due = is_asked or (self._needs_review and self._cap is not None)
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
