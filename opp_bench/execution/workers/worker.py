"""The process that degrades and scores. It runs our own methods, and keeps a host for each other.

It receives a shipment, whenever there is a new one, and batches. It sends a `Report` for each
trial, `Snapshot`s, True or False as set-up starts or ends, and None after the batch.
"""

import math
import time
import warnings
from contextlib import suppress
from functools import cache, partial
from itertools import groupby
from pathlib import Path

import numpy as np

from opp_bench.errors import InputError
from opp_bench.execution.batch import Batch, Outcome, Report, Snapshot
from opp_bench.execution.snapshots import central_crop
from opp_bench.execution.workers import host, processes
from opp_bench.execution.workers.attempt import Attempt, attempt, failure
from opp_bench.execution.workers.processes import Channel, Child
from opp_bench.execution.workers.set_up_clock import clock
from opp_bench.imaging.arrays import Image, as_image, pixel_checksum
from opp_bench.imaging.writing import encode_image
from opp_bench.kernels.threads import thread_limit
from opp_bench.metrics.scoring import SCORERS
from opp_bench.plugins.code import imports, reads, session
from opp_bench.plugins.code.reads import Reads
from opp_bench.plugins.method import NOISY, Params
from opp_bench.plugins.shipping.mirror import Mirror
from opp_bench.plugins.shipping.shipment import Shipment
from opp_bench.problems.problem import Problem, Solution
from opp_bench.support.sources import distributions_of, source_digest

MAX_HOSTS = 8
_KEPT_PROBLEM_BYTES = 256 * 2**20
_NOTHING: Image = np.empty(0)
_content_digest = cache(reads.content_digest)


@cache
def _library_reads(kind: str, module: str, location: str) -> Reads:
    """By its distribution; a module that belongs to none counts as a file."""
    found = {(kind, name): reads.look(kind, name) for name in distributions_of(module)}
    if found or kind == "dependency":
        return found
    return {("file", location): _content_digest("file", location, reads.stamp(location))}


