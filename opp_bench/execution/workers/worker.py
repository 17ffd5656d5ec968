"""The process that carries out batches: it degrades an image, has it restored, and scores that.

It receives a `Shipment` whenever there is a new one, and batches. It sends an `Outcome` for each
trial, and None after each batch. In between, it sends any text that the user should see. Under a
time limit, it also sends True when untimed work starts and False when that ends.
"""

import pickle
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast

from numba.core.registry import cpu_target

from opp_bench.data.pictures import checksum_of
from opp_bench.errors import InputError
from opp_bench.execution.batch import OK, RESCORED, Batch, Outcome, Trial
from opp_bench.execution.workers import processes, recording, tasks
from opp_bench.execution.workers.host import attempt, failure
from opp_bench.execution.workers.hosts import Hosts
from opp_bench.execution.workers.processes import Channel
from opp_bench.execution.workers.set_up_clock import clock
from opp_bench.imaging.arrays import Image, as_image
from opp_bench.kernels.threads import thread_limit
from opp_bench.metrics.conventions import PLAIN
from opp_bench.metrics.metric import Metric
from opp_bench.metrics.scoring import SCORERS
from opp_bench.metrics.standard import STANDARD
from opp_bench.plugins.method import NOISY
from opp_bench.plugins.shipping.shipment import Shipment
from opp_bench.problems.problem import Solution
from opp_bench.support.declarations import in_package, key_of
from opp_bench.support.recent import Recent

_KEPT_PROBLEM_BYTES, _KEPT_CLEAN_BYTES = 256 * 2**20, 48 * 2**20
_Reference = tuple[tuple[Image, ...], Any, Any]
"""A batch's images, its plain scorer, and its scorer with the run's conventions."""


def _pickled(value: object) -> bytes:
    return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)  # read-only arrays stay read-only


def _reference(batch: Batch) -> _Reference:
    with warnings.catch_warnings(action="ignore"):  # they were shown at planning
        images = tuple(map(as_image, batch.samples))
    if checksum_of(images) != batch.checksum:
        raise InputError("the image file changed during the run")
    clean, scorer = batch.degradation.reference(images[0]), SCORERS[batch.metrics]
    plain = scorer(clean)
    return images, plain, plain if batch.conventions == PLAIN else scorer(clean, batch.conventions)


