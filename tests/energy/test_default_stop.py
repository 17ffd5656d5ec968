"""Problems that are hard for the steps or for the stop, at the default tolerance."""

from itertools import pairwise

import numpy as np
import pytest

import opp_bench as ob
from benchmarks.random_energies import posed
from opp_bench import data_terms, norms
from opp_bench.energy.algorithms import data_steps
from opp_bench.energy.algorithms.error_estimate import distance_left
from opp_bench.energy.algorithms.stopping import Move
from opp_bench.imaging.sample_images import photograph

GRADIENT = ob.Differences(1)
TGV = ob.infimal(norms.l21(GRADIENT), 2 * norms.l21(ob.SymmetrisedDerivative()))


def crop():
    return photograph("coffee.png")[90:154, 140:204] / 255


def small_ball():
    clean = crop()
    return (
        clean,
        ob.Problem(ob.add_noise(clean, 20), 20),
        norms.l21(GRADIENT) + data_terms.ball(0.02),
    )


def light_tgv():
    clean = 0.3 + 0.2 * crop()
    return clean, ob.Problem(ob.add_noise(clean, 3, noise="rgb"), 3), 0.0166 * TGV


def ball_under_a_mosaic():
    clean = crop()
    problem = ob.Problem(ob.Bayer().apply(clean), 0, operator=ob.Bayer())
    return clean, problem, norms.frobenius(GRADIENT) + data_terms.ball(0.001)


def colour_tgv_under_a_blur():
    clean, blur = crop(), ob.CircularBlur(ob.motion_kernel(9, 30))
    problem = ob.Problem(ob.add_noise(blur.apply(clean), 2.55, noise="rgb"), 2.55, operator=blur)
    strain = norms.frobenius(ob.SymmetrisedDerivative())
    return clean, problem, 0.0012 * ob.infimal(norms.frobenius(GRADIENT), 2 * strain)


def flat_image():
    clean = np.full((64, 64, 3), 0.5)
    return clean, ob.Problem(ob.add_noise(clean, 60), 60), 0.2 * norms.l21(GRADIENT)


@pytest.mark.parametrize(
    "case", [small_ball, light_tgv, ball_under_a_mosaic, colour_tgv_under_a_blur, flat_image]
)
def test_it_converges_soon_and_within_two_hundredths_of_a_decibel(case):
    clean, problem, energy = case()
    quick, long = ob.solve(problem, energy), ob.solve(problem, energy, 1e-9, 8000)
    assert quick.converged and quick.iterations < 1500
    first, second = (ob.score(clean, each.image)["psnr"] for each in (quick, long))
    assert first == pytest.approx(second, abs=0.02)


@pytest.mark.parametrize("exponent", [1, 2, 3])
def test_the_way_left_is_read_off_a_power_law(exponent):
    counts = [100, 130, 169, 220]
    moves = [Move(a, b, a**-exponent - b**-exponent) for a, b in pairwise(counts)]
    # The estimate belongs to the middle of the last move.
    left = (169 * 220) ** (-exponent / 2)
    assert distance_left(moves) == pytest.approx(np.log(1.3) * left, rel=0.05)


@pytest.mark.parametrize("operator", [None, ob.Bayer(), ob.Blur(ob.motion_kernel(5, 30))])
def test_a_ball_that_just_admits_a_flat_image_gives_that_image(operator):
    clean = np.ones((24, 24, 3)) * [0.3, 0.5, 0.6]
    seen, forward = (operator.apply(clean), {"operator": operator}) if operator else (clean, {})
    problem = ob.Problem(ob.add_noise(seen, 20, noise="rgb"), 20, **forward)
    noise = np.sqrt(np.mean((problem.operator.apply(clean) - problem.observed) ** 2))
    found = ob.solve(problem, norms.l21(GRADIENT), radius=noise)
    assert found.converged and not np.ptp(found.image, axis=(0, 1)).any()
    np.testing.assert_allclose(found.image, clean, atol=0.02)
    assert ob.solve(problem, norms.l21(GRADIENT), radius=0.9 * noise).iterations


def test_a_restart_ends_the_swing_about_a_flat_solution(monkeypatch):
    clean, missing = crop()[:48, :48], np.random.default_rng(0).random((48, 48)) < 0.5
    problem = ob.Problem(ob.Mask(missing).apply(clean), 0, operator=ob.Mask(missing))
    energy = 1000 * norms.frobenius(GRADIENT)
    found = ob.solve(problem, energy, max_iterations=6000)
    assert found.converged and np.ptp(found.image, axis=(0, 1)).max() < 2e-3
    monkeypatch.setattr(data_steps, "FIRST_ITERATION", 10**9)
    assert not ob.solve(problem, energy, max_iterations=6000).converged


@pytest.mark.slow
def test_nearly_all_random_convex_problems_converge():
    """These are the first of `python -m benchmarks random_energies`."""
    photographs = [photograph(name) / 255 for name in ("coffee.png", "chelsea.png")]
    solutions = [ob.solve(*posed(seed, photographs)[1:3]) for seed in range(30)]
    assert sum(not each.converged for each in solutions) <= 1
