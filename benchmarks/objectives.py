"""A method's mean PSNR on a few crops, as a function of its parameters."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

import opp_bench as ob
from opp_bench.execution.search.axes import Axis, Span
from opp_bench.execution.search.tuner import Tuner
from opp_bench.plugins.registry import method_named
from opp_bench.support.parameters import Params

Objective = Callable[[Params], float]
Spans = Mapping[str, Span]


def log(low: float, high: float) -> Span:
    return Span("log", low, high)


def linear(low: float, high: float) -> Span:
    return Span("linear", low, high)


def objective(
    name: str, fixed: Params, crops: Iterable[ob.Image], sigma: float, declip: bool = True
) -> Objective:
    """Under clipped opponent noise."""
    method, prepared = method_named(name), ob.declip if declip else lambda problem: problem
    cases = [
        (clean, prepared(ob.Problem(ob.add_noise(clean, sigma, seed), sigma)))
        for seed, clean in enumerate(crops)
    ]

    def mean_psnr(params: Params) -> float:
        errors = [clean - method(p, fixed | params).image.clip(0, 1) for clean, p in cases]
        return float(np.mean([-10 * np.log10(np.square(error).mean()) for error in errors]))

    return mean_psnr


def tune(score: Objective, spans: Spans, budget: int, seed: int) -> tuple[float, dict[str, Any]]:
    """The best score and setting of our search, held to `spans`."""
    axes: dict[str, Axis] = dict(spans)
    tuner, scores = Tuner(axes, [seed], tolerance=0.01, widen=False), list[float]()
    while len(scores) < budget and (params := tuner.ask(scores)):
        scores.append(score(params))
    return max(scores), tuner.asked[int(np.argmax(scores))]
