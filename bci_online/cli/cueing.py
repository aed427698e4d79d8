"""Options of the commands that cue a person: `record` and `session`."""

from collections.abc import Callable
from typing import Any

import click

from bci_online.cli.options import (
    FiniteRange,
    list_option,
    refuse_idle_options,
    with_options,
)
from bci_online.cues.protocol import Timing
from bci_online.errors import InputError
from bci_online.imagery import REST
from bci_online.pairs import split_pairs


def seconds_option(
    step: str, meaning: str, least: float = 0.0, most: float = 3600
) -> Callable[..., Any]:
    return click.option(
        f"--{step}-seconds",
        f"{step}_s",
        type=FiniteRange(least, most),
        metavar="S",
        default=getattr(Timing, f"{step}_s"),
        show_default=True,
        help=meaning,
    )


def marker_options(command: Callable[..., Any]) -> Callable[..., Any]:
    return with_options(
        command,
        click.option(
            "--markers", metavar="NAME[:COLUMN]", help="Take the cues from this LSL marker stream."
        ),
        list_option(
            "--events",
            metavar="MARKER=CLASS,...",
            help="With --markers, if they are not the class names.",
        ),
        click.option(
            "--rest", metavar="MARKER", help='With --markers: the one for rest, if not "rest".'
        ),
    )


def cued_classes(
    classes: tuple[str, ...], events: str | None, rest: str | None
) -> tuple[tuple[str, ...], dict[str, str]]:
    """The classes, and the class or rest that each marker of another program stands for."""
    marker_classes = {name: name for name in classes}
    if events is not None:
        refuse_idle_options(["classes"], "with --events")
        marker_classes = _parse_events(events)
        classes = tuple(dict.fromkeys(name for name in marker_classes.values() if name != REST))
    rest = rest or REST
    if (taken := marker_classes.setdefault(rest, REST)) != REST:
        raise InputError(f'marker "{rest}" cannot mean both rest and {taken}. Give --rest another.')
    return classes, marker_classes


def _parse_events(text: str) -> dict[str, str]:
    pairs = split_pairs(text)
    events = dict(pairs)
    if len(events) < len(pairs) or not events or "" in events:
        raise InputError(
            f'cannot read --events "{text}". Give each marker once, like 769=left,770=right.'
        )
    return events
