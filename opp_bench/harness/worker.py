"""The process that runs trials. It reads batches from stdin and writes messages to stdout.

The messages are an `Outcome` for each trial, `Snapshot`s, True or False as compiling or loading
starts or ends, and None after the batch.
"""

import ctypes
import math
import os
import pickle
import random
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import groupby
from typing import Any

import numpy as np
from numba.core import event

from opp_bench.harness.batch import UNAVAILABLE, Batch, Outcome, Snapshot
from opp_bench.harness.method import NOISY, Method, Params
from opp_bench.harness.plugins import describe
from opp_bench.harness.snapshots import central_crop
from opp_bench.imaging.arrays import Image, as_image, pixel_checksum
from opp_bench.imaging.errors import InputError, UnavailableError
from opp_bench.imaging.metrics import SCORERS
from opp_bench.imaging.problem import Solution
from opp_bench.imaging.writing import encode_image
from opp_bench.solvers.threads import thread_limit

_PR_SET_PDEATHSIG = 1
_NOTHING: Image = np.empty(0)


class _SetUpClock(event.Listener):
    """Compiling and loading count neither towards a trial's time nor towards its time limit."""

    def __init__(self, send: Callable[[Any], None]) -> None:
        self._send, self._depth, self._since, self.seconds = send, 0, 0.0, 0.0

    def on_start(self, _: object) -> None:
        self._depth += 1
        if self._depth == 1:
            self._since = time.perf_counter()
            self._send(True)

    def on_end(self, _: object) -> None:
        self._depth -= 1
        if self._depth == 0:
            self.seconds += time.perf_counter() - self._since
            self._send(False)

    @contextmanager
    def running(self) -> Iterator[None]:
        self.on_start(None)
        try:
            yield
        finally:
            self.on_end(None)


class _Worker:
    def __init__(self, send: Callable[[Any], None]) -> None:
        self._send, self._set_up = send, _SetUpClock(send)
        event.register("numba:compiler_lock", self._set_up)
        self._methods: dict[str, Method] = {}
        self._image_key: object = None

    def run(self, batch: Batch) -> None:
        with self._set_up.running():
            self._prepare(batch)
        for _, trials in groupby(enumerate(batch.trials), lambda trial: trial[1][0]):
            best, snapshot = -math.inf, None
            for index, (name, params) in trials:
                outcome, image = self._trial(batch, name, params)
                self._send(outcome)
                if outcome.psnr is not None and outcome.psnr > best:
                    slow = name != NOISY and (outcome.seconds or 0) >= batch.keep_above
                    best, snapshot = (
                        outcome.psnr,
                        (index, central_crop(image).copy()) if slow else None,
                    )
            if snapshot:
                with self._set_up.running():
                    self._send(Snapshot(snapshot[0], encode_image(snapshot[1])))
        self._send(None)

    def _prepare(self, batch: Batch) -> None:
        if self._image_key != (batch.checksum, batch.metrics):
            self._image_key, self._clean = None, as_image(batch.samples)
            if pixel_checksum(self._clean) != batch.checksum:
                raise InputError("the image file changed during the run")
            self._scorer = SCORERS[batch.metrics](self._clean)
            self._image_key = batch.checksum, batch.metrics
        self._problem = batch.degradation.problem(
            self._clean, batch.checksum, batch.sigma, batch.seed
        )

    def _method(self, batch: Batch, name: str) -> Method:
        if name not in self._methods:
            with self._set_up.running():
                self._methods[name] = batch.parcels[name].open(batch.in_place)
        return self._methods[name]

    def _trial(self, batch: Batch, name: str, params: Params) -> tuple[Outcome, Image]:
        try:
            method = None if name == NOISY else self._method(batch, name)
            # A method that draws random numbers must not depend on the trials before it.
            random.seed(0)
            np.random.seed(0)
            start = time.perf_counter() - self._set_up.seconds
            result = method(self._problem, params) if method else Solution(self._problem.observed)
            seconds = time.perf_counter() - self._set_up.seconds - start
            scores = self._scorer(result.image)
        except UnavailableError as error:
            return Outcome(status=f"{UNAVAILABLE}: {error}"), _NOTHING
        except InputError as error:
            return Outcome(status=f"failed: {error}"), _NOTHING
        except BaseException as error:  # SystemExit too
            return Outcome(status=f"failed: {describe(error)}"), _NOTHING
        psnr, ssim, ciede2000 = (round(value, 6) for value in scores.values())
        details = result.iterations, round(seconds, 5), result.converged
        return Outcome(psnr, ssim, ciede2000, *details), result.image


def _die_with_parent() -> None:
    if sys.platform == "linux":  # works even while native code holds the interpreter's lock
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def main(inbox_fd: int, outbox_fd: int) -> None:
    """Serve batches until the pipe closes."""
    _die_with_parent()
    with os.fdopen(inbox_fd, "rb") as inbox, os.fdopen(outbox_fd, "wb", buffering=0) as raw:

        def send(message: Any) -> None:
            pending = memoryview(pickle.dumps(message))
            try:
                while pending:
                    pending = pending[raw.write(pending) :]
            except BrokenPipeError:
                os._exit(1)

        worker = _Worker(send)
        with thread_limit(1):
            while inbox.peek(1):
                batch = pickle.load(inbox)
                try:
                    worker.run(batch)
                except (InputError, MemoryError) as error:  # before the first trial
                    for _ in batch.trials:
                        send(Outcome(status=f"failed: {error}"))
                    send(None)
