"""Restoring one image."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opp_bench.errors import InputError
from opp_bench.imaging import ranges
from opp_bench.imaging.arrays import Image, as_image, as_samples
from opp_bench.imaging.decoding import Samples
from opp_bench.imaging.ranges import UNIT, Bounds, DataRange
from opp_bench.plugins.method import CALLBACK
from opp_bench.plugins.registry import method_named
from opp_bench.problems.estimate import estimate_where
from opp_bench.problems.noise import NoiseModel, check_sigma
from opp_bench.problems.operator_files import blur_from, mask_from
from opp_bench.problems.operators import Mask, Operator
from opp_bench.problems.problem import Problem, Solution
from opp_bench.support.parameters import Params


def _with_holes(image: Any, samples: Samples, operator: Operator) -> Operator:
    """The operator, with any pixels that have no value among the missing ones."""
    holes = ~np.isfinite(samples).all(axis=2)
    if np.ma.is_masked(image):
        holes |= as_samples(np.ma.getmaskarray(image)).any(axis=2)
    marked = operator.missing if isinstance(operator, Mask) else False
    if not (count := int((holes & np.logical_not(marked)).sum())):
        return operator
    if operator.task == "deblur" or holes.all():
        raise InputError(
            f"{count:,} pixels are NaN or infinite, and this cannot be solved with them. "
            "Replace them, or inpaint them first."
        )
    warnings.warn(f"{count:,} pixels have no value, so they count as missing.", stacklevel=4)
    return Mask(holes | marked)


def _on_unit_range(samples: Samples, name: str, data_range: DataRange) -> tuple[Image, Bounds]:
    if data_range is not None:
        bounds = ranges.bounds_of(data_range, samples)
        image = as_image(samples, name, bounds)
        if ranges.content_bounds(image) != UNIT:
            raise InputError(f"{name} {ranges.span_of(image, bounds)}. Correct {ranges.OPTION}.")
        return image, bounds
    image = as_image(samples, name)
    if (bounds := ranges.content_bounds(image)) == UNIT:
        return image, bounds
    warnings.warn(
        f"{name} {ranges.span_of(image)}. The result keeps that range, and a given σ is in 255ths "
        f"of 1. To state its black and white, give {ranges.OPTION}.",
        stacklevel=4,
    )
    return as_image(image, name, bounds), bounds


def pose(
    image: ArrayLike,
    sigma: float | None,
    noise: str | None,
    mask: Any,
    kernel: Any,
    data_range: DataRange = None,
    name: str = "The image",
) -> tuple[Problem, Bounds]:
    """State the problem on [0, 1], estimating what is not given; and the image's own range."""
    if mask is not None and kernel is not None:
        raise InputError("Give a mask or a kernel, not both.")
    samples, operator = as_samples(image, name), Operator()
    if mask is not None or kernel is not None:
        operator = blur_from(kernel) if mask is None else mask_from(mask)
    operator.check_fits(samples.shape)
    operator = _with_holes(image, samples, operator)
    missing = operator.missing if isinstance(operator, Mask) else None
    # Filled from the neighbours, so that what lay under a mask has no say in anything.
    samples = samples if missing is None else operator.first_guess(samples)
    observed, bounds = _on_unit_range(samples, name, data_range)
    clipped = bool(observed.min() >= 0 and observed.max() <= 1)
    model = NoiseModel(noise.lower(), clipped) if noise else None
    if sigma is None or model is None:
        estimate, model = estimate_where(operator.first_guess(observed), model, missing)
        if sigma is None:
            return Problem(observed, estimate, model, operator), bounds
    width = bounds[1] - bounds[0] if data_range is None else 1
    return Problem(observed, check_sigma(sigma) / width, model, operator), bounds


def default_method(problem: Problem) -> str:
    return "opp-auto" if problem.task == "denoise" else "opp11"


def solve_with(name: str, problem: Problem, params: Params) -> Solution:
    """Run a registered method, after checking its parameters."""
    method = method_named(name)
    params = dict(params)
    is_watched = method.takes_callback and CALLBACK not in method.parameters
    callback = params.pop(CALLBACK, None) if is_watched else None
    return method(problem, method.checked_setting(params), callback)


def restore(
    image: ArrayLike,
    method: str | None = None,
    sigma: float | None = None,
    *,
    noise: str | None = None,
    mask: Any = None,
    kernel: Any = None,
    data_range: DataRange = None,
    **params: Any,
) -> Image:
    """Return an image restored by a method, clipped to its range.

    The result is floats on [0, 1], unless the image plainly goes beyond that, or `data_range`
    is given. Then it is on that range.

    Args:
        image: H×W or H×W×3. Pixels that are NaN are missing.
        method: Any registered one. By default `opp-auto`, or `opp11` with a mask or kernel.
        sigma: The noise level in 8-bit units. By default it is estimated.
        noise: The name of the noise. By default it is estimated.
        mask: An array or file that is true or white where pixels are missing.
        kernel: The blur, as an array, a file or "motion:LENGTH,ANGLE".
        data_range: The value of white, or those of black and white, if not 0 and 1.
        params: The method's own; and a `callback`, if it is iterative.

    >>> round(restore(np.full((4, 4), 2000), "pdvtv", sigma=5, data_range=4095).max())
    2000
    """
    if method and data_range is not None and "data_range" in method_named(method).parameters:
        params["data_range"], data_range = data_range, None  # the method had the name first
    problem, bounds = pose(image, sigma, noise, mask, kernel, data_range)
    solution = solve_with(method or default_method(problem), problem, params)
    if not solution.converged:
        warnings.warn(f"No convergence after {solution.iterations} iterations.", stacklevel=2)
    return ranges.from_unit(np.clip(solution.image, 0, 1, dtype=np.float64, order="C"), bounds)
