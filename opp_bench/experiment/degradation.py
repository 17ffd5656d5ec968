"""How a clean image becomes a method's input."""

import hashlib
import warnings
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from opp_bench.errors import InputError
from opp_bench.imaging.arrays import Image, as_image
from opp_bench.imaging.scenes import text_mask
from opp_bench.problems.noise import NoiseModel, noise_seed
from opp_bench.problems.number_files import read_numbers
from opp_bench.problems.operators import Blur, Mask, Operator, motion_kernel, without_alpha
from opp_bench.problems.problem import Problem
from opp_bench.support.sources import Closure

TEXT_MASK = "text"
MOTION = "motion:"


def mask_from(spec: Any) -> Mask:
    """A mask from a file or an array."""
    if isinstance(spec, Mask):
        return deepcopy(spec)
    mask = Mask(read_numbers(spec) if isinstance(spec, str | Path) else spec)
    if not mask.missing.any():
        warnings.warn("The mask marks no pixel. Paint the missing ones white.", stacklevel=2)
    return mask


def blur_from(spec: Any) -> Blur:
    """A blur from `motion:LENGTH,ANGLE`, a file or an array."""
    if isinstance(spec, str) and spec.lower().startswith(MOTION):
        try:
            length, angle = map(float, spec[len(MOTION) :].split(","))
        except ValueError:
            raise InputError(
                f"Write '{spec}' as motion:LENGTH,ANGLE, such as motion:9,10."
            ) from None
        return Blur(motion_kernel(length, angle))
    if isinstance(spec, str | Path):
        name, spec = spec, read_numbers(spec)
        if spec.ndim == 3 and spec.shape[2] <= 4:
            spec = without_alpha(spec, "kernel").mean(axis=2)
            corners = spec[[0, 0, -1, -1], [0, -1, 0, -1]]
            if corners.min() == np.median(spec) == spec.max() > 2 * spec.min():
                raise InputError(
                    f"{name} is dark on white. A kernel is bright on black; invert it."
                )
    return deepcopy(spec) if isinstance(spec, Blur) else Blur(spec)


@dataclass(frozen=True)
class Degradation:
    """A forward operator, then noise. With `text`, the mask is drawn to fit each image.

    With `declip`, clipped samples are imputed before any method sees them.
    """

    noise: NoiseModel
    operator: Operator
    text: bool = False
    declip: bool = False

    @classmethod
    def of(
        cls, noise: NoiseModel, mask: str | None, kernel: str | None, declip: bool = False
    ) -> "Degradation":
        if mask == TEXT_MASK:
            return cls(noise, Operator(), True, declip)
        operator = mask_from(mask) if mask else blur_from(kernel) if kernel else Operator()
        return cls(noise, operator, False, declip)

    def problem(self, clean: Image, checksum: str, sigma: float, seed: int) -> Problem:
        """The same for any order of trials, and any worker."""
        operator = Mask(text_mask(*clean.shape[:2])) if self.text else self.operator
        noisy = self.noise.corrupt(operator.apply(clean), sigma, noise_seed(seed, checksum, sigma))
        problem = Problem(noisy, sigma, self.noise, operator)
        if self.declip:
            from opp_bench.solvers.auto.clipping import declip

            return declip(problem)
        return problem

    @cached_property
    def digest(self) -> str:
        """Covers the code, the mask or kernel, and the random stream of this NumPy."""
        closure = Closure()
        closure.add_import("opp_bench.problems.problem")
        if self.declip:
            closure.add_import("opp_bench.solvers.auto.clipping")
        sample = self.noise.corrupt(as_image(np.full((2, 2), 0.5)), 20, 0).astype("<f4")
        if self.text:
            pattern = text_mask(400, 600)
        else:
            pattern = getattr(
                self.operator, "missing", getattr(self.operator, "kernel", np.ones(1))
            )
        content = hashlib.sha256(sample.tobytes() + pattern.astype("<f4").tobytes()).hexdigest()
        return closure.digest(repr(self.noise), self.operator.task, repr(pattern.shape), content)
