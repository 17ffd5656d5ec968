"""Running batches on this machine's cores."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from queue import LifoQueue
from typing import Protocol

from opp_bench.errors import InputError
from opp_bench.execution.batch import Batch, Outcome
from opp_bench.execution.workers.supervisor import Supervisor
from opp_bench.plugins.shipping.shipment import Shipment

WORKERS_PER_CORE = 4
_PATIENCE_SECONDS = 0.5

Job = Callable[[], tuple[Batch, Shipment, Callable[[int, Outcome], None]]]
"""Makes a batch when its turn comes, with a function that takes each trial's index and outcome."""


class Pool(Protocol):
    """Workers that run batches, on this machine or on a cluster."""

    @property
    def size(self) -> int:
        """The number of trials that can run at once."""

    def start(self, jobs: Iterable[Job]) -> Callable[[], None]:
        """Queue the jobs behind any others, and return a function that waits until they end."""

    def close(self, gently: bool) -> None:
        """Stop the workers. With `gently`, they are first asked to end by themselves."""


_spares: ContextVar[list[Supervisor] | None] = ContextVar("spare_workers", default=None)


@contextmanager
def kept_workers(start_one: bool = False) -> Iterator[None]:
    """Let each pool in the block pass its workers on to the next, since starting one is slow.

    With `start_one`, a worker starts at once, and gets ready while this process plans the run.
    """
    if _spares.get() is not None:
        yield
        return
    token, gently = _spares.set(spares := [Supervisor(None)] if start_one else []), False
    try:
        for supervisor in spares:
            with suppress(InputError):  # the pool says so, if it turns out to need a worker
                supervisor.start()
        yield
        gently = True
    finally:
        _spares.reset(token)
        for supervisor in spares:
            supervisor.stop(gently)


def _next_supervisor(timeout: float | None) -> Supervisor:
    spares = _spares.get()
    while spares:
        if (supervisor := spares.pop(0)).take_over(timeout):
            return supervisor
        supervisor.stop(gently=True)
    return Supervisor(timeout)


class LocalPool:
    """Workers on this machine. Each thread of the pool drives one single-threaded process."""

    def __init__(self, jobs: int | None, timeout: float | None, trials: int) -> None:
        import joblib

        wanted = min(joblib.effective_n_jobs(jobs or -1), max(trials, 1))
        self.size: int = min(wanted, WORKERS_PER_CORE * joblib.cpu_count())
        if self.size < wanted:
            warnings.warn(
                f"Using {self.size} workers, not {jobs}: the limit is {WORKERS_PER_CORE} a core.",
                stacklevel=2,
            )
        self._supervisors = [_next_supervisor(timeout) for _ in range(self.size)]
        # The latest first, so that a process starts only when all others are busy.
        self._idle: LifoQueue[Supervisor] = LifoQueue()
        for supervisor in reversed(self._supervisors):
            self._idle.put(supervisor)
        self._threads = ThreadPoolExecutor(self.size)
        self._failures: list[BaseException] = []

    def start(self, jobs: Iterable[Job]) -> Callable[[], None]:
        try:
            futures = [self._threads.submit(self._run_one, job) for job in jobs]
        except RuntimeError as error:
            if "start new thread" not in str(error):
                raise
            raise InputError(
                f"This machine's limits leave no room for {self.size} workers. Use fewer --jobs."
            ) from None
        return partial(self._finish, futures)

    def _finish(self, futures: list[Future[None]]) -> None:
        # Windows would not deliver Ctrl-C during a wait without a time limit.
        while not self._failures and futures:
            futures = list(wait(futures, _PATIENCE_SECONDS, FIRST_EXCEPTION).not_done)
        if self._failures:
            raise self._failures[0]

    def _run_one(self, job: Job) -> None:
        if self._failures:
            return
        supervisor = self._idle.get()
        try:
            batch, shipment, receive = job()
            for index, outcome in enumerate(supervisor.run(batch, shipment)):
                receive(index, outcome)
        except BaseException as error:
            self._failures.append(error)
            supervisor.stop()  # it is in the middle of a batch
            raise
        finally:
            self._idle.put(supervisor)

    def close(self, gently: bool) -> None:
        self._threads.shutdown(wait=gently, cancel_futures=True)
        if gently and (spares := _spares.get()) is not None:
            spares[:0] = self._supervisors
            return
        for supervisor in self._supervisors:
            supervisor.stop(gently)
