"""What a method is given, and what it gives back."""

from dataclasses import dataclass, field

import numpy as np

from opp_bench.imaging.arrays import Image
from opp_bench.imaging.noise import NoiseModel
from opp_bench.imaging.operators import Operator


@dataclass(frozen=True, eq=False)
class Problem:
    """observed = operator(clean) + noise of level `sigma` (8-bit units). Never the clean image."""

    observed: Image
    sigma: float
    noise: NoiseModel = field(default_factory=NoiseModel)
    operator: Operator = field(default_factory=Operator)

    def __post_init__(self) -> None:
        self.operator.check_fits(self.observed.shape)
        known = self.operator.known(self.observed)
        # Backed by bytes, so that no method can make it writable and spoil the next one's input.
        frozen = np.frombuffer(known.tobytes(), known.dtype).reshape(known.shape)
        object.__setattr__(self, "observed", frozen)

    @property
    def task(self) -> str:
        """`denoise`, `inpaint` or `deblur`."""
        return self.operator.task


@dataclass(frozen=True, eq=False)
class Solution:
    """A restored image, with what an iterative method knows of its convergence."""

    image: Image
    iterations: int | None = None
    converged: bool = True
