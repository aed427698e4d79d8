"""The options that `calibrate` and `evaluate` share; each is a key of the settings file."""

import functools
from collections.abc import Callable
from typing import Any

import click

from bci_online.cli.options import list_option, with_options

_FLAGS = {
    "events": ("CUE=CLASS,...", "Which cue is which class, such as T1=left,T2=right."),
    "rest": ("CUE|gaps", "The rest cue, or `gaps` for the time between trials."),
    "imagery": ("CLASS=MOVEMENT,...", "What each class imagines, such as gauche=left-hand."),
    "population": ("FILE|none", "Other people to start from.  [default: the built-in ones]"),
    "trial": ("START,STOP", "Seconds after the cue.  [default: 0.5 to its end, or to 4]"),
    "band": ("LOW,HIGH", "Pass band in Hz.  [default: 8,30]"),
    "window": ("SECONDS", "Length of a window.  [default: 2]"),
    "hop": ("SECONDS", "Time between predictions.  [default: 0.1]"),
    "evidence": ("SECONDS", "How long probabilities are averaged for.  [default: 0.15]"),
    "channels": ("A,B,...", "Use only these channels."),
    "exclude": ("A,B,...", "Leave these channels out."),
    "eog": ("A,B,...", "EOG channels to regress out of the EEG."),
    "input": ("covariances|windows|aligned", "What your own estimator or network is given."),
    "parameters": ("NAME=VALUE,...", "The method's parameters, such as size=6."),
    "shrinkage": ("SHARE", "Added to each covariance's diagonal.  [default: 0.002]"),
    "false-rate": ("N", "False commands allowed a minute of rest.  [default: 1]"),
    "rest-moves": ("SHARE", "Rest trials in which an attempt may move.  [default: 0.2]"),
    "folds": ("N", "The most folds to cross-validate with.  [default: 5]"),
}
_LISTS = ("events", "imagery", "channels", "exclude", "eog", "parameters")  # repeats add up


def flag_options(*flags: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Add these flags and `--config`, and pass the command `config` and `overrides`."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(command)
        def with_overrides(**values: Any) -> Any:
            overrides = {flag: values.pop(flag.replace("-", "_")) for flag in flags}
            return command(overrides=overrides, **values)

        return with_options(
            with_overrides,
            *map(_option, flags),
            click.option("--config", metavar="FILE.toml", help="Settings file; flags override it."),
        )

    return decorate


def _option(flag: str) -> Callable[..., Any]:
    metavar, text = _FLAGS[flag]
    return (list_option if flag in _LISTS else click.option)(
        f"--{flag}", metavar=metavar, help=text
    )


def settings_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add every flag, and pass the command `idle` and `unlabelled` as well."""
    return with_options(
        command,
        flag_options(*_FLAGS),
        click.option(
            "--idle",
            multiple=True,
            metavar="FILE",
            help="Plain rest without cues, to keep false commands rare. May be repeated.",
        ),
        click.option(
            "--unlabelled",
            multiple=True,
            metavar="FILE",
            help="A recording without cues, for ets-elm and ssdt-knn. May be repeated.",
        ),
    )
