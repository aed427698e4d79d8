"""`bci-online run`"""

import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import click

from bci_online.cli.options import (
    PATH,
    list_option,
    max_delay_option,
    names_option,
    no_bypass_option,
    refuse_idle_options,
    serial_options,
    stream_unit_option,
    trust_option,
)
from bci_online.errors import InputError
from bci_online.messages import CONTROL_ENDPOINT, DEFAULT_ENDPOINT

if TYPE_CHECKING:
    from bci_online.decoding.calibration import Calibration
    from bci_online.devices.device import Device
    from bci_online.live.arming import Arming
    from bci_online.transport.access import Curve

logger = logging.getLogger(__name__)


@click.command("run")
@click.argument("model", type=PATH)
@click.option(
    "--stream",
    metavar="NAME",
    help="The LSL stream's name, source id or NAME@HOST. Default: the one EEG stream that fits.",
)
@names_option(
    "--channel-names",
    metavar="A,B,...",
    help="A name for every column of the stream, in order; blank for unused ones.",
)
@stream_unit_option
@max_delay_option
@click.option("--no-adapt", is_flag=True, help="Do not re-centre on the live signal.")
@no_bypass_option
@trust_option
@click.option(
    "--threshold", type=float, help="Evidence needed for a command. Default: the calibration's."
)
@click.option(
    "--bind", default=DEFAULT_ENDPOINT, show_default=True, metavar="ENDPOINT", help="Publish here."
)
@click.option(
    "--control",
    metavar="ENDPOINT",
    help=f"Take requests to arm, disarm and start trials here; clients try {CONTROL_ENDPOINT}.",
)
@click.option("--disarmed", is_flag=True, help="Send no commands until a client arms it.")
@click.option("--halted", is_flag=True, help="Start with a halt, which a client must release.")
@click.option("--key", type=PATH, help="This service's .key_secret file; encrypts with CURVE.")
@click.option(
    "--allow",
    type=PATH,
    multiple=True,
    help="Clients that may listen: a .key file, a folder of them, or a list. Repeatable.",
)
@click.option(
    "--control-allow",
    type=PATH,
    multiple=True,
    help="Clients that may also send requests; given like --allow.",
)
@click.option("--insecure", is_flag=True, help="Allow a network address for --bind or --osc.")
@click.option("--log", type=PATH, help="Append every message and request to this JSON Lines file.")
@click.option("--lsl-out", metavar="NAME", help="Also publish the decisions as LSL streams.")
@click.option("--osc", metavar="HOST:PORT", help="Also send the decisions as OSC, over UDP.")
@click.option(
    "--record", type=PATH, metavar="FILE.xdf", help="Keep the EEG, commands and requests here."
)
@serial_options
@list_option("--press", metavar="CLASS=KEY,...", help="Hold a key during each effort, as left=a.")
@click.option(
    "--only-attempts",
    is_flag=True,
    help="Let --serial and --press move only in the attempts that a client starts.",
)
def command(
    model: Path,
    stream: str | None,
    channel_names: tuple[str, ...],
    unit: str | None,
    max_delay_s: float,
    no_adapt: bool,
    no_bypass: bool,
    trust: tuple[str, ...],
    threshold: float | None,
    bind: str,
    control: str | None,
    disarmed: bool,
    halted: bool,
    key: Path | None,
    allow: tuple[Path, ...],
    control_allow: tuple[Path, ...],
    insecure: bool,
    log: Path | None,
    lsl_out: str | None,
    osc: str | None,
    record: Path | None,
    serial: str | None,
    baud: int,
    press: str | None,
    only_attempts: bool,
) -> None:
    """Decode a live LSL stream, and publish the decisions over ZeroMQ."""
    from bci_online.eeg.units import given_scale
    from bci_online.headset.requirements import StreamRequirements
    from bci_online.live.arming import Arming
    from bci_online.live.loaded import load
    from bci_online.live.memory import share_one_heap
    from bci_online.live.outputs import log_output, lsl_output
    from bci_online.live.run import run
    from bci_online.live.service import Service
    from bci_online.live.use_recorder import UseRecorder
    from bci_online.live.writer import logging_in_background
    from bci_online.transport.access import check_control_exposure
    from bci_online.transport.osc import checked_target, osc_output
    from bci_online.transport.publisher import Publisher
    from bci_online.transport.responder import Responder

    share_one_heap()
    loaded = load(model, trust, adapt=not no_adapt, threshold=threshold, bypass=not no_bypass)
    needed = loaded.calibration.channels
    may_lack = None if no_bypass else loaded.calibration.can_bypass
    requirements = StreamRequirements(
        stream, channel_names or None, given_scale(unit), needed, may_lack=may_lack
    )
    listeners, controllers = _curve_keys(key, allow, control_allow)
    if control is None:
        refuse_idle_options(["control_allow", "only_attempts"], "without --control")
    else:
        check_control_exposure(control, controllers)
    if (serial, press) == (None, None):
        refuse_idle_options(["only_attempts"], "without --serial or --press")
    start: Literal["armed", "disarmed", "halted"] = (
        "halted" if halted else "disarmed" if disarmed else "armed"
    )
    osc_target = None if osc is None else checked_target(osc, insecure=insecure)
    with suppress(KeyboardInterrupt), logging_in_background(), ExitStack() as stack:
        publisher = stack.enter_context(Publisher(bind, listeners, insecure=insecure))
        arming = Arming(time.monotonic, start)
        service = Service(loaded, publisher, arming, max_delay_s=max_delay_s)
        taps = []
        for device in _devices(loaded.calibration, arming, serial, baud, press):
            stack.enter_context(device)
            follow = device.output_attempts if only_attempts else device.output
            service.device_outputs.append(follow)
        if osc_target:
            service.device_outputs.append(stack.enter_context(osc_output(*osc_target)))
        if lsl_out is not None:
            classes = loaded.calibration.classes
            service.outputs.append(stack.enter_context(lsl_output(lsl_out, classes)))
        if log is not None:
            service.outputs.append(stack.enter_context(log_output(log)))
        if record is not None:
            recorder = stack.enter_context(UseRecorder(record))
            service.outputs.append(recorder.output)
            service.recording_fault = lambda: recorder.fault
            taps.append(recorder.tap)
        responder = None
        if control is not None:
            responder = stack.enter_context(
                Responder(
                    control, controllers, lambda request, _: service.obey(request), service.note
                )
            )
        logger.info("publishing the messages of %s on %s.", model.name, bind)
        if control is not None:
            logger.info("taking requests on %s; %s.", control, start)
        elif start != "armed":
            logger.warning("nothing can arm it without --control, so it will send no commands.")
        if only_attempts:
            service.warn_of_cautious_limit()
        run(service, requirements, responder.check if responder else lambda: True, taps)


