"""Colour geometry, noise and operators."""

import numpy as np
import pytest
from helpers import C1, SKEW_KERNEL, derivatives, picture
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.ndimage import convolve

import opp_bench as ob
from opp_bench import colour
from opp_bench.imaging.sample_images import affine_scene
from opp_bench.problems.operator_files import blur_from
from opp_bench.problems.operators import Operator

colours = st.tuples(*[st.floats(0, 1)] * 3).map(np.array).filter(lambda u: np.ptp(u) > 0.05)
sides = st.integers(1, 12)


def test_the_opponent_transform_is_orthonormal():
    np.testing.assert_allclose(colour.OPPONENT @ colour.OPPONENT.T, np.eye(3), atol=1e-15)
    np.testing.assert_allclose(colour.to_opponent([1, 0, 0]), [3**-0.5, 6**-0.5, 2**-0.5])


@given(colours, st.floats(-2, 2))
def test_the_papers_identities_for_colourfulness(u, c):
    gamma, (_, _, saturation) = colour.colourfulness(u), colour.to_lhs(u)
    assert gamma == pytest.approx(u @ (3 * np.eye(3) - 1) @ u)
    assert gamma == pytest.approx(3 * saturation**2)
    assert colour.colourfulness(u + c) == pytest.approx(gamma)
    assert colour.colourfulness(c * u) == pytest.approx(c**2 * gamma)
    np.testing.assert_allclose(colour.from_lhs(colour.to_lhs(u)), u, atol=1e-12)


@given(colours)
def test_the_metric_tensor_is_the_pullback(u):
    steps = np.array([colour.to_lhs(u + 1e-6 * e) - colour.to_lhs(u - 1e-6 * e) for e in np.eye(3)])
    jacobian = ((steps + np.pi) % (2 * np.pi) - np.pi).T / 2e-6
    tensor, (r, g, b), gamma = colour.metric_tensor(u), u, colour.colourfulness(u)
    np.testing.assert_allclose(tensor, jacobian.T @ jacobian, rtol=1e-4, atol=1e-4)
    # The paper's three eigenvectors.
    hue, saturation = (
        np.array([b - g, r - b, g - r]),
        np.array([b + g - 2 * r, b + r - 2 * g, r + g - 2 * b]),
    )
    for vector, value in ((np.ones(3), 1), (hue, 3 / gamma), (saturation, 1)):
        np.testing.assert_allclose(tensor @ vector, value * vector, atol=1e-9)


@pytest.mark.parametrize(
    ("kind", "covariance"), [("opponent", np.eye(3) - 1 / 3), ("rgb", np.eye(3))]
)
def test_noise_has_the_stated_covariance(kind, covariance):
    noise = (ob.add_noise(np.full((400, 400, 3), 0.5), 40, noise=kind, clip=False) - 0.5) * 255 / 40
    np.testing.assert_allclose(np.cov(noise.reshape(-1, 3).T), covariance, atol=0.015)
    assert abs(noise.mean()) < 0.01
    assert abs((noise[1:] * noise[:-1]).mean()) < 0.01


def test_noise_is_seeded_and_clipped():
    clean = picture(30, 30)
    np.testing.assert_array_equal(
        ob.add_noise(clean, 60), ob.add_noise(clean, 60, clip=False).clip(0, 1)
    )
    assert not np.array_equal(ob.add_noise(clean, 60, seed=1), ob.add_noise(clean, 60))


def test_a_unit_scale_sigma_warns():
    for use in (ob.add_noise, lambda image, sigma: ob.restore(image, "pdvtv", sigma)):
        with pytest.warns(UserWarning, match="8-bit units.*25.5"):
            use(picture(8, 8), 0.1)


