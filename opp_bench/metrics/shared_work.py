"""Work on one image that several scores, or many results, can share."""

import weakref
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from opp_bench.imaging.arrays import Image

if TYPE_CHECKING:
    from opp_bench.kernels.planes import Planes

_Result = TypeVar("_Result")


def once_per_image(work: Callable[[Image], _Result]) -> Callable[[Image], _Result]:
    """Keep the result for as long as the image lives, if that is read-only."""
    results: dict[int, _Result] = {}

    @wraps(work)
    def recall(image: Image) -> _Result:
        if image.flags.writeable or image.base is not None:
            return work(image)
        if id(image) not in results:
            results[id(image)] = work(image)
            weakref.finalize(image, results.pop, id(image))
        return results[id(image)]

    return recall


def read_only(image: Image) -> Image:
    image = np.array(image) if image.base is not None else image
    image.flags.writeable = False
    return image


@once_per_image
def planes_of(image: Image) -> "Planes":
    from opp_bench.kernels.planes import to_planes

    return to_planes(image)
