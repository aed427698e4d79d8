"""`bci-online control`"""

import time
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import click

from bci_online.cli.options import (
    FiniteRange,
    key_options,
    names_option,
    refuse_idle_options,
    sure_option,
)
from bci_online.errors import InputError
from bci_online.messages import CONTROL_ENDPOINT, DEFAULT_ENDPOINT, Decision, Player
from bci_online.requests import REQUESTS

if TYPE_CHECKING:
    from bci_online.transport.subscriber import Subscriber

_TRIAL_S = 4.0
_DECISION_GRACE_S = 3.0  # for a stream that is late, or that stalls near the trial's end
_POLL_S = 0.01
_LONGEST_LEARNING_S = 600.0
# For each request that takes a VALUE: what that is, and an example.
_VALUE_HELP = {
    "threshold": ("the new threshold", "0.8"),
    "marker": ("its text", '"hand closed"'),
    "player": ("the player's name", "ada"),
}
_REQUESTS_BY_OPTION = {
    "classes": ("trial", "player"),
    "sure": ("trial",),
    "cue": ("trial",),
    "attempt": ("trial",),
    "trial_id": ("trial",),
    "learn": ("trial",),
    "wait": ("trial", "learn"),
    "player": ("trial", "discard", "learn"),
    "lock": ("halt", "release"),
    "renew": ("arm",),
    "seconds": ("arm", "trial"),
}


@click.command("control")
@click.argument("request", type=click.Choice(list(REQUESTS)))
@click.argument("value", required=False)
@click.option(
    "--seconds",
    type=FiniteRange(0, min_open=True),
    metavar="S",
    help=f"The length of a lease (default: until disarmed) or of a trial (default: {_TRIAL_S:g}).",
)
@click.option("--renew", is_flag=True, help="Only prolong a lease: refused unless it is armed.")
@click.option("--lock", metavar="TEXT", help="A halt that only a release with this text takes off.")
@names_option(
    "--classes", help="Those that a trial chooses between (default: all), or a new player's."
)
@sure_option
@click.option("--cue", metavar="CLASS", help="What the person is asked for in the trial.")
@click.option("--attempt", metavar="CLASS", help="Let a device move for this class in the trial.")
@click.option("--id", "trial_id", metavar="TEXT", help="A name for the trial's decision.")
@click.option("--learn", is_flag=True, help="Keep the trial under its --cue, to learn from.")
@click.option("--player", metavar="NAME", help="Refuse if another player has been chosen.")
@click.option("--wait", is_flag=True, help="Print the decision, or what was learned, as JSON.")
@click.option(
    "--listen",
    default=DEFAULT_ENDPOINT,
    show_default=True,
    metavar="ENDPOINT",
    help="Where the service publishes, for --wait.",
)
@click.option(
    "--connect",
    default=CONTROL_ENDPOINT,
    show_default=True,
    metavar="ENDPOINT",
    help="Where the service takes requests.",
)
@click.option(
    "--timeout",
    type=FiniteRange(0, min_open=True),
    default=2.0,
    show_default=True,
    metavar="S",
    help="Exit with status 1 if the service is silent for this long.",
)
@key_options
def command(
    request: str,
    value: str | None,
    seconds: float | None,
    renew: bool,
    lock: str | None,
    classes: tuple[str, ...],
    sure: float | None,
    cue: str | None,
    attempt: str | None,
    trial_id: str | None,
    learn: bool,
    player: str | None,
    wait: bool,
    listen: str,
    connect: str,
    timeout: float,
    key: Path | None,
    server_key: Path | None,
) -> None:
    """Send one request to `serve`, or to a service that runs with --control.

    A halt disarms it, and holds until a release. VALUE is the threshold, the marker's text, or
    the player's name.
    """
    from bci_online.transport.controller import Controller
    from bci_online.transport.subscriber import Subscriber

    _check_usage(request, value, wait)
    trial_s = seconds or _TRIAL_S
    trial_arguments = trial_s, classes or None, trial_id, sure, cue, attempt
    with ExitStack() as stack:
        controller = stack.enter_context(
            Controller(connect, timeout=timeout, key=key, server_key=server_key, player=player)
        )
        subscriber = None
        if wait:
            topic = "decision" if request == "trial" else "player"
            subscriber = stack.enter_context(
                Subscriber(listen, topic, max_age_s=None, key=key, server_key=server_key)
            )
            _wait_for_status(subscriber, listen, timeout)
        if request == "arm":
            controller.arm(seconds, renew=renew)
            unstated = "renewed for as long as before" if renew else "armed until disarmed"
            click.echo(f"armed for {seconds:g} s" if seconds else unstated)
        elif request == "disarm":
            controller.disarm()
            click.echo("disarmed")
        elif request == "halt":
            controller.halt(lock)
            click.echo(f"halted until a release{' with this lock' if lock else ''}")
        elif request == "release":
            controller.release(lock)
            click.echo("released; that does not arm it")
        elif request == "marker":
            controller.marker(value or "")
            click.echo("marked")
        elif request == "threshold":
            controller.set_threshold(threshold := click.FLOAT(value))
            click.echo(f"the threshold is {threshold:g}")
        elif request == "players":
            for name in controller.players():
                click.echo(name)
        elif request == "player":
            controller.choose_player(value or "", classes or None)
            click.echo(f"{value} is playing")
        elif request == "discard":
            controller.discard()
            click.echo("the last trial was taken back")
        elif request == "learn":
            controller.learn()
            click.echo(
                _wait_for_verdict(subscriber, timeout).model_dump_json()
                if subscriber
                else "learning"
            )
        elif subscriber:
            decision = _wait_for_decision(
                subscriber, controller.start_trial(*trial_arguments, learn=learn), trial_s
            )
            click.echo(decision.model_dump_json())
        else:
            click.echo(f"trial {controller.start_trial(*trial_arguments, learn=learn)} has begun")


