"""`bci-online demo`"""

import math
from contextlib import suppress

import click

from bci_online.cli.browser import open_in_browser
from bci_online.cli.options import FiniteRange, classes_option, layout_option
from bci_online.cues.protocol import check_classes
from bci_online.errors import InputError

_DEFAULT_SECONDS = 40


@click.command("demo")
@click.option(
    "--seconds",
    type=FiniteRange(0, min_open=True),
    metavar="N",
    help=f"How long to run. Default: {_DEFAULT_SECONDS}, or with --console or --game until Ctrl-C.",
)
@click.option("--console", is_flag=True, help="Go through a guided session in the browser.")
@click.option("--game", is_flag=True, help="Calibrate and play a small game in the browser.")
@layout_option
@classes_option
def command(
    seconds: float | None, console: bool, game: bool, layout: str, classes: tuple[str, ...]
) -> None:
    """Try it all on a synthetic headset. Needs no hardware or network."""
    check_classes(classes)
    if game and console:
        raise InputError("--game and --console are two demos. Give one of them.")
    if game and set(classes) != {"left", "right"}:
        raise InputError("the game is steered with left and right. Leave --classes out.")
    click.echo("bci-online demo. The signal is synthetic: no person or headset is involved.")
    with suppress(KeyboardInterrupt):
        if console:
            from bci_online.demo.guided import run_guided_demo

            run_guided_demo(layout, classes, seconds or math.inf, _open_console)
        elif game:
            from bci_online.demo.game import run_game_demo

            run_game_demo(layout, seconds or math.inf, _open_game)
        else:
            from bci_online.demo.run import run_demo

            run_demo(layout, classes, seconds or _DEFAULT_SECONDS, click.echo)


def _open_console(address: str) -> None:
    click.echo(f"Console: {address}\n")
    open_in_browser(address)


def _open_game(address: str) -> None:
    click.echo(f"Game: {address}\nCtrl-C ends it, and its players are not kept.\n")
    open_in_browser(address)