class _Worker:
    def __init__(self, channel: Channel, scratch: Path) -> None:
        self._channel, self._scratch = channel, scratch
        self._shipment, self._mirror = Shipment(), Mirror()
        self._hosts: dict[str, Child] = {}
        self._informed: set[str] = set()
        """The hosts that have the current problem."""
        self._image_key: object = None
        self._declipped: dict[object, Problem] = {}
        """Slow to make, and each round of a search returns to them. The oldest is first."""

    def take(self, shipment: Shipment) -> None:
        self.dismiss_hosts()
        self._shipment = shipment
        if shipment.remote:
            self._mirror = Mirror(str(self._scratch / "client"))
            self._mirror.fill(shipment)

    def dismiss_hosts(self, keep: int = 0) -> None:
        # The latest goes first: methods come in turns, so the oldest is needed soonest.
        while len(self._hosts) > keep:
            _, child = self._hosts.popitem()
            with suppress(*processes.GONE):
                child.channel.send(None)
            child.wait()
            child.channel.close()

    def run(self, batch: Batch) -> None:
        try:
            with clock.running():
                self._prepare(batch)
        except (InputError, MemoryError) as error:
            for _ in batch.trials:
                self._channel.send(Report(Outcome(status=f"failed: {error}")))
            return
        for _, trials in groupby(enumerate(batch.trials), lambda trial: trial[1][0]):
            best, snapshot = -math.inf, None
            for index, (name, params) in trials:
                result, read = self._attempt(name, params)
                outcome, image = self._scored(result)
                self._channel.send(Report(outcome, read, self._shipment.version))
                if outcome.psnr is not None and outcome.psnr > best:
                    slow = name != NOISY and (outcome.seconds or 0) >= batch.keep_above
                    best, snapshot = (
                        outcome.psnr,
                        (index, central_crop(image).copy()) if slow else None,
                    )
            if snapshot:
                with clock.running():
                    self._channel.send(Snapshot(snapshot[0], encode_image(snapshot[1])))

    def _prepare(self, batch: Batch) -> None:
        if self._image_key != (batch.checksum, batch.metrics):
            with warnings.catch_warnings(action="ignore"):  # said when the run was planned
                self._image_key, self._clean = None, as_image(batch.samples)
            if pixel_checksum(self._clean) != batch.checksum:
                raise InputError("the image file changed during the run")
            self._scorer = SCORERS[batch.metrics](self._clean)
            self._image_key = batch.checksum, batch.metrics
        self._informed.clear()
        case, kept = (batch.checksum, batch.sigma, batch.seed), self._declipped
        key = (*case, batch.degradation.digest) if batch.degradation.declip else None
        self._problem = kept.pop(key, None) or batch.degradation.problem(self._clean, *case)
        if key:
            kept[key] = self._problem
            while sum(each.observed.nbytes for each in kept.values()) > _KEPT_PROBLEM_BYTES:
                del kept[next(iter(kept))]

    def _attempt(self, name: str, params: Params) -> tuple[Attempt, Reads]:
        if name == NOISY:
            return Attempt(Solution(self._problem.observed)), {}
        parcel = self._shipment.parcels[name.lower()]
        if not parcel.built_in:
            return self._in_host(name.lower(), params)

        def solve() -> Solution:
            with clock.running():
                method = parcel.open()
            return method(self._problem, params)

        return attempt(solve), {}

    def _start_host(self, name: str) -> Child:
        self.dismiss_hosts(keep=MAX_HOSTS - 1)
        assignment = host.Assignment(name, self._shipment, self._mirror, self._scratch)
        if processes.can_fork():
            return processes.fork(partial(host.serve, assignment=assignment))
        process, channel = processes.spawn(host.__name__, session.session_path())
        channel.send(assignment)
        return Child(channel, process.wait)

    def _in_host(self, name: str, params: Params) -> tuple[Attempt, Reads]:
        # A host may still be loading what the last trial needed, and not be listening yet.
        self._channel.send(True)
        start = time.time_ns()
        if name not in self._hosts:
            self._hosts[name] = self._start_host(name)
            self._informed.discard(name)
        child = self._hosts[name]
        try:
            child.channel.send((None if name in self._informed else self._problem, params))
            self._informed.add(name)
            while isinstance(answer := child.channel.receive(), bool):
                self._channel.send(answer)
        except processes.GONE:
            processes.die_like(child)
        if answer.last:
            self._hosts.pop(name).wait()
            child.channel.close()
        with clock.running():
            status = self._mirror.at_client(answer.attempt.status)
            return answer.attempt._replace(status=status), self._settled(answer.reads, start)

    def _settled(self, noted: Reads, start: int) -> Reads:
        """The reads as the client would find them. Files are digested here, once for all trials."""
        at_client = self._mirror.at_client
        settled: Reads = {}
        for (kind, name), value in noted.items():
            if kind in ("library", "dependency"):
                settled |= _library_reads(kind, name, value)
            elif kind == "code" and value == imports.SENT:
                settled[kind, name] = source_digest(self._shipment.sources[at_client(name)])
            elif kind == "file" and value != reads.ABSENT and (now := reads.stamp(name)) != value:
                # One that came and went during the trial is another program's output.
                if now != reads.ABSENT or reads.written_at(value) < start:
                    settled[kind, name] = reads.UNSTABLE
            elif kind in reads.CONTENT_KINDS:
                settled[kind, name] = _content_digest(kind, name, value)
            else:
                settled[kind, name] = value
        return {(kind, at_client(name)): at_client(v) for (kind, name), v in settled.items()}

    def _scored(self, result: Attempt) -> tuple[Outcome, Image]:
        if (solution := result.solution) is None:
            return Outcome(status=result.status), _NOTHING
        try:
            scores = self._scorer(solution.image)
        except Exception as error:
            return Outcome(status=failure(error)), _NOTHING
        psnr, ssim, ciede2000 = (round(value, 6) for value in scores.values())
        details = solution.iterations, round(result.seconds, 5), solution.converged
        return Outcome(psnr, ssim, ciede2000, *details), solution.image


def serve(channel: Channel) -> None:
    """Serve batches until the channel closes. The first message is a folder for our own files."""
    clock.report_to(channel)
    with suppress(*processes.GONE), thread_limit(1):
        worker = _Worker(channel, channel.receive())
        while message := channel.receive():
            if isinstance(message, Shipment):
                worker.take(message)
            else:
                worker.run(message)
                channel.send(None)
        worker.dismiss_hosts()
