"""Getting the outcomes of trials: from the cache where possible, otherwise from the workers."""

import math
import threading
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import groupby
from typing import Any, Literal, Self

import numpy as np

from opp_bench.data.pictures import Picture
from opp_bench.errors import InputError
from opp_bench.execution import kept_results
from opp_bench.execution.batch import OK, RESCORED, Batch, Outcome, Trial
from opp_bench.execution.cache import KEY_BYTES, TrialCache
from opp_bench.execution.dependencies import Dependencies, Hit
from opp_bench.execution.outside.result_folders import result_for
from opp_bench.execution.shipper import Shipper
from opp_bench.execution.workers.pool import LocalPool, Pool
from opp_bench.experiment.plan import Case, Plan, most_trials
from opp_bench.imaging.arrays import Image
from opp_bench.plugins.shipping.shipment import Shipment
from opp_bench.plugins.sweep import Setting
from opp_bench.support.announcements import each_once
from opp_bench.support.declarations import key_of
from opp_bench.support.progress import Progress
from opp_bench.support.recent import Recent
from opp_bench.tracking.reads import UNSTABLE, Reads

Request = tuple[Case, Sequence[Setting]]
CacheUse = Literal["reuse", "replace", "bypass"]

_BATCHES_PER_WORKER = 8
_KEPT_SAMPLE_BYTES = 64 * 2**20
_NO_READS: dict[str, Reads] = {}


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

    Args:
        plan: The experiment, with its images and methods.
        jobs: The number of workers on this machine. By default, one for each core.
        timeout: The time limit of each trial, in seconds.
        scheduler: The address of a dask scheduler, whose workers are used in place of local ones.
        quiet: Show no progress.
        cache: Whether to `reuse` cached trials, to compute them again and `replace` them, or to
            `bypass` the cache, which is then neither read nor written.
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
        self.plan, self.quiet, self._remote = plan, quiet, bool(scheduler)
        self._trials = most_trials(plan.experiment, plan.sweeps, len(plan.pictures))
        largest = max((3 * math.prod(picture.shape) for picture in plan.pictures), default=0)
        worth = kept_results.seconds_worth_keeping(self._trials * largest)
        self._keep_above = math.inf if cache == "bypass" else worth
        self._unscored: dict[tuple[bytes, bytes], Hit] = {}
        """Cached trials that lack a score, by the keys of their case and setting."""
        self._read = Recent[list[Any]](_KEPT_SAMPLE_BYTES, lambda each: np.asarray(each[0]).nbytes)
        self._reading = threading.Lock()
        self._under_way: set[tuple[bytes, bytes]] = set()
        """The keys of the case and setting of each trial that `start` has queued."""
        self._cache, self._receiving = TrialCache(), threading.Lock()
        self._dependencies = Dependencies(self._cache)
        self.outcomes: dict[bytes, dict[bytes, Outcome]] = defaultdict(dict)
        """The outcomes so far, by the key of the case and then by that of the setting."""
        self.computed = self.cached = 0
        self.reads: dict[str, Reads] = {}
        """All that each method's trials have read, whether now or when they entered the cache."""
        self._is_traced = False
        self._shrink: Callable[[Image], Image | None] = lambda _: None
        """The function that reduces a restored image to what `outcomes` keeps of it."""
        self._jobs, self._timeout = jobs, timeout
        self._pool: Pool | None = None
        if scheduler:
            from opp_bench.execution.workers.cluster import ClusterPool

            self._pool = ClusterPool(scheduler, timeout)

    @property
    def pool(self) -> Pool:
        """The workers. They start when there is work, so a fully cached run does not wait."""
        if self._pool is None:
            self._pool = LocalPool(self._jobs, self._timeout, self._trials)
        return self._pool

    @property
    def workers(self) -> int:
        return self._pool.size if self._pool else 0

    def __enter__(self) -> Self:
        self._announcements = each_once(self.quiet)
        self._announcements.__enter__()
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        self._announcements.__exit__(None, None, None)
        if self._pool:
            self._pool.close(gently=failure is None)
        self._cache.close()
        kept_results.prune()

    @cached_property
    def _shipper(self) -> Shipper:
        return Shipper(self.plan.plug_ins, self._dependencies, self._remote)

    def _note_reads(self, method: str, seen: Reads) -> None:
        every = self.reads.setdefault(method, {})
        for read, value in seen.items():
            if every.setdefault(read, value) != value:
                every[read] = UNSTABLE

    def missing(self, requests: Iterable[Request]) -> list[Request]:
        """Load the cached trials into `outcomes`, and return the others, each of them once."""
        wanted: dict[bytes, tuple[Case, dict[bytes, Setting]]] = {}
        for case, settings in requests:
            known = self.outcomes[case.key]
            if self._mode == "reuse":
                found = self._dependencies.cached(case, [s for s in settings if s.key not in known])
                methods = {setting.key: setting.method for setting in settings}
                for method, identity in {
                    (methods[k], h.stored[KEY_BYTES:]) for k, h in found.items()
                }:
                    self._note_reads(method, self._cache.reads(identity) or {})
                for key, hit in found.items():
                    if not hit.is_scored(case):
                        self._unscored[case.key, key] = hit
                    else:
                        known[key] = hit.outcome
                        self.cached += 1
            pending = wanted.setdefault(case.key, (case, {}))[1]
            pending |= {s.key: s for s in settings if s.key not in known}
        return [(case, list(pending.values())) for case, pending in wanted.values() if pending]

    def complete(self, requests: Iterable[Request], quiet: bool = False) -> None:
        """Make sure that `outcomes` holds every requested trial."""
        self._run(self.missing(requests), "Trials", quiet)

    def start(self, requests: Iterable[Request]) -> Callable[[], None]:
        """Queue one round of a search, and return a function that waits for its trials.

        Rounds may overlap, but must be waited for in the order in which they were started.
        """
        fresh = [
            (case, [s for s in settings if (case.key, s.key) not in self._under_way])
            for case, settings in requests
        ]
        # Reading silences all warnings for a moment, and a cached trial may have one to give.
        with self._receiving, self._reading:
            missing = self.missing(fresh)
        keys = {(case.key, setting.key) for case, settings in missing for setting in settings}
        self._under_way |= keys
        wait = self._start(missing, lambda: None, recurs=True)

        def finish() -> None:
            wait()
            self._under_way -= keys

        return finish

    def trace(self, requests: Sequence[Request]) -> None:
        """Run these trials, cached or not, so that each entry of `outcomes` has its `trace`."""
        self._is_traced = True
        self._run(requests, "Traces")

    def restore(
        self, requests: Sequence[Request], shrink: Callable[[Image], Image] = np.asarray
    ) -> None:
        """Give each of these trials' entries in `outcomes` its `result`, passed through `shrink`.

        A result is read from its file if it was kept, and is otherwise solved again.
        """
        self._shrink, self._keep_above, rest = shrink, 0, []
        for case, settings in requests:
            hits, known = self._dependencies.cached(case, settings), self.outcomes[case.key]
            for setting in settings:
                hit = hits.get(setting.key)
                kept = hit and kept_results.recall(kept_results.path_of(case, setting, hit.stored))
                if hit and kept is not None and hit.is_scored(case):
                    known[setting.key] = hit.outcome._replace(result=shrink(kept))
                else:
                    rest.append((case, [setting]))
        self._run(rest, "Pictures")

    def _run(self, requests: Sequence[Request], title: str, quiet: bool = False) -> None:
        total = sum(len(settings) for _, settings in requests)
        with Progress(title, total, self.quiet or quiet) as progress:
            self._start(requests, progress.advance, recurs=False)()

    def _start(
        self, requests: Sequence[Request], advance: Callable[[], None], recurs: bool
    ) -> Callable[[], None]:
        """Queue the trials, and return a function that waits for them.

        That function also runs again those for which the workers lacked something.
        """
        if not requests:
            return lambda: None
        again: dict[bytes, tuple[Case, list[Setting]]] = {}
        job = partial(self._job, self._shipper, advance, again, recurs)
        wait = self.pool.start(partial(job, *part) for part in self._split(requests, recurs))

        def finish() -> None:
            wait()
            self._start(list(again.values()), advance, recurs)()

        return finish

    def _split(self, requests: Sequence[Request], is_followed: bool) -> Iterator[Request]:
        """Yield whole cases while there are plenty, and then parts, so that no worker idles.

        With `is_followed`, other trials are queued before these end, so larger batches do no harm.
        """
        size, total = self.pool.size, sum(len(settings) for _, settings in requests)
        is_followed &= not self._remote
        share = max(total // (size if is_followed else _BATCHES_PER_WORKER * size), 1)
        last = len(requests) if is_followed else len(requests) - size
        share = min(share, 16) if self._remote else share
        for index, (case, settings) in enumerate(requests):
            if len(settings) <= share and index < last and not self._remote:
                yield case, settings
                continue
            for _, group in groupby(settings, lambda setting: setting.method):
                same = list(group)
                for start in range(0, len(same), share):
                    yield case, same[start : start + share]

    def _samples(self, picture: Picture, recurs: bool) -> object:
        # Any warnings about the file were shown when the run was planned.
        def read_all() -> list[Any]:
            with warnings.catch_warnings(action="ignore"):
                return [read() for read in picture.readers]

        with self._reading:
            return self._read.get(picture, read_all, recurs)

    def _trial(self, case: Case, setting: Setting) -> Trial:
        further, kept = list(case.variant.score_keys), None
        if hit := self._unscored.get((case.key, setting.key)):
            kept = kept_results.recall(kept_results.path_of(case, setting, hit.stored))
            further = [name for name in further if kept is None or name not in hit.outcome.further]
        external = None
        if setting.file:
            with self._reading, warnings.catch_warnings(action="ignore"):
                external = result_for(case, setting.file)
        return Trial(setting.method, setting.params, tuple(further), kept, external)

    def _job(
        self,
        shipper: Shipper,
        advance: Callable[[], None],
        again: dict[bytes, tuple[Case, list[Setting]]],
        recurs: bool,
        case: Case,
        settings: Sequence[Setting],
    ) -> tuple[Batch, Shipment, Callable[[int, Outcome], None]]:
        batch = Batch(
            self._samples(case.picture, recurs),
            case.picture.checksum,
            case.sigma,
            case.seed,
            case.variant.degradation,
            self.plan.experiment.score_engine,
            case.variant.conventions,
            [self._trial(case, setting) for setting in settings],
            self._keep_above,
            self._is_traced,
            recurs,
            factor=case.factor,
        )
        shipment = shipper.shipment

        def receive(index: int, outcome: Outcome) -> None:
            setting = settings[index]
            with self._receiving:
                if (reads := self._accepted(setting, outcome, shipment.version)) is None:
                    again.setdefault(case.key, (case, []))[1].append(setting)
                    return
            image = None if outcome.result is None else self._shrink(outcome.result)
            stored = self._stored(case, setting, outcome, reads)
            self.outcomes[case.key][setting.key] = stored._replace(result=image, reads=_NO_READS)
            advance()

        return batch, shipment, receive

    def _accepted(
        self, setting: Setting, outcome: Outcome, version: int
    ) -> dict[str, Reads] | None:
        """Count a trial and return the reads to store with it. Return None if it must run again."""
        method, accepted = setting.method.lower(), dict[str, Reads]()
        reported = {method: {}, **outcome.reads}
        for key, seen in reported.items():
            name = setting.method if key == method else key
            if (recorded := self._shipper.accept(name, seen, version)) is not None:
                self._dependencies.note_computed(name, recorded)
                accepted[key] = self._dependencies.placed(key, recorded)
        if len(accepted) < len(reported):
            return None
        if outcome.leftover:
            self._dependencies.warn_once(
                f"A trial of {setting.method} changed {outcome.leftover}, which the next would "
                "see. So each trial now gets a new process, which is slow and adds some "
                "milliseconds to its reported time. To avoid that, do the work in `setup` or keep "
                "the value local."
            )
        self._note_reads(setting.method, accepted[method])
        self.cached += outcome.status == RESCORED
        self.computed += outcome.status != RESCORED
        return accepted

    def _stored(
        self, case: Case, setting: Setting, new: Outcome, reads: dict[str, Reads]
    ) -> Outcome:
        """Cache the valid parts of a new outcome, and return the outcome that the run is to record.

        A further score that fails makes this run's trial a failure, but the result is cached.
        """
        outcome, hit = new, self._unscored.pop((case.key, setting.key), None)
        stored, own_reads = None, reads[setting.method.lower()]
        if new.status == RESCORED and hit:
            stored = hit.stored
            outcome = hit.outcome._replace(further={**hit.outcome.further, **new.further})
        elif setting.file:  # it is read afresh every time
            outcome = new._replace(seconds=None)
        elif self._mode != "bypass":
            # A second solve may differ from the first, and stored scores must be of one result.
            is_other = hit and new.status == OK and hit.outcome[:3] != new[:3]
            if self._mode == "replace" or is_other:
                self._cache.forget(case.key, setting.key)
            if new.status == OK and UNSTABLE not in own_reads.values():
                stored = self._cache.store(case.key, setting.key, new, own_reads)
                kept_results.replace(kept_results.path_of(case, setting, stored), new.result)
        for name, value in new.further.items():
            if stored and UNSTABLE not in (recorded := reads[key_of("metric", name)]).values():
                key = case.variant.score_keys[name]
                self._cache.store_score(case.key, stored, key, value, recorded)
        return Outcome(status=new.score_failure) if new.score_failure else outcome
