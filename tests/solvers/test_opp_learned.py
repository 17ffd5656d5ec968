"""The shipped weights of opp-learned: their scores, their symmetries and their origin."""

import subprocess
import sys
import tomllib

import numpy as np
import pytest
from helpers import cli, photo

import opp_bench as ob
from opp_bench.data import datasets
from opp_bench.imaging.arrays import as_image
from opp_bench.photo.restore import default_method, solve_with
from opp_bench.plugins.registry import method_named

RGB = ob.NoiseModel("rgb", clip=False)


@pytest.fixture(scope="module")
def crops():
    """The middle 64×64 pixels of each embedded photograph."""
    images = [as_image(read()) for read in datasets.readers("embedded").values()]
    return [x[len(x) // 2 - 32 :, x.shape[1] // 2 - 32 :][:64, :64] for x in images]


def mean_psnr(crops, sigma, noise, operator, method, **params):
    scores = []
    for seed, clean in enumerate(crops):
        clean = clean.mean(axis=2, keepdims=True).repeat(3, axis=2) if noise.grey else clean
        observed = noise.corrupt(operator.apply(clean), sigma, seed)
        problem = ob.Problem(observed, sigma, noise, operator, noise.grey)
        solution = solve_with(method, problem, params)
        assert solution.converged
        scores.append(-10 * np.log10(np.square(solution.image.clip(0, 1) - clean).mean()))
    return np.mean(scores)


IDENTITY = ob.Problem([[0.0]], 0).operator
CASES = {
    "rgb": (25, RGB, IDENTITY),
    "grey": (25, RGB.on_grey(), IDENTITY),
    "opponent": (20, ob.NoiseModel(clip=False), IDENTITY),
    "deblur": (2.55, RGB, ob.Blur(ob.motion_kernel(9, 30))),
    "demosaic": (0, RGB, ob.Bayer()),
    "inpaint": (0, RGB, ob.Mask(np.random.default_rng(0).random((64, 64)) < 0.5)),
    "upscale": (0, RGB, ob.Downscale(2)),
}
SCORES = dict(zip(CASES, (31.21, 29.76, 38.56, 31.61, 36.91, 33.23, 32.38), strict=True))
"""What the weights scored once trained. A change of the energy or of its solver shows here."""


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_weights_keep_their_scores_and_beat_the_hand_made_energy(crops, case):
    score = mean_psnr(crops, *CASES[case], "opp-learned")
    assert score == pytest.approx(SCORES[case], abs=0.05)
    assert score > mean_psnr(crops, *CASES[case], "opp11") + 0.3


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", [(50, *CASES["rgb"][1:]), (80, *CASES["opponent"][1:]), CASES["demosaic"]]
)
def test_on_these_crops_the_score_is_near_that_of_the_minimiser(crops, case):
    usual, tight = (mean_psnr(crops, *case, "opp-learned", tolerance=t) for t in (None, 5e-4))
    assert abs(usual - tight) <= 0.03


@pytest.mark.slow
def test_odd_sides_take_no_more_iterations_than_even_ones(crops):
    def iterations(side):
        noisy = [RGB.corrupt(crop[:side, :side], 50, 0) for crop in crops[:4]]
        return sum(solve_with("opp-learned", ob.Problem(g, 50, RGB), {}).iterations for g in noisy)

    assert max(map(iterations, (61, 62, 63))) <= 1.3 * iterations(64)


def test_the_energy_ignores_hue_brightness_and_orientation(crops):
    image = crops[1][:33, :33]  # With odd sides, mirroring keeps the finest scale's grid.
    energy = method_named("opp-learned").regularizer(ob.Problem(image, 25, RGB), {})
    cos, sin = np.cos(1), np.sin(1)
    opponent = ob.colour.to_opponent(image) @ [[1, 0, 0], [0, cos, sin], [0, -sin, cos]]
    rotated = ob.colour.from_opponent(opponent)
    for term in energy.terms:
        for other in (rotated, image + 0.1, image.swapaxes(0, 1)):
            assert term.value(other) == pytest.approx(term.value(image))
        assert term.value(image * [1, 0.5, 1]) != pytest.approx(term.value(image), rel=1e-3)
    assert energy.terms[0].value(image[::-1]) == pytest.approx(energy.terms[0].value(image))


def test_the_weights_are_small_and_come_from_the_shipped_recipe_and_bsd400_alone():
    method = method_named("opp-learned")
    (training,) = (record := method.weights().record).trainings
    recipe = tomllib.loads(method.file.with_name("opp-learned.toml").read_text("utf-8"))
    assert method.weights_file.stat().st_size < 200_000
    assert (training.dataset, len(record.images)) == ("bsd400", 400)
    assert training.seconds < 7200 and training.cores <= 2
    assert all(training.recipe[key] == recipe[key] for key in ("minutes", "batch", "rate"))
    assert len(training.recipe["problems"]) == len(recipe["problems"])


@pytest.mark.slow
def test_it_solves_without_pytorch():
    code = (
        "import sys, numpy as np, opp_bench as ob; "
        "ob.restore(np.random.rand(9, 9, 3), 'opp-learned', 25); print('torch' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@pytest.mark.slow
def test_the_shipped_recipe_trains():
    pytest.importorskip("torch", reason="needs the extra `learned`")
    recipe = method_named("opp-learned").file.with_name("opp-learned.toml")
    tiny = "--dataset embedded-2 --steps 1 --patch 24 --batch 2 --validation-patches 1 --out a.npz"
    done = cli("train", "opp-learned", "--recipe", recipe, *tiny.split())
    assert done.code == 0, done.err
    assert "upscale" in done.err and method_named("opp-learned").weights("a.npz").arrays


@pytest.mark.parametrize(
    ("case", "usual"), [("demosaic", "opp-learned"), ("inpaint", "pnp"), ("deblur", "pnp")]
)
def test_restore_chooses_it_where_it_is_best_and_keeps_the_options_of_pnp(case, usual):
    problem = ob.Problem(np.zeros((64, 64, 3)), *CASES[case])
    assert default_method(problem) == default_method(problem, ["max_iterations"]) == usual
    assert default_method(problem, ["denoiser"]) == default_method(problem, ["strength"]) == "pnp"


@pytest.mark.parametrize(("index", "operator"), [(0, ob.Bayer()), (13, ob.Blur(np.ones((3, 3))))])
def test_short_first_steps_do_not_pass_for_convergence(index, operator):
    crops = [photo(index, 32)]
    settled = mean_psnr(crops, 0, RGB, operator, "opp-learned", tolerance=3e-3)
    assert mean_psnr(crops, 0, RGB, operator, "opp-learned") == pytest.approx(settled, abs=0.2)
