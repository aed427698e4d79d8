"""Sharing tasks among this machine's cores, or a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from joblib import Parallel, delayed, parallel_config
from threadpoolctl import threadpool_limits

from bci_online.errors import InputError
from bci_online.interrupts import deaf_to_ctrl_c

Outcome = TypeVar("Outcome")

_CONNECT_S = 5


@dataclass(frozen=True)
class Workers:
    jobs: int = 1
    cluster: str | None = None  # the address of a Dask scheduler

    def each(
        self, function: Callable[..., Outcome], tasks: Sequence[tuple[Any, ...]]
    ) -> Iterator[tuple[int, Outcome]]:
        """Yield each task's number and result as it finishes.

        With one job, a task is run only when the caller asks for the next result.
        """
        calls = (delayed(_numbered)(number, function, task) for number, task in enumerate(tasks))
        if self.cluster:
            with _on_cluster(self.cluster):
                yield from Parallel(-1, return_as="generator_unordered", batch_size=1)(calls)
        elif (jobs := min(self.jobs, len(tasks))) <= 1:
            yield from (_numbered(number, function, task) for number, task in enumerate(tasks))
        else:
            with deaf_to_ctrl_c():  # or on Ctrl-C each worker would print a traceback
                outcomes = Parallel(jobs, return_as="generator_unordered", batch_size=1)(calls)
            yield from outcomes


def _numbered(
    number: int, function: Callable[..., Outcome], task: tuple[Any, ...]
) -> tuple[int, Outcome]:
    with threadpool_limits(1):  # the matrices are small, and more threads only slow them
        return number, function(*task)


@contextmanager
def _on_cluster(address: str) -> Iterator[None]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--dask needs Dask. Install this package's extra `dask`, or `pip install distributed`."
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_S)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}). Give the address that "
            "`dask scheduler` printed."
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=2 * _CONNECT_S)
        except TimeoutError:
            raise InputError(f"the Dask cluster at {address} has no workers.") from None
        with parallel_config(backend="dask"):
            yield
