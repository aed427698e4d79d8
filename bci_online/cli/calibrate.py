"""`bci-online calibrate`."""

import gc
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bci_online.cli.options import refuse_idle_options, trust_option
from bci_online.cli.progress import progress_bar
from bci_online.cli.reading import reading_options
from bci_online.cli.settings import settings_options
from bci_online.errors import InputError
from bci_online.files import check_target
from bci_online.recordings.reader import RecordingReader

if TYPE_CHECKING:
    from bci_online.calibration.procedure import CalibrationResult

logger = logging.getLogger(__name__)

_NEED_CUES = (
    *("method", "events", "rest", "trial", "parameters", "false_rate", "folds"),
    *("idle", "unlabelled", "cues", "markers"),
)


@click.command("calibrate")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option(
    "--method",
    metavar="NAME",
    help="A classifier, MODULE:FUNCTION or FILE.onnx.  [default: ensemble]",
)
@trust_option
@click.option("--generic", is_flag=True, help="Left and right from other people, without cues.")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="MODEL.npz",
    help="Where to save it.  [default: calibrations/FILE.npz]",
)
@click.option("--overwrite", "--force", is_flag=True, help="Replace an existing calibration.")
@click.option("--no-report", is_flag=True, help="Skip the HTML report beside the model.")
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
@settings_options
@reading_options
def command(
    files: tuple[str, ...],
    method: str | None,
    trust: tuple[str, ...],
    generic: bool,
    out: Path | None,
    overwrite: bool,
    no_report: bool,
    as_json: bool,
    config: str | None,
    idle: tuple[str, ...],
    unlabelled: tuple[str, ...],
    overrides: dict[str, Any],
    reading: RecordingReader,
) -> None:
    """Learn a person's decoder from recorded trials, and say how well it will work."""
    from bci_online.calibration.settings_file import make_settings
    from bci_online.decoding.trust import check_trusted

    if generic:
        refuse_idle_options(_NEED_CUES, "with --generic, which uses no cues")
    settings = make_settings(config, overrides | {"method": method})
    if method is None:
        check_trusted(settings.method, trust, config)
    out = out or Path("calibrations", f"{Path(files[0]).stem}.npz")
    if out.resolve() in {Path(name).resolve() for name in (*files, *idle, *unlabelled)}:
        raise InputError(f"--out {out} is one of the recordings. Choose another name.")
    if out.suffix.lower() == ".html":
        raise InputError(f"--out {out} is the report's name. End it in .npz.")
    check_target(out, overwrite=overwrite)
    keep = (*settings.channels, *settings.eog)
    recordings = reading.read(files, keep)
    at_rest, uncued = (reading.read(paths, keep, with_cues=False) for paths in (idle, unlabelled))

    from bci_online.calibration.generic import calibrate_generic
    from bci_online.calibration.procedure import calibrate_dataset
    from bci_online.calibration.trials.dataset import build_dataset
    from bci_online.cli.verdict import show_calibration
    from bci_online.decoding.calibration import Calibration
    from bci_online.decoding.settings import is_user_classifier

    if generic:
        outcome, calibration = None, calibrate_generic(recordings, settings)
    else:
        dataset = build_dataset(recordings, settings, idle=at_rest, unlabelled=uncued)
        with progress_bar() as progress:
            # An estimator that cannot be saved should fail before its folds, and not after them.
            on_fit = Calibration.check_savable if is_user_classifier(settings.method) else None
            outcome = calibrate_dataset(dataset, progress, on_fit=on_fit)
        calibration = outcome.calibration
    calibration.save(out)
    show_calibration(calibration, as_json)
    logger.info("Saved %s", out)
    report = out.with_suffix(".html")
    if outcome and not no_report:
        _report(outcome, report, overwrite)
    elif report.is_file():
        logger.warning("%s is left as it was, and does not describe this calibration.", report)
    gc.freeze()  # or Python would spend a quarter of a second collecting the libraries on exit


def _report(outcome: "CalibrationResult", path: Path, overwrite: bool) -> None:
    try:
        from bci_online.calibration.report.page import is_report, write_report

        check_target(path, overwrite=overwrite or is_report(path))
        write_report(outcome, path)
    except Exception as error:  # whatever the plotting libraries raise, the model is good
        logger.warning("the calibration is saved, but its report is not: %s", error)
    else:
        logger.info("Saved the report %s", path)
