"""`bci-online session`"""

import logging
from contextlib import suppress
from dataclasses import replace
from typing import Any

import click
from click.core import ParameterSource

from bci_online.cli.browser import CONSOLE_PORT, open_in_browser, origins_option
from bci_online.cli.cueing import cued_classes, marker_options, seconds_option
from bci_online.cli.options import list_option, names_option, refuse_idle_options
from bci_online.cues.protocol import IDLE, check_classes
from bci_online.errors import InputError
from bci_online.messages import CONTROL_ENDPOINT, DEFAULT_ENDPOINT
from bci_online.session.plan import (
    FEWEST_TRIALS,
    LONGEST_TRIAL_S,
    SHORTEST_REST_S,
    SHORTEST_TRIAL_S,
    TIMING,
    Plan,
)

log = logging.getLogger(__name__)


@click.command("session")
@click.argument("name")
@names_option(
    "--classes",
    default=["left,right"],
    help="The movements to imagine: one or more. Default: as last time, or left,right.",
)
@list_option(
    "--imagery",
    metavar="CLASS=MOVEMENT,...",
    help="What each class imagines, such as gauche=left-hand.",
)
@click.option("--no-browser", is_flag=True, help="Only print the page's address.")
@click.option("--stream", metavar="NAME", help="The headset's LSL name, source id or NAME@HOST.")
@names_option(
    "--channel-names",
    metavar="A,B,...",
    help="A name for every column of the stream, in order; blank to leave one out.",
)
@click.option("--unit", metavar="V|mV|uV|nV", help="The stream's unit. Default: detected.")
@click.option(
    "--trials",
    type=click.IntRange(FEWEST_TRIALS, 100),
    metavar="N",
    help="Trials of each class in a block. Default: 5, or 10 for one class.",
)
@seconds_option("idle", "The Rest step.", SHORTEST_REST_S)
@seconds_option("fixation", "The cross that opens a trial.")
@seconds_option("cue", "Notice of which class comes.")
@seconds_option("imagery", "Imagining the movement.", SHORTEST_TRIAL_S, LONGEST_TRIAL_S)
@seconds_option("rest", "Relaxing after each trial.", SHORTEST_TRIAL_S, LONGEST_TRIAL_S)
@marker_options
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    metavar="PORT",
    help=f"Serve the page on this port of 127.0.0.1. Default: {CONSOLE_PORT}, or else a free one.",
)
@click.option(
    "--bind",
    metavar="ENDPOINT",
    help=f"Publish here for clients. Default: {DEFAULT_ENDPOINT}, or else a free port.",
)
@click.option(
    "--control",
    metavar="ENDPOINT",
    help=f"At the Use step, also take requests here; clients try {CONTROL_ENDPOINT}.",
)
@origins_option
def command(
    name: str,
    classes: tuple[str, ...],
    imagery: str | None,
    no_browser: bool,
    stream: str | None,
    channel_names: tuple[str, ...],
    unit: str | None,
    trials: int | None,
    markers: str | None,
    events: str | None,
    rest: str | None,
    port: int | None,
    bind: str | None,
    control: str | None,
    origins: tuple[str, ...],
    **timing: Any,
) -> None:
    """Lead a person from cap on to control, in the browser.

    Everything is kept in calibrations/NAME, and picked up again on a later day.
    """
    from bci_online.eeg.units import given_scale
    from bci_online.headset.wanted import Wanted
    from bci_online.session.folder import Folder
    from bci_online.session.serve import guided_session
    from bci_online.session.setup import Setup
    from bci_online.transport.ports import free_port

    folder = Folder(name)
    if markers is None:
        refuse_idle_options(["events", "rest"], "without --markers")
    else:
        refuse_idle_options(["fixation_s", "cue_s"], "with --markers")
    source = click.get_current_context().get_parameter_source("classes")
    if source is ParameterSource.DEFAULT and (latest := folder.latest()):
        classes = latest.classes
    classes, marker_classes = cued_classes(classes, events, rest)
    check_classes(classes)
    if IDLE in classes:
        raise InputError(f'"{IDLE}" marks the Rest step, so it cannot be a class. Rename it.')
    imagined = _imagined(classes, imagery)
    plan = Plan(classes, trials, replace(TIMING, **timing), imagined, markers, marker_classes)
    wanted = Wanted(stream, channel_names or None, given_scale(unit))
    setup = Setup(folder, plan, _on_this_machine(bind), control, wanted, unit)
    port = free_port(CONSOLE_PORT) if port is None else port
    with suppress(KeyboardInterrupt), guided_session(setup, port, origins) as session:
        click.echo(session.address)
        if bind is None and setup.bind != DEFAULT_ENDPOINT:
            log.warning("%s is in use, so clients connect to %s.", DEFAULT_ENDPOINT, setup.bind)
        log.info("open that address in a browser, and keep it private. Ctrl-C ends the session.")
        if not no_browser:
            open_in_browser(session.address)
        session.wait()


def _imagined(classes: tuple[str, ...], imagery: str | None) -> dict[str, str]:
    from bci_online.calibration.settings_file import make_settings
    from bci_online.errors import unknown
    from bci_online.imagery import HANDS, OTHER, movement, movements

    imagined = make_settings(None, {"imagery": imagery}).imagery
    movements(classes, imagined)
    for own in imagined.values():
        if movement(own) not in (*HANDS, OTHER):
            raise unknown("movement for --imagery", own, [*HANDS, OTHER])
    return imagined


def _on_this_machine(bind: str | None) -> str:
    from bci_online.transport.access import checked_endpoint, is_local
    from bci_online.transport.ports import free_port

    if bind is None:
        host, _, port = DEFAULT_ENDPOINT.rpartition(":")
        return f"{host}:{free_port(int(port))}"
    if not is_local(checked_endpoint(bind)):
        raise InputError(
            f"a session publishes on this machine only, not on {bind}. For clients elsewhere, "
            "give its decoder to `bci-online run`, which can encrypt."
        )
    return bind