class _Worker:
    def __init__(self, channel: Channel, scratch: Path) -> None:
        self._channel, self.hosts = channel, Hosts(channel, scratch)
        self._references = Recent[_Reference](_KEPT_CLEAN_BYTES, lambda each: each[0][0].nbytes)
        self._problems = Recent[tuple[Outcome, bytes]](
            _KEPT_PROBLEM_BYTES, lambda each: 2 * len(each[1]) or None
        )
        """The picture of each degraded image, in an outcome, and its pickled problem."""

    def take(self, shipment: Shipment) -> None:
        # A user's noise or operator may have come with the shipment.
        self._problems.drop(lambda each: bool(each[0].reads))
        self._ours = {key: in_package[key] for key in in_package.keys() - shipment.parcels.keys()}
        self.hosts.take(shipment)

    def run(self, batch: Batch) -> None:
        """Send the outcome of each of the batch's trials, in order."""
        clock.has_time_limit = batch.has_time_limit
        try:
            with clock.running():
                self._prepare(batch)
        except (InputError, MemoryError) as error:
            for _ in batch.trials:
                self._channel.send(Outcome(status=f"failed: {error}"))
            return
        for trial in batch.trials:
            if trial.kept is None:
                outcome = self._solve(batch, trial)
            else:
                outcome = Outcome(status=RESCORED, result=trial.kept)
            if outcome.result is not None:
                outcome = self._with_scores(outcome, trial.further)
            is_kept = outcome.status == OK and (outcome.seconds or 0) >= batch.keep_above
            self._channel.send(outcome if is_kept else outcome._replace(result=None))

    def _prepare(self, batch: Batch) -> None:
        """Decode the clean image and prepare its scorers, and degrade it, unless that is done."""
        key = batch.checksum, batch.metrics, batch.conventions, batch.degradation.multiple
        self._images, self._plain, self._scorer = self._references.get(
            key, partial(_reference, batch), batch.recurs
        )
        if any(trial.kept is None and trial.external is None for trial in batch.trials):
            degradation = batch.degradation
            self._degraded, self._pickled_problem = self._problems.get(
                (batch.checksum, batch.sigma, batch.seed, degradation.digest, batch.factor),
                partial(self._degrade, replace(batch, samples=None, trials=[])),
                batch.recurs or degradation.declip or bool(degradation.plug_ins),
            )

    def _degrade(self, batch: Batch) -> tuple[Outcome, bytes]:
        task, plug_ins = partial(tasks.degrade, batch), batch.degradation.plug_ins
        if plug_ins:
            found = self.hosts.call(plug_ins[0], task, _pickled(self._images))
        else:
            found = attempt(partial(task, None, self._images))
        if found.result is None:
            return found, b""
        problem, shown = found.result
        return found._replace(result=shown), _pickled(problem)

    def _solve(self, batch: Batch, trial: Trial) -> Outcome:
        """Return the trial's outcome, with the restored image as its result but no scores yet."""
        key = trial.method.lower()
        if trial.external is not None:
            outcome = Outcome(result=(Solution(trial.external), (), ""), seconds=0.0)
        elif (outcome := self._degraded).result is None:
            return outcome._replace(reads={key: outcome.all_reads()})
        elif trial.method == NOISY:
            outcome = outcome._replace(result=(Solution(outcome.result), (), ""), seconds=0.0)
        else:
            task = partial(tasks.solve, trial.params)
            if batch.is_traced:
                clean = batch.degradation.reference(self._images[0])
                task = partial(recording.trace, clean, batch.conventions, trial.params)
            outcome = self.hosts.call(key, task, self._pickled_problem)
            outcome = outcome._replace(reads={**self._degraded.reads, **outcome.reads})
        outcome = outcome._replace(reads={key: outcome.all_reads()})
        if outcome.result is None:
            return outcome
        solution, trace, formula = outcome.result
        return outcome._replace(
            result=solution.image,
            iterations=solution.iterations,
            seconds=round(outcome.seconds or 0, 5),
            converged=solution.converged,
            trace=trace,
            formula=formula,
        )

    def _with_scores(self, outcome: Outcome, further: tuple[str, ...]) -> Outcome:
        """Add the three standard scores of a new result, and the `further` ones of any."""
        image = outcome.result
        try:
            if outcome.status == OK:
                psnr, ssim, ciede2000 = (round(v, 6) for v in self._plain(image).values())
                outcome = outcome._replace(psnr=psnr, ssim=ssim, ciede2000=ciede2000)
            standard = self._scorer(image) if STANDARD.keys() & set(further) else {}
        except Exception as error:
            return failure(error)._replace(reads=outcome.reads)
        for name in further:
            with clock.running():
                key, pair = key_of("metric", name), self._scorer.pair(image, name)
                if name in standard:
                    scored = Outcome(result=round(standard[name], 6))
                elif key in self._ours:
                    scored = attempt(partial(tasks.score, cast(Metric, self._ours[key]), pair))
                else:
                    scored = self.hosts.call(key, tasks.score, _pickled(pair))
            outcome = outcome.with_score(name, scored)
        return outcome


def serve(channel: Channel) -> None:
    """Serve batches until the channel closes. The first message is a folder for temporary files."""
    # The first kernel would do this. A worker that was started early has the time now.
    cpu_target.target_context.refresh()
    clock.report_to(channel)
    with suppress(*processes.GONE), thread_limit(1):
        worker = _Worker(channel, channel.receive())
        while message := channel.receive():
            if isinstance(message, Shipment):
                worker.take(message)
            else:
                worker.run(message)
                channel.send(None)
        worker.hosts.dismiss()
    processes.end()
