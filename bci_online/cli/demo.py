"""`bci-online demo`"""

import math
import os
import sys
from contextlib import suppress

import click

from bci_online.cli.options import FiniteRange, classes_option, layout_option
from bci_online.session.protocol import check_classes

_DEFAULT_SECONDS = 40


@click.command("demo")
@click.option(
    "--seconds",
    type=FiniteRange(0, min_open=True),
    metavar="N",
    help=f"How long to decode. Default: {_DEFAULT_SECONDS}, or with --console until Ctrl-C.",
)
@click.option("--console", is_flag=True, help="Also show it in the browser console.")
@layout_option
@classes_option
def command(seconds: float | None, console: bool, layout: str, classes: tuple[str, ...]) -> None:
    """Try it all on a synthetic headset. Needs no hardware or network."""
    check_classes(classes)
    click.echo("bci-online demo. The signal is synthetic: no person or headset is involved.")
    with suppress(KeyboardInterrupt):
        from bci_online.demo.run import run_demo

        seconds = seconds or (math.inf if console else _DEFAULT_SECONDS)
        run_demo(layout, classes, seconds, click.echo, _open_console if console else None)


def _open_console(url: str) -> None:
    import webbrowser

    click.echo(f"Console: {url}\n")
    # With no desktop, `webbrowser` would start a text browser in this very terminal.
    desktop = sys.platform in ("win32", "darwin") or {"DISPLAY", "WAYLAND_DISPLAY"} & {*os.environ}
    if desktop and sys.stdout.isatty():
        webbrowser.open(url)
