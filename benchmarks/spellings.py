"""Searches between methods whose true gap is known, through the harness's own code."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import brentq, minimize_scalar

import opp_bench as ob
from benchmarks.common import SIGMA
from opp_bench.data.pictures import inspect
from opp_bench.execution import runner
from opp_bench.execution.batch import Outcome
from opp_bench.execution.executor import Request
from opp_bench.experiment.file import Experiment
from opp_bench.experiment.plan import Plan
from opp_bench.experiment.variants import variants_of
from opp_bench.metrics.scoring import Scorer
from opp_bench.plugins.method import NOISY, Method
from opp_bench.plugins.registry import method_named
from opp_bench.plugins.sweep import Sweep
from opp_bench.runs.results import Results

GAP = 0.3
_SIDE = 32

Spelling = tuple[Callable[..., ob.Image], dict[str, Any]]
"""A method and its grid."""


def crops(
    images: list[ob.Image], count: int, random: np.random.Generator, shrink: int, sizes: Any = 1
) -> list[ob.Image]:
    """Windows that are `shrink` times too large, scaled down; of different images if possible.

    Each of the `count` images gives as many windows as `sizes` says.
    """
    found, side = [], _SIDE * shrink
    for index in np.resize(random.permutation(len(images)), count).repeat(sizes):
        top, left = (random.integers(max(n - side, 0) + 1) for n in images[index].shape[:2])
        window = images[index][top : top + side, left : left + side]
        height, width = (length // shrink for length in window.shape[:2])
        window = window[: height * shrink, : width * shrink]
        found.append(window.reshape(height, shrink, width, shrink, 3).mean(axis=(1, 3)))
    return found


def blurs() -> dict[str, Spelling]:
    """`chroma-blur`, with its width spelled in six ways. One range misses the best width."""
    blur = method_named("chroma-blur").function
    return {
        "width": (lambda p, x: blur(p, x), {"x": {"log": [0.5, 16]}}),
        "variance": (lambda p, x: blur(p, x**0.5), {"x": {"linear": [0.1, 900]}}),
        "sharpness": (lambda p, x: blur(p, 1 / x), {"x": {"log": [0.03, 100]}}),
        "too-narrow": (lambda p, x: blur(p, 1000 * x), {"x": {"linear": [0.0005, 0.0015]}}),
        "nines": (lambda p, x: blur(p, 3e4 * abs(1 - x)), {"x": {"linear": [0.999, 0.99999]}}),
        "tenths": (lambda p, x: blur(p, x / 10), {"x": list(range(1, 201))}),
    }


def guided_filters() -> dict[str, Spelling]:
    """`chroma-guided`, with its two parameters spelled in three ways."""
    guided = method_named("chroma-guided").function
    return {
        "plain": (
            lambda p, x, y: guided(p, x, y),
            {"x": {"log": [1, 16]}, "y": {"log": [1e-4, 1]}},
        ),
        "linear": (
            lambda p, x, y: guided(p, x, y * y),
            {"x": {"linear": [0.5, 20]}, "y": {"linear": [0.005, 0.5]}},
        ),
        "mixed": (
            lambda p, x, y: guided(p, 1 / y, x * y),
            {"x": {"log": [1e-4, 10]}, "y": {"log": [0.05, 2]}},
        ),
    }


def _leaky(blur: Callable[..., ob.Image], leak: float, problem: ob.Problem, x: float) -> ob.Image:
    return (1 - leak) * blur(problem, x) + leak * problem.observed


def leak_for_the_gap(images: list[ob.Image], shrink: int) -> float:
    """The share of its input that a blur must let through to lose `GAP`, both at their best."""
    blur, cleans = (
        method_named("chroma-blur").function,
        crops(images, 400, np.random.default_rng(1), shrink),
    )
    noisy = [ob.add_noise(clean, SIGMA, seed, clip=False) for seed, clean in enumerate(cleans)]
    problems = [ob.Problem(image, SIGMA) for image in noisy]

    def least_error(leak: float) -> float:
        def error(width: float) -> float:
            results = (_leaky(blur, leak, problem, width).clip(0, 1) for problem in problems)
            errors = [np.square(r - clean).mean() for r, clean in zip(results, cleans, strict=True)]
            return 10 * np.log10(errors).mean()

        return minimize_scalar(error, bounds=(0.5, 15), options={"xatol": 0.03}).fun

    sound = least_error(0)
    return brentq(lambda leak: least_error(leak) - sound - GAP, 0, 0.2, xtol=1e-4)


def leaky_blur(leak: float) -> Spelling:
    function = partial(_leaky, method_named("chroma-blur").function, leak)
    return function, {"x": {"linear": [0.2, 30]}}


class _InProcess:
    """Stands for the `Executor`, without workers or a cache."""

    quiet, computed, cached, workers = True, 0, 0, 0

    def __init__(self, plan: Plan) -> None:
        self.outcomes: dict[bytes, dict[bytes, Outcome]] = {}
        self._methods = {sweep.method.name: sweep.method.function for sweep in plan.sweeps}
        self._methods[NOISY] = lambda problem: problem.observed
        self._cases = {}
        for case in plan.cases():
            images = case.images()
            self._cases[case.key] = case.problem(images), Scorer(images[0])

    def complete(self, requests: Iterable[Request], quiet: bool = False) -> None:
        for case, settings in requests:
            (problem, scorer), known = self._cases[case.key], self.outcomes.setdefault(case.key, {})
            for setting in settings:
                if setting.key not in known:
                    scores = scorer(self._methods[setting.method](problem, **setting.params))
                    known[setting.key] = Outcome(
                        scores["psnr"], scores["ssim"], scores["ciede2000"]
                    )

    def start(self, requests: Iterable[Request]) -> Callable[[], None]:
        self.complete(requests)
        return lambda: None


def search(
    methods: dict[str, Spelling],
    cleans: list[ob.Image],
    budget: int,
    seed: int,
    scenes: Iterable[int] = (),
) -> Results:
    """A search with the default folds and tuning images, under unclipped opponent noise."""
    sweeps = [Sweep.of(Method(name, f, grid=grid), {}) for name, (f, grid) in methods.items()]
    for sweep in sweeps:
        sweep.fingerprint = sweep.method.name
    table = {"sigmas": [SIGMA], "seeds": [seed], "clip": False, "select": "cv"}
    table |= {
        "search": {"budget": budget},
        "methods": {s.method.name: s.as_table() for s in sweeps},
    }
    experiment = Experiment.checked(table, "The calibration")
    pictures = inspect({str(index): clean.copy for index, clean in enumerate(cleans)})
    plan = Plan(
        experiment,
        variants_of(experiment),
        pictures,
        sweeps,
        {},
        {str(i): f"scene {s}" for i, s in enumerate(scenes)},
    )
    executor: Any = _InProcess(plan)
    return runner.carry_out(plan, executor, runner.describe(plan, ""), Path())
