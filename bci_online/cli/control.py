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

if TYPE_CHECKING:
    from bci_online.transport.subscriber import Subscriber

_TRIAL_S = 4.0
_DECISION_GRACE_S = 3.0  # for a stream that is late, or that stalls near the trial's end
_POLL_S = 0.01


@click.command("control")
@click.argument("request", type=click.Choice(["arm", "disarm", "threshold", "trial"]))
@click.argument("value", type=float, required=False)
@click.option(
    "--seconds",
    type=FiniteRange(0, min_open=True),
    metavar="S",
    help=f"The length of a lease (default: until disarmed) or of a trial (default: {_TRIAL_S:g}).",
)
@names_option("--classes", help="The classes that a trial chooses between. Default: all.")
@sure_option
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
    value: float | None,
    seconds: float | None,
    classes: tuple[str, ...],
    sure: float | None,
    trial_id: str | None,
    wait: bool,
    listen: str,
    connect: str,
    timeout: float,
    key: Path | None,
    server_key: Path | None,
) -> None:
    """Arm or disarm a running service, set its threshold, or start a paced trial.

    The service must run with --control. VALUE is the new threshold.
    """
    from bci_online.transport.controller import Controller
    from bci_online.transport.subscriber import Subscriber

    _check_usage(request, value, wait)
    with ExitStack() as stack:
        controller = stack.enter_context(
            Controller(connect, timeout=timeout, key=key, server_key=server_key)
        )
        if request == "arm":
            controller.arm(seconds)
            click.echo(f"armed for {seconds:g} s" if seconds else "armed until disarmed")
        elif request == "disarm":
            controller.disarm()
            click.echo("disarmed")
        elif value is not None:
            controller.set_threshold(value)
            click.echo(f"the threshold is {value:g}")
        elif wait:
            subscriber = stack.enter_context(
                Subscriber(listen, "decision", max_age_s=None, key=key, server_key=server_key)
            )
            _wait_until_heard(subscriber, listen, timeout)
            trial_id = controller.start_trial(seconds or _TRIAL_S, classes or None, trial_id, sure)
            click.echo(_decision(subscriber, trial_id, seconds or _TRIAL_S).model_dump_json())
        else:
            trial_id = controller.start_trial(seconds or _TRIAL_S, classes or None, trial_id, sure)
            click.echo(f"trial {trial_id} has begun")


def _check_usage(request: str, value: float | None, wait: bool) -> None:
    if request == "threshold" and value is None:
        raise InputError("give the new threshold, as in `bci-online control threshold 0.8`.")
    if request != "threshold" and value is not None:
        remedy = "Leave it out" if request == "disarm" else f"Write --seconds {value:g}"
        raise InputError(f"{request} takes no value. {remedy}.")
    if request != "trial":
        refuse_idle_options(["classes", "sure", "trial_id", "wait"], f"with {request}")
    if request in ("disarm", "threshold"):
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
