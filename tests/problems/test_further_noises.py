"""Each noise has the statistics that its description states."""

import io

import numpy as np
import PIL.Image
import pytest
from skimage import data

import opp_bench as ob


def drawn(kind, level=0.5, **options):
    flat = np.full((300, 300, 3), level)
    return 255 * (ob.add_noise(flat, 20, noise=kind, clip=False, **options) - flat)


def test_lightness_noise_has_no_chroma():
    spreads = ob.colour.to_opponent(drawn("lightness")).std(axis=(0, 1))
    np.testing.assert_allclose(spreads, [20, 0, 0], atol=0.15)
    noisy = ob.add_noise(np.full((8, 8), 0.5), 20, noise="lightness", clip=False)
    problem = ob.Problem(noisy, 20, ob.NoiseModel("lightness", clip=False))
    assert ob.true_sigmas(noisy, 20, problem.noise) == (20, 0, 0)


@pytest.mark.parametrize("level", [0.0, 0.2, 0.5, 1.0])
def test_poisson_gaussian_variance_grows_with_the_light(level):
    noise = drawn("poisson-gaussian", level, photons=0.6)
    assert noise.var() == pytest.approx(400 * (0.4 + 0.6 * level / 0.5), rel=0.02)
    assert abs(noise.mean()) < 0.15


def test_pure_poisson_noise_counts_photons():
    counts = (0.5 + drawn("poisson-gaussian", photons=1) / 255) / (2 * (20 / 255) ** 2)
    np.testing.assert_allclose(counts, np.rint(counts), atol=1e-9)


def test_correlated_noise_has_a_gaussian_autocorrelation():
    noise = drawn("correlated", width=1.5)
    assert noise.std() == pytest.approx(20, rel=0.02)
    for lag in (1, 3):
        for a, b in ((noise[lag:], noise[:-lag]), (noise[:, lag:], noise[:, :-lag])):
            assert (a * b).mean() / 400 == pytest.approx(np.exp(-(lag**2) / 9), abs=0.03)
    assert abs((noise[..., 0] * noise[..., 1]).mean()) / 400 < 0.03


def test_jpeg_by_quality_and_by_its_error():
    clean = data.chelsea()[:96, :128]

    def saved(quality):
        PIL.Image.fromarray(clean).save(file := io.BytesIO(), "JPEG", quality=quality)
        return np.asarray(PIL.Image.open(file)) / 255

    def error(image):
        return np.sqrt(np.square(255 * image - clean).mean())

    np.testing.assert_array_equal(ob.add_noise(clean, 5, noise="jpeg", quality=20), saved(20))
    possible = [error(saved(quality)) for quality in range(1, 101)]
    for sigma in (3, 6, 10):
        nearest = min(possible, key=lambda each: abs(each - sigma))
        assert error(ob.add_noise(clean, sigma, noise="jpeg")) == pytest.approx(nearest)


@pytest.mark.parametrize("kind", ["opponent", "impulse", "poisson-gaussian", "correlated", "jpeg"])
def test_a_grey_image_gets_one_sample_a_pixel(kind):
    clean = data.camera()[100:132, 200:232]
    noisy = ob.NoiseModel(kind, grey=True).corrupt(clean, 10, seed=0)
    assert not np.ptp(noisy, axis=2).any()
    assert np.abs(noisy[..., 0] - clean / 255).mean() > 0.005


def test_a_wrong_option_is_named():
    with pytest.raises(ob.InputError, match=r"no parameter 'widht'\. Did you mean 'width'"):
        drawn("correlated", widht=2)