def _check_usage(request: str, value: str | None, wait: bool) -> None:
    """Refuse a missing or needless VALUE, and options that this request would ignore."""
    if request in _VALUE_HELP and value is None:
        what, example = _VALUE_HELP[request]
        raise InputError(f"give {what}, as in `bci-online control {request} {example}`.")
    if request not in _VALUE_HELP and value is not None:
        is_timed = request in _REQUESTS_BY_OPTION["seconds"]
        remedy = f"Write --seconds {value}" if is_timed else "Leave it out"
        raise InputError(f"{request} takes no value. {remedy}.")
    idle = [option for option, requests in _REQUESTS_BY_OPTION.items() if request not in requests]
    refuse_idle_options(idle, f"with {request}")
    if not wait:
        refuse_idle_options(["listen"], "without --wait")


def _wait_for_status(subscriber: "Subscriber", endpoint: str, timeout_s: float) -> None:
    deadline = time.monotonic() + timeout_s
    while subscriber.status is None:
        if time.monotonic() > deadline:
            raise TimeoutError(f"nothing is published on {endpoint}. Check --listen")
        time.sleep(_POLL_S)


def _wait_for_verdict(subscriber: "Subscriber", timeout_s: float) -> Player:
    """Wait for a player message that says `learning`, then return the first that does not."""
    deadline = time.monotonic() + _LONGEST_LEARNING_S
    learning_player = None
    while time.monotonic() < deadline:
        if isinstance(player := subscriber.receive(timeout_s), Player):
            if learning_player and (player.name, player.session) != learning_player:
                raise OSError(f"{player.name} was chosen before the verdict was in")
            if player.learning:
                learning_player = player.name, player.session
            elif learning_player:
                return player
        elif subscriber.player is None:
            break
    raise TimeoutError("the verdict never came. Check that the service is still running")


def _wait_for_decision(subscriber: "Subscriber", trial_id: str, seconds: float) -> Decision:
    deadline = time.monotonic() + seconds + _DECISION_GRACE_S
    while message := subscriber.receive(deadline - time.monotonic()):
        if isinstance(message, Decision) and message.id == trial_id:
            return message
    raise TimeoutError("the trial's decision never came. Check that the service is still running")
