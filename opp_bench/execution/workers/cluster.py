"""Running batches on dask.distributed. Images and plug-in code travel with each batch."""

import logging
import os
import platform
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any

from opp_bench.errors import InputError
from opp_bench.execution.batch import Batch, Outcome
from opp_bench.execution.workers.pool import Job
from opp_bench.execution.workers.supervisor import Supervisor
from opp_bench.plugins.shipping.shipment import Shipment
from opp_bench.support.sources import code_digest
from opp_bench.tracking.provenance import library_versions

WAIT_VARIABLE = "OPP_BENCH_WORKER_WAIT"
_CONNECT_SECONDS = 10
_POLL_SECONDS = 2
_MUST_MATCH = ("opp-bench", "numpy", "scipy", "numba", "scikit-image", "colour-science", "bm3d")
_slots: dict[tuple[str, int], Supervisor] = {}


def versions() -> dict[str, str]:
    """Return the versions that must be equal on the client and on every worker."""
    libraries = library_versions()
    python = ".".join(platform.python_version_tuple()[:2])
    found = {name: libraries.get(name, "none") for name in _MUST_MATCH}
    return {"Python": python, **found, "opp-bench code": code_digest()[:12]}


def _worker_wait() -> float:
    try:
        return float(os.environ.get(WAIT_VARIABLE) or 60)
    except ValueError:
        raise InputError(f"Set {WAIT_VARIABLE} to a number of seconds, or to inf.") from None


def _refuse_mismatch(expected: dict[str, str], found: dict[str, str], worker: str) -> None:
    differences = [f"{k} {found.get(k)}, not {v}" for k, v in expected.items() if found.get(k) != v]
    if differences:
        raise InputError(
            f"Version mismatch: {worker} has {'; '.join(differences)}. "
            "Install the same versions on the workers as here."
        )


def _run_batch(
    batch: Batch, shipment: Shipment, run: str, timeout: float | None, expected: dict[str, str]
) -> list[Outcome]:
    """Run a batch on a dask worker, in a child process so that a crash spares the dask worker."""
    key = run, threading.get_ident()
    if key not in _slots:
        _refuse_mismatch(expected, versions(), "a worker that joined later")
        _slots[key] = Supervisor(timeout)
    return list(_slots[key].run(batch, shipment))


def _held(shipment: Shipment) -> Shipment:
    return shipment


def _release(run: str) -> None:
    for key in [key for key in _slots if key[0] == run]:
        _slots.pop(key).stop(gently=True)


class ClusterPool:
    """The workers of a dask cluster. A trial is cached only when its whole batch has returned."""

    def __init__(self, address: str, timeout: float | None) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                '--scheduler needs dask. Run: pip install "dask[distributed]"'
            ) from None
        # They log tracebacks for a lost connection, which we explain.
        for name in ("distributed", "distributed.client", "tornado"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        # In two steps, to close one that fails: left to the collector, it can block the next.
        self._client = distributed.Client.__new__(distributed.Client)
        try:
            with warnings.catch_warnings(action="ignore"):  # we compare the versions that matter
                self._client.__init__(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            self.close(gently=False)
            raise InputError(
                f"Cannot reach a dask scheduler at {address} ({error}). "
                "Start `dask scheduler`, and pass the address that it prints."
            ) from None
        self.size = 1
        self._shipped: tuple[Shipment, Any] | None = None
        self._shared = uuid.uuid4().hex, timeout, versions()
        try:
            self._check_workers()
        except BaseException:
            self.close(gently=False)
            raise

    def _check_workers(self) -> None:
        _worker_wait()
        if not self._count_threads():
            warnings.warn("The scheduler has no workers yet; waiting for one.", stacklevel=2)
            while not self._count_threads():
                time.sleep(0.5)
        try:
            found = self._client.run(versions)
        except Exception as error:
            raise InputError(
                f"Version mismatch: a worker cannot load this opp-bench ({error}). "
                "Install the same version on the workers as here."
            ) from None
        for worker, its_versions in found.items():
            _refuse_mismatch(self._shared[2], its_versions, f"the worker {worker}")

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (Exception, CancelledError) as error:  # dask has many for a closed connection
            if self._client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise InputError(
                f"The scheduler was lost ({type(error).__name__}). Finished trials are kept; "
                "start it again and repeat the command."
            ) from None

    def _count_threads(self) -> int:
        """Return the cluster's number of threads, and update `size`, since a cluster may grow."""
        with self._connected():
            count = sum(self._client.nthreads().values())
        self.size = max(count, 1)
        return count

    def _await_worker(self) -> None:
        seconds = _worker_wait()
        warnings.warn(
            f"The cluster has lost all its workers. Waiting {seconds:g} s for another.",
            stacklevel=2,
        )
        deadline = time.monotonic() + seconds
        while not self._count_threads():
            if time.monotonic() > deadline:
                raise InputError(
                    "The cluster has no workers left. Finished trials are kept; start some and "
                    f"repeat the command. To wait longer, set {WAIT_VARIABLE} to the seconds."
                )
            time.sleep(0.5)

    def _sent(self, shipment: Shipment) -> Any:
        """Return a future of the shipment. dask sends it once to each worker, even a later one."""
        if self._shipped is None or self._shipped[0] is not shipment:
            with warnings.catch_warnings(action="ignore"):  # dask's advice on large tasks
                self._shipped = shipment, self._client.submit(_held, shipment, pure=False)
        return self._shipped[1]

    def start(self, jobs: Iterable[Job]) -> Callable[[], None]:
        return partial(self._run, jobs)

    def _run(self, jobs: Iterable[Job]) -> None:
        waiting = iter(jobs)
        running: dict[Any, tuple[Batch, Any]] = {}
        while True:
            # A short queue keeps few images in memory.
            for job in islice(waiting, max(3 * self.size - len(running), 0)):
                batch, shipment, receive = job()
                with self._connected():
                    task = _run_batch, batch, self._sent(shipment), *self._shared
                    running[self._client.submit(*task, pure=False)] = batch, receive
            if not running:
                return
            for future in self._finished(list(running)):
                batch, receive = running[future]
                with self._connected():
                    outcomes = self._outcomes(future, batch)
                if outcomes is not None:
                    del running[future]
                    for index, outcome in enumerate(outcomes):
                        receive(index, outcome)
            if running and not self._count_threads():
                self._await_worker()

    def _finished(self, futures: list[Any]) -> list[Any]:
        import distributed

        with self._connected(), self._client.as_current(), suppress(TimeoutError):
            distributed.wait(futures, _POLL_SECONDS, "FIRST_COMPLETED")
        # One whose worker died with its result is pending again.
        return [future for future in futures if future.status not in ("pending", "lost")]

    @staticmethod
    def _outcomes(future: Any, batch: Batch) -> list[Outcome] | None:
        """Return the outcomes of a finished batch, or None if they were lost on their way."""
        import distributed

        try:
            return list(future.result(_CONNECT_SECONDS))
        except TimeoutError:
            return None
        except distributed.KilledWorker:
            lost = Outcome(status="crashed: several dask workers died while running this batch")
            return [lost] * len(batch.trials)

    def close(self, gently: bool) -> None:
        # The scheduler may be gone, and the reason has been given.
        with suppress(Exception, CancelledError):
            if self._client.status == "running":
                self._client.run(_release, self._shared[0], on_error="ignore", callback_timeout=10)
        with suppress(Exception, CancelledError):
            self._client.close(timeout=5)
