"""Restoring one image."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opp_bench.harness.degradation import blur_from, mask_from
from opp_bench.harness.method import Params
from opp_bench.harness.registry import method_named
from opp_bench.imaging.arrays import Image, as_image
from opp_bench.imaging.errors import InputError
from opp_bench.imaging.estimate import estimate_noise
from opp_bench.imaging.noise import NoiseModel, check_sigma
from opp_bench.imaging.operators import Operator
from opp_bench.imaging.problem import Problem, Solution


def pose(
    image: ArrayLike, sigma: float | None, noise: str | None, mask: Any, kernel: Any
) -> Problem:
    """State the problem, estimating whatever is not given about the noise."""
    if mask is not None and kernel is not None:
        raise InputError("Give a mask or a kernel, not both.")
    observed, operator = as_image(image), Operator()
    if mask is not None or kernel is not None:
        operator = blur_from(kernel) if mask is None else mask_from(mask)
    operator.check_fits(observed.shape)
    clipped = bool(observed.min() >= 0 and observed.max() <= 1)
    model = NoiseModel(noise.lower(), clipped) if noise else None
    if sigma is None or model is None:
        estimate, model = estimate_noise(operator.first_guess(observed), model)
        if sigma is None:
            return Problem(observed, estimate, model, operator)
    return Problem(observed, check_sigma(sigma), model, operator)


def default_method(problem: Problem) -> str:
    return "opp-auto" if problem.task == "denoise" else "opp11"


def solve_with(name: str, problem: Problem, params: Params) -> Solution:
    """Run a registered method, after checking its parameters."""
    method = method_named(name)
    return method(problem, method.checked_setting(params))


def restore(
    image: ArrayLike,
    method: str | None = None,
    sigma: float | None = None,
    *,
    noise: str | None = None,
    mask: Any = None,
    kernel: Any = None,
    **params: Any,
) -> Image:
    """Return `image` restored by `method`, clipped to [0, 1].

    `sigma` (8-bit units) and the kind of `noise` are estimated unless given. A `mask` is true or
    white where pixels are missing; a `kernel` is an array, a file or "motion:LENGTH,ANGLE".
    The default method is `opp-auto`, or `opp11` with a mask or kernel.
    """
    problem = pose(image, sigma, noise, mask, kernel)
    solution = solve_with(method or default_method(problem), problem, params)
    if not solution.converged:
        warnings.warn(f"No convergence after {solution.iterations} iterations.", stacklevel=2)
    return np.clip(solution.image, 0, 1, dtype=np.float64, order="C")
