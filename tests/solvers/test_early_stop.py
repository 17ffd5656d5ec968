"""The compiled steps of `plain_dvtv` against the same steps in NumPy, at awkward sizes."""

import numpy as np
import pytest
from helpers import differences

import opp_bench as ob

BASIS = np.array([[1, 1, 1], [1, 1, -2], [1, -1, 0]]) / np.sqrt([[3], [6], [2]])


def textbook(noisy, radius, w, steps, tau=0.01, sigma=1 / 0.12):
    """Return the last iterate and its number. The ball's dual step uses Moreau's identity."""
    g, d = noisy.reshape(-1, 3), differences(*noisy.shape[:2])
    u, p, z = g, np.zeros((2, *g.shape)), np.zeros_like(g)
    for taken in range(1, steps + 1):
        u, earlier = np.clip(u - tau * ((d[0].T @ p[0] + d[1].T @ p[1]) @ BASIS + z), 0, 1), u
        if taken > 1 and np.linalg.norm(u - earlier) < 0.01:
            break
        p += sigma * np.array([each @ (2 * u - earlier) @ BASIS.T for each in d])
        for part, bound in ((p[..., :1], w), (p[..., 1:], 1)):
            lengths = np.sqrt((part**2).sum(axis=(0, 2), keepdims=True))
            part *= np.minimum(1, bound / (lengths + 1e-300))
        z += sigma * (2 * u - earlier)
        offset = z / sigma - g
        z -= sigma * (g + offset * min(1, radius * g.size**0.5 / (np.linalg.norm(offset) + 1e-300)))
    return u.reshape(noisy.shape), taken


def assert_textbook(noisy, radius, w, steps):
    expected, taken = textbook(noisy, radius, w, steps)
    found = ob.solvers.plain_dvtv(ob.Problem(noisy, 40), radius, w, steps)
    assert found.iterations == taken
    np.testing.assert_allclose(found.image, expected, atol=2e-5)
    return taken


def unclipped_noise(height, width, channels=3):
    samples = np.random.default_rng(0).uniform(-0.1, 1.1, (height, width, channels))
    return samples.repeat(3 // channels, axis=2)


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("size", [(1, 1), (1, 40), (9, 1), (2, 16), (3, 17), (6, 32), (23, 47)])
def test_the_steps_and_the_stop_are_the_textbook_ones(size, channels):
    noisy = unclipped_noise(*size, channels)
    assert_textbook(noisy, 0.15, 0.4, 7)
    assert assert_textbook(noisy, 0.15, 0.4, 500) < 500


@pytest.mark.parametrize(("radius", "w"), [(0, 0.5), (5, 0.5), (0.1, 0), (0.1, 1e6)])
def test_extreme_settings_take_the_textbook_steps(radius, w):
    assert_textbook(unclipped_noise(8, 21), radius, w, 40)


def test_subnormal_numbers_exist_again_after_a_solve():
    ob.solvers.plain_dvtv(ob.Problem(unclipped_noise(2, 2), 40), 0.1, 0.5, 2)
    assert (np.float32(1e-30) * np.float32(1e-10)).view(np.int32) > 0


@pytest.mark.parametrize("settings", [(-1, 1, 5), (0.1, -1, 5), (0.1, np.nan, 5), (0.1, 1, 0)])
def test_impossible_settings_are_refused(settings):
    with pytest.raises(ob.InputError, match="at least one step"):
        ob.solvers.plain_dvtv(ob.Problem(unclipped_noise(2, 2), 40), *settings)


def test_other_tasks_are_refused():
    problem = ob.Problem(unclipped_noise(4, 4), 40, operator=ob.Mask(np.eye(4, dtype=bool)))
    with pytest.raises(ob.InputError, match="only denoises"):
        ob.solvers.plain_dvtv(problem, 0.1, 0.5, 5)
