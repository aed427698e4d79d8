"""`bci-online demo`"""

import math
from contextlib import suppress

import click

from bci_online.cli.browser import open_in_browser
from bci_online.cli.options import FiniteRange, classes_option, layout_option
from bci_online.cues.protocol import check_classes

_DEFAULT_SECONDS = 40


@click.command("demo")
@click.option(
    "--seconds",
    type=FiniteRange(0, min_open=True),
    metavar="N",
    help=f"How long to run. Default: {_DEFAULT_SECONDS}, or with --console until Ctrl-C.",
)
@click.option("--console", is_flag=True, help="Go through a guided session in the browser.")
@layout_option
@classes_option
def command(seconds: float | None, console: bool, layout: str, classes: tuple[str, ...]) -> None:
    """Try it all on a synthetic headset. Needs no hardware or network."""
    check_classes(classes)
    click.echo("bci-online demo. The signal is synthetic: no person or headset is involved.")
    with suppress(KeyboardInterrupt):
        if console:
            from bci_online.demo.guided import run_guided_demo

            run_guided_demo(layout, classes, seconds or math.inf, _open_console)
        else:
            from bci_online.demo.run import run_demo

            run_demo(layout, classes, seconds or _DEFAULT_SECONDS, click.echo)


def _open_console(address: str) -> None:
    click.echo(f"Console: {address}\n")
    open_in_browser(address)
