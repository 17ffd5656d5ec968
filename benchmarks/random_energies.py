"""Count how many seeded random convex problems converge at the default stop.

The weights span four decades around the usual one, so many are far from any that a user would keep.
"""

from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import opp_bench as ob
from benchmarks.common import heading, images, row
from opp_bench import data_terms, norms

_COUNT, _SIDE = 240, 48
_GRADIENT = ob.Differences(1)
_COUPLED = _GRADIENT @ ob.ColourTransform(ob.colour.COUPLING)
_TERMS: list[Callable[[], ob.Regularizer]] = [
    lambda: norms.l1(_GRADIENT),
    lambda: norms.l21(_GRADIENT),
    lambda: norms.l21(_COUPLED),
    lambda: norms.frobenius(_GRADIENT),
    lambda: norms.nuclear(_GRADIENT),
    lambda: norms.spectral(_COUPLED),
    lambda: norms.frobenius(ob.Differences(2)),
    lambda: norms.l21(ob.Hessian()),
    lambda: norms.huber(_GRADIENT, 0.02),
    lambda: norms.frobenius(_GRADIENT) ** 1.5,
    lambda: ob.infimal(norms.l21(_GRADIENT), 2 * norms.l21(ob.SymmetrisedDerivative())),
]
_DATA_TERMS = ("squares", "squares", "ball", "l1", "poisson")


class Posed(NamedTuple):
    clean: ob.Image
    problem: ob.Problem
    energy: ob.Regularizer
    data_term: str


def posed(seed: int, photographs: list[ob.Image]) -> Posed:
    """Return a problem on a crop. Each operator meets each data term once in 30 seeds."""
    random, image = np.random.default_rng(seed), photographs[seed % len(photographs)]
    top, left = (random.integers(side - _SIDE) for side in image.shape[:2])
    clean = image[top : top + _SIDE, left : left + _SIDE]
    sigma = float(random.choice([2, 10, 40]))
    shake, missing = ob.motion_kernel(7, 30), random.random((_SIDE, _SIDE)) < 0.5
    operators = (
        ob.Mask(missing),
        ob.Bayer(),
        ob.Blur(shake),
        ob.CircularBlur(shake),
        ob.Downscale(2),
    )
    operator: Any = (None, *operators)[seed % 6]
    seen = operator.apply(clean) if operator else clean
    forward = {"operator": operator} if operator else {}
    noisy = ob.add_noise(seen, sigma, seed=seed, noise="rgb")
    problem = ob.Problem(noisy, sigma, ob.NoiseModel("rgb"), **forward)
    energy, usual = ob.Regularizer(()), ob.usual_weight(problem)
    for index in random.choice(len(_TERMS), random.integers(1, 3), replace=False):
        energy += usual * 10 ** random.uniform(-2, 2) * _TERMS[index]()
    has_box, data_term = random.random() < 0.3, _DATA_TERMS[seed % len(_DATA_TERMS)]
    if data_term == "ball":
        # With a box, the ball must hold the clean image, or else there may be no solution at all.
        noise = np.sqrt(np.mean((problem.operator.apply(clean) - problem.observed) ** 2))
        energy += data_terms.ball(noise * 2 ** random.uniform(0 if has_box else -3, 1))
    elif data_term != "squares":
        energy += sigma / 255 * data_terms.l1() if data_term == "l1" else data_terms.poisson()
    return Posed(clean, problem, energy + data_terms.box(0, 1) if has_box else energy, data_term)


def measure(_: str) -> None:
    photographs, steps = list(images("embedded", None)), []
    posed_count, converged = Counter[str](), Counter[str]()
    for seed in range(_COUNT):
        problem, energy, data_term = posed(seed, photographs)[1:]
        solution = ob.solve(problem, energy)
        posed_count[data_term] += 1
        converged[data_term] += solution.converged
        steps.append(solution.iterations or 0)
    heading("Data term", "Random convex problems", "Converged")
    for name, count in posed_count.items():
        row(name, count, converged[name])
    row("All", _COUNT, f"{converged.total()} = {converged.total() / _COUNT:.1%}")
    print(f"\nThe median is {np.median(steps):,.0f} steps, and the mean {np.mean(steps):,.0f}.")
