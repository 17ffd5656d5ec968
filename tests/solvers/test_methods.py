"""What every built-in method must do, and what is special to some."""

import sys
from itertools import islice

import numpy as np
import pytest
from helpers import picture, small_problem

import opp_bench as ob
from opp_bench.errors import UnavailableError
from opp_bench.imaging.arrays import as_image
from opp_bench.imaging.sample_images import photograph, text_mask
from opp_bench.photo.restore import solve_with
from opp_bench.plugins import conformance
from opp_bench.plugins.registry import discover
from opp_bench.plugins.self_contained import is_self_contained
from opp_bench.plugins.sweep import Sweep
from opp_bench.problems.clipping import true_sigmas
from opp_bench.solvers.bm3d.reference import load_package
from opp_bench.solvers.half_quadratic import Energy, Order

PAPER = ["opp1p", "opp2p", "opp11", "dvtv", "pdvtv", "tgv"]
VARIATIONAL = [
    *PAPER,
    "opp",
    "tv",
    "blomgren-chan",
    "goldluecke-cremers",
    "nuclear-tv",
    "colour-tgv",
]
RECENT = [
    "ctv",
    "stv",
    "nlstv",
    "nltv",
    "hessian-schatten",
    "directional-tv",
    "framelet",
    "l1-l2",
    "l0",
]
ALL = [
    *VARIATIONAL,
    "sapiro-ringach",
    "dvtv-early",
    "dvtv-true",
    "bm3d",
    "bm3ds",
    "bm3d-opp",
    "opp-auto",
    "opp-learned",
    "photo",
    "chroma-blur",
    "chroma-guided",
]
NO_DENOISERS = ["bicubic", "bilinear", "malvar", "wiener", "pnp"]
NETWORKS = ["dncnn", "drunet", "ffdnet", "dncnn-blind", "tdv"]
CAT = as_image(photograph("chelsea.png"))


def psnr(clean, image):
    return ob.score(clean, image)["psnr"]


def need_the_package():
    try:
        load_package()
    except UnavailableError as error:
        pytest.skip(str(error))


def test_these_are_all_the_methods():
    assert sorted(discover().methods) == sorted([*ALL, *RECENT, *NO_DENOISERS, *NETWORKS])


@pytest.mark.parametrize("name", ALL + RECENT + NO_DENOISERS)
def test_conformance(name):
    if name in ("bm3d", "bm3ds"):
        need_the_package()
    results = dict(conformance.check(discover()[name]))
    assert len(results) >= (4 if name in ("chroma-blur", "chroma-guided") else 5)
    assert {check: fault for check, fault in results.items() if fault} == {}


@pytest.mark.slow
@pytest.mark.parametrize("name", [*ALL, "nltv"])  # which also covers the guide
def test_degenerate_images_give_finite_results(name):
    params = {"engine": "native"} if "bm3d" in name else {}
    flat = [np.zeros((12, 13, 3)), np.ones((12, 13, 3)), np.full((9, 9, 3), [0.2, 0.5, 0.9])]
    for sigma in (0, 20, None):
        for image in flat:
            np.testing.assert_allclose(ob.restore(image, name, sigma, **params), image, atol=0.06)
        for image in (picture(1, 1), picture(1, 20), picture(20, 1), picture(12, 12)[..., 0]):
            assert np.isfinite(ob.restore(image, name, sigma, **params)).all()


def test_the_reference_engine_on_degenerate_images():
    need_the_package()
    np.testing.assert_allclose(ob.restore(np.zeros((12, 12, 3)), "bm3d", 20), 0, atol=1e-3)
    with pytest.raises(ob.InputError, match="at least 9×9"):
        ob.restore(picture(1, 20), "bm3d", 20)


@pytest.mark.parametrize("engine", ["nativ", None])
def test_an_unknown_engine_is_refused(engine):
    with pytest.raises(ob.InputError, match=r"Unknown BM3D engine.*Choose from: native, reference"):
        ob.solvers.bm3d.denoise(picture(16, 16), (10, 10, 10), engine)


def test_without_the_package_the_reference_engine_says_so(monkeypatch):
    monkeypatch.setitem(sys.modules, "bm3d", None)
    with pytest.raises(UnavailableError, match="engine=native"):
        ob.restore(picture(16, 16), "bm3d", 20)


@pytest.mark.slow
@pytest.mark.parametrize(("noise", "sigma"), [("rgb", 25), ("opponent", 60)])
def test_native_bm3d_agrees_with_the_package(noise, sigma):
    need_the_package()
    clean = CAT[40:104, 70:134]
    noisy = ob.add_noise(clean, sigma, noise=noise)
    native, package = (ob.restore(noisy, "bm3d", sigma, engine=e) for e in ("native", "reference"))
    assert abs(psnr(clean, native) - psnr(clean, package)) < 0.15
    assert psnr(package, native) > psnr(clean, package) + 10


@pytest.mark.slow
@pytest.mark.parametrize("name", VARIATIONAL)
def test_defaults_improve_every_task(name):
    clean = CAT[50:90, 70:120]
    noisy = ob.add_noise(clean, 30)
    assert psnr(clean, ob.restore(noisy, name, 30)) > psnr(clean, noisy) + 3
    mask = text_mask(40, 50)
    assert psnr(clean, ob.restore(np.where(mask[..., None], 1, clean), name, 0, mask=mask)) > 28
    # Cut from a larger blurred picture, so its borders hold what lay outside, as in a photograph.
    blurred = ob.Blur(ob.motion_kernel(9, 10)).apply(CAT)[50:90, 70:120]
    sharp = ob.restore(ob.add_noise(blurred, 1, noise="rgb"), name, 1, kernel="motion:9,10")
    assert psnr(clean, sharp) > psnr(clean, blurred) + 2
    rim = np.pad(np.zeros((32, 42), bool), 4, constant_values=True)
    assert np.square(sharp - clean)[rim].mean() < np.square(blurred - clean)[rim].mean()


