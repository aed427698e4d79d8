"""The options that every command which reads recordings shares."""

import functools
from collections.abc import Callable
from typing import Any

import click

from bci_online.cli.options import split_names, with_options
from bci_online.recordings.options import ReadOptions
from bci_online.recordings.reading import Reading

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
