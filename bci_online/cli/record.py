"""`bci-online record`"""

import time
from pathlib import Path
from typing import Any

import click

from bci_online.cli.cueing import cued_classes, marker_options, seconds_option
from bci_online.cli.options import (
    classes_option,
    cue_port_option,
    list_option,
    refuse_idle_options,
    split_names,
    stream_unit_option,
)
from bci_online.cli.pasting import pasteable
from bci_online.cues.protocol import DEFAULT_TRIALS, Timing
from bci_online.errors import InputError, listing
from bci_online.imagery import IDLE, REST

# These options shape our cues, and have no effect when another program gives the markers.
_ONLY_PLANNED = ("ready_s", "fixation_s", "cue_s", "break_s", "break_every", "idle_s", "seed")


@click.command("record")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="FILE.xdf",
    help="Default: recording-DATE-TIME.xdf.",
)
@click.option("--overwrite", is_flag=True, help="Replace the file if it exists.")
@click.option(
    "--stream",
    metavar="NAME",
    help="The headset's LSL name, source id or NAME@HOST. Default: the one EEG stream.",
)
@list_option(
    "--channel-names",
    metavar="A,B,...",
    help="A name for every column of the stream, in order; blank to leave one out.",
)
@stream_unit_option
@classes_option
@click.option(
    "--trials",
    type=click.IntRange(1, 1000),
    metavar="N",
    help=f"Trials of each class. Default: {DEFAULT_TRIALS}, or with --markers as many as come.",
)
@seconds_option("ready", "Before the first trial.")
@seconds_option("fixation", "The cross that opens a trial.")
@seconds_option("cue", "Notice of which class comes.")
@seconds_option("imagery", "Imagining the movement.", least=1.0)
@seconds_option("rest", "Relaxing; recorded as the rest class.", least=1.0)
@seconds_option("break", "Each break.")
@seconds_option("idle", "Plain rest after the last trial; 0 for none.")
@click.option(
    "--break-every",
    type=click.IntRange(min=0),
    metavar="N",
    default=Timing.break_every,
    show_default=True,
    help="Trials between breaks; 0 for none.",
)
@click.option("--seed", type=int, help="Fixes the order of the classes.")
@marker_options
@cue_port_option
def command(
    out: Path | None,
    overwrite: bool,
    stream: str | None,
    channel_names: str | None,
    unit: str | None,
    classes: tuple[str, ...],
    trials: int | None,
    seed: int | None,
    markers: str | None,
    events: str | None,
    rest: str | None,
    cue_port: int,
    **timing: Any,
) -> None:
    """Cue a person through trials, and save their EEG for `calibrate`.

    Cues appear here, and in the Cues view of `bci-online console`.
    """
    from bci_online.eeg.units import given_scale
    from bci_online.headset.requirements import StreamRequirements
    from bci_online.live.record import RecordSetup, record

    if markers is None:
        refuse_idle_options(["events", "rest"], "without --markers")
    else:
        refuse_idle_options(_ONLY_PLANNED, "with --markers")
    path = out or Path(time.strftime("recording-%Y%m%d-%H%M%S.xdf"))
    if path.suffix.lower() != ".xdf":
        raise InputError(f"recordings are XDF files. End the name {path} with .xdf.")
    classes, marker_classes = cued_classes(classes, events, rest)
    names = None if channel_names is None else split_names(channel_names)
    setup = RecordSetup(
        path=path,
        overwrite=overwrite,
        requirements=StreamRequirements(stream, names, given_scale(unit)),
        classes=classes,
        trials_per_class=trials,
        timing=Timing(**timing),
        seed=seed,
        marker_stream=markers,
        marker_classes=marker_classes,
        cue_port=cue_port,
    )
    outcome = record(setup)
    if outcome.finished:
        counts = listing((f"{outcome.finished[name]} {name}" for name in (*classes, REST)), 99)
        idle = ", and plain rest," if outcome.finished[IDLE] and IDLE not in classes else ""
        click.echo(f"Saved {counts} trials{idle} to {path}.")
        click.echo(f"Next: bci-online calibrate {pasteable(click.format_filename(path))}")
    elif not outcome.trouble:
        click.echo(f"No trial was finished. {path} holds the EEG so far.")
    if outcome.trouble:
        kept = "Finished trials are kept: record" if outcome.finished else "Record"
        raise InputError(f"{outcome.trouble}. {kept} the remaining trials to another file.")
