import math
import warnings

import numpy as np
import pytest
from helpers import picture
from hypothesis import given
from hypothesis import strategies as st
from skimage.color import deltaE_ciede2000, rgb2lab
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import opp_bench as ob
from opp_bench.kernels.planes import aligned_zeros, to_planes
from opp_bench.metrics.ciede2000 import error_map
from opp_bench.metrics.ciede2000_kernels import WORK_ROWS, compare_rows, srgb_to_lab
from opp_bench.metrics.conventions import Conventions
from opp_bench.metrics.scoring import Scorer
from opp_bench.metrics.standard import METRICS


def lab_differences(first, second):
    rows = [to_planes(each[None])[:, 1].copy() for each in (first, second)]
    errors = aligned_zeros(rows[0].shape[1])
    compare_rows(*rows, aligned_zeros(WORK_ROWS, errors.size), errors)
    return errors[: len(first)]


def test_cielab_agrees_with_scikit_image_to_float32_rounding():
    ramp = np.linspace(0, 1, 4096)[:, None]
    colours = np.stack([ramp.repeat(3, axis=1), ramp * np.random.default_rng(0).random((4096, 3))])
    lab = aligned_zeros(2, 3, 4096)
    srgb_to_lab(to_planes(colours), lab)
    errors = np.abs(lab.transpose(0, 2, 1) - rgb2lab(colours)).max(axis=(0, 1))
    assert (errors < [3e-5, 1.5e-4, 6e-5]).all(), errors


def test_sharmas_34_pairs(data):
    rows = np.loadtxt(data / "ciede2000-sharma.txt", encoding="utf-8")
    assert len(rows) == 34
    for first, second in ((rows[:, 2:5], rows[:, 17:20]), (rows[:, 17:20], rows[:, 2:5])):
        np.testing.assert_allclose(lab_differences(first, second), rows[:, 15], atol=1e-4)


def test_ciede2000_agrees_with_colour_science():
    with warnings.catch_warnings(action="ignore"):
        from colour.difference import delta_E_CIE2000

    first, second = np.random.default_rng(0).uniform([0, -100, -100], [100, 100, 100], (2, 5000, 3))
    first[:50, 1:] = 0
    np.testing.assert_allclose(
        lab_differences(first, second), delta_E_CIE2000(first, second), atol=1e-3
    )


@given(st.integers(11, 50), st.integers(11, 50), st.sampled_from([1, 20, 80]))
def test_scores_agree_with_scikit_image(height, width, sigma):
    clean = picture(height, width, sigma)
    noisy = ob.add_noise(clean, sigma, noise="rgb")
    options = {"gaussian_weights": True, "use_sample_covariance": False, "channel_axis": 2}
    expected = {
        "psnr": peak_signal_noise_ratio(clean, noisy, data_range=1),
        "ssim": structural_similarity(clean, noisy, data_range=1, **options),
        "ciede2000": deltaE_ciede2000(rgb2lab(clean), rgb2lab(noisy)).mean(),
    }
    for metrics in ("fast", "reference"):
        assert ob.score(clean, noisy, metrics) == pytest.approx(expected, abs=1e-4)


def test_the_error_map_is_ciede2000_at_each_pixel():
    clean = picture(9, 21)
    noisy = ob.add_noise(clean, 30)
    expected = deltaE_ciede2000(rgb2lab(clean), rgb2lab(noisy))
    np.testing.assert_allclose(error_map(clean, noisy), expected, atol=2e-3)


@pytest.mark.parametrize("size", [(1, 1), (4, 30), (30, 7), (13, 16), (14, 33)])
def test_ssim_shortens_its_window_on_a_small_image(size):
    x, y = np.random.default_rng(0).random((2, *size, 3))
    offsets = [np.arange(-(radius := min(5, (side - 1) // 2)), radius + 1) for side in size]
    window = np.exp(-(offsets[0][:, None] ** 2 + offsets[1] ** 2) / 4.5)

    def mean(image):
        patches = np.lib.stride_tricks.sliding_window_view(image, window.shape, axis=(0, 1))
        return (patches * window).sum(axis=(3, 4)) / window.sum()

    product, squares = mean(x) * mean(y), mean(x) ** 2 + mean(y) ** 2
    luminance = (2 * product + 1e-4) / (squares + 1e-4)
    structure = (2 * (mean(x * y) - product) + 9e-4) / (mean(x * x + y * y) - squares + 9e-4)
    assert ob.score(x, y)["ssim"] == pytest.approx((luminance * structure).mean(), abs=2e-5)


@pytest.mark.parametrize("conventions", [Conventions(), Conventions(2, quantise=True)])
def test_a_scorer_gives_exactly_what_the_registered_scores_do(conventions):
    clean = picture(20, 30)
    scorer, noisy = Scorer(clean, conventions), ob.add_noise(clean, 80, clip=False)
    for image in (noisy, noisy[::-1], noisy[:, ::-1], noisy):  # Later calls reuse more.
        pair = Scorer(clean, conventions).pair(image)
        assert scorer(image) == {name: each(*pair) for name, each in METRICS.items()}
    with pytest.raises(ob.InputError, match="shape"):
        scorer(noisy[1:])


def test_equal_images_score_perfectly_in_every_colour():
    image = np.random.default_rng(0).random((90, 90, 3)) ** 2
    assert ob.score(image, image) == {"psnr": math.inf, "ssim": 1, "ciede2000": 0}


def test_results_are_clipped_before_scoring():
    white = np.ones((12, 12, 3))
    assert ob.score(white, white * 1.02) == {"psnr": math.inf, "ssim": 1, "ciede2000": 0}


def test_every_array_type_gives_the_same_scores():
    clean, other = picture(20, 30, 0), picture(20, 30, 1)
    expected = ob.score(clean, other)
    forms = [
        lambda x: np.rint(x * 255).astype(np.uint8),
        lambda x: np.rint(x * 65535).astype(np.uint16),
        lambda x: np.rint(x * 65535).astype(">u2"),
        np.float32,
        np.asfortranarray,
        lambda x: np.repeat(x, 2, axis=1)[:, ::2],
    ]
    for form in forms:
        assert ob.score(form(clean), form(other)) == expected


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda x: x * 255, "0–255"),
        (lambda x: np.rint(x * 6), "0–255"),
        (lambda x: (x * 255).astype(np.int64), "int64"),
        (lambda x: np.where(x > 0.5, np.nan, x), "NaN"),
        (lambda x: x.transpose(2, 0, 1), "channels first"),
        (lambda x: x[1:], "shapes differ"),
        (lambda x: x[:0], "empty"),
        (lambda x: "a.png", "read_image"),
    ],
)
def test_a_wrong_array_is_named(spoil, cause):
    with pytest.raises(ob.InputError, match=cause):
        ob.score(picture(20, 30), spoil(picture(20, 30)))


def test_unclipped_noise_is_accepted():
    clean = picture(20, 30)
    noisy = ob.add_noise(clean, 80, clip=False)
    assert noisy.min() < 0 < 1 < noisy.max()
    assert ob.score(clean, noisy) == ob.score(clean, np.clip(noisy, 0, 1))
