"""The report of a person's visits, made in a separate process.

Drawing it takes seconds, and the device halts if the web server's loop is held up for three.
"""

import asyncio
import os
from collections.abc import Iterator
from contextlib import suppress

from bci_online.errors import InputError
from bci_online.session.setup import Setup
from bci_online.session.updates import ProcessEnded, Reply, SendUpdate, Update
from bci_online.session.worker import Worker

_PATIENCE_S = 300.0
_EXIT_S = 0.1  # the process has no file to finish
_NICENESS = 10  # so that the live process always comes first


async def make_report(setup: Setup) -> str:
    """The report as a page of HTML. Raises InputError if it cannot be made."""
    loop = asyncio.get_running_loop()
    made: asyncio.Future[Reply] = loop.create_future()

    def on_update(update: Update) -> None:
        if isinstance(update, Reply | ProcessEnded) and not made.done():
            made.set_result(
                update if isinstance(update, Reply) else Reply(None, "its process ended.")
            )

    worker = await asyncio.to_thread(Worker, __name__, loop, on_update, setup)
    try:
        reply = await asyncio.wait_for(made, _PATIENCE_S)
    except TimeoutError:
        raise InputError(f"it took more than {_PATIENCE_S:g} s.") from None
    finally:
        await asyncio.to_thread(worker.close, _EXIT_S)
    if reply.text is None:
        raise InputError(reply.refusal or "")
    return reply.text


def serve(incoming: Iterator[object], send_update: SendUpdate, setup: Setup) -> None:
    """The entry point of the child process, which `Worker` calls."""
    with suppress(AttributeError):  # Windows has no such call
        os.nice(_NICENESS)
    try:
        if setup.visits_report is None:
            raise InputError("this session keeps no records.")
        send_update(Reply(None, text=setup.visits_report(setup.folder)))
    except InputError as error:
        send_update(Reply(None, error.cause))
    next(incoming, None)  # the pipe closes once the page has arrived
