"""A grey problem on one channel, against the same solve on three channels and against CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from helpers import C1, SKEW_KERNEL, differences, picture

import opp_bench as ob
from opp_bench import data_terms, norms
from opp_bench.energy.algorithms.stopping import Stop
from opp_bench.energy.solver import prepare, run

GRADIENT, STRAIN = ob.Differences(1), ob.SymmetrisedDerivative()
SIZE = (26, 30)


def coloured(matrix):
    return GRADIENT @ ob.ColourTransform(matrix)


LIGHT, CHROMA = coloured(ob.colour.OPPONENT[:1]), coloured(ob.colour.OPPONENT[1:])
COUPLED = 0.03 * norms.l21(GRADIENT) + 0.06 * norms.l21(coloured(C1))
REDUCED = {
    "coupled": COUPLED,
    "chroma alone": 0.1 * norms.frobenius(coloured(C1)),
    "heavy": 0.5 * norms.frobenius(GRADIENT),
    "ball": 0.5 * norms.frobenius(LIGHT) + norms.frobenius(CHROMA) + data_terms.ball(0.08),
    "power of a sum": 0.05 * norms.l1(coloured([[1, 1, 1], [-1, -1, -1], [1, -1, 0]])) ** 1.5,
    "singular values": 0.6 * norms.nuclear(ob.Hessian(), per="pixel") + data_terms.l1(),
    "rounded": 0.1 * norms.power(GRADIENT, 1.2, "pixel", 0.05) + data_terms.box(0.3, 0.7),
    "pixel weights": np.linspace(0, 0.1, 780).reshape(SIZE) * norms.huber(GRADIENT, 0.1, "entry"),
    "field": 0.1 * ob.infimal(norms.frobenius(GRADIENT), 0.5 * norms.l21(STRAIN) ** 2),
    "blomgren-chan": 0.1 * norms.blomgren_chan(GRADIENT),
}


def grey_problem(operator=None, size=SIZE):
    clean = picture(*size)[..., :1]
    seen = operator.apply(clean) if operator else clean
    noisy = seen + np.random.default_rng(0).normal(0, 0.08, seen.shape)
    return ob.Problem(noisy[..., 0], 20, **({"operator": operator} if operator else {}))


def assert_same_minimiser(problem, energy, compiled):
    start = problem.operator.unbounded().first_guess(problem.observed)
    found = []
    for channels, first in ((1, None), (3, start)):
        step = prepare(problem, energy, first, compiled)
        assert step.arrays.image.shape[2] == channels
        found.append((run(step, Stop(1e-4, 3000)).image, step.value()))
    np.testing.assert_allclose(found[0][0], found[1][0], atol=1e-3)
    assert found[0][1] == pytest.approx(found[1][1], rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("name", REDUCED)
def test_one_channel_has_the_minimiser_and_the_energy_of_three(name, compiled):
    assert_same_minimiser(grey_problem(), REDUCED[name], compiled)


@pytest.mark.parametrize(
    "operator",
    [ob.Mask(np.eye(*SIZE)), ob.Blur(SKEW_KERNEL), ob.CircularBlur(SKEW_KERNEL), ob.Downscale(2)],
    ids=lambda each: type(each).__name__,
)
def test_one_channel_has_the_minimiser_of_three_under_an_operator(operator):
    assert_same_minimiser(grey_problem(operator), COUPLED, compiled=True)


@pytest.mark.parametrize(
    "energy",
    [
        norms.l21(coloured([[0.3, 0.6, 0.1]])),
        norms.l21(coloured([[1, 1, 1], [2, 2, 2]])),
        norms.power(coloured(C1), 1, "entry", 0.01),
        norms.blomgren_chan(coloured(ob.colour.OPPONENT)),
        ob.infimal(norms.l21(GRADIENT), norms.l21(STRAIN @ ob.ColourTransform(C1))),
        norms.log(GRADIENT, 0.1),
        ob.Norm(lambda x, t: x / (1 + t))(GRADIENT),
        norms.l1(ob.LinearMap(lambda x: x * [1, 2, 3], lambda y: y * [1, 2, 3])),
    ],
)
def test_other_energies_keep_three_channels(energy):
    assert prepare(grey_problem(), energy, compiled=False).arrays.image.shape[2] == 3


def test_joint_tv_of_a_grey_image_is_plain_tv_with_the_weight_over_root_three():
    problem, u = grey_problem(size=(7, 9)), cp.Variable(63)
    tv = cp.sum(cp.norm(cp.vstack([d @ u for d in differences(7, 9)]), axis=0))
    misfit = cp.sum_squares(u - problem.observed[..., 0].ravel()) / 2
    cp.Problem(cp.Minimize(misfit + 0.1 / np.sqrt(3) * tv)).solve(cp.CLARABEL)
    image = ob.solvers.pdvtv(problem, 0.1, tolerance=1e-5).image
    np.testing.assert_allclose(image, u.value.reshape(7, 9, 1).repeat(3, axis=2), atol=3e-4)


def test_early_stopped_dvtv_stops_at_the_same_step_on_one_channel():
    problem = grey_problem()
    tinted = ob.Problem(problem.observed + np.array([0, 3e-6, 0]), 20)
    one, three = (ob.solvers.plain_dvtv(each, 0.07, 0.5, 500) for each in (problem, tinted))
    assert one.iterations == three.iterations < 500
    np.testing.assert_allclose(one.image, three.image, atol=1e-5)