@pytest.mark.parametrize("name", RECENT)
def test_a_recent_baseline_denoises_at_its_defaults_and_has_weights_for_every_task(name):
    clean, method = CAT[50:90, 70:120], discover()[name]
    noisy = ob.add_noise(clean, 30)
    assert psnr(clean, ob.restore(noisy, name, 30, noise="opponent")) > psnr(clean, noisy) + 3
    # An experiment that does not list a method searches the span of the method's own grid.
    weights = Sweep.of(method, {}).grid["weight"]
    assert min(weights) < 2e-5 and max(weights) > 0.3
    assert method.replaceable and is_self_contained(method.file.read_bytes())


def test_a_method_says_which_tasks_it_cannot_do():
    with pytest.raises(ob.InputError, match="bm3d cannot deblur"):
        ob.restore(picture(16, 16), "bm3d", 5, kernel="motion:3,0")


@pytest.mark.slow
@pytest.mark.parametrize("task", ["denoise", "inpaint", "deblur"])
@pytest.mark.parametrize(
    ("s", "orders"),
    [
        (2, [Order(0.02, 0.05, 0.3, 0.8)]),
        (0.7, [Order(0.5, 0.2, 1.6, 0.5), Order(0.1, 0.3, 0.6, 1)]),
    ],
)
def test_the_general_energy_never_rises(task, s, orders):
    problem = small_problem(task)[0]
    energy, start = (
        Energy(problem, orders, s),
        problem.operator.unbounded().first_guess(problem.observed),
    )
    values = [energy.value(u, 1e-3) for u in [start, *islice(energy.descend(start, 1e-3), 40)]]
    assert (np.diff(values) <= 1e-12).all()
    assert values[-1] < 0.9 * values[0]


def test_s_equal_to_1_removes_impulse_noise():
    clean = CAT[50:90, 70:120]
    noisy = ob.add_noise(clean, 25, noise="impulse")
    robust = ob.restore(noisy, "opp", 25, s=1, p=1, alpha=0.2, beta=0.2)
    squared = [ob.restore(noisy, "opp", 25, p=1, alpha=w, beta=w) for w in (0.01, 0.03, 0.1)]
    assert psnr(clean, robust) > max(psnr(clean, each) for each in squared) + 8


def test_lists_must_match_the_order():
    with pytest.raises(ob.InputError, match="one value for each order"):
        ob.restore(picture(8, 8), "opp", 20, alpha=[1, 2], p=[1, 1, 1])


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [20, 80])
def test_opp_auto_leads_even_without_sigma(sigma):
    noisy = ob.add_noise(CAT, sigma)
    informed = psnr(CAT, ob.restore(noisy, "opp-auto", sigma, noise="opponent"))
    rivals = [ob.restore(noisy, "bm3d", sigma, engine="native"), ob.restore(noisy, "opp11", sigma)]
    assert informed > max(psnr(CAT, each) for each in rivals) + 4
    assert psnr(CAT, ob.restore(noisy)) > informed - 0.3


def test_opp_auto_keeps_up_with_bm3d_under_rgb_noise():
    noisy = ob.add_noise(CAT, 25, noise="rgb")
    assert (
        psnr(CAT, ob.restore(noisy))
        > psnr(CAT, ob.restore(noisy, "bm3d", 25, engine="native")) - 0.2
    )


def test_a_clean_photograph_is_left_nearly_alone():
    assert psnr(CAT, ob.restore(CAT)) > 42


@pytest.mark.slow
@pytest.mark.parametrize("clip", [True, False])
@pytest.mark.parametrize("kind", ["opponent", "rgb"])
@pytest.mark.parametrize("sigma", [10, 70])
def test_noise_is_estimated(kind, sigma, clip):
    clean = as_image(photograph("coffee.png"))
    noisy = ob.add_noise(clean, sigma, noise=kind, clip=clip)
    estimate, model = ob.estimate_noise(noisy)
    assert model == ob.NoiseModel(kind, clip)
    assert estimate == pytest.approx(sigma, rel=0.08)
    measured = 255 * np.sqrt(np.square(ob.colour.to_opponent(noisy - clean)).mean(axis=(0, 1)))
    np.testing.assert_allclose(true_sigmas(noisy, sigma, model), measured, atol=0.04 * sigma)


def test_dvtv_true_is_dvtv_with_the_true_radius():
    noisy = ob.add_noise(picture(24, 24), 60)
    named, stated = ob.restore(noisy, "dvtv-true", 60), ob.restore(noisy, "dvtv", 60, radius="true")
    assert np.array_equal(named, stated)
    assert not np.allclose(named, ob.restore(noisy, "dvtv", 60), atol=0.01)


def test_dvtv_with_the_true_radius_leaves_the_true_residual():
    noisy = ob.add_noise(CAT, 60)
    result = solve_with("dvtv", ob.Problem(noisy, 60), {"tau": 1, "radius": "true"}).image
    assert np.linalg.norm(result - noisy) == pytest.approx(np.linalg.norm(CAT - noisy), rel=0.02)


def test_bad_parameters_are_explained():
    for params, message in [
        ({"wieght": 1}, "Did you mean 'weight'"),
        ({"weight": -1}, "pdvtv.weight should be greater than or equal to 0"),
        ({"weight": float("nan")}, "finite"),
    ]:
        with pytest.raises(ob.InputError, match=message):
            ob.restore(picture(8, 8), "pdvtv", 20, **params)
