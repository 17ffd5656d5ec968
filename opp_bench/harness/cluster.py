"""Running batches on dask.distributed. Images and plug-in code travel with each batch."""

import logging
import platform
import threading
import uuid
import warnings
from collections.abc import Iterable
from itertools import islice
from typing import Any

from opp_bench.harness.batch import Batch, Outcome, Report
from opp_bench.harness.parcel import Shipment
from opp_bench.harness.pool import Job, Message
from opp_bench.harness.provenance import code_digest, library_versions
from opp_bench.harness.supervisor import Supervisor
from opp_bench.imaging.errors import InputError

_CONNECT_SECONDS = 10
_MUST_MATCH = ("opp-bench", "numpy", "scipy", "numba", "scikit-image", "colour-science", "bm3d")
_slots: dict[tuple[str, int], Supervisor] = {}


def versions() -> dict[str, str]:
    """What must be equal on the client and on every worker."""
    libraries = library_versions()
    python = ".".join(platform.python_version_tuple()[:2])
    found = {name: libraries.get(name, "none") for name in _MUST_MATCH}
    return {"Python": python, **found, "opp-bench code": code_digest()[:12]}


def _refuse_mismatch(expected: dict[str, str], found: dict[str, str], worker: str) -> None:
    differences = [f"{k} {found.get(k)}, not {v}" for k, v in expected.items() if found.get(k) != v]
    if differences:
        raise InputError(
            f"Version mismatch: {worker} has {'; '.join(differences)}. "
            "Install the same versions on the workers as here."
        )


def _run_batch(
    batch: Batch, shipment: Shipment, run: str, timeout: float | None, expected: dict[str, str]
) -> list[Message]:
    """On a dask worker. Trials run in a child process, so that they cannot take the worker down."""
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
    """A trial is cached when its batch returns, so batches here are small."""

    def __init__(self, address: str, timeout: float | None) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                '--scheduler needs dask. Run: pip install "dask[distributed]"'
            ) from None
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        try:
            with warnings.catch_warnings(action="ignore"):  # we compare the versions that matter
                self._client = distributed.Client(
                    address, timeout=_CONNECT_SECONDS, set_as_default=False
                )
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot reach a dask scheduler at {address} ({error}). "
                "Start `dask scheduler`, and pass the address that it prints."
            ) from None
        self._shipped: tuple[Shipment, Any] | None = None
        self._shared = uuid.uuid4().hex, timeout, versions()
        try:
            self._check_workers()
        except BaseException:
            self._client.close()
            raise

    def _check_workers(self) -> None:
        if not self._client.nthreads():
            warnings.warn("The scheduler has no workers yet; waiting for one.", stacklevel=2)
            self._client.wait_for_workers(1)
        try:
            found = self._client.run(versions)
        except Exception as error:
            raise InputError(
                f"Version mismatch: a worker cannot load this opp-bench ({error}). "
                "Install the same version on the workers as here."
            ) from None
        for worker, its_versions in found.items():
            _refuse_mismatch(self._shared[2], its_versions, f"the worker {worker}")

    @property
    def size(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    def _sent(self, shipment: Shipment) -> Any:
        """As a task's result, which travels once to each worker and survives their loss."""
        if self._shipped is None or self._shipped[0] is not shipment:
            with warnings.catch_warnings(action="ignore"):  # dask's advice on large tasks
                self._shipped = shipment, self._client.submit(_held, shipment, pure=False)
        return self._shipped[1]

    def run(self, jobs: Iterable[Job]) -> None:
        import distributed

        waiting = iter(jobs)
        running: dict[Any, tuple[Batch, Any]] = {}
        while True:
            # A short queue keeps few images in memory, and follows a cluster that grows.
            for make, receive in islice(waiting, max(3 * self.size - len(running), 0)):
                batch, shipment = make()
                sent = self._sent(shipment)
                future = self._client.submit(_run_batch, batch, sent, *self._shared, pure=False)
                running[future] = batch, receive
            if not running:
                return
            try:
                with self._client.as_current():
                    finished = distributed.wait(list(running), return_when="FIRST_COMPLETED").done
                for future in finished:
                    batch, receive = running.pop(future)
                    for message in self._messages(future, batch):
                        receive(message)
            except (OSError, distributed.CancelledError) as error:
                raise InputError(
                    f"The scheduler was lost ({type(error).__name__}). Finished trials are kept; "
                    "start it again and repeat the command."
                ) from None

    @staticmethod
    def _messages(future: Any, batch: Batch) -> list[Message]:
        import distributed

        try:
            return list(future.result())
        except distributed.KilledWorker:
            lost = Outcome(status="crashed: several dask workers died while running this batch")
            return [(index, Report(lost)) for index in range(len(batch.trials))]

    def close(self, gently: bool) -> None:
        if self._client.status == "running":
            self._client.run(_release, self._shared[0], on_error="ignore")
        self._client.close(timeout=5)
