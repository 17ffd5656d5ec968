"""The compiled BM3D, against the algorithm written out plainly with NumPy."""

import itertools

import numpy as np
import pytest

from opp_bench.kernels.planes import to_planes
from opp_bench.kernels.threads import thread_limit
from opp_bench.solvers.bm3d import native
from opp_bench.solvers.bm3d.matching import WINDOW_PITCH


def found_groups(groups, reach):
    """Yield the corners of the blocks in each group."""
    rows, columns, places, sizes = groups._matches
    for (i, y), (j, x) in itertools.product(enumerate(rows), enumerate(columns)):
        shifts = (divmod(int(place), WINDOW_PITCH) for place in places[i, j, : sizes[i, j]])
        yield [(y + down - reach, x + across - reach) for down, across in shifts]


def searched_group(guide, y, x, size, limit, reach, bias):
    blocks = np.lib.stride_tricks.sliding_window_view(guide, (8, 8))
    distances = np.square(blocks - blocks[y, x]).sum(axis=(2, 3))
    # Of equal distances, the nearer row comes first, then the lower one, and then the left column.
    candidates = sorted(
        (np.float32(d) + bias[v - y + reach, u - x + reach], abs(v - y), -v, u)
        for v in range(max(y - reach, 0), min(y + reach + 1, len(distances)))
        for u, d in enumerate(distances[v])
        if abs(u - x) <= reach and (v, u) != (y, x)
    )
    group = [(y, x), *((-v, u) for d, _, v, u in candidates[: size - 1] if d < limit)]
    return group[: 2 ** int(np.log2(len(group)))]


@pytest.mark.parametrize(
    ("shape", "size", "limit", "std", "step", "reach"),
    [
        ((8, 8), 16, 1e3, 0, 3, 19),
        ((13, 62), 32, 1e3, 0, 3, 19),
        ((90, 11), 16, 1e3, 0.5, 3, 5),
        ((21, 30), 32, 0.3, 0, 4, 7),
        ((12, 14), 4, 1e3, 0, 1, 2),
    ],
)
def test_matching_finds_the_nearest_blocks_in_order(shape, size, limit, std, step, reach):
    # Few, exact values make all sums exact, and many of them equal.
    guide = np.random.default_rng(0).integers(0, 3, shape) / 2
    guide[:10, :12] = 0
    groups = native.Groups(to_planes(guide[..., None])[0], shape[1], size, limit, std, step, reach)
    bias = native._matching_bias(std, native.WHITE, reach)
    found = list(found_groups(groups, reach))
    assert found[-1][0] == (shape[0] - 8, shape[1] - 8)
    for group in found:
        assert group == searched_group(guide, *group[0], size, 64 * limit, reach, bias)


def haar(size):
    if size == 1:
        return np.ones((1, 1))
    return (
        np.vstack([np.kron(haar(size // 2), [1, 1]), np.kron(np.eye(size // 2), [1, -1])]) / 2**0.5
    )


def filtered(noisy, pilot, groups, std, basis):
    """Filter one channel. Each coefficient's variance is the squared length of its atom."""
    sums, weights = np.zeros((2, *noisy.shape))
    window, inverse = np.outer(*[np.kaiser(8, 2)] * 2), np.linalg.inv(basis)
    for group in groups:
        across, (top, left) = haar(len(group)), np.min(group, axis=0)
        height, width = np.ptp(group, axis=0) + 8
        atoms = np.zeros((len(group), 8, 8, height, width))
        for k, (y, x) in enumerate(np.subtract(group, (top, left))):
            atoms[k, :, :, y : y + 8, x : x + 8] = np.einsum("ip,jq->ijpq", basis, basis)
        atoms = np.tensordot(across, atoms, 1)
        variances = np.maximum(np.square(atoms).sum(axis=(3, 4)), 1e-3)
        area = np.s_[top : top + height, left : left + width]
        values = np.tensordot(atoms, noisy[area], 2)
        if pilot is None:
            gains = 1.0 * (values**2 >= 9 * std**2 * variances)
        else:
            energy = np.tensordot(atoms, pilot[area], 2) ** 2
            gains = energy / (energy + 0.4 * std**2 * variances)
        weight = 1 / max((gains**2 * variances).sum(), 1)
        gains[0, 0, 0] = 1
        blocks = inverse @ np.tensordot(across.T, gains * values, 1) @ inverse.T
        for block, (y, x) in zip(blocks, group, strict=True):
            sums[y : y + 8, x : x + 8] += weight * window * block
            weights[y : y + 8, x : x + 8] += weight * window
    return sums / weights


@pytest.mark.parametrize("shape", [(12, 27), (88, 9)])
@pytest.mark.parametrize("stage", ["wavelet", "cosine", "wiener"])
def test_filtering_shrinks_and_averages_the_groups(shape, stage):
    noisy, pilot = np.random.default_rng(1).random((2, *shape, 2))
    noisy[:8, :8, 0] *= 3  # the first block then has no match
    planes, stds = to_planes(noisy), [0.1, 0.2]
    groups = native.Groups(planes[0], shape[1], 32, 0.15, reach=4)
    found = list(found_groups(groups, 4))
    assert len(found[0]) == 1 and max(map(len, found)) >= 16
    if stage == "wiener":
        result = groups.wiener(planes, to_planes(pilot), stds)
    else:
        result = groups.threshold(planes, stds, wavelet=stage == "wavelet")
    for channel, std in enumerate(stds):
        signal = pilot[..., channel] if stage == "wiener" else None
        basis = native._basis(stage == "wavelet")
        expected = filtered(noisy[..., channel], signal, found, std, basis)
        np.testing.assert_allclose(result[channel, 1:-1, : shape[1]], expected, atol=2e-5)
    assert not result[:, :, shape[1] :].any() and not result[:, [0, -1]].any()


def test_threads_do_not_change_the_result():
    noisy, results = np.random.default_rng(2).random((400, 20, 3)), []
    for threads in (1, 3):
        with thread_limit(threads):
            results.append(native.denoise(noisy, (0.2, 0.2, 0.2)))
    np.testing.assert_array_equal(*results)
