"""`bci-online streams`"""

import json
import logging
from typing import TYPE_CHECKING, Any

import click

from bci_online.cli.options import FiniteRange
from bci_online.errors import listing

if TYPE_CHECKING:
    from bci_online.headset.visible_streams import VisibleStream

log = logging.getLogger(__name__)


@click.command("streams")
@click.option(
    "--wait",
    type=FiniteRange(0.1, 600),
    default=1.5,
    show_default=True,
    metavar="SECONDS",
    help="How long to search.",
)
@click.option("--json", "as_json", is_flag=True, help="A JSON list, with every channel name.")
def command(wait: float, as_json: bool) -> None:
    """List the LSL streams in sight."""
    from bci_online.headset.requirements import StreamRequirements
    from bci_online.headset.visible_streams import visible_streams

    streams = [_as_dict(visible) for visible in visible_streams(StreamRequirements(), wait)]
    if as_json:
        click.echo(json.dumps(streams, indent=2))
    elif streams:
        click.echo("\n\n".join(map(_in_words, streams)))
    else:
        log.info(
            "No LSL stream is in sight. Switch on LSL in the headset's software, and check that "
            "no firewall stands between the two machines."
        )


def _as_dict(visible: "VisibleStream") -> dict[str, Any]:
    stream, columns = visible.stream, visible.columns
    return {
        "name": stream.name,
        "type": stream.type,
        "source_id": stream.source_id,
        "host": stream.host,
        "rate": stream.rate,
        "channel_count": stream.channel_count,
        "channels": [column.label for column in columns],
        "units": [column.unit for column in columns],
        "misfit": visible.misfit,
    }


def _in_words(stream: dict[str, Any]) -> str:
    rate = f"{stream['rate']:g} Hz" if stream["rate"] else "irregular"
    labels = listing(filter(None, stream["channels"]), 20) if any(stream["channels"]) else "unnamed"
    units = ", ".join(dict.fromkeys(filter(None, stream["units"]))) or "not declared"
    return (
        f"{stream['name']}\n"
        f"  type      {stream['type']}, {rate}\n"
        f"  source    {stream['source_id'] or 'no id'}, on {stream['host']}\n"
        f"  channels  {stream['channel_count']}: {labels}\n"
        f"  units     {units}"
        + (f"\n  note      {stream['misfit']}" if stream["misfit"] and stream["rate"] else "")
    )
