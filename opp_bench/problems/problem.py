"""What a method is given, and what it gives back."""

from dataclasses import dataclass, field

import numpy as np

from opp_bench.imaging.arrays import Image, as_image, as_samples
from opp_bench.problems.noise import NoiseModel
from opp_bench.problems.operators import Operator


@dataclass(frozen=True, eq=False)
class Problem:
    """observed = operator(clean) + noise of level `sigma` (8-bit units). Never the clean image.

    `observed` may be any array that `restore` takes, and becomes H×W×3 floats. If it is grey,
    `noise` becomes the `grey` model.
    """

    observed: Image
    sigma: float
    noise: NoiseModel = field(default_factory=NoiseModel)
    operator: Operator = field(default_factory=Operator)

    def __post_init__(self) -> None:
        samples = as_samples(self.observed)
        self.operator.check_fits(samples.shape)
        known = as_image(self.operator.known(samples))
        if self.sigma > 0:
            object.__setattr__(self, "noise", self.noise.seen_in(known))
        # Backed by bytes, so that no method can make it writable and spoil the next one's input.
        frozen = np.frombuffer(known.tobytes(), known.dtype).reshape(known.shape)
        object.__setattr__(self, "observed", frozen)

    @property
    def task(self) -> str:
        """`denoise`, `inpaint` or `deblur`."""
        return self.operator.task


@dataclass(frozen=True, eq=False)
class Solution:
    """A restored image, with what an iterative method knows of its convergence.

    Args:
        image: The result, of the problem's `shape`.
        iterations: How many it took.
        converged: False if it gave up. Tables then say so.

    >>> Solution(np.zeros((1, 1, 3)), iterations=12).converged
    True
    """

    image: Image
    iterations: int | None = None
    converged: bool = True
