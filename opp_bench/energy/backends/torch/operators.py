"""The PyTorch form of each forward operator K, for images of one shape."""

import numpy as np
import torch

from opp_bench.energy.backends.torch.maps import Form, on_host
from opp_bench.energy.backends.torch.numbers import Numbers
from opp_bench.problems import fourier
from opp_bench.problems.bayer import Bayer
from opp_bench.problems.downscale import Downscale, resampler
from opp_bench.problems.operators import CircularBlur, Mask, Operator, Shape, ValidConvolution


def _blur(blur: CircularBlur | ValidConvolution, shape: Shape, numbers: Numbers) -> Form:
    size, (height, width) = shape[:2], shape[:2]
    if isinstance(blur, ValidConvolution):
        size, (height, width) = fourier.fast_size(shape), np.subtract(size, blur.kernel.shape) + 1
    response = numbers.constant(blur.filter.spectrum(size, np.dtype(np.float32)))

    def apply(image: torch.Tensor) -> torch.Tensor:
        spectrum = torch.fft.rfft2(image.movedim(2, 0), size) * response
        return torch.fft.irfft2(spectrum, size).movedim(0, 2)[:height, :width]

    return apply


def _downscale(downscale: Downscale, shape: Shape, numbers: Numbers) -> Form:
    rows, columns = (
        numbers.constant(resampler(side, side // downscale.scale, np.dtype(np.float32)).toarray())
        for side in shape[:2]
    )
    return lambda image: (rows @ image.movedim(2, 0) @ columns.T).movedim(0, 2)


def operator_form(operator: Operator, shape: Shape, numbers: Numbers) -> Form:
    """Return the function that applies K to a tensor. One of the user's own runs on the host."""
    # The types must match exactly, since a subclass may do anything.
    if type(operator) is Operator:
        return lambda image: image
    if type(operator) in (Mask, Bayer):
        kept = numbers.constant(operator.apply(np.ones(shape)))
        return lambda image: image * kept
    if type(operator) is CircularBlur or type(operator) is ValidConvolution:
        return _blur(operator, shape, numbers)
    return (
        _downscale(operator, shape, numbers) if type(operator) is Downscale else on_host(operator)
    )
