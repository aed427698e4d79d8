"""The options that every command which reads recordings shares."""

import functools
from collections.abc import Callable
from typing import Any

import click

from bci_online.cli.options import split_names, with_options
from bci_online.recordings.options import ReadOptions
from bci_online.recordings.reader import RecordingReader


def _parse_mask(context: click.Context, option: click.Parameter, text: str | None) -> int | None:
    try:
        return None if text is None else int(text, 10 if text.isdecimal() else 0)
    except ValueError:
        raise click.BadParameter(
            f'"{text}" is no whole number. Give the bits to keep, such as 127 or 0x7F.'
        ) from None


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
    click.option(
        "--unit",
        metavar="V|mV|uV|nV",
        help="Unit of the numbers in the file, or the size of a count: 0.1uV, or cyton.",
    ),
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
    click.option(
        "--trigger-mask",
        metavar="BITS",
        callback=_parse_mask,
        help="Keep only these bits of each trigger code, such as 127 to ignore pin 8.",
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
        trigger_mask: int | None,
        **other_options: Any,
    ) -> Any:
        names = split_names(",".join(channel_names)) if channel_names else None
        options = ReadOptions(
            rate=rate,
            unit=unit,
            stream=stream,
            channel_names=names,
            markers=markers,
            trigger_mask=trigger_mask,
        )
        return command(reading=RecordingReader(cues, options), **other_options)

    return with_options(with_reading, *_OPTIONS)
