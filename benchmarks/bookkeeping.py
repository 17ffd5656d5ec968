"""Planning, storing and tabulating many trials. Random scores stand in for the workers."""

import os
import random
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from unittest import mock

import opp_bench as ob
from benchmarks.common import PAPERS_EIGHT, heading, images, row
from opp_bench.execution.batch import Outcome
from opp_bench.execution.workers.pool import Job


class _InstantPool:
    size = 1

    def __init__(self, *_: object) -> None:
        self._draw = random.Random(0).random

    def start(self, jobs: Iterable[Job]) -> Callable[[], None]:
        for job in jobs:
            batch, _, receive = job()
            for index in range(len(batch.trials)):
                outcome = Outcome(30 * self._draw(), self._draw(), self._draw(), 1, 0.1, True)
                receive(index, outcome)
        return lambda: None

    def close(self, gently: bool) -> None:
        """There are no workers."""


def _run(clean: ob.Image, count: int) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for index in range(count):
            ob.write_image(
                folder / "images" / f"{index}.png", clean[index // 100 :, index % 100 :][:16, :16]
            )
        with (
            mock.patch.dict(os.environ, OPP_BENCH_HOME=scratch),
            mock.patch("opp_bench.execution.executor.LocalPool", _InstantPool),
        ):
            start = time.perf_counter()
            ob.run(
                "paper",
                dataset=folder / "images",
                methods=PAPERS_EIGHT,
                out=folder / "run",
                report=False,
                quiet=True,
            )
            return time.perf_counter() - start


def measure(dataset: str) -> None:
    clean = next(images(dataset, 1))
    _run(clean, 2)
    few, many = _run(clean, 100), _run(clean, 1000)
    heading("Planning, storing, tabulating", "40,000 trials", "400,000 trials", "Ratio")
    row("The `paper` grids", f"{few:.1f} s", f"{many:.1f} s", f"{many / few:.1f}×")
