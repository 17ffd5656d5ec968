"""The fused kernels against the paper's equations, transcribed with sparse matrices."""

from copy import copy
from itertools import islice

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import C1, derivatives, picture, small_problem
from scipy.sparse.linalg import spsolve

import opp_bench as ob
from opp_bench.imaging.sample_images import photograph
from opp_bench.photo.restore import solve_with
from opp_bench.problems.operators import CircularBlur, ValidConvolution
from opp_bench.solvers.bregman.scheme import iterates, stop_threshold


def transcription(problem, matrix, size, order, mu, p, q, weights="split"):
    """Yield the iterates of u."""
    count = size[0] * size[1]
    blocks = [(d, 3.0 - m) for m in range(1, order + 1) for d in derivatives(*size, m)]
    plain = sp.vstack([sp.kron(sp.eye(3), d) for d, _ in blocks])
    penalty = np.concatenate([np.full(3 * count, value) for _, value in blocks] * 2)
    stack = sp.vstack([plain, plain @ sp.kron(C1, sp.eye(count))]).tocsr()
    exponent = np.repeat([p, q], plain.shape[0])
    forward = sp.kron(sp.eye(3), matrix)
    system = (mu * forward.T @ forward + stack.T @ sp.diags(penalty) @ stack).tocsc()

    g = problem.observed.transpose(2, 0, 1).ravel()
    u = problem.operator.unbounded().first_guess(problem.observed).transpose(2, 0, 1).ravel()
    d, b, skip = stack @ u * (weights == "split"), np.zeros(stack.shape[0]), weights == "image"
    while True:
        if not skip:
            target = stack @ u + b
            lagged = d if weights == "split" else stack @ u
            v = exponent / 2 * (np.abs(lagged) + 1e-20) ** (exponent - 2)
            shrunk = np.sign(target) * np.maximum(np.abs(target) - 1 / penalty, 0)
            d = np.where(exponent == 1, shrunk, target / (1 + 2 * v / penalty))
            b = target - d
        skip = False
        u = spsolve(system, mu * forward.T @ g + stack.T @ (penalty * (d - b)))
        yield u.reshape(3, *size).transpose(1, 2, 0)


@pytest.mark.parametrize("weights", ["split", "image"])
@pytest.mark.parametrize(("p", "q"), [(0.2, 0.2), (0.8, 0.6), (1, 1), (1.5, 1)])
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("shape", [(7, 19), (5, 16), (1, 6)])
def test_iterates_follow_the_equations(shape, order, p, q, weights):
    problem, matrix, size, _ = small_problem("denoise", *shape, sigma=60)
    expected = transcription(problem, matrix, size, order, 20, p, q, weights)
    for count in range(1, 5):
        params = {"mu": 20, "p": p, "q": q, "weights": weights, "iterations": count}
        found = solve_with(f"opp{order}p", problem, params).image
        np.testing.assert_allclose(found, next(expected), atol=2e-4)


@pytest.mark.parametrize("task", ["inpaint", "deblur"])
@pytest.mark.parametrize("order", [1, 2])
def test_other_operators_follow_the_equations(task, order):
    problem, matrix, size, view = small_problem(task)
    steps = transcription(problem, matrix, size, order, 100, 0.8, 0.8)
    expected = [next(steps) for _ in range(8)][-1][view]
    found = solve_with(f"opp{order}p", problem, {"mu": 100, "iterations": 8}).image
    np.testing.assert_allclose(found, expected, atol=3e-3)


def unknown_to_the_compiler(operator):
    """Return the same operator as an instance of a subclass, which runs on plain arrays."""
    plain = copy(operator)
    plain.__class__ = type("Plain", (type(operator),), {})
    return plain


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    "operator",
    [
        CircularBlur(np.random.default_rng(0).random((4, 7)) / 14),
        ValidConvolution(np.random.default_rng(1).random((3, 5)) / 7),
        ValidConvolution(np.random.default_rng(2).random((9, 11)) / 50),
        ob.Downscale(3),
        ob.Bayer(),
    ],
    ids=["circular", "few taps", "many taps", "downscale", "mosaic"],
)
def test_the_compiled_systems_take_the_steps_of_the_plain_one(operator, order):
    observed = operator.apply(picture(27, 39))
    found, expected = (
        solve_with(f"opp{order}p", ob.Problem(observed, 5, operator=each), {"iterations": 3}).image
        for each in (operator, unknown_to_the_compiler(operator))
    )
    np.testing.assert_allclose(found, expected, atol=2e-4)


@pytest.mark.parametrize("order", [1, 2])
def test_it_stops_by_the_printed_rule(order):
    problem, matrix, size, _ = small_problem("denoise", 16, 18, sigma=40)
    threshold, before = 0.9 * np.sqrt(3 * 16 * 18 * (40 / 255) ** 2) / 255**2, problem.observed
    for count, u in enumerate(transcription(problem, matrix, size, order, 30, 0.6, 0.6), 1):  # noqa: B007
        if np.sum((before - u) ** 2) / np.sum(u**2) < threshold:
            break
        before = u
    assert solve_with(f"opp{order}p", problem, {"mu": 30, "p": 0.6}).iterations == count > 1


@pytest.mark.slow
def test_deblurring_stops_where_the_change_turns_above_the_threshold():
    clean, blur = photograph("coffee.png")[90:140, 140:200] / 255, ob.Blur(ob.motion_kernel(9, 10))
    problem = ob.Problem(ob.add_noise(blur.apply(clean), 1, noise="rgb"), 1, operator=blur)
    stopped, run_on = (solve_with("opp1p", problem, {"iterations": n}) for n in (None, 30))
    steps = iterates(problem, None, 0.8, None, ((2, 2),), "split")
    *falling, last = (change for _, change in islice(steps, stopped.iterations))
    assert falling == sorted(falling, reverse=True)
    assert last > falling[-1] > stop_threshold(problem)
    assert stopped.converged
    assert ob.score(clean, stopped.image)["psnr"] > ob.score(clean, run_on.image)["psnr"]


@pytest.mark.parametrize("task", ["denoise", "inpaint", "deblur"])
def test_it_stops_without_noise(task):
    operator = small_problem(task, 20, 24)[0].operator
    solution = solve_with(
        "opp1p", ob.Problem(operator.apply(picture(20, 24)), 0, operator=operator), {}
    )
    assert solution.converged


@pytest.mark.parametrize("weights", ["split", "image"])
@pytest.mark.parametrize(("p", "q"), [(0.6, 1), (1, 0.6), (1, 1)])
def test_the_result_does_not_depend_on_what_fresh_memory_holds(monkeypatch, p, q, weights):
    problem = ob.Problem(np.random.default_rng(0).random((5, 19, 3)), 40)

    def solve(filling):
        unset = "opp_bench.solvers.bregman.fused.aligned_empty"
        monkeypatch.setattr(unset, lambda *shape: np.full(shape, filling, np.float32))
        return ob.solvers.bregman.split_bregman(problem, 30, p, q, ((2, 2), (1, 1)), weights, 3)

    assert np.array_equal(solve(np.nan).image, solve(0).image)
