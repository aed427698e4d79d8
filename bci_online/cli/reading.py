"""The options that every command which reads recordings shares."""

import functools
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bci_online.cli.options import split_names, with_options
from bci_online.errors import InputError
from bci_online.recordings.options import ReadOptions

if TYPE_CHECKING:
    from bci_online.recordings.recording import Recording

logger = logging.getLogger(__name__)

_OPTIONS = (
    click.option(
        "--cues",
        multiple=True,
        metavar="FILE",
        help="Cues or labels from a second file. Repeat it for each recording, in order.",
    ),
    click.option(
        "--rate", type=float, metavar="HZ", help="Sampling rate, where the file leaves it in doubt."
    ),
    click.option("--unit", metavar="V|mV|uV|nV", help="Unit of the numbers in the file."),
    click.option(
        "--stream",
        metavar="NAME",
        help="The recording to take, where an XDF or .mat file holds several.",
    ),
    click.option(
        "--channel-names",
        multiple=True,
        metavar="A,B,...",
        help="A name for each column of the file, in order; blank for unused ones.",
    ),
    click.option(
        "--markers",
        metavar="NAME",
        help="The marker stream or column to take the cues from; `inspect` lists them.",
    ),
)


@dataclass(frozen=True)
class Reading:
    cues: tuple[str, ...]
    options: ReadOptions

    def read(
        self, paths: Sequence[str | Path], keep: Sequence[str] = (), *, with_cues: bool = True
    ) -> list["Recording"]:
        """The recordings, each paired with its --cues file; notices are logged as warnings."""
        from bci_online.recordings.read import read_recording

        cue_files = self.cues if with_cues and self.cues else [None] * len(paths)
        if len(cue_files) != len(paths):
            raise InputError(
                f"--cues names {len(cue_files)} file(s) for {len(paths)} recording(s). "
                "Give it once for each recording, in the same order."
            )
        recordings = []
        for path, cues in zip(paths, cue_files, strict=True):
            markers = self.options.markers if with_cues else None
            options = replace(self.options, cues=cues, keep=tuple(keep), markers=markers)
            recording = read_recording(path, options)
            for notice in recording.notices:
                logger.warning("%s: %s", recording.name, notice)
            recordings.append(recording)
        return recordings


def reading_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options, and pass them to the command as one argument, `reading`."""

    @functools.wraps(command)
    def with_reading(
        cues: tuple[str, ...],
        rate: float | None,
        unit: str | None,
        stream: str | None,
        channel_names: tuple[str, ...],
        markers: str | None,
        **rest: Any,
    ) -> Any:
        names = split_names(",".join(channel_names)) if channel_names else None
        options = ReadOptions(
            rate=rate, unit=unit, stream=stream, channel_names=names, markers=markers
        )
        return command(reading=Reading(cues, options), **rest)

    return with_options(with_reading, *_OPTIONS)
