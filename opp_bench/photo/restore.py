"""Restoring one image: choosing a method, running it, and checking its result."""

import warnings
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opp_bench.errors import InputError
from opp_bench.imaging import ranges
from opp_bench.imaging.arrays import Image
from opp_bench.imaging.ranges import DataRange
from opp_bench.photo.checks.results import fault_of
from opp_bench.photo.preparation import (
    UNCORRECTED,
    UNNAMED,
    operator_from,
    prepare_problem,
    warn_of,
)
from opp_bench.photo.tiles import SIDE, SMALLEST_SIDE, PhotoProblem, solve_in_tiles
from opp_bench.plugins.method import CALLBACK, Method
from opp_bench.plugins.registry import method_named, methods_with_priority
from opp_bench.problems.operators import Mask
from opp_bench.problems.problem import Problem, Solution
from opp_bench.support.announcements import announce
from opp_bench.support.parameters import Params
from opp_bench.support.phrases import listed

_STOPPING = ("max_iterations", "tolerance")
"""The stopping criteria. Giving one of these does not change which method is chosen."""


def _candidates(problem: Problem | PhotoProblem) -> dict[Method, float]:
    """Return the methods that offer to solve `problem` by default, highest priority first."""
    task = problem.operator.task
    able = [m for m in methods_with_priority() if task in m.tasks]
    offers = [(m, m.priority(task, problem.noise)) for m in able if m.priority]
    if not (ranked := sorted((o for o in offers if o[1] > 0), key=lambda offer: -offer[1])):
        raise InputError(f"No method is the default for the task {task}. Give --method.")
    return dict(ranked)


def _first_with(methods: Iterable[Method], params: Collection[str]) -> Method | None:
    """Return the first of the methods that has all these parameters."""
    for method in methods:
        if set(params) <= {*method.parameters, *[CALLBACK] * method.takes_callback}:
            return method
    return None


def default_method(problem: Problem | PhotoProblem, params: Collection[str] = ()) -> str:
    """Return the name of the highest-priority method for a problem that has all of `params`.

    If no method has them all, it is the one of highest priority.
    """
    candidates, own = _candidates(problem), [key for key in params if key not in _STOPPING]
    return (_first_with(candidates, own) or next(iter(candidates))).name


def chosen_method(method: str | None, problem: PhotoProblem, params: Params) -> tuple[str, Params]:
    """Return the method to run and its parameters. Warn if they change the default method."""
    if method:
        return method, params
    candidates, name = _candidates(problem), default_method(problem, params)
    usual, chosen = next(iter(candidates)), next(m for m in candidates if m.name == name)
    idle = [key for key in params if key in _STOPPING and key not in chosen.parameters]
    if candidates[chosen] < candidates[usual]:
        own = listed(key for key in params if key not in (*_STOPPING, CALLBACK))
        warnings.warn(
            f"{name} runs in place of {usual.name}, which is mostly better but has no {own}. "
            f"Give --method {name} to say that this is meant.",
            stacklevel=3,
        )
    elif idle and (iterative := _first_with(candidates, idle)):
        warnings.warn(
            f"{name} runs, and takes a fixed number of steps, so it ignores {listed(idle)}. "
            f"For a solver that iterates until it converges, give --method {iterative.name}.",
            stacklevel=3,
        )
        params = {key: value for key, value in params.items() if key not in idle}
    return name, params


def solve_with(name: str, problem: Problem, params: Params) -> Solution:
    """Run a registered method on a problem, and return its `Solution`.

    Unlike `restore`, it estimates nothing and does not clip the result.

    Args:
        name: The name of the method.
        problem: The problem, whose task must be one that the method does.
        params: Values for the method's parameters, which are checked. The others keep their
            defaults.

    >>> solve_with("chroma-blur", Problem(np.eye(3)[None], sigma=20), {"width": 2}).image.shape
    (1, 3, 3)
    """
    method = method_named(name)
    params = dict(params)
    is_watched = method.takes_callback and CALLBACK not in method.parameters
    callback = params.pop(CALLBACK, None) if is_watched else None
    return method(problem, method.checked_setting(params), callback)


def _tile_side(is_automatic: bool, params: Params, tile: int | None) -> int:
    """Return the side of the tiles to solve in, or 0 for none, from the user's `tile`.

    With None, tiles are used only if there is no callback and the method is declared `automatic`,
    which promises that it looks no further than a tile's margin.
    """
    if tile is None:
        return SIDE if is_automatic and CALLBACK not in params else 0
    if not isinstance(tile, Integral) or (tile and tile < SMALLEST_SIDE):
        raise InputError(f"tile is 0 for none, or a side of {SMALLEST_SIDE} or more; not {tile!r}.")
    return tile


