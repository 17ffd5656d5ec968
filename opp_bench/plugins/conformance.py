"""The checks of `opp-bench check`, which every method, score, noise and operator should pass."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from opp_bench.energy.language.maps import Differences
from opp_bench.energy.language.norms import l21
from opp_bench.errors import InputError
from opp_bench.imaging.arrays import Image
from opp_bench.imaging.sample_images import affine_scene
from opp_bench.metrics.metric import Metric
from opp_bench.metrics.scoring import Scorer
from opp_bench.plugins import energy_warnings, regularizer_checks
from opp_bench.plugins.loading import describe
from opp_bench.plugins.method import STOP_PARAMETERS, Method
from opp_bench.plugins.shipping.shipment import check_files
from opp_bench.plugins.sweep import Sweep
from opp_bench.plugins.weights import START, WEIGHTS
from opp_bench.problems.bayer import Bayer
from opp_bench.problems.downscale import Downscale
from opp_bench.problems.general_operator import GeneralOperator
from opp_bench.problems.linear_map import LinearMap
from opp_bench.problems.noise import NoiseModel
from opp_bench.problems.noise_source import NoiseSource
from opp_bench.problems.operator_source import OperatorSource, PlugInOperator
from opp_bench.problems.operators import SAME_LAYOUT, TASKS, Blur, Mask, Operator, motion_kernel
from opp_bench.problems.problem import Problem
from opp_bench.support.declarations import Declaration
from opp_bench.support.parameters import Params
from opp_bench.support.phrases import setting_text
from opp_bench.tracking.object_digest import digest_of

_SIGMA = 20
_ITERATIONS = 200
"""A regularizer's solve stops after so many iterations, since no check needs it to converge."""
_DROP_A_ROW = LinearMap(lambda x: x[1:], lambda y: np.pad(y, [(1, 0), (0, 0), (0, 0)]))
Checks = dict[str, Callable[[], object]]
"""Functions that raise if something is wrong, by the name that is printed for each."""


def _problem(height: int, width: int, task: str, grey: bool = False) -> Problem:
    """Return a small noisy problem of this task, the same on every call."""
    scale = 2 if task == "upscale" else 1
    clean = affine_scene(scale * max(height, width))[: scale * height, : scale * width]
    operators: dict[str, Callable[[], Operator]] = {
        "denoise": Operator,
        "inpaint": lambda: Mask(np.random.default_rng(0).random((height, width)) < 0.2),
        "deblur": lambda: Blur(motion_kernel(3, 10)),
        "demosaic": lambda: Bayer("rggb"),
        "upscale": lambda: Downscale(scale),
        "invert": lambda: GeneralOperator(_DROP_A_ROW, clean.shape),
    }
    operator = operators[task]()
    observed = NoiseModel().corrupt(operator.apply(clean), _SIGMA, seed=0)
    return Problem(observed[..., [1, 1, 1]] if grey else observed, _SIGMA, operator=operator)


def _parts_of(problem: Problem) -> dict[str, str]:
    """Return a digest of each attribute of the problem, and of each public one of its operator."""
    of_operator = {f"operator.{name}": v for name, v in vars(problem.operator).items()}
    parts = (vars(problem) | of_operator).items()
    return {name: digest_of(v) for name, v in parts if name != "operator" and "._" not in name}


def _leaves_input(solve: Callable[[Problem], Image], tasks: tuple[str, ...]) -> None:
    """Raise if solving a problem of any of the tasks changes that problem."""
    for problem in (_problem(16, 20, task) for task in tasks):
        # Writable, so that a change shows.
        object.__setattr__(problem, "observed", problem.observed.copy())
        before = _parts_of(problem)
        solve(problem)
        for name, _ in sorted(before.items() - _parts_of(problem).items()):
            raise InputError(f"it changed problem.{name}; work on a copy")


def _is_repeatable(solve: Callable[[Problem], Image], task: str) -> None:
    """Raise if one problem gives two results, when another is solved in between."""
    first = solve(_problem(16, 20, task)).copy()
    other = _problem(16, 20, task)
    solve(Problem(other.observed[::-1], _SIGMA, operator=other.operator))
    fault = "two calls differ; seed its random numbers, and keep no state between calls"
    _require(np.array_equal(first, solve(_problem(16, 20, task))), fault)


def _has_usable_weights(method: Method) -> bool:
    return _fault_of(method.weights) is None


