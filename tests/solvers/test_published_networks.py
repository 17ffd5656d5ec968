"""FFDNet, blind DnCNN and total deep variation, mostly with their authors' weights."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import photo, picture, write
from scipy.ndimage import correlate

import opp_bench as ob
from opp_bench.data.weights import fetch_weights
from opp_bench.errors import EnergyWarning
from opp_bench.plugins.registry import discover
from opp_bench.solvers.networks import denoise, denoisers

NAMES = ["ffdnet", "dncnn-blind", "tdv"]
CLEAN = photo(2)[:31, :34]
NOISE = np.random.default_rng(0).normal(0, 1 / 255, CLEAN.shape)


@pytest.fixture
def torch():
    return pytest.importorskip("torch", reason="needs the extra `learned`")


@pytest.fixture
def folder(data, torch):
    if not (data / "weights").is_dir():
        pytest.skip("needs the networks' weights in OPP_BENCH_TEST_DATA (see docs/architecture.md)")
    return str(data / "weights")


def psnr(clean, image):
    return ob.score(clean, image)["psnr"]


@pytest.mark.parametrize(
    ("name", "expected"), [("ffdnet", 32.130), ("dncnn-blind", 32.113), ("tdv", 32.262)]
)
def test_the_scores_of_the_code_that_matched_the_published_figures(folder, name, expected):
    """Transposing the filters moves each of these by more than the tolerance."""
    result = ob.restore(CLEAN + 15 * NOISE, name, 15, noise="rgb", weights=folder)
    assert psnr(CLEAN, result) == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize("name", NAMES)
def test_a_grey_image_is_denoised_as_well_as_by_bm3d(folder, name):
    clean, noisy = CLEAN[..., 1], (CLEAN + 25 * NOISE)[..., 1]
    result, rival = denoise(name, noisy, 25, folder), ob.restore(noisy, "bm3d", 25, engine="native")
    assert np.ptp(result, axis=2).max() == 0
    assert psnr(clean, result) > psnr(clean, rival) - 0.3


def test_noise_above_the_trained_range_is_still_removed_but_with_a_warning(folder):
    with warnings.catch_warnings(action="error", category=EnergyWarning):
        denoise("dncnn-blind", CLEAN + 55 * NOISE, 55, folder)
    noisy = CLEAN + 110 * NOISE
    with pytest.warns(EnergyWarning, match="trained up to σ = 55"):
        assert psnr(CLEAN, denoise("dncnn-blind", noisy, 110, folder)) > psnr(CLEAN, noisy) + 9


@pytest.mark.parametrize("name", NAMES)
def test_tiny_images_and_no_noise(folder, name):
    for image in (CLEAN[:1, :1], CLEAN[:2, :5]):
        assert np.abs(denoise(name, image, 2, folder) - image).max() < 0.03
    assert psnr(CLEAN, denoise(name, CLEAN, 0, folder)) > 38


@pytest.mark.parametrize(("name", "grey"), [("ffdnet", 0), ("ffdnet", 1), ("dncnn-blind", 0)])
def test_tiles_leave_no_seams(folder, name, grey):
    network, image = denoisers._loaded(name, grey, folder), picture(5, 131)
    np.testing.assert_allclose(
        replace(network, tile=44)(image, 0.1), network(image, 0.1), atol=1e-5
    )


def test_pnp_takes_a_network_whose_weights_were_fetched(folder):
    fetch_weights("ffdnet", Path(folder))
    mask = np.random.default_rng(0).random(CLEAN.shape[:2]) < 0.5
    damaged = np.where(mask[..., None], 0, CLEAN)
    result = ob.restore(damaged, "pnp", 0, mask=mask, denoiser="ffdnet")
    assert psnr(CLEAN, result) > psnr(CLEAN, ob.restore(damaged, "tv", 0, mask=mask)) + 1


@pytest.mark.parametrize("size", [(7, 10), (2, 1)])
def test_the_change_of_scale_in_total_deep_variation(torch, size):
    from opp_bench.solvers.networks.total_deep_variation import _enlarge, _shrink

    random = np.random.default_rng(0)
    fine, taps = (torch.from_numpy(random.normal(size=(1, 1, *s))) for s in (size, (7, 7)))
    coarse = _shrink(fine, taps)
    mirrored = np.pad(fine[0, 0].numpy(), 3, "symmetric")
    expected = correlate(mirrored, taps[0, 0].numpy())[3:-3:2, 3:-3:2]
    np.testing.assert_allclose(coarse[0, 0].numpy(), expected)
    dual = torch.from_numpy(random.normal(size=coarse.shape))
    adjoint = _enlarge(dual, taps, size)
    assert float((adjoint * fine).sum()) == pytest.approx(float((dual * coarse).sum()))


@pytest.mark.parametrize("name", NAMES)
def test_a_users_method_keeps_the_name(name):
    source = f"import opp_bench as ob\n@ob.method({name!r})\ndef mine(problem): return 0.5"
    write(f"methods/{name.replace('-', '_')}.py", source)
    with warnings.catch_warnings(action="ignore"):
        assert discover()[name].function.__name__ == "mine"


def test_a_bad_level_is_refused():
    with pytest.raises(ob.InputError, match="sigma is a noise level"):
        denoise("tdv", CLEAN, -1, "absent")
