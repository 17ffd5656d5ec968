"""The peak signal-to-noise ratio."""

import math

from opp_bench.imaging.arrays import Image
from opp_bench.metrics.metric import metric
from opp_bench.metrics.shared_work import planes_of


def decibels(mse: float) -> float:
    """Return the PSNR for this mean squared error, at a peak of 1."""
    return -10 * math.log10(mse) if mse else math.inf


@metric("psnr", higher_is_better=True, digits=2, label="PSNR", unit="dB", margin=0.1)
def psnr(reference: Image, image: Image) -> float:
    """Peak 1, with the channels pooled.

    Return −10·log₁₀(MSE) in dB, where the mean squared error is over all pixels and channels. Equal
    images give infinity.
    """
    from opp_bench.kernels.planes import squared_distance

    return decibels(squared_distance(planes_of(reference), planes_of(image)) / reference.size)
