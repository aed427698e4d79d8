"""`bci-online subscribe`"""

import itertools
import logging
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from bci_online.cli.options import FiniteRange, client_options
from bci_online.messages import TOPICS, Command, Decision, Message, Player, Prediction, Status

if TYPE_CHECKING:
    from bci_online.transport.subscriber import Subscriber

log = logging.getLogger(__name__)

_SECONDS = FiniteRange(min=0, min_open=True)
_CHECK_S = 0.25
_PATIENCE_S = 2.0  # of silence, before a warning
_STOP_CAUSES = {
    "start": "not armed yet",
    "program": "by a program",
    "lease": "a lease ran out",
    "device": "by a fault of the device",
    "operator": "by the operator",
    "page": "the operator's page was closed or silent",
    "session": "by the session",
}


@click.command("subscribe")
@client_options
@click.option(
    "--topic",
    "topics",
    type=click.Choice(list(TOPICS), case_sensitive=False),
    multiple=True,
    help="Show only this topic. Repeatable.",
)
@click.option("--json", "as_json", is_flag=True, help="One JSON object a line.")
@click.option("--count", type=click.IntRange(min=1), metavar="N", help="End after N messages.")
@click.option(
    "--timeout", type=_SECONDS, metavar="SECONDS", help="Exit 1 after this long with no message."
)
def command(
    connect: str,
    topics: tuple[str, ...],
    as_json: bool,
    count: int | None,
    timeout: float | None,
    key: Path | None,
    server_key: Path | None,
) -> None:
    """Show what a running service publishes."""
    from bci_online.transport.subscriber import Subscriber

    if not topics and not as_json:  # a program that reads the JSON may expect no decisions
        topics = tuple(TOPICS)
    subscriber = Subscriber(connect, topics, max_age_s=None, key=key, server_key=server_key)
    # Repeated statuses would crowd the screen, so only changes are shown, unless the output is JSON
    # or the messages are counted.
    every_status = as_json or count is not None
    with suppress(KeyboardInterrupt), subscriber:
        shown_status = None
        for message in itertools.islice(_messages(subscriber, connect, timeout), count):
            if isinstance(message, Status) and not every_status:
                if shown_status == _summary(message):
                    continue
                shown_status = _summary(message)
            click.echo(message.model_dump_json() if as_json else _in_words(message))


def _messages(
    subscriber: "Subscriber", endpoint: str, timeout_s: float | None
) -> Iterator[Message]:
    """Each message, with a warning whenever the service falls silent or messages are lost."""
    last_message = time.monotonic()
    warned = False
    lost = 0
    while True:
        if message := subscriber.receive(_CHECK_S):
            yield message
            last_message = time.monotonic()
        waited_s = time.monotonic() - last_message
        if timeout_s is not None and waited_s > timeout_s:
            log.error("no message from %s in %g s.", endpoint, timeout_s)
            raise SystemExit(1)
        silent = waited_s > _PATIENCE_S and subscriber.status is None
        if silent and not warned:
            log.warning(
                "%s is silent. Is `bci-online run` running, and are the keys right?", endpoint
            )
        if (now_lost := subscriber.missed + subscriber.stale) > lost:
            log.warning("%d messages were lost.", now_lost - lost)
        warned, lost = silent, now_lost


def _in_words(message: Message) -> str:
    match message:
        case Status():
            text = _summary(message)
        case Player():
            trials = ", ".join(f"{count} {cue}" for cue, count in message.trials.items())
            text = f"{message.name}: {trials}; {'learning' if message.learning else message.advice}"
        case Command():
            text = click.style(f"{message.label}  ({message.confidence:.2f})", bold=True)
        case (
            Prediction(probabilities=dict(probabilities))
            | Decision(probabilities=dict(probabilities))
        ):
            width = max(map(len, probabilities))
            scores = "  ".join(
                f"{name} {probability:.2f}" for name, probability in probabilities.items()
            )
            text = f"{message.label:{width}}  | {scores}"
        case Decision(quality="unsure"):
            text = "unsure"
        case _:
            text = f"withheld, {message.quality}"
    if isinstance(message, Prediction) and message.doubt:
        text += f"  (not counted: {message.doubt})"
    if isinstance(message, Prediction) and message.effort:
        text += f"  (effort: {message.effort})"
    if isinstance(message, Prediction) and message.move:
        text += f"  (move: {message.move})"
    if isinstance(message, Decision) and message.moved is not None:
        spans = ", ".join(f"from {start:.1f} to {end:.1f} s" for start, end in message.moved)
        text += f"  (moved {spans})" if spans else "  (did not move)"
    if isinstance(message, Decision) and message.id:
        text += f"  (trial {message.id})"
    return f"{time.strftime('%H:%M:%S')}  {message.topic:10}  {text}"


def _summary(status: Status) -> str:
    arming = ", halted" if status.halted else "" if status.armed else ", disarmed"
    notes = []
    if status.stopped_by:  # a service of an earlier release gives none
        notes.append(_STOP_CAUSES.get(status.stopped_by, f"by {status.stopped_by}"))
    if status.locks:
        notes.append("1 lock" if status.locks == 1 else f"{status.locks} locks")
    why = f" ({'; '.join(notes)})" if notes else ""
    return f"{status.state}{arming}{why}: {status.detail}"
