"""Options and option types that several commands share."""

import math
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from bci_online.errors import InputError
from bci_online.headset.delay import MAX_DELAY_S
from bci_online.messages import DEFAULT_ENDPOINT
from bci_online.requests import checked_sure

PATH = click.Path(path_type=Path)


class FiniteRange(click.FloatRange):
    """A FloatRange that also refuses infinity, and NaN, which would pass any range check."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number


def refuse_idle_options(names: Collection[str], circumstance: str) -> None:
    """Raise InputError if the user gave any of these options, which would have no effect.

    `circumstance` completes the message, as in "without --serial".
    """
    context = click.get_current_context()
    for option in context.command.params:
        name = option.name or ""
        if name in names and context.get_parameter_source(name) is not ParameterSource.DEFAULT:
            raise InputError(f"{option.opts[0]} has no effect {circumstance}. Leave it out.")


def split_names(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(","))


def list_option(*declarations: str, **settings: Any) -> Callable[..., Any]:
    """An option whose repeats add up. The command gets them joined by commas, or None."""
    return click.option(
        *declarations,
        multiple=True,
        callback=lambda _context, _option, texts: ",".join(texts) if texts else None,
        **settings,
    )


def names_option(*declarations: str, metavar: str = "A,B", **settings: Any) -> Callable[..., Any]:
    """Like `list_option`, but the command gets a tuple of names, which may be empty."""
    return click.option(
        *declarations,
        multiple=True,
        metavar=metavar,
        callback=lambda _context, _option, texts: split_names(",".join(texts)) if texts else (),
        **settings,
    )


def with_options(command: Callable[..., Any], *options: Callable[..., Any]) -> Callable[..., Any]:
    """Apply option decorators as if they stood above the command, in this order."""
    for option in reversed(options):
        command = option(command)
    return command


def client_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options with which a client reaches the service."""
    return with_options(
        command,
        click.option(
            "--connect",
            default=DEFAULT_ENDPOINT,
            show_default=True,
            metavar="ENDPOINT",
            help="Where the service publishes.",
        ),
        key_options,
    )


def key_options(command: Callable[..., Any]) -> Callable[..., Any]:
    return with_options(
        command,
        click.option("--key", type=PATH, help="This client's .key_secret file."),
        click.option("--server-key", type=PATH, help="The service's .key file."),
    )


def serial_options(command: Callable[..., Any]) -> Callable[..., Any]:
    return with_options(
        command,
        click.option("--serial", metavar="PORT", help="Drive a device on this serial port."),
        click.option(
            "--baud",
            type=click.IntRange(2400),
            default=115_200,
            show_default=True,
            metavar="N",
            help="The serial port's speed.",
        ),
    )


def _check_sure(
    _context: click.Context, _option: click.Parameter, sure: float | None
) -> float | None:
    return sure if sure is None else checked_sure(sure)


sure_option = click.option(
    "--sure",
    type=float,
    callback=_check_sure,
    metavar="P",
    help="End a trial once one class is this probable, from 0.5 to 1; if none is, give no label.",
)
trust_option = names_option(
    "--trust", metavar="MODULE", help="Let a file's own classifier run this module. Repeatable."
)
max_delay_option = click.option(
    "--max-delay",
    "max_delay_s",
    type=FiniteRange(0, min_open=True),
    default=MAX_DELAY_S,
    show_default=True,
    metavar="S",
    help="Hold while samples arrive later than this, by their timestamps.",
)
no_bypass_option = click.option(
    "--no-bypass", is_flag=True, help="Withhold whenever an electrode fails, and need them all."
)
classes_option = names_option(
    "--classes",
    default=["left,right"],
    show_default=True,
    help="The movements to imagine: one or more. Rest is added.",
)
cue_port_option = click.option(
    "--cue-port",
    type=click.IntRange(1, 65535),
    metavar="PORT",
    default=5557,
    show_default=True,
    help="The port on 127.0.0.1 that carries cues from `record` to `console`.",
)
layout_option = click.option(
    "--layout",
    metavar="epoc|cap64|N",
    default="epoc",
    show_default=True,
    help="An Epoc+ (14 channels, 128 Hz), a 64-channel cap (500 Hz), or N channels (250 Hz).",
)


stream_names_option = names_option(
    "--channel-names",
    metavar="A,B,...",
    help="A name for every column of the stream, in order; blank to leave one out.",
)
stream_unit_option = click.option(
    "--unit", metavar="V|mV|uV|nV", help="The stream's unit. Default: detected."
)
