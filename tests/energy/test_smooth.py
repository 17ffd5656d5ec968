"""Smooth energies against SciPy's L-BFGS, and beside other terms against CVXPY."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from helpers import as_matrix, picture
from scipy.optimize import minimize
from test_compiler import OPERATORS, SHAPE, posed

import opp_bench as ob
from opp_bench import data_terms, norms
from opp_bench.errors import FaultyEnergyWarning
from opp_bench.problems.operators import Operator

GRADIENT = ob.Differences(1)
BANK = ob.Filters(np.random.default_rng(0).normal(0, 0.3, (7, 3, 3, 3)))
WEIGHTS = np.linspace(0.5, 2, 7)


def rounded_tv(epsilon):
    def value(u):
        return np.sqrt(np.square(GRADIENT.apply(u)) + epsilon**2).sum()

    def gradient(u):
        slopes = GRADIENT.apply(u)
        return GRADIENT.adjoint(slopes / np.sqrt(np.square(slopes) + epsilon**2))

    return ob.smooth(value, gradient)


def huber(t, delta):
    return np.where(np.abs(t) < delta, t * t / (2 * delta), np.abs(t) - delta / 2)


# Each with its map, and the penalty of that map's entries.
SMOOTH = {
    "function": (0.03 * rounded_tv(0.05), GRADIENT, lambda t: 0.03 * np.hypot(t, 0.05)),
    "experts": (
        0.01 * norms.cauchy(BANK, 1.5, "entry", weights=WEIGHTS),
        BANK,
        lambda t: 0.01 * WEIGHTS[:, None] * np.log(1 + (t.reshape(7, -1) / 1.5) ** 2),
    ),
    "ridges": (
        0.02 * norms.huber(BANK, 0.1, "entry") - 0.01 * norms.huber(BANK, 2, "entry"),
        BANK,
        lambda t: 0.02 * huber(t, 0.1) - 0.01 * huber(t, 2),
    ),
    "welsch": (
        0.1 * norms.welsch(GRADIENT, 1, "entry"),
        GRADIENT,
        lambda t: -0.1 * np.expm1(-t * t),
    ),
}


def dense(problem):
    """The solver's first image, and K as a matrix on its domain."""
    domain = problem.operator.unbounded()
    start = domain.first_guess(problem.observed)
    return start, as_matrix(domain.apply, start.shape)


