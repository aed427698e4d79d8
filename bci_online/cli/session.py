"""`bci-online session`"""

import logging
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from bci_online.cli.browser import CONSOLE_PORT, open_in_browser, origins_option
from bci_online.cli.cueing import cued_classes, marker_options, seconds_option
from bci_online.cli.options import (
    PATH,
    list_option,
    max_delay_option,
    names_option,
    refuse_idle_options,
    serial_options,
    stream_names_option,
    stream_unit_option,
    trust_option,
)
from bci_online.decoding.settings import Settings
from bci_online.errors import InputError, listing, unknown
from bci_online.imagery import REST
from bci_online.messages import CONTROL_ENDPOINT, DEFAULT_ENDPOINT
from bci_online.session.plan import (
    FEWEST_TRIALS,
    LONGEST_TRIAL_S,
    SHORTEST_REST_S,
    SHORTEST_TRIAL_S,
    TIMING,
    Plan,
    check_session_classes,
)

if TYPE_CHECKING:
    from bci_online.session.folder import Folder
    from bci_online.session.person_settings import PersonSettings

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
@stream_names_option
@stream_unit_option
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
@click.option(
    "--config", type=PATH, metavar="FILE.toml", help="This person's settings; they are remembered."
)
@click.option("--osc", metavar="HOST:PORT", help="Also send the messages as OSC, over UDP.")
@trust_option
@serial_options
@max_delay_option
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
    config: Path | None,
    osc: str | None,
    trust: tuple[str, ...],
    serial: str | None,
    baud: int,
    max_delay_s: float,
    origins: tuple[str, ...],
    **timing: Any,
) -> None:
    """Lead a person from cap on to control, in the browser.

    Everything is kept in calibrations/NAME, and picked up again on a later day.
    """
    from bci_online.eeg.units import given_scale
    from bci_online.headset.requirements import StreamRequirements
    from bci_online.session.folder import Folder
    from bci_online.session.person_settings import saved_settings
    from bci_online.session.serve import guided_session
    from bci_online.session.setup import Setup
    from bci_online.transport.osc import local_target
    from bci_online.transport.ports import free_port

    folder = Folder(name)
    earlier = saved_settings(folder)
    settings = _person_settings(folder, earlier, config, trust)
    pair = earlier.classes if earlier.narrowed_from else ()
    if serial is None:
        refuse_idle_options(["baud"], "without --serial")
    if markers is None:
        refuse_idle_options(["events", "rest"], "without --markers")
    else:
        refuse_idle_options(["fixation_s", "cue_s"], "with --markers")
    source_of = click.get_current_context().get_parameter_source
    if source_of("classes") is ParameterSource.DEFAULT:
        latest = folder.latest()
        classes = settings.classes or pair or (latest.classes if latest else classes)
    for key in timing:
        saved_s = getattr(settings, f"{key.removesuffix('_s')}_seconds")
        if source_of(key) is ParameterSource.DEFAULT and saved_s is not None:
            timing[key] = saved_s
    classes, marker_classes = cued_classes(classes, events, rest)
    check_session_classes(classes)
    keeps_pair = set(classes) == set(pair)
    notices = () if keeps_pair else _class_notices(earlier, classes)
    if keeps_pair:  # the plan is made for every movement, so that there is a way back
        classes = earlier.narrowed_from
        if events is None:
            _, marker_classes = cued_classes(classes, None, rest)
    elif pair:
        settings = settings.without_pair(classes)
    elif settings.classes:  # otherwise a later day would go back to the saved classes
        settings = settings.model_copy(update={"classes": classes})
    imagined = _checked_imagery(classes, imagery or settings.decoding.imagery)
    lengths = replace(TIMING, **timing)
    plan = Plan(
        classes,
        trials_per_class=trials or settings.trials,
        timing=lengths,
        imagery=imagined,
        marker_stream=markers,
        marker_classes=marker_classes,
        decoding=settings.decoding,
        erd_channels=settings.erd_channels,
        therapy_trials=settings.therapy_trials,
        therapy_rest_trials=settings.therapy_rest_trials,
        therapy=settings.therapy(lengths),
    )
    _check_plan(plan, settings)
    setup = Setup(
        folder,
        plan,
        local_endpoint(bind),
        control,
        StreamRequirements(stream, channel_names or None, given_scale(unit)),
        unit,
        settings=settings,
        serial=None if serial is None else (serial, baud),
        trust=trust,
        osc=None if osc is None else local_target(osc),
        max_delay_s=max_delay_s,
        notices=notices,
        visits_report=_visits_report,
    )
    if keeps_pair:
        setup = setup.narrowed(pair)
    port = free_port(CONSOLE_PORT) if port is None else port
    with suppress(KeyboardInterrupt), guided_session(setup, port, origins) as session:
        click.echo(session.address)
        if bind is None and setup.bind != DEFAULT_ENDPOINT:
            log.warning("%s is in use, so clients connect to %s.", DEFAULT_ENDPOINT, setup.bind)
        log.info("open that address in a browser, and keep it private. Ctrl-C ends the session.")
        if not no_browser:
            open_in_browser(session.address)
        session.wait()


