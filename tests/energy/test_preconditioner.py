"""The preconditioner of L-BFGS: it is a valid one, keeps the minimiser and saves iterations."""

import numpy as np
import pytest
import scipy.fft
from helpers import as_matrix, picture
from scipy.optimize import minimize

import opp_bench as ob
from opp_bench.energy.algorithms import preconditioner, quasi_newton
from opp_bench.energy.algorithms.data_scalings import DownscaleScaling, SampleScaling
from opp_bench.energy.algorithms.data_steps import planar_copy
from opp_bench.energy.algorithms.preconditioner import Preconditioner, is_worth_it
from opp_bench.energy.backends.compiled.backend import CompiledBackend
from opp_bench.energy.backends.numpy import NumpyBackend
from opp_bench.problems.operators import Operator

DCT = scipy.fft.dct(np.eye(5), norm="ortho", axis=0)
TAPS = np.einsum("ay,bx,kc->abkyxc", DCT, DCT, ob.colour.OPPONENT).reshape(-1, 5, 5, 3)[3:]
WEIGHTS, DELTA = np.array([0.2, 8, 8] * 24), 0.02
"""As in learned energies, chroma is much stiffer than lightness."""
BANK = ob.norms.huber(ob.Filters(TAPS), DELTA, "entry", weights=WEIGHTS)
IDENTITY = Operator()


def posed(operator, size):
    noisy = ob.add_noise(operator.apply(picture(*size)), 5, noise="rgb")
    return ob.Problem(noisy, 5, operator=operator)


