"""Restoring one image."""

import warnings
from collections.abc import Callable, Collection
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from opp_bench.errors import InputError
from opp_bench.execution.tiles import SIDE, SMALLEST_SIDE, Whole, solve_in_tiles
from opp_bench.imaging import ranges
from opp_bench.imaging.arrays import Image, as_image, as_samples, check_size, looks_clipped
from opp_bench.imaging.decoding import Samples
from opp_bench.imaging.ranges import UNIT, Bounds, DataRange
from opp_bench.plugins.method import CALLBACK
from opp_bench.plugins.registry import method_named
from opp_bench.problems.bayer import Bayer
from opp_bench.problems.downscale import LARGEST_SCALE, Downscale
from opp_bench.problems.estimate import estimate_any, estimate_in_mosaic, estimate_where
from opp_bench.problems.measured_noise import MeasuredNoise, is_opponent_or_rgb
from opp_bench.problems.noise import NoiseModel, check_sigma
from opp_bench.problems.operator_files import blur_from, mask_from
from opp_bench.problems.operators import Mask, Operator
from opp_bench.problems.problem import Problem, Solution
from opp_bench.support.parameters import Params

_LOCAL = ("photo", "opp-auto", "pnp")


def _with_holes(image: Any, samples: Samples, operator: Operator) -> Operator:
    """The operator, with any pixels that have no value among the missing ones."""
    holes = ~np.isfinite(samples).all(axis=2)
    if np.ma.is_masked(image):
        holes |= as_samples(np.ma.getmaskarray(image)).any(axis=2)
    marked = operator.missing if isinstance(operator, Mask) else False
    if not (count := int((holes & np.logical_not(marked)).sum())):
        return operator
    if operator.task not in ("denoise", "inpaint") or holes.all():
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


def operator_from(
    mask: Any, kernel: Any, bayer: str | None = None, scale: int | None = None
) -> Operator:
    makers: dict[str, tuple[Any, Callable[[Any], Operator]]] = {
        "a mask": (mask, mask_from),
        "a kernel": (kernel, blur_from),
        "a Bayer pattern": (bayer, Bayer),
        "a scale": (scale, Downscale),
    }
    given = {what: pair for what, pair in makers.items() if pair[0] is not None}
    if len(given) > 1:
        raise InputError(f"Give {' or '.join(list(given)[:2])}, not both.")
    if isinstance(scale, Integral) and scale > LARGEST_SCALE:
        raise InputError(f"The scale is at most {LARGEST_SCALE}, not {scale}. Give a smaller one.")
    return next((make(value) for value, make in given.values()), Operator())


def _noise_in(
    observed: Image, model: NoiseModel | None, operator: Operator
) -> tuple[float, NoiseModel]:
    if isinstance(operator, Bayer):
        return estimate_in_mosaic(operator.cells(observed), model)
    if isinstance(operator, Mask):
        return estimate_where(observed, model, operator.missing)
    return estimate_any(observed, model)


def pose_whole(
    image: ArrayLike,
    sigma: float | None,
    noise: str | None,
    operator: Operator,
    data_range: DataRange = None,
    name: str = "The image",
    transparent: NDArray[np.bool_] | None = None,
) -> tuple[Whole, Bounds]:
    """State the problem on [0, 1], estimating what is not given; and the image's own range.

    The colours of `transparent` pixels are replaced by those of the nearest visible ones.
    """
    samples = as_samples(image, name)
    operator.check_fits(samples.shape)
    height, width, *_ = operator.clean_shape(samples.shape)
    check_size(height, width, "The result")
    operator = _with_holes(image, samples, operator)
    if isinstance(operator, Mask):
        # Filled from the neighbours, so that what lay under a mask has no say in anything.
        samples = operator.first_guess(samples)
    if transparent is not None:
        samples = Mask(transparent).first_guess(samples)
    observed, bounds = _on_unit_range(samples, name, data_range)
    if observed[..., 0].size > SIDE**2:
        observed = observed.astype(np.float32)
    clipped = looks_clipped(observed)
    model = NoiseModel(noise.lower(), clipped) if noise else None
    if sigma is None:
        return Whole(observed, *_noise_in(observed, model, operator), operator), bounds
    sigma = check_sigma(sigma) / (bounds[1] - bounds[0] if data_range is None else 1)
    if model is None:
        found, model = _noise_in(observed, None, operator)
        # So far from what was measured, it cannot be meant for that grain.
        if isinstance(model, MeasuredNoise) and not found / 2 <= sigma <= 2 * found:
            model = estimate_where(observed, None)[1]
    return Whole(observed, sigma, model, operator), bounds


