"""Getting trials' outcomes: from the cache where possible, otherwise from the workers."""

import threading
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from itertools import groupby
from typing import Literal, Self

from opp_bench.data.datasets import Picture
from opp_bench.errors import InputError
from opp_bench.execution import snapshots
from opp_bench.execution.batch import OK, Batch, Outcome, Snapshot
from opp_bench.execution.cache import TrialCache
from opp_bench.execution.dependencies import Dependencies
from opp_bench.execution.shipper import Shipper
from opp_bench.execution.workers.pool import Job, LocalPool, Message, Pool
from opp_bench.experiment.plan import Case, Plan, most_trials
from opp_bench.plugins.code.reads import UNSTABLE
from opp_bench.plugins.shipping.shipment import Shipment
from opp_bench.plugins.sweep import Setting
from opp_bench.support.progress import Progress

Request = tuple[Case, Sequence[Setting]]
CacheUse = Literal["reuse", "replace", "bypass"]

SHOWN_IMAGES = 3
"""A report shows this many images, so a run with no more keeps all of its best results."""
_SLOW_SECONDS = 0.5
_BATCHES_PER_WORKER = 8


@dataclass(frozen=True)
class Execution:
    """The arguments of an `Executor` after its plan, checked before anything is planned."""

    jobs: int | None
    timeout: float | None
    scheduler: str | None
    quiet: bool
    cache: CacheUse

    def __post_init__(self) -> None:
        if self.jobs == 0 or (self.timeout is not None and not self.timeout > 0):
            raise InputError(
                "jobs and timeout must be above 0. Leave them out for all cores, no limit."
            )


