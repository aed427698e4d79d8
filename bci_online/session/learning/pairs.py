"""Which pair of three or more movements to go on with, as `evaluate --pairs` would say."""

from collections.abc import Callable, Sequence
from contextlib import suppress

from bci_online.calibration.comparing.ranking import advice, rank_pairs
from bci_online.calibration.comparing.workers import Workers
from bci_online.calibration.trials.dataset import gather
from bci_online.calibration.validation.folds import calibration_folds
from bci_online.decoding.settings import Settings
from bci_online.errors import InputError
from bci_online.recordings.recording import Recording
from bci_online.session.progress import PairAdvice, PairRow


def advise_pair(
    recordings: Sequence[Recording], settings: Settings, make_way: Callable[..., None]
) -> PairAdvice | None:
    """None if there are too few trials."""
    with suppress(InputError):
        dataset = gather(recordings, settings)
        folds, _ = calibration_folds(dataset.runs, settings.folds)
        ranking = rank_pairs(dataset, folds, Workers(), make_way)
        rows = [PairRow.model_validate(own.model_dump()) for own in ranking.pairs]
        return PairAdvice(reason=advice(ranking), rows=rows)
    return None
