"""`bci-online replay`"""

from contextlib import suppress
from pathlib import Path

import click

from bci_online.cli.options import FiniteRange, names_option
from bci_online.cli.reading import reading_options
from bci_online.recordings.reader import RecordingReader


@click.command("replay")
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--name", help="The stream's name. Default: the file's, without its extension.")
@click.option("--loop", is_flag=True, help="Start again at the end, until stopped.")
@click.option(
    "--speed",
    type=FiniteRange(1, 1000),
    default=1.0,
    metavar="TIMES",
    help="Play this many times faster than real time.",
)
@click.option(
    "--wait",
    type=FiniteRange(min=0),
    default=10.0,
    show_default=True,
    metavar="SECONDS",
    help="How long to hold the first sample for a reader.",
)
@names_option("--keep", metavar="A,B,...", help="Channels to send besides the EEG, such as EOG.")
@reading_options
def command(
    file: Path,
    name: str | None,
    loop: bool,
    speed: float,
    wait: float,
    keep: tuple[str, ...],
    reading: RecordingReader,
) -> None:
    """Play a recording as an LSL headset, with its cues on a marker stream."""
    from bci_online.sources.replay import replay

    [recording] = reading.read([file], keep=keep)
    recording.pick(keep, "Check the names given to --keep.")
    with suppress(KeyboardInterrupt):
        replay(recording, file.stem if name is None else name, loop=loop, speed=speed, wait_s=wait)
