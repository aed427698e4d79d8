"""The `bci-online` command: finds the subcommand, and turns mistakes into short messages."""

import io
import logging
import os
import signal
import sys
from importlib import import_module

import click

from bci_online._version import __version__
from bci_online.errors import InputError
from bci_online.interrupts import unwind_on_console_close
from bci_online.live.memory import collect_less_often

_COMMANDS = [
    "demo",
    "session",
    "serve",
    "connect",
    "record",
    "calibrate",
    "run",
    "subscribe",
    "control",
    "console",
    "evaluate",
    "export",
    "population",
    "decode",
    "inspect",
    "streams",
    "replay",
    "simulate",
    "keys",
]
_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_NO_PIP = (
    "But this copy of bci-online is a folder with no pip, so nothing can be installed into it. "
    "Ask for a folder that was built with that extra, or use the Python package."
)


class _LazyGroup(click.Group):
    """Imports a subcommand's module only when it is needed, so that each starts quickly."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return _COMMANDS

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = import_module(f"bci_online.cli.{cmd_name}").command
        return command


class _LogFormat(logging.Formatter):
    """Prefixes "warning: " or "error: ", and leaves ordinary messages bare."""

    def format(self, record: logging.LogRecord) -> str:
        prefix = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        return prefix + super().format(record)


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="bci-online")
def group() -> None:
    """Turn imagined movement into commands, live."""


def _prepare_process() -> None:
    """Set up the threads, signals, text encoding and logging that every command relies on."""
    collect_less_often()
    # The matrices are small: more BLAS threads only add jitter. NumPy reads these on import.
    for variable in _BLAS_THREADS:
        os.environ[variable] = "1"
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    # A closed terminal must let go of any held key too, unless `nohup` has said otherwise.
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        signal.signal(signal.SIGHUP, signal.default_int_handler)
    unwind_on_console_close(lambda: signal.raise_signal(signal.SIGINT))
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Windows gives files and pipes its ANSI code page, in which JSON is not valid.
            encoding = None if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    handler = logging.StreamHandler()
    handler.setFormatter(_LogFormat())
    logger = logging.getLogger("bci_online")
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)


def main(*, is_bundled: bool = False) -> None:
    """Run the command line, and exit with its status.

    `is_bundled` is true in the stand-alone folder that needs no Python. There a double click gives
    no arguments, and opens the launcher.
    """
    _prepare_process()
    try:
        if is_bundled and not sys.argv[1:]:
            from bci_online.cli.launcher import launch

            sys.exit(launch())
        sys.exit(group.main(prog_name="bci-online", standalone_mode=False))
    except click.exceptions.NoArgsIsHelpError as error:
        message = error.format_message()
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "bci-online"
        message = f"error: {error.format_message()} See `{command} --help`."
    except InputError as error:
        message = f"error: {error}"
        if is_bundled and "pip install" in message:
            message += f"\n{_NO_PIP}"
    except OSError as error:  # such as a silent service, or a full disk under redirected output
        print(f"error: {str(error).rstrip('.')}.", file=sys.stderr, flush=True)
        os._exit(1)  # a normal exit would flush stdout, and fail again
    except (click.Abort, KeyboardInterrupt):
        sys.exit(130)
    print(message, file=sys.stderr)
    sys.exit(2)
