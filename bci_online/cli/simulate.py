"""`bci-online simulate`"""

import logging
import math
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bci_online.cli.options import FiniteRange, classes_option, layout_option, refuse_idle_options
from bci_online.cli.pasting import pasteable
from bci_online.cues.protocol import DEFAULT_TRIALS, check_classes, cue_stream_name
from bci_online.imagery import REST

if TYPE_CHECKING:
    from bci_online.sources.simulation.headset import SyntheticHeadset

log = logging.getLogger(__name__)


@click.command("simulate")
@layout_option
@classes_option
@click.option("--rate", type=float, metavar="HZ", help="Default: the layout's.")
@click.option(
    "--person", type=click.IntRange(min=0), default=0, metavar="N", help="Chooses the head."
)
@click.option(
    "--seed",
    type=click.IntRange(min=0),
    metavar="N",
    help="Chooses the session. Default: 0 for a file and 1 for a stream, so that the two differ.",
)
@click.option("--name", default="Synthetic", show_default=True, help="The LSL stream's name.")
@click.option(
    "--follow",
    metavar="NAME",
    help="Imagine what this LSL marker stream says. `record` is followed without it.",
)
@click.option("--keys", is_flag=True, help="Rest until a key says what to imagine.")
@click.option(
    "--seconds", type=FiniteRange(0, min_open=True), metavar="S", help="End the stream after this."
)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Write a session to this .xdf or .fif file instead of streaming.",
)
@click.option(
    "--trials",
    type=click.IntRange(min=1),
    metavar="N",
    default=DEFAULT_TRIALS,
    show_default=True,
    help="Trials of each class in the file.",
)
@click.option("--overwrite", is_flag=True, help="Replace the file if it exists.")
def command(
    seed: int | None,
    name: str,
    follow: str | None,
    keys: bool,
    seconds: float | None,
    out: Path | None,
    trials: int,
    overwrite: bool,
    **headset_options: Any,
) -> None:
    """Be a synthetic headset, as an LSL stream or a file."""
    from bci_online.sources.simulation.headset import SyntheticHeadset
    from bci_online.sources.simulation.save import check_destination, save_session
    from bci_online.sources.simulation.session import synthetic_recording

    check_classes(headset_options["classes"])
    if out is None:
        refuse_idle_options(["trials", "overwrite"], "without --out")
        seed = 1 if seed is None else seed
        with suppress(KeyboardInterrupt):
            headset = SyntheticHeadset(**headset_options, seed=seed)
            _stream(headset, name, seed, follow, keys, seconds or math.inf)
        return
    refuse_idle_options(["name", "follow", "keys", "seconds"], "with --out")
    check_destination(out, overwrite=overwrite)
    recording = synthetic_recording(**headset_options, trials_per_class=trials, seed=seed or 0)
    save_session(recording, out)
    click.echo(
        f"Saved {len(recording.samples) / recording.rate:.0f} s of synthetic EEG to {out}: "
        f"{len(recording.channels)} channels at {recording.rate:g} Hz, {trials} trials a class."
    )
    # FIF has no place to say which cues are classes.
    is_fif = out.suffix.lower() == ".fif"
    events = ",".join(f"{name}={name}" for name in recording.events)
    flags = f" --events {events} --rest {REST}" if is_fif else ""
    click.echo(f"Next: bci-online calibrate {pasteable(out)}{flags}")


def _stream(
    headset: "SyntheticHeadset",
    name: str,
    seed: int,
    follow: str | None,
    keys: bool,
    seconds: float,
) -> None:
    from bci_online.sources.simulation.follower import CueFollower
    from bci_online.sources.simulation.keyboard import KeyboardCues, reading_keys
    from bci_online.sources.simulation.live import LiveHeadset
    from bci_online.sources.simulation.session import endless_cues

    with (
        LiveHeadset(headset, name, endless_cues(headset.classes, seed)) as live,
        CueFollower(follow or cue_stream_name(name), headset.classes) as follower,
        ExitStack() as stack,
    ):
        channels, rate = len(headset.channels), headset.rate
        log.info('streaming synthetic EEG as "%s": %d channels at %g Hz.', name, channels, rate)
        keyboard = KeyboardCues(headset.classes)
        if keys:
            stack.enter_context(reading_keys(keyboard.press))
            log.info("press %s", keyboard.legend)
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            if live.step(keyboard.cue or follower.cue or (REST if follow or keys else None)):
                log.info("%s", "resting" if live.cue == REST else f"imagining {live.cue}")