def _visits_report(folder: "Folder") -> str:
    from bci_online.export.report import report_html

    return report_html([folder])


def _class_notices(earlier: "PersonSettings", classes: tuple[str, ...]) -> tuple[str, ...]:
    """A notice if this start has added classes, or undone the choice of a pair.

    Running the first day's command again would otherwise do so in silence.
    """
    if not (earlier.narrowed_from or set(classes) > set(earlier.classes) > set()):
        return ()
    return (
        f"last time the movements were {listing(earlier.classes)}, and this session was started "
        f"with {listing(classes)}. Those now hold, on later days too. If that was not meant, "
        f"start it again with only {listing(earlier.classes)}.",
    )


def _person_settings(
    folder: "Folder", earlier: "PersonSettings", config: Path | None, trust: tuple[str, ...]
) -> "PersonSettings":
    """The settings from `--config` once they are checked, or else the saved ones."""
    from bci_online.decoding.trust import check_trusted
    from bci_online.session.person_settings import read_config

    settings = earlier if config is None else read_config(config)
    decoding = settings.decoding
    check_trusted(decoding.method, trust, config or f"the method in {folder.name}'s settings")
    if config is None:
        return earlier
    from bci_online.methods.registry import method_for, method_name
    from bci_online.session.sham import read_donor

    method_for(decoding)
    if settings.is_sham != earlier.is_sham and folder.entries("therapy"):
        raise InputError(
            f"{config} would move {folder.name} to another arm after their therapy has begun. "
            "Keep `sham` and `sham_share` as they were, or give the person a new code."
        )
    if settings.sham and read_donor(settings.sham, folder) is None:
        log.warning(
            "%s has had no therapy yet. Until then the sham's timing is random.", settings.sham
        )
    decoding = decoding.model_copy(update={"method": method_name(decoding.method)})
    return settings.model_copy(update={"decoding": decoding})


def _check_plan(plan: Plan, settings: "PersonSettings") -> None:
    for name in (*settings.instructions, *settings.pictures):
        if name not in (*plan.classes, REST):
            raise unknown("class in the settings", name, plan.classes)
    least_s = plan.decoding.window_s + SHORTEST_TRIAL_S - Settings().window_s
    if min(plan.timing.imagery_s, plan.timing.rest_s) < least_s:
        raise InputError(
            f"with a window of {plan.decoding.window_s:g} s, imagery and rest must each last "
            f"{least_s:g} s or more. Lengthen them, or shorten the window."
        )
    if plan.therapy.mode == "passive" and plan.therapy.move_at_s < least_s:
        log.warning(
            "the device moves %g s after the cue, which is too soon for passive trials to count as "
            "practice. Set move_at_seconds to %g or more.",
            plan.therapy.move_at_s,
            least_s,
        )


def _checked_imagery(classes: tuple[str, ...], imagery: object) -> dict[str, str]:
    from bci_online.calibration.settings_file import make_settings
    from bci_online.imagery import HANDS, OTHER, movement, movements

    imagined = make_settings(None, {"imagery": imagery}).imagery
    movements(classes, imagined)
    for name in imagined.values():
        if movement(name) not in (*HANDS, OTHER):
            raise unknown("movement for --imagery", name, [*HANDS, OTHER])
    return imagined


def local_endpoint(bind: str | None) -> str:
    """The endpoint to publish on: `bind` if it is on this machine, or by default a free port."""
    from bci_online.transport.access import checked_endpoint, is_local
    from bci_online.transport.ports import free_port

    if bind is None:
        host, _, port = DEFAULT_ENDPOINT.rpartition(":")
        return f"{host}:{free_port(int(port))}"
    if not is_local(checked_endpoint(bind)):
        raise InputError(
            f"this command publishes on this machine only, not on {bind}. For clients elsewhere, "
            "give its decoder to `bci-online run`, which can encrypt."
        )
    return bind
