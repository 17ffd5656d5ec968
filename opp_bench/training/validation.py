"""Scoring weights on fixed patches of the held-out images, with the ordinary solver."""

import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from opp_bench.energy.solver import solve
from opp_bench.errors import InputError
from opp_bench.imaging.arrays import Image
from opp_bench.plugins.learned import Values
from opp_bench.plugins.method import Method
from opp_bench.plugins.weights import Weights
from opp_bench.support.parameters import Params
from opp_bench.training.gradients import in_decibels, mean_squared_error
from opp_bench.training.images import Images
from opp_bench.training.patches import cropped
from opp_bench.training.problems import Example, ProblemKind, StopRule
from opp_bench.training.threads import Map


@dataclass(frozen=True)
class Scores:
    """The result of one validation. Scores are mean PSNRs in dB, with the floor of the loss."""

    by_problem: dict[str, float]
    score: float
    """The mean of those, weighted by the problems' shares."""
    iterations: float
    unconverged: float
    """The share of the solves that did not converge, or that failed."""
    fault: str = ""
    """The reason why a solve failed, if one did. The scores are then NaN."""
    by_noise_level: dict[str, float] = field(default_factory=dict)
    """The scores on the lower and the upper half of each problem's noise levels, by a label."""


class Validation:
    """The validation patches of a training. Neither they nor their noise depend on its seed.

    They are not augmented, so trainings that differ in that can be compared.

    Args:
        method: The regularizer.
        arguments: The values of its function's parameters that are not learned.
        kinds: The problems.
        images: The images, of which the held-out ones are used.
        patch: The height and width of a patch.
        count: The number of patches for each problem.
        for_each: The function that shares the solves among threads.
    """

    def __init__(
        self,
        method: Method,
        arguments: Params,
        kinds: list[ProblemKind],
        images: Images,
        patch: tuple[int, int],
        count: int,
        for_each: Map,
    ) -> None:
        self._method, self._arguments, self._for_each = method, arguments, for_each
        self._kinds, random = kinds, np.random.default_rng(0)
        places = np.linspace(0, len(images.validation), count, endpoint=False).astype(int)
        crops = [cropped(images.pixels.of(images.validation[i]), patch, random) for i in places]
        quantiles = (random.permutation(count) + 0.5) / count
        self.examples = [
            kind.example(crop, quantiles[index], variant=index, seed=index)
            for kind in kinds
            for index, crop in enumerate(crops)
        ]

    def _solved(
        self, weights: Weights, stop: StopRule, example: Example
    ) -> tuple[float, int, bool, str]:
        problem = example.problem
        try:
            energy = self._method.energy_for(problem, self._arguments | weights.values)
            solution = solve(problem, energy, *stop(problem))
        except InputError as error:
            return math.nan, 0, False, str(error)
        squares = float(mean_squared_error(solution.image, example.clean, problem.grey))
        if not math.isfinite(squares):
            return math.nan, 0, False, "A solve gave values that are not finite."
        return in_decibels(squares), solution.iterations or 0, solution.converged, ""

    def __call__(self, values: Values, stop: StopRule) -> Scores:
        """Return the scores of these values, rounded as a weights file holds them."""
        work = partial(self._solved, Weights.of(values), stop)
        scores, iterations, converged, faults = zip(
            *self._for_each(work, self.examples), strict=True
        )
        by_kind = np.reshape(scores, (len(self._kinds), -1))
        means = by_kind.mean(axis=1)
        return Scores(
            {kind.name: float(mean) for kind, mean in zip(self._kinds, means, strict=True)},
            float(means @ [kind.share for kind in self._kinds]),
            float(np.mean(iterations)),
            1 - float(np.mean(converged)),
            max(faults),
            self._by_noise_level(by_kind),
        )

    def _by_noise_level(self, scores: Image) -> dict[str, float]:
        """Return `Scores.by_noise_level` for the scores of problems × patches."""
        levels = np.reshape([each.problem.sigma for each in self.examples], scores.shape)
        found = {}
        for kind, sigmas, own in zip(self._kinds, levels, scores, strict=True):
            is_low = (sigmas <= np.median(sigmas)) & (sigmas < sigmas.max())
            for half in filter(np.any, (is_low, ~is_low)):
                ends = dict.fromkeys(f"{end:.3g}" for end in np.sort(sigmas[half])[[0, -1]])
                found[f"{kind.name} at σ = {' to '.join(ends)}"] = float(own[half].mean())
        return found
