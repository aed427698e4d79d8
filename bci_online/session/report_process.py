"""The person's report over the weeks, made in a process of its own.

Drawing it takes seconds, and the device halts if the web server's loop is held up for three.
"""

import asyncio
import os
from collections.abc import Iterator
from contextlib import suppress

from bci_online.errors import InputError
from bci_online.session.orders import Ended, News, Reply, Tell
from bci_online.session.setup import Setup
from bci_online.session.worker import Worker

_PATIENCE_S = 300.0
_EXIT_S = 0.1  # it has nothing to finish
_NICENESS = 10  # so that the live process always comes first


async def make_report(setup: Setup) -> str:
    """A page of HTML. Raises InputError if there is none to be had."""
    loop = asyncio.get_running_loop()
    made: asyncio.Future[Reply] = loop.create_future()

    def hear(news: News) -> None:
        if isinstance(news, Reply | Ended) and not made.done():
            made.set_result(news if isinstance(news, Reply) else Reply(None, "its process ended."))

    worker = await asyncio.to_thread(Worker, __name__, loop, hear, setup)
    try:
        reply = await asyncio.wait_for(made, _PATIENCE_S)
    except TimeoutError:
        raise InputError(f"it took more than {_PATIENCE_S:g} s.") from None
    finally:
        await asyncio.to_thread(worker.close, _EXIT_S)
    if reply.said is None:
        raise InputError(reply.refusal or "")
    return reply.said


def serve(incoming: Iterator[object], tell: Tell, setup: Setup) -> None:
    with suppress(AttributeError):  # Windows has no such call
        os.nice(_NICENESS)
    try:
        if setup.visits_report is None:
            raise InputError("this session keeps no records.")
        tell(Reply(None, said=setup.visits_report(setup.folder)))
    except InputError as error:
        tell(Reply(None, error.cause))
    next(incoming, None)  # the pipe closes once the page has arrived
