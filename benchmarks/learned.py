"""Measure the time of `opp-learned` against its rivals', and what the preconditioner saves."""

import time
from typing import Any
from unittest.mock import patch

import numpy as np

import opp_bench as ob
from benchmarks.common import heading, images, one_core, row
from opp_bench.energy.algorithms import preconditioner
from opp_bench.problems.operators import Operator

_RGB, _OPPONENT = ob.NoiseModel("rgb", clip=False), ob.NoiseModel(clip=False)
_SHAKE = ob.CircularBlur(ob.shake_kernel(19, seed=100))
_NATIVE = {"engine": "native"}
_CASES: dict[str, tuple[float, ob.NoiseModel, Operator, str, dict[str, Any]]] = {
    "RGB noise, σ = 15": (15, _RGB, Operator(), "bm3d", _NATIVE),
    "RGB noise, σ = 25": (25, _RGB, Operator(), "bm3d", _NATIVE),
    "RGB noise, σ = 50": (50, _RGB, Operator(), "bm3d", _NATIVE),
    "Opponent noise, σ = 80": (80, _OPPONENT, Operator(), "opp-auto", {}),
    "Camera shake, σ = 2.55": (2.55, _RGB, _SHAKE, "pnp", {}),
    "Camera shake, σ = 7.65": (7.65, _RGB, _SHAKE, "pnp", {}),
    "Mosaic": (0, _RGB, ob.Bayer(), "pnp", {}),
}


def _timed(problems: list[ob.Problem], method: str, setting: dict[str, Any]) -> tuple[float, float]:
    """Return the time of all the solves, and their mean number of iterations."""
    start = time.perf_counter()
    counts = [ob.solve_with(method, problem, setting).iterations or 0 for problem in problems]
    return time.perf_counter() - start, float(np.mean(counts))


def measure(dataset: str) -> None:
    cleans = list(images(dataset, 4))
    heading(
        "Problem",
        "Iterations",
        "Iterations without the preconditioner",
        "Time saved by it",
        "Time per pixel",
        "Against the rival's",
    )
    with one_core():
        for name, (sigma, noise, operator, rival, setting) in _CASES.items():
            tiny, *problems = (
                ob.Problem(
                    noise.corrupt(operator.apply(clean), sigma, seed), sigma, noise, operator
                )
                for seed, clean in enumerate([cleans[0][:48, :48], *cleans])
            )
            for compiling in (("opp-learned", {}), (rival, setting)):
                _timed([tiny], *compiling)
            ours, iterations = _timed(problems, "opp-learned", {})
            theirs, _ = _timed(problems, rival, setting)
            with patch.object(preconditioner, "_LEAST_TAPS", np.inf):
                plain, plain_iterations = _timed(problems, "opp-learned", {})
            row(
                name,
                f"{iterations:.0f}",
                f"{plain_iterations:.0f}",
                f"{1 - ours / plain:.0%}",
                f"{3e6 * ours / sum(clean.size for clean in cleans):.1f} µs",
                f"{ours / theirs:.2f}× `{rival}`",
            )
