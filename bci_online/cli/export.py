"""`bci-online export`"""

from pathlib import Path

import click

from bci_online.cli.options import PATH
from bci_online.errors import InputError


@click.command("export")
@click.argument("folder", type=PATH)
@click.option("--trials", type=PATH, metavar="OUT.csv", help="Write a row for each trial here.")
@click.option("--bids", type=PATH, metavar="OUT_FOLDER", help="Write the recordings here, as BIDS.")
@click.option("--overwrite", is_flag=True, help="Replace what is there.")
def command(folder: Path, trials: Path | None, bids: Path | None, overwrite: bool) -> None:
    """Export one person's session folder, or a folder of them, for a study's analysis."""
    from bci_online.export.people import find_people, recordings
    from bci_online.files import check_target
    from bci_online.session.folder import Entry

    if not (trials or bids):
        raise InputError("say what to write: --trials OUT.csv, or --bids OUT_FOLDER.")
    people = find_people(folder)
    if trials:
        if trials.suffix.lower() != ".csv":
            raise InputError(f"--trials writes CSV. End the name {trials} with .csv.")
        check_target(trials, overwrite=overwrite)
    if bids:
        check_target(bids / "README", overwrite=True)
        if bids.exists() and any(bids.iterdir()) and not overwrite:
            raise InputError(f"{bids} is not empty. Choose another folder, or pass --overwrite.")
    paths = [entry.path for person in people for entry in recordings(person)]

    def begin(entry: Entry) -> None:
        place = paths.index(entry.path) + 1 if entry.path in paths else len(paths)
        click.echo(f"{place}/{len(paths)} {click.format_filename(entry.path.name)}", err=True)

    if bids:
        from bci_online.export.bids import write_bids

        click.echo(f"Wrote {write_bids(people, bids, begin)} recordings to {bids}.")
    if trials:
        from bci_online.export.trials import write_trials

        click.echo(f"Wrote {write_trials(people, trials, begin)} trials to {trials}.")