@pytest.mark.parametrize("is_masked", [False, True])
@pytest.mark.parametrize("shape", [(1, 1, 3), (2, 5, 1), (7, 6, 3), (5, 9, 5)])
def test_it_is_symmetric_and_positive_and_meets_the_secant_on_both_back_ends(shape, is_masked):
    random, matrices = np.random.default_rng(0), []
    move = planar_copy(random.normal(size=shape))
    move[: shape[0] // 2] = 0
    change = planar_copy(move * random.uniform(1, 50, shape))
    scaling = SampleScaling(planar_copy(random.random(shape) < 0.5)) if is_masked else None
    for backend in (NumpyBackend, CompiledBackend):
        inverse = Preconditioner(backend, scaling)
        inverse.fit(move, change)
        units = np.eye(move.size).reshape(-1, *shape)
        matrices.append(matrix := np.array([inverse(planar_copy(e)).ravel() for e in units]))
        assert matrix == pytest.approx(matrix.T, abs=1e-6)
        assert np.linalg.eigvalsh(matrix).min() > 0
        assert change.ravel() @ matrix @ change.ravel() == pytest.approx(
            (move * change).sum(), 1e-4
        )
    assert matrices[0] == pytest.approx(matrices[1], abs=1e-5)


@pytest.mark.parametrize(("scale", "shape"), [(2, (6, 8, 3)), (3, (9, 3, 1)), (4, (4, 4, 3))])
def test_the_scaling_for_downscaling_evens_out_a_stiff_measured_part(scale, shape):
    operator, move = ob.Downscale(scale), planar_copy(np.random.default_rng(0).normal(size=shape))
    forward = as_matrix(operator.apply, shape)
    projection = np.linalg.pinv(forward) @ forward
    hessian = np.eye(move.size) + 99 * projection
    scaling = DownscaleScaling(operator, operator.apply(move))
    scaled = scaling.fit(move, planar_copy((hessian @ move.ravel()).reshape(shape)))
    assert scaled[0] == pytest.approx(scaled[1], abs=1e-3)
    matrix = as_matrix(lambda image: scaling(planar_copy(image)), shape)
    assert matrix @ hessian @ matrix == pytest.approx(np.eye(move.size), abs=1e-3)


def test_the_scaling_saves_iterations_in_upscaling(monkeypatch):
    problem = posed(ob.Downscale(2), (40, 44))
    quick = ob.solve(problem, 1e-6 * BANK)
    monkeypatch.setattr(quasi_newton, "scaling_for", lambda *_: None)
    plain = ob.solve(problem, 1e-6 * BANK)
    assert quick.image == pytest.approx(plain.image, abs=0.01)
    assert quick.iterations < 0.6 * plain.iterations


def test_only_large_banks_get_it():
    assert is_worth_it(BANK.terms)
    assert not is_worth_it(ob.norms.huber(ob.Filters(TAPS[:8]), DELTA).terms)
    assert not is_worth_it(ob.norms.log_det(ob.Differences(1), 0.1).terms)


@pytest.mark.parametrize("box", [None, (0.3, 0.6)])
@pytest.mark.parametrize("operator", [IDENTITY, ob.Bayer(), ob.CircularBlur(np.ones((3, 3)))])
def test_the_solve_finds_the_minimiser_that_scipy_finds(operator, box):
    problem, weight = posed(operator, (6, 7)), 0.001
    forward, bank = (as_matrix(each.apply, (6, 7, 3)) for each in (operator, ob.Filters(TAPS)))
    weights = weight * WEIGHTS.repeat(42)

    def energy(u):
        residual, responses = forward @ u - problem.observed.ravel(), bank @ u
        slopes = np.clip(responses / DELTA, -1, 1)
        value = residual @ residual / 2 + weights @ (slopes * (responses - slopes * DELTA / 2))
        return value, forward.T @ residual + bank.T @ (weights * slopes)

    options = {"jac": True, "method": "L-BFGS-B", "bounds": box and [box] * 126, "tol": 1e-14}
    expected = minimize(energy, np.full(126, 0.5), **options).x
    stated = weight * BANK + ob.data_terms.box(*box) if box else weight * BANK
    found = ob.solve(problem, stated, tolerance=1e-5)
    assert found.converged and found.image.ravel() == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize(("operator", "weight"), [(IDENTITY, 0.02), (ob.Bayer(), 1e-5)])
@pytest.mark.parametrize("size", [(48, 48), (49, 49), (46, 51)])
def test_it_saves_iterations(size, operator, weight, monkeypatch):
    problem = posed(operator, size)
    quick = ob.solve(problem, weight * BANK)
    monkeypatch.setattr(preconditioner, "_LEAST_TAPS", np.inf)
    plain = ob.solve(problem, weight * BANK)
    assert quick.image == pytest.approx(plain.image, abs=0.01)
    assert quick.iterations < 0.6 * plain.iterations


@pytest.mark.slow
@pytest.mark.parametrize(("operator", "height"), [(ob.Bayer(), 13), (ob.Downscale(2), 12)])
def test_pytorch_takes_the_same_steps(operator, height):
    pytest.importorskip("torch", reason="needs the extra `learned`")
    problem = posed(operator, (height, 10))
    ours, theirs = (ob.solve(problem, 1e-3 * BANK, 1e-9, 6, device=d) for d in (None, "cpu"))
    assert theirs.image == pytest.approx(ours.image, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("box", [(), (0.3, 0.6)])
def test_the_gradient_through_the_solve_agrees_with_finite_differences(box):
    torch = pytest.importorskip("torch", reason="needs the extra `learned`")
    problem, clean = posed(ob.Bayer(), (12, 12)), torch.tensor(picture(12, 12))

    def loss(weight):
        energy = weight * ob.norms.charbonnier(ob.Filters(TAPS), 0.05, "entry")
        energy = energy + ob.data_terms.box(*box) if box else energy
        found = ob.minimiser(problem, energy, 1e-5, backward_tolerance=1e-3)
        return (found.image - clean).square().sum()

    loss(weight := torch.tensor(0.01, requires_grad=True)).backward()
    assert weight.grad.item() == pytest.approx((loss(0.0102) - loss(0.0098)).item() / 4e-4, 0.02)
