"""Which pair of three or more movements to go on with, worked out in the learner's spare time."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

from bci_online.calibration.comparing.quick_ranking import rank_quickly
from bci_online.calibration.comparing.ranking import Ranking, advice
from bci_online.calibration.trials.dataset import build_dataset
from bci_online.decoding.settings import Settings
from bci_online.errors import InputError
from bci_online.recordings.recording import Recording
from bci_online.session.progress import PairAdvice, PairRow
from bci_online.session.updates import PairsRanked, RankingProgress, SendUpdate


class PairRanker:
    """Ranks a set of recordings once. After an interruption it goes on where it stopped."""

    def __init__(self, send_update: SendUpdate) -> None:
        self._send_update = send_update
        self._requested: tuple[list[str], Settings] | None = None
        self._steps: Iterator[RankingProgress | PairsRanked] = iter(())

    def request(self, recordings: Sequence[Recording], settings: Settings) -> None:
        requested = [recording.sha256 for recording in recordings], settings
        if requested != self._requested:
            self._requested = requested
            self._steps = _steps(recordings, settings)
            self._send_update(RankingProgress(0.0))

    def withdraw(self) -> None:
        """Drop the ranking, since there is nothing to rank any more."""
        if self._requested:
            self._requested = None
            self._steps = iter(())
            self._send_update(PairsRanked(None))

    def catch_up(self, check_for_command: Callable[..., None]) -> None:
        check_for_command()
        for update in self._steps:
            self._send_update(update)
            check_for_command()


def _steps(
    recordings: Sequence[Recording], settings: Settings
) -> Iterator[RankingProgress | PairsRanked]:
    ranked = None
    with suppress(InputError):  # too few trials
        for step in rank_quickly(build_dataset(recordings, settings)):
            if isinstance(step, Ranking):
                rows = [PairRow.model_validate(pair.model_dump()) for pair in step.pairs]
                ranked = PairAdvice(reason=advice(step), rows=rows)
            else:
                yield RankingProgress(step)
    yield PairsRanked(ranked)
