"""`bci-online serve`"""

import logging
from contextlib import nullcontext, suppress
from pathlib import Path

import click

from bci_online.cli.browser import CONSOLE_PORT, origins_option
from bci_online.cli.game_process import watching
from bci_online.cli.options import (
    PATH,
    max_delay_option,
    stream_names_option,
    stream_unit_option,
    trust_option,
)
from bci_online.cli.session import local_endpoint
from bci_online.errors import InputError
from bci_online.messages import CONTROL_ENDPOINT, DEFAULT_ENDPOINT

log = logging.getLogger(__name__)

_WATCH_S = 0.2


@click.command("serve")
@click.option(
    "--players",
    type=PATH,
    default=Path("calibrations"),
    metavar="FOLDER",
    help="Keep a folder for each player in here. Default: calibrations.",
)
@click.option("--stream", metavar="NAME", help="The headset's LSL name. Default: any headset.")
@stream_names_option
@stream_unit_option
@click.option(
    "--bind",
    default=DEFAULT_ENDPOINT,
    metavar="ENDPOINT",
    help=f"Publish here for clients. Default: {DEFAULT_ENDPOINT}.",
)
@click.option(
    "--control",
    default=CONTROL_ENDPOINT,
    metavar="ENDPOINT",
    help=f"Take requests here. Default: {CONTROL_ENDPOINT}.",
)
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=CONSOLE_PORT,
    metavar="PORT",
    help=f"Serve the WebSocket /ws on this port of 127.0.0.1. Default: {CONSOLE_PORT}.",
)
@origins_option
@click.option("--game", type=PATH, metavar="FOLDER", help="Also serve this browser game's files.")
@click.option("--osc", metavar="HOST:PORT", help="Also send the messages as OSC, over UDP.")
@click.option(
    "--end-with",
    type=click.IntRange(1, 2**31 - 1),
    metavar="PID",
    help="End when this process does. A game that starts this gives its process id.",
)
@trust_option
@max_delay_option
def command(
    players: Path,
    stream: str | None,
    channel_names: tuple[str, ...],
    unit: str | None,
    bind: str,
    control: str,
    port: int,
    origins: tuple[str, ...],
    game: Path | None,
    osc: str | None,
    end_with: int | None,
    trust: tuple[str, ...],
    max_delay_s: float,
) -> None:
    """Let a game calibrate its players and be played.

    The game shows the cues. This finds the headset, and records, learns and advises.
    """
    from bci_online.eeg.units import given_scale
    from bci_online.headset.requirements import StreamRequirements
    from bci_online.session.folder import Folder
    from bci_online.session.game.players import DEFAULT_CLASSES
    from bci_online.session.game.serve import game_service
    from bci_online.session.plan import Plan
    from bci_online.session.setup import Setup
    from bci_online.transport.osc import local_target

    if game and not (game / "index.html").is_file():
        raise InputError(f"{game} holds no index.html. Give --game the game's folder.")
    setup = Setup(
        Folder("nobody", players),
        Plan(DEFAULT_CLASSES),
        local_endpoint(bind),
        control,
        StreamRequirements(stream, channel_names or None, given_scale(unit)),
        unit,
        trust=trust,
        max_delay_s=max_delay_s,
        osc=None if osc is None else local_target(osc),
    )
    with (
        suppress(KeyboardInterrupt),
        watching(end_with) if end_with else nullcontext(lambda: True) as game_is_running,
        game_service(setup, port, origins, game) as service,
    ):
        click.echo(service.address)
        log.info("publishing on %s, and taking requests on %s and /ws.", bind, control)
        while game_is_running():
            service.wait(_WATCH_S)