def _params(method: Method) -> Params:
    """Return a setting to test: the middle of the grid for each parameter without a default."""
    sweep = Sweep.of(method, {})
    middles = {name: values[len(values) // 2] for name, values in sweep.grid.items()}
    middles |= {name: (span.low + span.high) / 2 for name, span in sweep.ranges.items()}
    params = {name: value for name, value in middles.items() if name not in method.defaults}
    if method.is_regularizer:
        params["max_iterations"] = _ITERATIONS
    if method.learned and not _has_usable_weights(method):
        params[WEIGHTS] = START
    return params


def _stated(method: Method) -> tuple[Any, Image]:
    """Return the energy that a regularizer states for a small problem, and that problem's image."""
    problem = _problem(13, 17, "denoise")
    return method.regularizer(problem, _params(method)), problem.observed


def _method_checks(method: Method) -> Checks:
    params = _params(method)

    def solve(problem: Problem) -> Image:
        return method(problem, params).image

    # A method that lists no tasks is tested only on those whose data is a full-size RGB image.
    tasks = SAME_LAYOUT if method.tasks == TASKS and not method.is_regularizer else method.tasks
    task = tasks[0]
    checks: Checks = {
        f"shape and finite values ({each})": partial(solve, _problem(16, 20, each))
        for each in tasks
    }
    checks |= {
        "input untouched": partial(_leaves_input, solve, tasks),
        "determinism": partial(_is_repeatable, solve, task),
        "odd sizes": lambda: [solve(_problem(*size, task)) for size in ((17, 11), (9, 33))],
    }
    if not method.colour_only:
        checks["grey images"] = partial(solve, _problem(16, 20, task, grey=True))
    if method.learned and method.weights_file.exists():
        checks["the weights fit"] = method.weights
    if method.is_regularizer:
        checks["adjoint"] = lambda: regularizer_checks.check_adjoints(*_stated(method))
        checks["prox and value"] = lambda: regularizer_checks.check_norms(*_stated(method))
        checks["gradient"] = lambda: regularizer_checks.check_gradients(*_stated(method))
    return checks


def _require(holds: object, fault: str) -> None:
    if not holds:
        raise InputError(fault)


def _metric_checks(metric: Metric) -> Checks:
    side = max(metric.smallest, 64)

    def score(sigma: float, shape: tuple[int, int] = (side, side), grey: bool = False) -> float:
        clean = affine_scene(max(shape))[: shape[0], : shape[1], [1, 1, 1] if grey else [0, 1, 2]]
        noisy = NoiseModel("rgb", grey=grey).corrupt(clean, sigma, seed=0)
        return metric(*Scorer(clean).pair(noisy))

    def has_direction() -> None:
        light, heavy = score(5), score(60)
        fault = f"more noise scores better ({heavy:.4g}, not {light:.4g}); correct higher_is_better"
        _require(metric.score.sign * light >= metric.score.sign * heavy, fault)

    return {
        "one number, from read-only images": partial(score, _SIGMA),
        "determinism": lambda: _require(score(_SIGMA) == score(_SIGMA), "two calls differ"),
        "direction": has_direction,
        "equal images": partial(score, 0),
        "odd sizes": partial(score, _SIGMA, (side + 1, side + 8)),
        "grey images": partial(score, _SIGMA, grey=True),
    }


def _noise_checks(source: NoiseSource) -> Checks:
    clean = affine_scene(33)[:17]

    def corrupt(grey: bool = False) -> None:
        image = clean[..., [1, 1, 1]] if grey else clean
        NoiseModel(source.name, grey=grey).corrupt(image, _SIGMA, 0)

    return {
        "shape, scale and finite values": corrupt,
        "determinism": partial(source.check_repeatable, clean, _SIGMA, {}),
        "grey images": partial(corrupt, grey=True),
    }


def _operator_checks(source: OperatorSource) -> Checks:
    def options() -> Params:
        files = {"kernel": motion_kernel(3, 10), "mask": "text"}
        return source.checked_setting({n: v for n, v in files.items() if n in source.parameters})

    def solve() -> None:
        operator = source((16, 20, 3), options())
        problem = Problem(operator.apply(affine_scene(20)[:16]), 0, operator=operator)
        regularized = Method(
            "total variation", lambda: 0.01 * l21(Differences(1)), is_regularizer=True
        )
        regularized(problem, {})

    def check_map(shape: tuple[int, int, int]) -> None:
        PlugInOperator(source, shape, options())

    checks: Checks = {"adjoint, norm and determinism": partial(check_map, (16, 20, 3))}
    if source.name != "downscale":  # for this one, a run crops images to a multiple of the scale
        checks["odd sizes"] = partial(check_map, (17, 11, 3))
    return checks | {"a regularizer solves with it": solve}


_CHECKS: dict[str, Callable[[Any], Checks]] = {
    "method": _method_checks,
    "metric": _metric_checks,
    "noise": _noise_checks,
    "operator": _operator_checks,
}


def _fault_of(attempt: Callable[[], object]) -> str | None:
    try:
        attempt()
    except InputError as error:
        return str(error)
    except (Exception, SystemExit) as error:
        return describe(error)
    return None


def check(plug_in: Declaration) -> Iterator[tuple[str, str | None]]:
    """Yield each check's name, and what is wrong or else None.

    A wrong prox, adjoint or gradient fails also if it shows only in a solve, as it does in a
    function that calls `ob.solve`.
    """
    check_files(plug_in)
    warned, reported = dict[str, str](), set[str]()
    for name, attempt in _CHECKS[plug_in.kind](plug_in).items():
        with energy_warnings.collected() as new:
            fault = _fault_of(attempt)
        warned = new | warned
        reported.add(energy_warnings.subject_of(f"{energy_warnings.FAULT}{fault}."))
        yield name, fault
    for subject, text in warned.items():
        if not text.startswith(energy_warnings.FAULT):
            energy_warnings.warn(text)
        elif subject not in reported:
            yield "the energy that it solves", text.removeprefix(energy_warnings.FAULT).rstrip(".")


def notes(plug_in: Declaration) -> list[str]:
    """Return notes on a plug-in that has passed: a regularizer's formula, and how it is solved."""
    if not (isinstance(plug_in, Method) and plug_in.is_regularizer):
        return []
    energy, image = _stated(plug_in)
    params = plug_in.defaults | _params(plug_in)
    unset = [n for n in (*plug_in.learned, WEIGHTS) if plug_in.learned and params.get(n) is None]
    setting = setting_text({n: v for n, v in params.items() if n not in (*STOP_PARAMETERS, *unset)})
    head = f"to denoise a {image.shape[1]}×{image.shape[0]} image at σ = {_SIGMA}"
    head += f" with {setting}" if setting else ""
    state = [plug_in.training_state()] if plug_in.learned else []
    return [f"{head}, it states\n{energy}", *regularizer_checks.paths(energy), *state]
