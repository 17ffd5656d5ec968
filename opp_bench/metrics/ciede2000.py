"""The colour difference CIEDE2000."""

from typing import TYPE_CHECKING

from opp_bench.imaging.arrays import Image
from opp_bench.metrics.metric import metric
from opp_bench.metrics.shared_work import once_per_image, planes_of

if TYPE_CHECKING:
    from opp_bench.metrics.ciede2000_kernels import LabImage


@once_per_image
def _lab(reference: Image) -> "LabImage":
    from opp_bench.metrics.ciede2000_kernels import LabImage

    return LabImage(planes_of(reference), reference.shape[1])


def error_map(reference: Image, image: Image) -> Image:
    """Return the CIEDE2000 difference between two sRGB images at each pixel, as an H×W array."""
    return _lab(reference).differences(planes_of(image))


@metric("ciede2000", higher_is_better=False, digits=2, label="CIEDE2000", margin=0.05)
def ciede2000(reference: Image, image: Image) -> float:
    """From sRGB, under D65.

    Return the mean CIEDE2000 colour difference over all pixels (Sharma, Wu and Dalal, 2005).
    """
    return _lab(reference).mean_difference(planes_of(image))