@given(sides, sides)
def test_every_operator_satisfies_its_adjoint_identity(height, width):
    random = np.random.default_rng(height * 13 + width)
    shape, blur = (height + 2, width + 3, 3), ob.Blur(random.random((3, 4)))
    missing = np.arange(shape[0] * shape[1]).reshape(shape[:2]) % 3 == 0
    cases = [(each, shape) for each in (Operator(), ob.Mask(missing), blur, blur.unbounded())]
    maps = [ob.Differences(order) for order in (1, 2, 3, 4)]
    maps += [ob.ColourTransform(C1[:2]), ob.Differences(2) @ ob.ColourTransform(C1)]
    cases += [(each, (height, width, 3)) for each in maps]
    for operator, domain in [*cases, (ob.SymmetrisedDerivative(), (2, height, width, 3))]:
        x = random.standard_normal(domain)
        y = random.standard_normal(operator.apply(x).shape)
        assert np.sum(operator.apply(x) * y) == pytest.approx(
            np.sum(x * operator.adjoint(y)), abs=1e-9
        )
        assert np.linalg.norm(operator.apply(x)) <= operator.norm * np.linalg.norm(x) * (1 + 1e-9)


@pytest.mark.parametrize("order", [1, 2])
def test_differences_are_the_matrices(order):
    image = picture(5, 6)
    expected = [(d @ image.reshape(-1, 3)).reshape(image.shape) for d in derivatives(5, 6, order)]
    np.testing.assert_allclose(ob.Differences(order).apply(image), expected, atol=1e-12)


def test_blur_is_convolution_with_mirrored_borders():
    image = picture(9, 11)
    expected = convolve(image, SKEW_KERNEL[..., None], mode="reflect")
    np.testing.assert_allclose(ob.Blur(SKEW_KERNEL * 7).apply(image), expected, atol=1e-12)


def test_the_motion_kernel_has_its_length_and_angle():
    kernel = ob.motion_kernel(9, 10)
    y, x = np.indices(kernel.shape)
    spreads, axes = np.linalg.eigh(np.cov([x.ravel(), -y.ravel()], aweights=kernel.ravel(), ddof=0))
    assert np.sqrt(12 * spreads[1]) == pytest.approx(9, abs=0.3)
    assert np.degrees(np.arctan(axes[1, 1] / axes[0, 1])) == pytest.approx(10, abs=1.5)


@pytest.mark.parametrize("size", [3, 14, 27])
def test_a_shake_is_one_centred_path_to_the_edge_that_follows_from_its_seed(size):
    kernels = [ob.shake_kernel(size, seed) for seed in range(6)]
    for kernel in kernels:
        assert kernel.shape == (size, size) and kernel.sum() == pytest.approx(1)
        assert ndimage.center_of_mass(kernel) == pytest.approx([(size - 1) / 2] * 2)
        assert ndimage.label(kernel)[1] == 1 and kernel[1:-1, 1:-1].sum() < 1 - 1e-4
    assert len({kernel.tobytes() for kernel in kernels}) == 6
    assert blur_from(f"Shake:{size},4").kernel == pytest.approx(ob.Blur(kernels[4]).kernel)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"mask": np.eye(5)}, "mask is 5×5 pixels but the image is 12×10"),
        ({"mask": np.ones((10, 12))}, "hides every pixel"),
        ({"kernel": np.ones((11, 3))}, "larger than the image"),
        ({"kernel": [[1, -1]]}, "positive sum"),
        ({"kernel": "motion:9"}, "motion:LENGTH,ANGLE"),
        ({"kernel": "shake:9"}, "shake:SIZE,SEED"),
        *(({"kernel": f"shake:{bad}"}, "whole size") for bad in ("2,0", "5.5,0", "5,-1", "5,inf")),
        ({"kernel": "motion:3,0", "mask": np.eye(5)}, "not both"),
    ],
)
def test_a_mask_or_kernel_that_does_not_fit(option, message):
    with pytest.raises(ob.InputError, match=message):
        ob.restore(picture(10, 12), "pdvtv", 5, **option)


def test_a_problem_is_read_only():
    observed = ob.Problem(picture(4, 4), 20).observed
    with pytest.raises(ValueError, match="WRITEABLE"):
        observed.flags.writeable = True


def test_the_synthetic_image_is_isoluminant_and_piecewise_affine():
    scene = affine_scene()
    assert np.ptp(scene.sum(axis=2)) < 1e-12 < 0.5 < np.ptp(scene[..., 1])
    assert (np.abs(ob.Differences(2).apply(scene)).max(axis=(0, 3)) < 1e-12).mean() > 0.9
