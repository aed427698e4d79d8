"""`bci-online population`."""

import logging
from pathlib import Path
from typing import Any

import click

from bci_online.cli.options import PATH
from bci_online.cli.progress import progress_bar
from bci_online.cli.reading import reading_options
from bci_online.cli.settings import flag_options
from bci_online.errors import InputError, listing
from bci_online.files import check_target
from bci_online.recordings.reader import RecordingReader

logger = logging.getLogger(__name__)


@click.command("population")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("--out", type=PATH, required=True, metavar="FILE.npz", help="Where to save it.")
@click.option("--overwrite", is_flag=True, help="Replace an existing population.")
@click.option(
    "--person",
    metavar="REGEX",
    help="The part of a path that names its person.  [default: the name up to its first number]",
)
@click.option("--name", help="What verdicts call it.  [default: the name of --out]")
@click.option("--credit", default="", help="Where the data came from, and its licence.")
@flag_options("events", "imagery", "trial", "band", "channels", "exclude")
@reading_options
def command(
    files: tuple[str, ...],
    out: Path,
    overwrite: bool,
    person: str | None,
    name: str | None,
    credit: str,
    config: str | None,
    overrides: dict[str, Any],
    reading: RecordingReader,
) -> None:
    """Make a population to start from, out of people's recordings or calibrations."""
    from bci_online.calibration.people import group_by_person
    from bci_online.calibration.population import building
    from bci_online.calibration.settings_file import make_settings
    from bci_online.decoding.calibration import is_calibration

    if out.resolve() in {Path(path).resolve() for path in files}:
        raise InputError(f"--out {out} is one of the files. Choose another name.")
    if reading.cues:
        raise InputError("--cues cannot be used here. Calibrate each person, and give the results.")
    check_target(out, overwrite=overwrite)
    settings = make_settings(config, overrides)
    people: list[building.Person] = []
    groups = group_by_person(files, person)
    with progress_bar() as progress:
        for who, paths in groups.items():
            progress(
                f"{who}: {listing(Path(path).name for path in paths)}", len(people) / len(groups)
            )
            if not any(map(is_calibration, paths)):
                recordings = reading.read(paths, settings.channels)
                people.append(building.from_recordings(who, recordings, settings))
            elif len(paths) == 1:
                people.append(building.from_calibration(who, paths[0], settings))
            else:
                raise InputError(
                    f"{listing(paths)} are all taken for {who}'s. Give one calibration for each "
                    "person, or only recordings; --person says whose a file is."
                )
    population = building.assemble(people, name or out.stem, credit)
    population.save(out)
    header = population.description
    print(f"People     {len(people)}: {listing(groups)}")
    print(f"Classes    {', '.join(header.classes)}")
    print(f"Channels   {len(header.channels)}: {listing(header.channels)}")
    logger.info("Saved %s. Use it with `calibrate --population`.", out)