@pytest.mark.slow
@pytest.mark.parametrize("number", range(len(OPERATORS)))
@pytest.mark.parametrize("name", SMOOTH)
def test_a_smooth_energy_ends_where_scipys_lbfgs_does(name, number):
    problem = posed(OPERATORS[number], np.random.default_rng(number))
    (energy, linear_map, penalty), (start, forward) = SMOOTH[name], dense(problem)
    matrix, box = as_matrix(linear_map.apply, start.shape), (0.25, 0.6) if number % 2 else None

    def value_and_gradient(u):
        residual, t = forward @ u - problem.observed.ravel(), matrix @ u
        slopes = (penalty(t + 1e-6) - penalty(t - 1e-6)).ravel() / 2e-6
        return residual @ residual / 2 + penalty(t).sum(), residual @ forward + slopes @ matrix

    options = {"jac": True, "method": "L-BFGS-B", "options": {"ftol": 1e-15, "gtol": 1e-9}}
    found = minimize(
        value_and_gradient, start.ravel(), bounds=box and [box] * start.size, **options
    )
    energy, seen = energy + data_terms.box(*box) if box else energy, []
    solution = ob.solve(problem, energy, 1e-4, callback=lambda step: seen.append(step.energy))
    expected = problem.operator.unbounded().crop(found.x.reshape(start.shape))
    assert solution.converged and solution.iterations == len(seen)
    assert seen[-1] == pytest.approx(found.fun, rel=1e-4) and np.diff(seen).max() < 1e-5
    np.testing.assert_allclose(solution.image, expected, atol=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize("number", range(len(OPERATORS)))
def test_a_smooth_function_beside_other_terms_reaches_cvxpys_minimum(number):
    problem = posed(OPERATORS[number], np.random.default_rng(number))
    start, forward = dense(problem)
    u, seen = cp.Variable(start.size), []
    residual, slopes = (
        forward @ u - problem.observed.ravel(),
        as_matrix(GRADIENT.apply, start.shape) @ u,
    )
    total = 0.03 * cp.sum(cp.norm(cp.vstack([slopes, np.full(slopes.size, 0.05)]), axis=0))
    energy, constraints = 0.03 * rounded_tv(0.05), []
    if number % 3 == 0:
        energy += 0.01 * norms.l1(GRADIENT) + data_terms.box(0.25, 0.75)
        total += 0.01 * cp.norm1(slopes) + cp.sum_squares(residual) / 2
        constraints = [u >= 0.25, u <= 0.75]
    elif number % 3 == 1:
        energy, total = energy + 0.1 * data_terms.l1(), total + 0.1 * cp.norm1(residual)
    else:
        energy += data_terms.ball(0.05)
        constraints = [cp.norm(residual) <= 0.05 * residual.size**0.5]
    least = cp.Problem(cp.Minimize(total), constraints).solve(cp.CLARABEL)
    solution = ob.solve(problem, energy, 3e-4, callback=lambda step: seen.append(step.energy))
    assert solution.converged and seen[-1] == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize("other", [ob.Regularizer(()), 1e-3 * norms.l1(GRADIENT)])
def test_short_steps_are_not_taken_for_convergence(other):
    """The function is stiff in one sample, and the others have far to go."""
    stiffness = np.ones(SHAPE)
    stiffness[0, 0, 0] = 1e8
    noisy = picture(*SHAPE[:2])
    noisy[0, 0, 0] = 0
    energy = ob.smooth(lambda u: (stiffness * u * u).sum() / 2, lambda u: stiffness * u) + other
    solution = ob.solve(ob.Problem(noisy, 20), energy, max_iterations=200)
    assert not solution.converged or np.abs(solution.image - noisy / 2).max() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("constant", [0.05, np.array([0.05])], ids=["single", "double"])
def test_pytorch_supplies_the_gradient(constant):
    torch = pytest.importorskip("torch", reason="needs the extra `learned`")
    epsilon = torch.as_tensor(constant)

    def value(u):
        slopes = [torch.diff(u, dim=a, append=u.narrow(a, -1, 1)) for a in (0, 1)]
        return sum(
            torch.hypot(each[..., None] @ torch.ones_like(epsilon).reshape(1), epsilon).sum()
            for each in slopes
        )

    problem = ob.Problem(picture(6, 7), 20)
    found, expected = (ob.solve(problem, 0.05 * r) for r in (ob.smooth(value), rounded_tv(0.05)))
    np.testing.assert_allclose(found.image, expected.image, atol=2e-4)
    with pytest.raises(ob.InputError, match="give two functions"):
        ob.solve(problem, ob.smooth(lambda u: np.square(u).sum()))
    with pytest.raises(ob.InputError, match="Return a tensor"):
        ob.solve(problem, ob.smooth(lambda u: u.sum().item()))


@pytest.mark.parametrize(
    "energy",
    [
        ob.smooth(lambda u: np.square(u).sum(), lambda u: u),
        ob.smooth(lambda u: np.square(u).sum(), lambda u: 2 * u * [1, 1, 0]),
        ob.Norm(lambda x, t: x / (1 + t), lambda x: np.square(x).sum())(GRADIENT),
        ob.Norm(lambda x, t: x * (np.abs(x) > t))(GRADIENT),
        norms.l1(ob.LinearMap(lambda x: np.roll(x, 1, 0), lambda y: np.roll(y, 1, 0), 1)),
        ob.smooth(rounded_tv(0.004), lambda u: rounded_tv(0.002).terms[0].norm.linearised(u)[1]),
        ob.Norm(lambda x, t: x - np.clip(x, -0.1, 0.1))(GRADIENT),
        norms.l1(ob.LinearMap(GRADIENT.apply, GRADIENT.adjoint, norm=1)),
        norms.l21(ob.LinearMap(lambda x: np.stack([x, x], -1), lambda y: y.sum(axis=-1))),
    ],
    ids=["factor", "channel", "prox", "threshold", "adjoint", "rounding", "step", "norm", "axes"],
)
@pytest.mark.parametrize("side", [5, 48])
def test_a_solve_warns_of_a_wrong_gradient_prox_or_adjoint(energy, side):
    with pytest.warns(FaultyEnergyWarning, match="term 2's"):
        ob.solve(ob.Problem(picture(side, side), 20), 0 * norms.l1(GRADIENT) + energy, 1e-3, 8)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("energy", "message"),
    [
        (lambda: ob.smooth(np.square, lambda u: 2 * u), "sum over the pixels"),
        (lambda: ob.smooth(np.sum, lambda u: u[..., 0]), "one derivative for each sample"),
        (lambda: rounded_tv(0), "small number under the root"),
        (lambda: rounded_tv(0) + norms.l1(GRADIENT), "small number under the root"),
    ],
)
def test_mistakes_are_named(energy, message):
    with pytest.raises(ob.InputError, match=message):
        ob.solve(ob.Problem(picture(5, 6), 20), energy())


@pytest.mark.slow
@pytest.mark.parametrize("other", [ob.Regularizer(()), 0.01 * norms.l21(GRADIENT)])
def test_memory_does_not_grow_with_the_number_of_filters(other):
    problem, peaks = ob.Problem(picture(400, 50), 20), []
    # The first solve of each compiles. Both are large enough to get the preconditioner.
    for count in (80, 80, 168, 168):
        bank = ob.Filters(np.random.default_rng(0).normal(0, 0.1, (count, 3, 3, 3)))
        tracemalloc.start()
        ob.solve(problem, 0.001 * norms.huber(bank, 0.1, "entry") + other, 1e-9, 3)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[3] - peaks[1] < 88 * 400 * 50 * 4 / 10


@pytest.mark.parametrize("operator", [Operator(), ob.Bayer(), ob.Blur(np.ones((3, 3)))])
@pytest.mark.parametrize("colour", [0.0, 0.5, (0.9, 0.3, 1.0)])
@pytest.mark.parametrize("count", [7, 40])
def test_a_flat_image_stays_flat_and_counts_as_converged(count, colour, operator):
    taps = np.random.default_rng(0).normal(0, 0.1, (count, 5, 5, 3))
    bank = ob.Filters(taps - taps.mean(axis=(1, 2), keepdims=True))
    flat = np.full((9, 9, 3), colour)
    problem = ob.Problem(operator.apply(flat), 5, operator=operator)
    found = ob.solve(problem, 0.01 * norms.huber(bank, 0.02, "entry"))
    assert found.converged and found.image == pytest.approx(flat, abs=1e-5)
