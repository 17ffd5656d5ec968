"""Our forward operators. A `kernel` or `mask` that names a file arrives here as its array."""

from typing import Annotated, Any, Literal

import numpy as np
from annotated_types import Ge, Le, Lt

from opp_bench.imaging.scenes import text_mask
from opp_bench.problems.bayer import Bayer
from opp_bench.problems.downscale import LARGEST_SCALE, Downscale
from opp_bench.problems.operator_source import operator
from opp_bench.problems.operators import Blur, CircularBlur, Mask, Operator, Shape

TEXT_MASK = "text"


@operator("blur", task="deblur")
def blur(shape: Shape, kernel: Any) -> Operator:
    """Convolution. Solvers assume nothing beyond the border."""
    return Blur(kernel)


@operator("circular-blur", task="deblur")
def circular_blur(shape: Shape, kernel: Any) -> Operator:
    """Convolution that wraps around the borders."""
    return CircularBlur(kernel)


@operator("mask", task="inpaint")
def mask(shape: Shape, mask: Any) -> Operator:
    """Blanks the pixels of a mask, or of lines of text."""
    return Mask(text_mask(*shape[:2]) if isinstance(mask, str) else mask)


@operator("missing-pixels", task="inpaint")
def missing_pixels(
    shape: Shape, share: Annotated[float, Ge(0), Lt(1)] = 0.5, seed: Annotated[int, Ge(0)] = 0
) -> Operator:
    """Blanks a share of the pixels, at random."""
    count = shape[0] * shape[1]
    order = np.random.default_rng(seed).permutation(count).reshape(shape[:2])
    return Mask(order < int(share * count))


@operator("bayer", task="demosaic")
def bayer(shape: Shape, pattern: Literal["rggb", "bggr", "grbg", "gbrg"] = "rggb") -> Operator:
    """A camera's mosaic: one channel at each pixel."""
    return Bayer(pattern)


@operator("downscale", task="upscale")
def downscale(shape: Shape, scale: Annotated[int, Ge(2), Le(LARGEST_SCALE)] = 2) -> Operator:
    """Antialiased cubic shrinking, as by MATLAB's imresize."""
    return Downscale(scale)