def pose(
    image: ArrayLike,
    sigma: float | None,
    noise: str | None,
    mask: Any,
    kernel: Any,
    data_range: DataRange = None,
    name: str = "The image",
) -> tuple[Problem, Bounds]:
    """`pose_whole` for an image that is solved at once."""
    whole, bounds = pose_whole(image, sigma, noise, operator_from(mask, kernel), data_range, name)
    return whole.problem(), bounds


def default_method(problem: Problem | Whole, params: Collection[str] = ()) -> str:
    """Our best for the task. Under the noise that `opp-auto` knows, `photo` would only call it."""
    if (task := problem.operator.task) != "denoise":
        name = "pnp"
    elif is_opponent_or_rgb(problem.noise) and "strength" not in params:
        return "opp-auto"
    else:
        name = "photo"
    # Calls that were written for the earlier defaults keep their meaning.
    earlier, ours = "opp-auto" if task == "denoise" else "opp11", method_named(name)
    fits = set(params) <= {*ours.parameters, *([CALLBACK] if ours.takes_callback else [])}
    is_meant = set(params) <= {*method_named(earlier).parameters, CALLBACK}
    return name if ours.is_built_in and (fits or not is_meant) else earlier


def solve_with(name: str, problem: Problem, params: Params) -> Solution:
    """Run a registered method on a problem as it stands, with nothing estimated or clipped.

    Args:
        name: The method's.
        problem: Of a task that it does.
        params: Its parameters, which are checked. The others keep their defaults.

    >>> solve_with("chroma-blur", Problem(np.eye(3)[None], sigma=20), {"width": 2}).image.shape
    (1, 3, 3)
    """
    method = method_named(name)
    params = dict(params)
    is_watched = method.takes_callback and CALLBACK not in method.parameters
    callback = params.pop(CALLBACK, None) if is_watched else None
    return method(problem, method.checked_setting(params), callback)


def solve_whole(
    name: str, whole: Whole, params: Params, tile: int | None = None, title: str = ""
) -> Solution:
    """Only methods that see no further than a tile's margin get tiles unasked."""
    if tile is None:
        is_local = name.lower() in _LOCAL and method_named(name).is_built_in
        tile = SIDE if is_local and CALLBACK not in params else 0
    if not isinstance(tile, Integral) or (tile and tile < SMALLEST_SIDE):
        raise InputError(f"tile is 0 for none, or a side of {SMALLEST_SIDE} or more; not {tile!r}.")
    return solve_in_tiles(whole, partial(solve_with, name, params=params), tile, title)


def restore(
    image: ArrayLike,
    method: str | None = None,
    sigma: float | None = None,
    *,
    noise: str | None = None,
    mask: Any = None,
    kernel: Any = None,
    data_range: DataRange = None,
    bayer: str | None = None,
    scale: Any = None,
    tile: int | None = None,
    **params: Any,
) -> Image:
    """Return an image restored by a method, clipped to its range.

    The result is floats on [0, 1], unless the image plainly goes beyond that, or `data_range`
    is given. Then it is on that range.

    Args:
        image: H×W or H×W×3. Pixels that are NaN are missing.
        method: Any registered one. By default `photo` for noise alone, otherwise `pnp`.
        sigma: The noise level in 8-bit units. By default it is estimated.
        noise: The name of the noise. By default it is estimated.
        mask: An array or file that is true or white where pixels are missing.
        kernel: The blur, as an array, a file or "motion:LENGTH,ANGLE".
        data_range: The value of white, or those of black and white, if not 0 and 1.
        bayer: The pattern of a mosaic to demosaic, such as "RGGB".
        scale: The whole factor by which to enlarge. A method that has a `scale` gets it instead.
        tile: The side of the tiles in which a large image is solved, or 0 for none.
        params: The method's own, such as `strength`; and a `callback`, if it is iterative.

    >>> round(restore(np.full((4, 4), 2000), "pdvtv", sigma=5, data_range=4095).max())
    2000
    """
    later: Params = {"data_range": data_range, "bayer": bayer, "scale": scale, "tile": tile}
    for name in later.keys() & (method_named(method).parameters if method else ()):
        if later[name] is not None:
            params[name], later[name] = later[name], None  # the method had the name first
    operator = operator_from(mask, kernel, later["bayer"], later["scale"])
    whole, bounds = pose_whole(image, sigma, noise, operator, later["data_range"])
    solution = solve_whole(method or default_method(whole, params), whole, params, later["tile"])
    if not solution.converged:
        warnings.warn(f"No convergence after {solution.iterations} iterations.", stacklevel=2)
    return ranges.from_unit(np.clip(solution.image, 0, 1, dtype=np.float64, order="C"), bounds)
