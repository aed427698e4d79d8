"""What the commands that serve a page share."""

import os
import sys

import click

CONSOLE_PORT = 8765

origins_option = click.option(
    "--allow-origin",
    "origins",
    metavar="ORIGIN",
    multiple=True,
    help="Let a browser game from here, such as http://localhost:3000, use /ws. Repeatable.",
)


def open_in_browser(address: str) -> None:
    import webbrowser

    # With no desktop, `webbrowser` would start a text browser in this very terminal.
    desktop = sys.platform in ("win32", "darwin") or {"DISPLAY", "WAYLAND_DISPLAY"} & {*os.environ}
    if desktop and sys.stdout.isatty():
        webbrowser.open(address)