class Executor:
    """Owns the cache and the workers for the length of a `with` block.

    Cached trials are reused; or else computed again, to `replace` them or to `bypass` the cache.
    """

    def __init__(
        self,
        plan: Plan,
        jobs: int | None = None,
        timeout: float | None = None,
        scheduler: str | None = None,
        quiet: bool = False,
        cache: CacheUse = "reuse",
    ) -> None:
        self._mode = cache
        self._plan, self.quiet, self._remote = plan, quiet, bool(scheduler)
        self._keep_above = 0 if len(plan.pictures) <= SHOWN_IMAGES else _SLOW_SECONDS
        self._read, self._reading = lru_cache(maxsize=2)(lambda p: p.read()), threading.Lock()
        self._cache, self._receiving = TrialCache(), threading.Lock()
        self._dependencies = Dependencies(self._cache)
        self.outcomes: dict[bytes, dict[bytes, Outcome]] = {}
        """By the key of the case, then of the setting."""
        self.computed = self.cached = 0
        self._jobs, self._timeout = jobs, timeout
        self._pool: Pool | None = None
        if scheduler:
            from opp_bench.execution.workers.cluster import ClusterPool

            self._pool = ClusterPool(scheduler, timeout)

    @property
    def pool(self) -> Pool:
        """Made when there is work, so that a repeated run does not wait for it."""
        if self._pool is None:
            trials = most_trials(self._plan.experiment, self._plan.sweeps, len(self._plan.pictures))
            self._pool = LocalPool(self._jobs, self._timeout, trials)
        return self._pool

    @property
    def workers(self) -> int:
        return self._pool.size if self._pool else 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if self._pool:
            self._pool.close(gently=failure is None)
        self._cache.close()
        snapshots.prune()

    @cached_property
    def _shipper(self) -> Shipper:
        methods = [sweep.method for sweep in self._plan.sweeps]
        return Shipper(methods, self._dependencies, self._remote)

    def missing(self, requests: Iterable[Request]) -> list[Request]:
        """Load what the cache has, and return the rest, each trial once."""
        wanted: dict[bytes, tuple[Case, dict[bytes, Setting]]] = {}
        for case, settings in requests:
            known = self.outcomes.setdefault(case.key, {})
            if self._mode == "reuse":
                found = self._dependencies.cached(case, [s for s in settings if s.key not in known])
                known |= found
                self.cached += len(found)
            pending = wanted.setdefault(case.key, (case, {}))[1]
            pending |= {s.key: s for s in settings if s.key not in known}
        return [(case, list(pending.values())) for case, pending in wanted.values() if pending]

    def complete(self, requests: Iterable[Request], quiet: bool = False) -> None:
        """Make sure that `outcomes` holds every requested trial."""
        pending = self.missing(requests)
        self.computed += sum(len(settings) for _, settings in pending)
        self._run(pending, "Trials", quiet, self._keep_above)

    def redo_for_snapshots(self, requests: Sequence[Request]) -> None:
        """Run these trials even if they are cached, and keep each method's best result."""
        self._run(requests, "Pictures", False, 0)

    def _run(self, requests: Sequence[Request], title: str, quiet: bool, keep_above: float) -> None:
        total = sum(len(settings) for _, settings in requests)
        with Progress(title, total, self.quiet or quiet) as progress:
            while requests:
                shipper = self._shipper
                again: dict[bytes, tuple[Case, list[Setting]]] = {}
                jobs: Iterator[Job] = (
                    (
                        partial(self._batch, *part, keep_above, shipper),
                        partial(self._receive, *part, progress, again),
                    )
                    for part in self._split(requests)
                )
                self.pool.run(jobs)
                requests = list(again.values())

    def _split(self, requests: Sequence[Request]) -> Iterator[Request]:
        """Whole cases while there are plenty; otherwise smaller parts, so that no worker idles."""
        size, total = self.pool.size, sum(len(settings) for _, settings in requests)
        share = max(total // (_BATCHES_PER_WORKER * size), 1)
        share = min(share, 16) if self._remote else share
        for index, (case, settings) in enumerate(requests):
            if len(settings) <= share and index < len(requests) - size and not self._remote:
                yield case, settings
                continue
            for _, group in groupby(settings, lambda setting: setting.method):
                same = list(group)
                for start in range(0, len(same), share):
                    yield case, same[start : start + share]

    def _samples(self, picture: Picture) -> object:
        # Whatever reading has to say was said when the run was planned.
        with self._reading, warnings.catch_warnings(action="ignore"):
            return self._read(picture)

    def _batch(
        self, case: Case, settings: Sequence[Setting], keep_above: float, shipper: Shipper
    ) -> tuple[Batch, Shipment]:
        batch = Batch(
            self._samples(case.picture),
            case.picture.checksum,
            case.sigma,
            case.seed,
            self._plan.degradation,
            self._plan.experiment.metrics,
            [(setting.method, setting.params) for setting in settings],
            keep_above,
        )
        return batch, shipper.shipment

    def _receive(
        self,
        case: Case,
        settings: Sequence[Setting],
        progress: Progress,
        again: dict[bytes, tuple[Case, list[Setting]]],
        message: Message,
    ) -> None:
        known = self.outcomes.setdefault(case.key, {})
        if isinstance(message, Snapshot):
            setting = settings[message.trial]
            if setting not in again.get(case.key, (case, []))[1]:
                trial = case.picture.checksum, case.sigma, case.seed, setting.method, setting.text
                path = snapshots.snapshot_path(*trial, known[setting.key].psnr or 0)
                snapshots.keep(path, message.png)
            return
        index, (outcome, seen, version) = message
        setting = settings[index]
        with self._receiving:
            if (recorded := self._shipper.accept(setting.method, seen, version)) is None:
                again.setdefault(case.key, (case, []))[1].append(setting)
                return
            self._dependencies.note_computed(setting.method, recorded)
            recorded = self._dependencies.placed(setting.method, recorded)
        if self._mode == "replace":
            self._cache.forget(case.key, setting.key)
        if self._mode != "bypass" and outcome.status == OK and UNSTABLE not in recorded.values():
            self._cache.store(case.key, setting.key, outcome, recorded)
        known[setting.key] = outcome
        progress.advance()
