"""The checks that every method should pass."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from opp_bench.errors import InputError
from opp_bench.imaging.arrays import Image
from opp_bench.imaging.scenes import affine_scene
from opp_bench.plugins.code.object_digest import digest_of
from opp_bench.plugins.loading import describe
from opp_bench.plugins.method import Method, Params
from opp_bench.plugins.shipping.shipment import check_files
from opp_bench.plugins.sweep import Sweep
from opp_bench.problems.noise import NoiseModel
from opp_bench.problems.operators import Blur, Mask, Operator, motion_kernel
from opp_bench.problems.problem import Problem

_SIGMA = 20
_ADJOINT_TOLERANCE = 1e-5


def _problem(height: int, width: int, task: str, grey: bool = False) -> Problem:
    clean, operator = affine_scene(max(height, width))[:height, :width], Operator()
    if task == "inpaint":
        operator = Mask(np.random.default_rng(0).random((height, width)) < 0.2)
    elif task == "deblur":
        operator = Blur(motion_kernel(3, 10))
    observed = NoiseModel().corrupt(operator.apply(clean), _SIGMA, seed=0)
    return Problem(observed[..., [1, 1, 1]] if grey else observed, _SIGMA, operator=operator)


def _parts_of(problem: Problem) -> dict[str, str]:
    of_operator = {f"operator.{name}": v for name, v in vars(problem.operator).items()}
    parts = (vars(problem) | of_operator).items()
    return {name: digest_of(v) for name, v in parts if name != "operator" and "._" not in name}


def _leaves_input(solve: Callable[[Problem], Image], tasks: tuple[str, ...]) -> None:
    for problem in (_problem(16, 20, task) for task in tasks):
        # Writable, so that a change shows.
        object.__setattr__(problem, "observed", problem.observed.copy())
        before = _parts_of(problem)
        solve(problem)
        for name, _ in sorted(before.items() - _parts_of(problem).items()):
            raise InputError(f"it changed problem.{name}; work on a copy")


def _is_repeatable(solve: Callable[[Problem], Image], task: str) -> None:
    first = solve(_problem(16, 20, task)).copy()
    solve(_problem(16, 20, task, grey=True))
    if not np.array_equal(first, solve(_problem(16, 20, task))):
        raise InputError(
            "two calls differ; seed its random numbers, and keep no state between calls"
        )


def _has_adjoints(method: Method, params: Params) -> None:
    problem = _problem(13, 17, "denoise")
    for number, term in enumerate(method.regularizer(problem, params).terms, 1):
        pairs = [(term.operator, problem.observed.shape)]
        if term.inner:
            pairs.append((term.inner.operator, term.operator.apply(problem.observed.copy()).shape))
        for operator, shape in pairs:
            if not (error := operator.adjoint_error(shape)) < _ADJOINT_TOLERANCE:
                raise InputError(
                    f"correct term {number}'s adjoint: ⟨Lx, y⟩ and ⟨x, Lᵀy⟩ differ by {error:.2g}"
                )


def check(method: Method) -> Iterator[tuple[str, str | None]]:
    """Yield each check's name, and what is wrong or else None."""
    check_files(method)
    sweep = Sweep.of(method, {})
    middles = {name: values[len(values) // 2] for name, values in sweep.grid.items()}
    middles |= {name: (span.low + span.high) / 2 for name, span in sweep.ranges.items()}
    params = {name: value for name, value in middles.items() if name not in method.defaults}

    def solve(problem: Problem) -> Image:
        return method(problem, params).image

    task = method.tasks[0]
    checks: dict[str, Callable[[], object]] = {
        f"shape and finite values ({each})": partial(solve, _problem(16, 20, each))
        for each in method.tasks
    }
    checks |= {
        "input untouched": partial(_leaves_input, solve, method.tasks),
        "determinism": partial(_is_repeatable, solve, task),
        "odd sizes": lambda: [solve(_problem(*size, task)) for size in ((17, 11), (9, 33))],
        "grey images": partial(solve, _problem(16, 20, task, grey=True)),
    }
    if method.is_regularizer:
        checks["adjoint"] = partial(_has_adjoints, method, params)
    for name, attempt in checks.items():
        try:
            attempt()
            yield name, None
        except InputError as error:
            yield name, str(error)
        except (Exception, SystemExit) as error:
            yield name, describe(error)
