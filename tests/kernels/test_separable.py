"""The compiled FFT, DCT and resampling, against SciPy's."""

import numpy as np
import pytest
import scipy.fft

import opp_bench as ob
from opp_bench.kernels import threads
from opp_bench.kernels.planes import blank_planes
from opp_bench.kernels.separable import SeparableMap, cosine_map, padded_zeros
from opp_bench.problems.compiled_operators import CompiledBlur, CompiledDownscale
from opp_bench.problems.operators import CircularBlur, ValidConvolution

# Every kind of radix, primes that need Bluestein's form, and widths around the ends of a strip.
SIZES = [(1, 1), (2, 3), (16, 17), (33, 32), (60, 49), (128, 77), (97, 101), (214, 48), (200, 15)]
KERNEL = np.random.default_rng(0).random((4, 7))


def random_image(*shape):
    image = padded_zeros(*shape)
    image[:] = np.random.default_rng(shape).normal(size=shape)
    return image


def close(found, expected):
    return np.abs(found - expected).max() < 3e-6 * max(np.abs(expected).max(), 1)


@pytest.mark.parametrize("size", SIZES)
def test_the_cosine_transform_is_scipys_and_its_adjoint_inverts_it(size):
    image, planes = random_image(2, *size), blank_planes(2, *size)
    cosines = SeparableMap(*map(cosine_map, size), 2)
    spectrum, back = cosines.blank_result(), planes[:, 1:-1, : size[1]]
    cosines.apply(image, spectrum)
    expected = scipy.fft.dctn(image.astype(float), axes=(1, 2), norm="ortho")
    assert close(spectrum[..., : size[0]].transpose(0, 2, 1), expected)
    cosines.adjoint(spectrum, back)
    cosines.adjoint(spectrum, back, adds=True)
    assert close(back, 2 * image)
    back[:] = 0
    assert not planes.any(), "the padding was written to"


@pytest.mark.parametrize(
    ("operator", "size"),
    [
        *((ob.Downscale(s), (h * s, w * s)) for s in (1, 2, 3, 8) for h, w in [(1, 2), (19, 33)]),
        *((CircularBlur(KERNEL), size) for size in SIZES[2:]),
        *((ValidConvolution(KERNEL), size) for size in [(4, 7), *SIZES[2:]]),
    ],
)
def test_a_compiled_operator_and_its_adjoint_equal_the_plain_ones(operator, size):
    kind = CompiledDownscale if isinstance(operator, ob.Downscale) else CompiledBlur
    compiled, image = kind(operator, (*size, 3)), random_image(3, *size)
    compiled.apply(image)
    assert close(compiled.observation.transpose(1, 2, 0), operator.apply(image.transpose(1, 2, 0)))
    compiled.observation[:] = dual = random_image(*compiled.observation.shape)
    compiled.adjoint(image)
    assert close(image.transpose(1, 2, 0), operator.adjoint(dual.transpose(1, 2, 0)))


def test_any_number_of_threads_gives_the_same_bits(monkeypatch):
    monkeypatch.setattr(threads, "_MIN_BAND_PIXELS", 100)
    image, results = random_image(3, 150, 170), []
    for count in (1, 2, 3):
        with threads.thread_limit(count):
            assert len(threads.bands(150, 170)) == count
            blur = CompiledBlur(CircularBlur(KERNEL), (150, 170, 3))
            blur.apply(image)
            results.append(blur.observation)
    assert np.array_equal(results[0], results[1]) and np.array_equal(results[0], results[2])
