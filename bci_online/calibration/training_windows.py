"""`bci_online.training_windows`: what a network will be given live, for training it elsewhere."""

import logging
import math
import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

from threadpoolctl import threadpool_limits

from bci_online.arrays import IntArray
from bci_online.calibration.calibrate import read_sources, reading_options
from bci_online.calibration.fitting.epoching import epoch_runs, screen_channels
from bci_online.calibration.fitting.training import prepare_training_set
from bci_online.calibration.settings_file import make_settings
from bci_online.calibration.trials.dataset import build_dataset
from bci_online.decoding.window_model import Windows
from bci_online.errors import InputError
from bci_online.methods.base import Method

logger = logging.getLogger(__name__)


class TrainingWindows(NamedTuple):
    windows: Windows  # float32, (windows, channels, samples)
    labels: IntArray  # places in `classes`
    groups: IntArray  # a number for each trial; keep its windows on one side of any split
    classes: tuple[str, ...]  # in the order of `events`, then rest
    channels: tuple[str, ...]
    rate: float


def training_windows(
    recordings: Any,
    events: Mapping[Any, str] | str | None = None,
    *,
    rest: str | None = None,
    input: Literal["windows", "aligned"] | None = None,
    step_s: float | None = None,
    config: str | os.PathLike[str] | None = None,
    idle: Any = (),
    channel_names: Sequence[str] | str | None = None,
    markers: str | None = None,
    **settings: Any,
) -> TrainingWindows:
    """The labelled windows that `calibrate` would cut, for the same arguments.

    They are band-passed and in µV. With `input="aligned"`, each file's are also whitened by its
    mean covariance. A trial gives four, as for `calibrate`, or else one every `step_s` seconds.
    """
    chosen = make_settings(config, {"events": events, "rest": rest, "input": input, **settings})
    if chosen.input == "covariances":
        raise InputError('training_windows gives "windows" or "aligned", not covariances.')
    if step_s is not None and not chosen.hop_s <= step_s < math.inf:
        raise InputError(f"step_s must be at least the hop of {chosen.hop_s:g} s, not {step_s}.")
    chosen = chosen.model_copy(update={"input": chosen.input or "windows"})
    options = reading_options(chosen, channel_names)
    cued, at_rest = read_sources(recordings, options, markers), read_sources(idle, options)
    with threadpool_limits(1):
        dataset, dead, statistics = screen_channels(build_dataset(cued, chosen, idle=at_rest))
        dropped = (f"the channel {name} is left out: {why}" for name, why in dead.items())
        for warning in (*dataset.warnings, *dropped):
            logger.warning(warning)
        layout = Method().layout(dataset.eeg)
        epoched = epoch_runs(dataset.runs, [], dataset.settings, layout.delayed, statistics, step_s)
        examples = prepare_training_set(epoched, layout).examples
        assert examples.signals is not None
        windows, rate = examples.signals.all(), dataset.recordings[0].rate
    return TrainingWindows(
        windows, examples.labels, examples.groups, dataset.classes, dataset.eeg, rate
    )
