"""`bci-online export`"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from bci_online.cli.options import PATH
from bci_online.cli.progress import progress_bar
from bci_online.errors import InputError

if TYPE_CHECKING:
    from bci_online.session.folder import FolderEntry


@click.command("export")
@click.argument("folder", type=PATH)
@click.option("--trials", type=PATH, metavar="OUT.csv", help="Write a row for each trial here.")
@click.option("--visits", type=PATH, metavar="OUT.csv", help="Write a row for each person and day.")
@click.option("--report", type=PATH, metavar="OUT.html", help="Write a page for a clinician here.")
@click.option("--show-arm", is_flag=True, help="Say in the report who is in the sham arm.")
@click.option("--bids", type=PATH, metavar="OUT_FOLDER", help="Write the recordings here, as BIDS.")
@click.option("--overwrite", is_flag=True, help="Replace what is there.")
def command(
    folder: Path,
    trials: Path | None,
    visits: Path | None,
    report: Path | None,
    show_arm: bool,
    bids: Path | None,
    overwrite: bool,
) -> None:
    """Export one person's session folder, or a folder of them, for a study's analysis."""
    from bci_online.export.reading import find_people, read_patients, recordings

    if not (trials or visits or report or bids):
        raise InputError(
            "say what to write: --trials OUT.csv, --visits OUT.csv, --report OUT.html, "
            "or --bids OUT_FOLDER."
        )
    if show_arm and not report:
        raise InputError("--show-arm is for --report. The tables and BIDS always give the arm.")
    people = find_people(folder)
    _check_file("--trials", trials, ".csv", overwrite)
    _check_file("--visits", visits, ".csv", overwrite)
    _check_file("--report", report, ".html", overwrite)
    if trials and visits and str(trials.resolve()).casefold() == str(visits.resolve()).casefold():
        raise InputError(f"--trials and --visits both name {trials}. Give each a file.")
    if bids:
        from bci_online.export.bids import check_bids, write_bids

        check_bids([person.name for person in people], bids, overwrite=overwrite)

    entries = [entry for person in people for entry in recordings(person)]
    with _progress("Reading", entries) as on_recording:
        patients = read_patients(people, on_recording)
    if trials:
        from bci_online.export.trials import write_trials

        click.echo(f"Wrote {write_trials(patients, trials, on_recording)} trials to {trials}.")
    if visits:
        from bci_online.export.visits import write_visits

        click.echo(f"Wrote {write_visits(patients, visits, on_recording)} visits to {visits}.")
    if report:
        from bci_online.export.report import write_report

        write_report(patients, report, on_recording, show_arm=show_arm)
        click.echo(f"Wrote the report to {report}.")
    if bids:
        with _progress("Writing BIDS for", entries) as on_recording:
            count = write_bids(patients, bids, on_recording)
        click.echo(f"Wrote {count} recordings to {bids}.")


def _check_file(flag: str, path: Path | None, ending: str, overwrite: bool) -> None:
    from bci_online.files import check_target

    if path:
        if path.suffix.lower() != ending:
            kind = ending[1:].upper()
            raise InputError(f"{flag} writes {kind}. End the name {path} with {ending}.")
        check_target(path, overwrite=overwrite)


@contextmanager
def _progress(
    doing: str, entries: Sequence["FolderEntry"]
) -> Iterator[Callable[["FolderEntry"], None]]:
    """A progress bar that moves once for each visit, since a study has thousands of recordings."""
    firsts: dict[tuple[Path, str], int] = {}
    for index, entry in enumerate(entries):
        firsts.setdefault((entry.path.parent, entry.day), index)
    with progress_bar() as show:

        def on_recording(entry: "FolderEntry") -> None:
            if (index := firsts.pop((entry.path.parent, entry.day), None)) is not None:
                name = click.format_filename(entry.path.parent.name)
                show(f"{doing} {name}, {entry.day}", index / len(entries))

        yield on_recording
