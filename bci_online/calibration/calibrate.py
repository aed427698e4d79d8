"""`bci_online.calibrate`, the Python face of the `calibrate` command."""

import logging
import os
from collections.abc import Mapping
from typing import Any

from threadpoolctl import threadpool_limits

from bci_online.calibration.procedure import calibrate_dataset, gather
from bci_online.calibration.settings_file import make_settings
from bci_online.decoding.calibration import Calibration
from bci_online.recordings.options import ReadOptions
from bci_online.recordings.read import read_recording
from bci_online.recordings.recording import Recording

logger = logging.getLogger(__name__)


def calibrate(
    recordings: Any,
    events: Mapping[Any, str] | str | None = None,
    *,
    rest: str | None = None,
    method: str | None = None,
    config: str | os.PathLike[str] | None = None,
    unlabelled: Any = (),
    **settings: Any,
) -> Calibration:
    """Calibrate from a path, an MNE `Raw` or `Epochs`, or a list of them.

    `events` maps cue names to class names, and `rest` names the rest cue or is "gaps". Any other
    keyword is a key of the settings file, and overrides the file named by `config`.
    """
    chosen = make_settings(config, {"events": events, "rest": rest, "method": method, **settings})
    options = ReadOptions(keep=(*chosen.channels, *chosen.eog))
    dataset = gather(_read(recordings, options), _read(unlabelled, options), chosen)
    with threadpool_limits(1):  # the matrices are small, and more threads only slow them
        calibration = calibrate_dataset(dataset).calibration
    for warning in calibration._header.warnings:
        logger.warning(warning)
    if not calibration.above_chance:
        logger.warning(calibration.verdict)
    return calibration


def _read(sources: Any, options: ReadOptions) -> list[Recording]:
    several = sources if isinstance(sources, list | tuple) else [sources]
    recordings = [read_recording(source, options) for source in several]
    for recording in recordings:
        for notice in recording.notices:
            logger.warning("%s: %s", recording.name, notice)
    return recordings