def solve_checked(
    solve: Callable[[PhotoProblem], Solution],
    problem: PhotoProblem,
    may_change: bool,
    name: str = UNNAMED,
) -> tuple[Solution, PhotoProblem]:
    """Solve a problem and check the result. Return it with the last problem that was solved.

    If the check fails there is a warning. With `may_change`, the problem is then solved again at a
    more cautious noise level. If that result fails too, the operator's `first_guess` is returned.
    """
    solution = solve(problem)
    if not (fault := fault_of(problem, solution.image)):
        return solution, problem
    if not may_change:
        warn_of(name, fault.text)
        return solution, problem
    del solution  # frees memory for the second solve
    cautious = fault.cautious
    solution, remedy = solve(cautious), f"solved again with σ = {cautious.sigma:.3g}"
    if fault_of(cautious, solution.image):
        solution, remedy = Solution(problem.operator.first_guess(problem.observed)), "not restored"
    warn_of(name, f"{fault.text} For now the image was {remedy}. {UNCORRECTED}")
    return solution, cautious


def solve_as_asked(
    method: str,
    problem: PhotoProblem,
    params: Params,
    tile: int | None,
    is_blind: bool,
    name: str = UNNAMED,
    title: str = "",
) -> tuple[Solution, PhotoProblem]:
    """Run a method for `restore`, and return the `Solution` with the last problem that was solved.

    `is_blind` says that σ was estimated. If it was, the method is `automatic`, and `params` is
    empty, then the result is checked and may be replaced; see `solve_checked`. Any other deblurred
    result is checked too, but a fault only gives a warning.
    """
    is_automatic = method_named(method).automatic
    side = _tile_side(is_automatic, params, tile)

    def solve(posed: PhotoProblem) -> Solution:
        solution = solve_in_tiles(posed, partial(solve_with, method, params=params), side, title)
        if is_automatic and isinstance(mask := posed.operator, Mask) and not posed.sigma:
            kept = np.where(mask.missing[..., None], solution.image, posed.observed)
            return replace(solution, image=kept)
        return solution

    is_ours = is_blind and not params and is_automatic
    if is_ours or problem.operator.task == "deblur":
        return solve_checked(solve, problem, is_ours, name)
    return solve(problem), problem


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
    """Return a restored image, clipped to its range.

    The result is floats on [0, 1]. If `data_range` is given, or the image plainly goes beyond
    [0, 1], the result is on that range instead.

    A kernel, mask or Bayer pattern is checked against the image, and a warning says what is
    suspected. Unless `sigma` is given, a wrong one is corrected where that is possible, and a
    result that looks harmed is solved again more cautiously.

    Args:
        image: The degraded image, as an H×W or H×W×3 array. Pixels that are NaN count as missing.
        method: The name of a registered method. By default it is `opp-auto` for opponent or RGB
            noise, `photo` for other noise, and `pnp` for any task but denoising.
        sigma: The noise level in 8-bit units. Larger values smooth more. By default it is
            estimated.
        noise: The name of a registered noise, such as "rgb". By default it is estimated.
        mask: An array or file that is true or white where pixels are missing.
        kernel: The blur, as an array, a file, "motion:LENGTH,ANGLE" or "shake:SIZE,SEED".
        data_range: The value of white, or those of black and white, if not 0 and 1.
        bayer: The pattern of a mosaic to demosaic, such as "RGGB".
        scale: The whole factor by which to enlarge. A method that has a `scale` gets it instead.
        tile: The side of the tiles in which a large image is solved, or 0 for none.
        params: The method's parameters, such as `strength`, and a `callback` if it is iterative.

    >>> round(restore(np.full((4, 4), 2000), "pdvtv", sigma=5, data_range=4095).max())
    2000
    """
    later: Params = {"data_range": data_range, "bayer": bayer, "scale": scale, "tile": tile}
    for name in later.keys() & (method_named(method).parameters if method else ()):
        if later[name] is not None:
            params[name], later[name] = later[name], None  # the method's own parameter wins
    operator = operator_from(mask, kernel, later["bayer"], later["scale"])
    problem, bounds = prepare_problem(image, sigma, noise, operator, later["data_range"])
    for note in filter(None, (problem.correction, problem.remark)):
        announce(note)
    method, params = chosen_method(method, problem, params)
    solution, _ = solve_as_asked(method, problem, params, later["tile"], is_blind=sigma is None)
    if not solution.converged:
        warnings.warn(f"No convergence after {solution.iterations} iterations.", stacklevel=2)
    return ranges.from_unit(np.clip(solution.image, 0, 1, dtype=np.float64, order="C"), bounds)
