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
from bci_online.messages import CONTROL_ENDPOINT, DEFAULT_ENDPOINT, Decision
from bci_online.requests import REQUESTS

if TYPE_CHECKING:
    from bci_online.transport.subscriber import Subscriber

_TRIAL_S = 4.0
_DECISION_GRACE_S = 3.0  # for a stream that is late, or that stalls near the trial's end
_POLL_S = 0.01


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
@names_option("--classes", help="The classes that a trial chooses between. Default: all.")
@sure_option
@click.option("--cue", metavar="CLASS", help="What the person is asked for in the trial.")
@click.option("--attempt", metavar="CLASS", help="Let a device move for this class in the trial.")
@click.option("--id", "trial_id", metavar="TEXT", help="A name for the trial's decision.")
@click.option("--wait", is_flag=True, help="Wait for the trial's decision, and print it as JSON.")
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
    wait: bool,
    listen: str,
    connect: str,
    timeout: float,
    key: Path | None,
    server_key: Path | None,
) -> None:
    """Send one request to a service that runs with --control.

    A halt disarms it, and holds until a release. VALUE is the threshold, or the marker's text.
    """
    from bci_online.transport.controller import Controller
    from bci_online.transport.subscriber import Subscriber

    _check_usage(request, value, wait)
    trial_s = seconds or _TRIAL_S
    trial = trial_s, classes or None, trial_id, sure, cue, attempt
    with ExitStack() as stack:
        controller = stack.enter_context(
            Controller(connect, timeout=timeout, key=key, server_key=server_key)
        )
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
        elif wait:
            subscriber = stack.enter_context(
                Subscriber(listen, "decision", max_age_s=None, key=key, server_key=server_key)
            )
            _wait_until_heard(subscriber, listen, timeout)
            decision = _decision(subscriber, controller.start_trial(*trial), trial_s)
            click.echo(decision.model_dump_json())
        else:
            click.echo(f"trial {controller.start_trial(*trial)} has begun")


def _check_usage(request: str, value: str | None, wait: bool) -> None:
    examples = {"threshold": ("the new threshold", "0.8"), "marker": ("its text", '"hand closed"')}
    if request in examples and value is None:
        what, example = examples[request]
        raise InputError(f"give {what}, as in `bci-online control {request} {example}`.")
    is_timed = request in ("arm", "trial")
    if request not in examples and value is not None:
        remedy = f"Write --seconds {value}" if is_timed else "Leave it out"
        raise InputError(f"{request} takes no value. {remedy}.")
    if request != "trial":
        for_trials = ["classes", "sure", "cue", "attempt", "trial_id", "wait"]
        refuse_idle_options(for_trials, f"with {request}")
    if request not in ("halt", "release"):
        refuse_idle_options(["lock"], f"with {request}")
    if request != "arm":
        refuse_idle_options(["renew"], f"with {request}")
    if not is_timed:
        refuse_idle_options(["seconds"], f"with {request}")
    if not wait:
        refuse_idle_options(["listen"], "without --wait")


def _wait_until_heard(subscriber: "Subscriber", endpoint: str, timeout_s: float) -> None:
    deadline = time.monotonic() + timeout_s
    while subscriber.status is None:
        if time.monotonic() > deadline:
            raise TimeoutError(f"nothing is published on {endpoint}. Check --listen")
        time.sleep(_POLL_S)


def _decision(subscriber: "Subscriber", trial_id: str, seconds: float) -> Decision:
    deadline = time.monotonic() + seconds + _DECISION_GRACE_S
    while message := subscriber.receive(deadline - time.monotonic()):
        if isinstance(message, Decision) and message.id == trial_id:
            return message
    raise TimeoutError("the trial's decision never came. Check that the service is still running")
