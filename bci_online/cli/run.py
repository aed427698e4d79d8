"""`bci-online run`"""

import logging
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from bci_online.cli.options import PATH, split_names
from bci_online.errors import InputError, unknown
from bci_online.messages import DEFAULT_ENDPOINT

if TYPE_CHECKING:
    from bci_online.transport.access import Curve


@click.command("run")
@click.argument("model", type=PATH)
@click.option(
    "--stream",
    metavar="NAME",
    help="The LSL stream's name, source id or NAME@HOST. Default: the one EEG stream that fits.",
)
@click.option(
    "--channel-names",
    metavar="A,B,...",
    help="A name for every column of the stream, in order; blank for unused ones.",
)
@click.option("--unit", metavar="V|mV|uV|nV", help="The stream's unit. Default: detected.")
@click.option("--no-adapt", is_flag=True, help="Do not re-centre on the live signal.")
@click.option(
    "--threshold", type=float, help="Evidence needed for a command. Default: the calibration's."
)
@click.option(
    "--bind", default=DEFAULT_ENDPOINT, show_default=True, metavar="ENDPOINT", help="Publish here."
)
@click.option("--key", type=PATH, help="This service's .key_secret file; encrypts with CURVE.")
@click.option(
    "--allow",
    type=PATH,
    multiple=True,
    help="Clients that may listen: a .key file, a folder of them, or a list. Repeatable.",
)
@click.option("--insecure", is_flag=True, help="Allow a network address without --key.")
@click.option("--log", type=PATH, help="Append every message to this JSON Lines file.")
@click.option("--lsl-out", metavar="NAME", help="Also publish the decisions as LSL streams.")
def command(
    model: Path,
    stream: str | None,
    channel_names: str | None,
    unit: str | None,
    no_adapt: bool,
    threshold: float | None,
    bind: str,
    key: Path | None,
    allow: tuple[Path, ...],
    insecure: bool,
    log: Path | None,
    lsl_out: str | None,
) -> None:
    """Decode a live LSL stream, and publish the decisions over ZeroMQ."""
    from bci_online.decoding.calibration import Calibration
    from bci_online.decoding.decoder import Decoder
    from bci_online.headset.wanted import Wanted
    from bci_online.service.loop import Service
    from bci_online.service.memory import share_one_heap
    from bci_online.service.outputs import log_output, lsl_output
    from bci_online.service.writer import logging_in_background
    from bci_online.transport.publisher import Publisher

    share_one_heap()
    calibration = Calibration.load(model)
    decoder = Decoder(calibration, adapt=not no_adapt, threshold=threshold)
    names = None if channel_names is None else split_names(channel_names)
    wanted = Wanted(stream, names, _microvolts(unit), calibration.channels)
    with suppress(KeyboardInterrupt), logging_in_background(), ExitStack() as stack:
        publisher = stack.enter_context(Publisher(bind, _curve(key, allow), insecure=insecure))
        outputs = []
        if lsl_out is not None:
            outputs.append(stack.enter_context(lsl_output(lsl_out, calibration.classes)))
        if log is not None:
            outputs.append(stack.enter_context(log_output(log)))
        logging.getLogger(__name__).info("publishing the decisions of %s on %s.", model.name, bind)
        Service(calibration, wanted, decoder, publisher, outputs).run()


def _microvolts(unit: str | None) -> float | None:
    from bci_online.eeg.units import MICROVOLTS_PER, declared_scale

    if unit is not None and declared_scale(unit) is None:
        raise unknown("unit", unit, MICROVOLTS_PER)
    return declared_scale(unit)


def _curve(key: Path | None, allow: tuple[Path, ...]) -> "Curve | None":
    from bci_online.transport.access import Curve
    from bci_online.transport.keys import read_key_pair, read_public_keys

    if key is None and not allow:
        return None
    if key is None or not allow:
        raise InputError(
            "--key and --allow go together: the service's secret key, and the public keys of "
            "the clients that may listen. `bci-online keys` makes both."
        )
    clients = frozenset(client for path in allow for client in read_public_keys(path))
    return Curve(read_key_pair(key), clients)
