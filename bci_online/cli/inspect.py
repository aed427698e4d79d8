"""`bci-online inspect`: what a recording or a calibration holds."""

import json
import textwrap
from pathlib import Path
from typing import Any

import click

from bci_online.cli.reading import reading_options
from bci_online.errors import listing
from bci_online.recordings.reader import RecordingReader

_LINE_WIDTH = 100


@click.command("inspect", short_help="Show what a recording or a calibration holds.")
@click.argument("file", type=click.Path(path_type=Path, readable=False))
@reading_options
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def command(file: Path, reading: RecordingReader, as_json: bool) -> None:
    """Show the channels, rate, cues and amplitude of a recording, or a calibration's scores."""
    from bci_online.decoding.calibration import is_calibration, read_calibration
    from bci_online.recordings.summary import summarise

    if file.is_file() and is_calibration(file):
        from bci_online.cli.verdict import show_calibration

        show_calibration(read_calibration(file), as_json)
    else:
        summary = summarise(reading.read([file])[0])
        click.echo(json.dumps(summary, allow_nan=False) if as_json else _describe(summary))


def _describe_marker_sources(sources: list[dict[str, Any]]) -> str:
    """List the marker sources, or nothing if there is no choice between them."""
    if len(sources) < 2 and all(source["used"] for source in sources):
        return ""
    described = (
        f'"{source["name"]}" ({"used" if source["used"] else "not used"}: '
        f"{listing(map(_shortened, source['cues']))})"
        for source in sources
    )
    return f"{'; '.join(described)}. Choose one with --markers."


def _shortened(cue: str, max_length: int = 40) -> str:
    return cue if len(cue) <= max_length else f"{cue[: max_length - 3]}..."


def _describe(summary: dict[str, Any]) -> str:
    """The summary as a table of two columns, without its empty rows."""
    rms_uv, channels = summary["median_rms_uv"], summary["channels"]
    classes = [f"{cue}={name}" for cue, name in summary["events"].items()]
    rows = {
        "file": summary["file"],
        "rate": f"{summary['rate']:g} Hz",
        "length": f"{summary['duration_s']:.1f} s, {summary['samples']} samples",
        "breaks": summary["breaks"],
        "channels": f"{len(channels)}: {', '.join(channels)}",
        "ignored": ", ".join(summary["ignored"]),
        "amplitude": "not measurable" if rms_uv is None else f"{rms_uv:.3g} µV RMS at 8-30 Hz",
        "cues": ", ".join(f"{name} ({n})" for name, n in summary["cues"].items()) or "none",
        "markers": _describe_marker_sources(summary["marker_sources"]),
        "classes": ", ".join(classes),
        "rest": summary["rest"],
    }
    return "\n".join(
        textwrap.fill(
            str(text), _LINE_WIDTH, initial_indent=f"{title:11}", subsequent_indent=" " * 11
        )
        for title, text in rows.items()
        if text
    )
