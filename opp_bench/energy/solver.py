"""The solver for any stated energy. It chooses the algorithm, the back end and the channels."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from opp_bench.energy import consistency
from opp_bench.energy.algorithms import majorisation
from opp_bench.energy.algorithms.backend import Backend
from opp_bench.energy.algorithms.bases import BASES
from opp_bench.energy.algorithms.coarse_start import start_from_half_size
from opp_bench.energy.algorithms.data_steps import DataStep, DualStep, MultiplierStep
from opp_bench.energy.algorithms.grey import keeps_grey
from opp_bench.energy.algorithms.quasi_newton import QuasiNewton
from opp_bench.energy.algorithms.spectral_steps import CircularStep, SpectralStep
from opp_bench.energy.algorithms.splitting import suits_quasi_newton
from opp_bench.energy.algorithms.stopping import (
    MAX_ITERATIONS,
    TOLERANCE,
    Stop,
    converge,
    guided_tightening,
    tightening_for,
)
from opp_bench.energy.backends.compiled.backend import CompiledBackend
from opp_bench.energy.backends.devices import backend_on
from opp_bench.energy.backends.numpy import NumpyBackend
from opp_bench.energy.flat_minimiser import flat_minimiser
from opp_bench.energy.language.data_terms import ball
from opp_bench.energy.language.misfits import SQUARES, Ball, ColourSquares
from opp_bench.energy.language.terms import DataTerm, Regularizer
from opp_bench.energy.margins import first_iterate, with_margin, with_sizes
from opp_bench.errors import FaultyEnergyWarning, InputError
from opp_bench.imaging.arrays import Image, is_grey
from opp_bench.problems.bayer import Bayer
from opp_bench.problems.iterate import Callback, Iterate, report_start
from opp_bench.problems.operators import CircularBlur, Mask, Operator
from opp_bench.problems.problem import Problem, Solution
from opp_bench.support import solve_log


def _data_step(operator: Operator, energy: Regularizer) -> type[DataStep]:
    """Return the fastest kind of solve that suits the operator and the data term."""
    (_, misfit, weights, _), kind = energy.data or DataTerm(), type(operator)
    if isinstance(misfit, ColourSquares):
        return DualStep
    if kind in BASES:
        is_diagonal = kind is CircularBlur and misfit == SQUARES and weights is None
        return CircularStep if is_diagonal else SpectralStep
    if operator.task != "denoise" and kind not in (Mask, Bayer):
        return DualStep
    if isinstance(misfit, Ball):
        return MultiplierStep if energy.terms else DualStep
    return DataStep


def samples_to_solve(problem: Problem, energy: Regularizer) -> Image:
    """Return the observation, or only its first channel if that gives the same minimiser.

    A non-convex solve keeps all channels, since a change in rounding can lead it elsewhere.
    """
    is_by_channel = type(problem.operator.unbounded()) in (Operator, Mask, *BASES)
    _, misfit, weights, _ = energy.data or DataTerm()
    is_by_channel &= not isinstance(misfit, ColourSquares)
    is_by_channel &= weights is None or weights.shape[2] == 1
    is_reducible = is_by_channel and energy.is_convex and is_grey(problem.observed)
    if is_reducible and all(map(keeps_grey, energy.terms)):
        return problem.observed[..., :1]
    return problem.observed


def set_up(
    kind: type[DataStep | QuasiNewton],
    operator: Operator,
    observed: Image,
    energy: Regularizer,
    start: Image,
    backend: type[Backend],
) -> Any:
    """Return a solve of this kind, after handing its operator and its arrays to the back end."""
    energy, operator = with_sizes(energy, start), backend.adopt_operator(operator, start.shape)
    if energy.data and (weights := energy.data.sample_weights) is not None:
        data = energy.data._replace(sample_weights=backend.adopt_array(weights))
        energy = replace(energy, data=data)
    return kind(
        operator, backend.adopt_array(observed), energy, backend.adopt_array(start), backend
    )


def prepare(
    problem: Problem,
    regularizer: Regularizer,
    start: Image | None = None,
    compiled: bool = True,
    device: Any = None,
) -> Any:
    """Return a solve that is ready to iterate, from `start` or from the operator's first guess.

    It is a `QuasiNewton` for most smooth energies, and otherwise a `DataStep`.
    """
    backend: type[Backend] = CompiledBackend if compiled else NumpyBackend
    backend = backend if device is None else backend_on(device)
    stated, operator = with_margin(regularizer, problem), problem.operator.unbounded()
    energy = replace(stated, terms=tuple(term for term in stated.terms if term.has_effect))
    if start is None and energy.start is not None:
        start = first_iterate(energy, problem)
    # The maps of a solve on one channel have no PyTorch form.
    is_reducible = start is None and device is None
    observed = samples_to_solve(problem, energy) if is_reducible else problem.observed
    start = operator.first_guess(observed) if start is None else start
    for fault in consistency.faults(stated, start):
        warnings.warn(f"The result will be wrong: {fault}.", FaultyEnergyWarning, stacklevel=3)
    kind = QuasiNewton if suits_quasi_newton(energy) else _data_step(operator, energy)
    return set_up(kind, operator, observed, energy, start, backend)


def run(step: DataStep | QuasiNewton, stop: Stop, callback: Callback = None) -> Solution:
    """Iterate a prepared solve until it stops, and return its solution with three channels."""
    energy = step.energy
    solve_log.note(energy.is_convex)
    norms = (each.norm for term in energy.terms for each in term.with_inner)
    lazy_value = step.value if all(norm.has_value for norm in norms) else None

    def shown(iterate: Image) -> Image:
        image = step.operator.crop(np.asarray(iterate))
        return np.broadcast_to(image, (*image.shape[:2], 3))

    def result() -> Image:
        return shown(step.image)

    def report(done: int, value: float | None = None) -> None:
        if callback:
            callback(Iterate(done, result(), lazy_value if value is None else value))

    start = step.arrays.image if isinstance(step, DataStep) else step.image
    report_start(callback, Iterate(0, lambda: shown(start), lazy_value))
    if isinstance(step, DataStep) and step.is_majorised:
        outcome = majorisation.descend(step, stop, report)
    else:
        if isinstance(step, DataStep) and energy.is_convex:
            start_from_half_size(step, stop)
        outcome = converge(step, stop, report)
    image = result().copy(order="K")
    if energy.box:  # Over-relaxation steps a little beyond the box.
        np.clip(image, *energy.box, out=image)
    return Solution(image, *outcome)


def check_arguments(problem: Problem, regularizer: Regularizer, function: str) -> None:
    """Raise `InputError` unless the function of this name got a problem and a regularizer."""
    if not isinstance(regularizer, Regularizer):
        raise InputError(
            f"Expected a regularizer, such as 0.1 * norms.l21(Differences(1)), "
            f"not {type(regularizer).__name__}."
        )
    if not hasattr(problem, "operator"):
        raise InputError(f"{function} takes a Problem first, such as ob.Problem(image, sigma=20).")


def solve(
    problem: Problem,
    regularizer: Regularizer,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
    *,
    radius: float | None = None,
    callback: Callback = None,
    compiled: bool = True,
    device: str | None = None,
) -> Solution:
    """Minimise ½‖Ku − g‖² + regularizer(u), and return the `Solution`.

    A data term in the regularizer replaces ½‖Ku − g‖², and a box in it bounds u. A convex energy is
    minimised by a primal-dual method, and most smooth ones by a quasi-Newton method. Any other is
    minimised by majorisation, which starts from the minimiser of its convex form. If the energy is
    not convex, the result is near a local minimiser.

    Args:
        problem: The operator K and the observation g. Its noise level is not used.
        regularizer: A sum of weighted norms of linear maps.
        tolerance: The solve stops once u's estimated distance from the minimiser is small compared
            with its estimated distance from the clean image. The default brings a convex solve
            within about 0.02 dB of the minimiser's PSNR. Smaller values are slower and closer.
        max_iterations: The number of iterations after which it stops, as not converged.
        radius: If given, the constraint rms(Ku − g) ≤ radius replaces ½‖Ku − g‖², as with
            `data_terms.ball`. It is on the image's own scale, and larger values smooth more.
        callback: A function that is called with an `Iterate` every few iterations.
        compiled: False runs the same iteration in plain NumPy, which is many times slower.
        device: The name of a PyTorch device, such as "cpu" or "cuda", on which the same iteration
            then runs in PyTorch. It needs the extra `learned`. No GPU has been tried, and on a CPU
            the default is many times faster. For gradients of the result, use `minimiser`.

    >>> import opp_bench as ob
    >>> problem = Problem([[0.0, 1.0]], sigma=20)
    >>> solve(problem, 0.25 * ob.norms.l1(ob.Differences(1))).image[0, :, 0].round(2).tolist()
    [0.25, 0.75]
    """
    check_arguments(problem, regularizer, "solve")
    if radius is not None:
        data = regularizer.data
        other = data if data and data.misfit != SQUARES else None  # Adding to that is refused.
        regularizer = replace(regularizer, data=other) + ball(radius)
    step = prepare(problem, regularizer, compiled=compiled, device=device)
    if (flat := flat_minimiser(problem, regularizer)) is not None:
        return Solution(flat, 0)
    if isinstance(step, DataStep):
        tightening = guided_tightening(step.energy)
    else:
        tightening = tightening_for(step.energy, problem.task, np.asarray(step.image))
    return run(step, Stop(tolerance, max_iterations, tightening=tightening), callback)