def _devices(
    calibration: "Calibration", arming: "Arming", serial: str | None, baud: int, press: str | None
) -> Iterator["Device"]:
    """Open the devices of --press and --serial, each reporting its faults to `arming`."""
    if serial is None:
        refuse_idle_options(["baud"], "without --serial")
    if (serial, press) != (None, None) and not (calibration.self_paced and calibration.rest):
        raise InputError(
            "--serial and --press follow efforts or attempts, which need a calibration from this "
            "person's own trials and rest. Calibrate with --rest."
        )
    if press is not None:
        from bci_online.devices.keys import KeyPresser, key_names

        names = key_names(press, calibration.classes[:-1])
        yield KeyPresser(names, partial(arming.report, "keys"), calibration.hop_s)
    if serial is not None:
        from bci_online.devices.serial_port import SerialPort

        yield SerialPort(serial, baud, partial(arming.report, "port"), calibration.hop_s)


def _curve_keys(
    key: Path | None, allow: tuple[Path, ...], control_allow: tuple[Path, ...]
) -> tuple["Curve | None", "Curve | None"]:
    """The keys of the publishing socket and of the control socket; None for no encryption.

    A client that may control may also listen, but not the reverse.
    """
    from bci_online.transport.access import Curve
    from bci_online.transport.keys import read_key_pair, read_public_keys

    if key is None and not (allow or control_allow):
        return None, None
    if key is None or not (allow or control_allow):
        raise InputError(
            f"--key and {'--control-allow' if control_allow else '--allow'} go together: the "
            "service's secret key, and its clients' public keys. `bci-online keys` makes both."
        )
    listeners, controllers = (
        frozenset(client for path in paths for client in read_public_keys(path))
        for paths in (allow, control_allow)
    )
    service_keys = read_key_pair(key)
    return Curve(service_keys, listeners | controllers), Curve(
        service_keys, controllers
    ) if controllers else None
