"""`bci-online connect`"""

import math
from contextlib import suppress

import click

from bci_online.cli.options import FiniteRange, names_option, refuse_idle_options


# Unknown options are let through because some boards' ids are negative numbers.
@click.command("connect", context_settings={"ignore_unknown_options": True})
@click.argument("board")
@click.option("--serial-port", metavar="PORT", help="A USB dongle's, such as COM3 or /dev/ttyUSB0.")
@click.option("--mac-address", metavar="ADDRESS", help="Chooses among Bluetooth boards.")
@click.option("--serial-number", metavar="TEXT", help="Chooses among boards of one kind.")
@click.option("--ip-address", metavar="ADDRESS", help="A Wi-Fi board's.")
@click.option("--ip-port", type=click.IntRange(1, 65535), metavar="PORT", help="For a Wi-Fi board.")
@click.option("--other-info", metavar="TEXT", help="As BrainFlow's manual gives it for the board.")
@click.option("--file", metavar="FILE", help="For playback: a file that BrainFlow recorded.")
@click.option("--master-board", metavar="BOARD", help="For playback: the board that recorded it.")
@click.option("--loop", is_flag=True, help="For playback: start again at the end.")
@names_option(
    "--channel-names",
    metavar="A,B,...",
    help="Where each electrode sits, in order; blank for unused ones. Default: the board's.",
)
@click.option("--name", help="The LSL stream's name. Default: the board's.")
@click.option(
    "--seconds", type=FiniteRange(0, min_open=True), metavar="S", help="End the stream after this."
)
@click.option("--verbose", is_flag=True, help="Show BrainFlow's own log.")
def command(
    board: str,
    master_board: str | None,
    loop: bool,
    channel_names: tuple[str, ...],
    name: str | None,
    seconds: float | None,
    verbose: bool,
    **address: str | int | None,
) -> None:
    """Make an OpenBCI, Muse, Unicorn or other BrainFlow board an LSL headset.

    BOARD is a name such as cyton, cyton-daisy, ganglion-native, muse-2, unicorn or synthetic.
    """
    from bci_online.sources.boards.board import PLAYBACK, Board, show_brainflows_log
    from bci_online.sources.boards.bridge import bridge

    if verbose:
        show_brainflows_log()
    given = {field: value for field, value in address.items() if value is not None}
    source = Board(board, given, master_board, loop=loop)
    if source.name != PLAYBACK:
        refuse_idle_options(["file", "loop"], "except for playback")
    with suppress(KeyboardInterrupt):
        bridge(source, source.name if name is None else name, channel_names, seconds or math.inf)
