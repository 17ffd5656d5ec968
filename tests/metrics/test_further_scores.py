"""Luma, MS-SSIM, borders and rounding, against scikit-image."""

import json

import numpy as np
import pytest
from helpers import cli, run
from skimage import data, metrics, transform, util
from skimage.color import rgb2ycbcr

import opp_bench as ob

WANG = {"data_range": 1, "gaussian_weights": True, "use_sample_covariance": False}


@pytest.fixture(scope="module")
def pair():
    clean = data.chelsea()[:192, 100:324] / 255
    return clean, ob.add_noise(clean * 0.9, 25, noise="rgb")


def test_luma_scores(pair):
    clean, noisy = (rgb2ycbcr(image)[..., 0] / 255 for image in pair)
    found = ob.score(*pair, scores="psnr-y, SSIM-Y")
    assert found["psnr-y"] == pytest.approx(metrics.peak_signal_noise_ratio(clean, noisy), abs=1e-4)
    expected = metrics.structural_similarity(clean, noisy, **WANG)
    assert found["ssim-y"] == pytest.approx(expected, abs=1e-5)


def test_rounded_luma_is_that_of_8_bit_ycbcr(pair):
    clean, noisy = (np.rint(rgb2ycbcr(util.img_as_ubyte(image))[..., 0]) / 255 for image in pair)
    found = ob.score(*pair, scores="psnr-y,ssim-y,psnr", round_luma=True)
    assert found["psnr-y"] == pytest.approx(metrics.peak_signal_noise_ratio(clean, noisy), abs=1e-4)
    expected = metrics.structural_similarity(clean, noisy, **WANG)
    assert found["ssim-y"] == pytest.approx(expected, abs=1e-5)
    assert found["psnr"] == ob.score(*pair)["psnr"]


@pytest.mark.parametrize("experiment", ["upscale", "fair-upscale"])
def test_the_upscaling_benchmarks_round_luma(images, experiment):
    result = run(images, ["bicubic"], experiment=experiment, sigmas=[0])
    clean, shrink = ob.read_image(images / "a.png"), ob.Downscale(2)
    large = shrink.interpolate(np.rint(255 * shrink.apply(clean).clip(0, 1)) / 255).clip(0, 1)
    lumas = [np.rint(rgb2ycbcr(util.img_as_ubyte(u))[2:-2, 2:-2, 0]) / 255 for u in (clean, large)]
    found = result.trials[result.trials.method == "bicubic"]["ssim-y"].iloc[0]
    assert found == pytest.approx(metrics.structural_similarity(*lumas, **WANG), abs=2e-5)
    assert "as in MATLAB" in " ".join(result.table().split())


def test_ms_ssim(pair):
    products = np.ones(3)
    for scale, weight in enumerate([0.0448, 0.2856, 0.3001, 0.2363, 0.1333]):
        x, y = (transform.downscale_local_mean(each, (2**scale, 2**scale, 1)) for each in pair)
        # So large a K1 makes the luminance term 1, which leaves contrast and structure.
        options = WANG | {"K1": 0.01 if scale == 4 else 1e6}
        terms = [metrics.structural_similarity(x[..., c], y[..., c], **options) for c in range(3)]
        products *= np.power(terms, weight)
    assert ob.score(*pair, scores="ms-ssim")["ms-ssim"] == pytest.approx(products.mean(), abs=1e-9)


def test_ms_ssim_at_its_smallest_size_and_under_it(pair, images):
    clean = pair[0][:161, :163]
    assert ob.score(clean, clean, scores="ms-ssim") == {"ms-ssim": pytest.approx(1)}
    with pytest.raises(ob.InputError, match=r"a\.png: ms-ssim needs 161 pixels"):
        run(images, ["pdvtv"], scores="ms-ssim")


@pytest.mark.parametrize("engine", ["fast", "reference"])
def test_a_border_and_rounding(pair, engine):
    # An odd divisor puts no clipped sample on a half, which scikit-image rounds to even.
    clean, other = pair[0], np.clip(pair[0] + (pair[1] - pair[0]) / 41, 0, 1)
    other[:7] = 0
    inner = [util.img_as_ubyte(image[7:-7, 7:-7]) for image in (clean, other)]
    found = ob.score(clean, other, engine, border=7, quantise=True)
    assert found["psnr"] == pytest.approx(metrics.peak_signal_noise_ratio(*inner), abs=1e-3)
    expected = metrics.structural_similarity(*inner, channel_axis=2, **WANG | {"data_range": 255})
    assert found["ssim"] == pytest.approx(expected, abs=1e-5)
    assert ob.score(clean, other, engine, border=7)["psnr"] > found["psnr"] + 0.3


def test_an_array_that_changes_is_scored_anew(pair):
    image = pair[1].copy()
    first = ob.score(pair[0], image)
    image[:] = pair[0]
    assert (ob.score(pair[0], image)["psnr"], np.isfinite(first["psnr"])) == (np.inf, True)


def test_the_command_takes_them_too(pair):
    np.save("a.npy", pair[0])
    np.save("b.npy", pair[1])
    printed = cli("score", "a.npy", "b.npy", "--scores", "psnr-y", "--border", 4, "--json").out
    assert json.loads(printed) == ob.score(*pair, scores=["psnr-y"], border=4)
    assert "A border of 99 does not fit" in cli("score", "a.npy", "b.npy", "--border", 99).err
