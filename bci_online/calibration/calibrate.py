"""`bci_online.calibrate`, the Python face of the `calibrate` command."""

import logging
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from threadpoolctl import threadpool_limits

from bci_online.calibration.generic import calibrate_generic
from bci_online.calibration.procedure import calibrate_dataset
from bci_online.calibration.settings_file import make_settings
from bci_online.calibration.trials.dataset import build_dataset
from bci_online.decoding.calibration import Calibration
from bci_online.decoding.settings import Settings, is_network
from bci_online.decoding.trust import check_trusted
from bci_online.errors import InputError
from bci_online.recordings.options import ReadOptions
from bci_online.recordings.read import read_recording
from bci_online.recordings.recording import Recording

logger = logging.getLogger(__name__)


def calibrate(
    recordings: Any,
    events: Mapping[Any, str] | str | None = None,
    *,
    rest: str | None = None,
    method: Any = None,
    config: str | os.PathLike[str] | None = None,
    unlabelled: Any = (),
    idle: Any = (),
    generic: bool = False,
    channel_names: Sequence[str] | str | None = None,
    markers: str | None = None,
    trust: Collection[str] = (),
    **settings: Any,
) -> Calibration:
    """Calibrate from a path, an MNE `Raw` or `Epochs`, or a list of them.

    `events` maps cue names to class names, and `rest` names the rest cue or is "gaps". `idle` is
    plain rest without cues. `generic` ignores all cues, and gives a left/right decoder from other
    people. `method` is a name, an ONNX file, "MODULE:FUNCTION" or a scikit-learn estimator; one
    that `config` names needs its module in `trust`. Any other keyword, such as `input="windows"`,
    is a key of the settings file, and overrides the file `config`.
    """
    chosen = make_settings(config, {"events": events, "rest": rest, "method": method, **settings})
    if method is None:
        check_trusted(chosen.method, [trust] if isinstance(trust, str) else trust, config)
    options = reading_options(chosen, channel_names)
    cued = read_sources(recordings, options, markers)
    at_rest, uncued = read_sources(idle, options), read_sources(unlabelled, options)
    if generic and (at_rest or uncued):
        raise InputError("a generic calibration takes its signal as `recordings` alone.")
    with threadpool_limits(1):  # the matrices are small, and more threads only slow them
        if generic:
            return calibrate_generic(cued, chosen)
        dataset = build_dataset(cued, chosen, idle=at_rest, unlabelled=uncued)
        calibration = calibrate_dataset(dataset).calibration
    for warning in calibration.header.warnings:
        logger.warning(warning)
    if calibration.is_doubtful:
        logger.warning(calibration.verdict)
    elif calibration.model_notice and (chosen.input is None or is_network(chosen.method)):
        logger.warning(calibration.model_notice)
    return calibration


def reading_options(settings: Settings, channel_names: Sequence[str] | str | None) -> ReadOptions:
    if isinstance(channel_names, str):
        channel_names = [name.strip() for name in channel_names.split(",")]
    return ReadOptions(
        keep=(*settings.channels, *settings.eog),
        channel_names=None if channel_names is None else tuple(channel_names),
    )


def read_sources(sources: Any, options: ReadOptions, markers: str | None = None) -> list[Recording]:
    """Read one path or MNE object, or a list of them, and log what the readers noticed."""
    options = replace(options, markers=markers)
    source_list = sources if isinstance(sources, list | tuple) else [sources]
    recordings = [read_recording(source, options) for source in source_list]
    for recording in recordings:
        for notice in recording.notices:
            logger.warning("%s: %s", recording.name, notice)
    return recordings
