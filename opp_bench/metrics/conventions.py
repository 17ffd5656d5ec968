"""The clipping, cropping and rounding that are applied to both images before they are scored."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from opp_bench.errors import InputError
from opp_bench.imaging.arrays import Image, quantised
from opp_bench.metrics.shared_work import read_only

if TYPE_CHECKING:
    from opp_bench.kernels.planes import Planes


@dataclass(frozen=True)
class Conventions:
    """How the clean image and the result are prepared for scoring. Both are clipped to [0, 1].

    Args:
        border: The number of pixels to crop from each side.
        quantise: Round both images to 8 bits.
        round_luma: For the luma scores, round RGB and then luma to 8 bits, as MATLAB's rgb2ycbcr
            does.
    """

    border: int = 0
    quantise: bool = False
    round_luma: bool = False

    def scored_shape(self, shape: tuple[int, ...]) -> tuple[int, int]:
        """Return the height and width inside the border, or raise `InputError` if none is left."""
        if not (
            isinstance(self.border, int | np.integer) and 0 <= 2 * self.border < min(shape[:2])
        ):
            raise InputError(
                f"A border of {self.border} does not fit in {shape[1]}×{shape[0]} pixels. "
                "Give a whole number from 0, under half of the shorter side."
            )
        return shape[0] - 2 * self.border, shape[1] - 2 * self.border

    def _cropped(self, image: Image) -> Image:
        (height, width), start = self.scored_shape(image.shape), self.border
        return image[start : start + height, start : start + width]

    def applied(self, image: Image) -> Image:
        """Return a read-only copy of the image that is cropped, clipped and, if asked, rounded."""
        inner = np.clip(self._cropped(image), 0, 1)
        return read_only(quantised(inner) if self.quantise else inner)

    def planes(self, image: Image) -> "Planes":
        """Return the same as `applied`, as the float32 planes that the compiled scores work on."""
        from opp_bench.kernels.planes import to_planes

        planes = to_planes(self.applied(image) if self.quantise else self._cropped(image))
        return np.clip(planes, 0, 1, out=planes)


PLAIN = Conventions()
