"""Where a study's work is done: in this process, on this machine's cores, or on a Dask cluster."""

import contextlib
import functools
import logging
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeAlias

from pfsm_cli.errors import InputError, PfsmError, describe

log = logging.getLogger(__name__)

# Calls a function with each tuple of arguments, and yields (index, result) in any order.
Mapper: TypeAlias = Callable[[Callable[..., Any], Sequence[tuple[Any, ...]]], Iterator[tuple[int, Any]]]

_RESTARTS = 3
_CONNECT_TIMEOUT = 10  # s
_WORKER_TIMEOUT = 600  # s; a cluster may start workers only once it has tasks, and through a queue
_POLL = 0.1  # s


def _in_process(function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
    return ((index, function(*task)) for index, task in enumerate(tasks))


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()

    def follow() -> None:
        assert parent
        parent.join()
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


class _Pool:
    def __init__(self, jobs: int) -> None:
        self._jobs = jobs
        self._pool = self._started()

    def _started(self) -> futures.ProcessPoolExecutor:
        return futures.ProcessPoolExecutor(self._jobs, multiprocessing.get_context("spawn"), _start_worker)

    def map(self, function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
        left = dict(enumerate(tasks))
        for _ in range(1 + _RESTARTS):
            try:
                pending = {self._pool.submit(function, *task): index for index, task in left.items()}
                for future in futures.as_completed(pending):
                    yield pending[future], future.result()
                    del left[pending[future]]
                return
            except BrokenProcessPool:
                self.close()
                self._pool = self._started()
        raise PfsmError("the worker processes keep dying; lower --jobs if memory is short. The study will resume.")

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


def _await_workers(client: Any, address: str) -> None:
    deadline = time.monotonic() + _WORKER_TIMEOUT
    if not client.nthreads():
        log.warning("the scheduler has no workers; waiting %g s for one, as from `dask worker`.", _WORKER_TIMEOUT)
    while not client.nthreads():
        if time.monotonic() > deadline:
            raise PfsmError(f"--scheduler {address}: it has no workers; start some. The study will resume.")
        time.sleep(_POLL)


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Mapper]:
    try:
        import distributed
    except ImportError as error:
        raise InputError("--scheduler needs Dask; install pfsm with its [dask] extra, on the workers too.") from error
    try:
        client = distributed.Client(address, timeout=_CONNECT_TIMEOUT, set_as_default=False)
    except Exception as error:
        raise InputError(f"--scheduler {address}: no answer ({describe(error)}); check the address.") from error

    def mapper(function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
        # Wrapped, so that Dask sends each task whole and does not look inside its arguments.
        pending = {client.submit(functools.partial(function, *task), pure=False): i for i, task in enumerate(tasks)}
        finished = distributed.as_completed(pending, loop=client.loop)
        for _ in pending:
            while not finished.has_ready():
                _await_workers(client, address)
                time.sleep(_POLL)
            future = next(finished)
            try:
                result = future.result()
            except Exception as error:
                raise PfsmError(
                    f"the cluster failed ({describe(error)}); do its workers have this pfsm? The study will resume."
                ) from error
            yield pending[future], result

    with client:
        yield mapper


@contextlib.contextmanager
def workers(jobs: int | None, scheduler: str | None) -> Iterator[Mapper]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else min(os.cpu_count() or 1, 61)
    if scheduler:
        with _cluster(scheduler) as mapper:
            yield mapper
    elif (jobs or cores) == 1:
        yield _in_process
    else:
        with contextlib.closing(_Pool(jobs or cores)) as pool:
            yield pool.map
