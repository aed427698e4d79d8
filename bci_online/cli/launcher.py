"""What a double click on the bundled program does: ask who is being seen, and run their session."""

import io
import logging
import os
import queue
import secrets
import sys
import threading
import webbrowser
from _thread import interrupt_main
from contextlib import chdir, closing, redirect_stdout, suppress
from pathlib import Path

import click

from bci_online.cli import session
from bci_online.errors import InputError
from bci_online.web.launcher import Visit, build_launcher
from bci_online.web.server import listen, new_loop, serving_app

log = logging.getLogger(__name__)

_POLL_S = 0.1


def launch() -> int:
    """Until Ctrl-C, or until the page's button quits. Gives the exit code."""
    # Not beside the program, which may be read-only and is replaced by the next version. Nor in
    # Documents, which is often copied to a cloud.
    home = Path.home() / "bci-online"
    people = home / "calibrations"
    token, visits = secrets.token_urlsafe(24), queue.SimpleQueue[Visit]()
    app = build_launcher(people, token, visits.put, interrupt_main)
    with (
        suppress(KeyboardInterrupt),
        listen(0) as listener,
        closing(new_loop()) as loop,
        serving_app(app, (), listener, loop) as serving,
    ):
        address = f"{serving.address}?token={token}"
        click.echo(address)
        log.info("open that address if no browser shows it. The files are kept in %s.", people)
        log.info("keep this window open. Ctrl-C, or closing it, ends the program.")
        _open_in_browser(address)
        while visits.empty() or not _run_session(visits.get(), home):
            serving.wait(_POLL_S)
    return 0


def _open_in_browser(address: str) -> None:
    """Even with no terminal, since a file manager on Linux gives none."""
    if sys.platform in ("win32", "darwin") or {"DISPLAY", "WAYLAND_DISPLAY"} & {*os.environ}:
        # Some browsers return only when they are closed.
        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()


def _run_session(visit: Visit, home: Path) -> bool:
    """To its end, in this process, so that it cannot outlive the window. False if refused."""
    words = ["--no-browser", *([f"--serial={visit.serial}"] if visit.serial else [])]
    try:
        home.mkdir(exist_ok=True)
        with chdir(home), redirect_stdout(_AddressReader(visit)):
            session.command.main([*words, "--", visit.name], "session", standalone_mode=False)
    except (InputError, OSError) as error:
        if visit.address.done():
            raise
        cause = error.cause if isinstance(error, InputError) else f"{error}."
        # On the command line the person's code is the argument NAME.
        visit.address.set_exception(InputError(cause.replace("NAME ", "the code ", 1)))
        return False
    return True


class _AddressReader(io.StringIO):
    """`session` prints its address, and nothing else, once it has started."""

    def __init__(self, visit: Visit) -> None:
        super().__init__()
        self._visit, self._terminal = visit, sys.stdout

    def flush(self) -> None:
        address, is_whole, _ = self.getvalue().partition("\n")
        if is_whole and not self._visit.address.done():
            click.echo(address, self._terminal)
            self._visit.address.set_result(address)
