"""`bci-online console`"""

import logging
from contextlib import suppress
from pathlib import Path

import click

from bci_online.cli.browser import CONSOLE_PORT, origins_option
from bci_online.cli.options import client_options, cue_port_option
from bci_online.messages import TOPICS

log = logging.getLogger(__name__)


@click.command("console")
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    metavar="PORT",
    default=CONSOLE_PORT,
    show_default=True,
    help="Serve on this port of 127.0.0.1; 0 takes a free one.",
)
@client_options
@cue_port_option
@origins_option
def command(
    port: int,
    connect: str,
    cue_port: int,
    origins: tuple[str, ...],
    key: Path | None,
    server_key: Path | None,
) -> None:
    """Serve the operator's web page: live state, cues for `record`, and a game."""
    from bci_online.transport.subscriber import Subscriber
    from bci_online.web.server import serve_console

    with (
        suppress(KeyboardInterrupt),
        Subscriber(connect, TOPICS, key=key, server_key=server_key) as subscriber,
        serve_console(subscriber, port=port, cue_port=cue_port, game_origins=origins) as console,
    ):
        click.echo(console.address)
        log.info("open that address in a browser. Ctrl-C ends the console.")
        console.wait()
