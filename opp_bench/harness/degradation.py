"""How a clean image becomes a method's input."""

import hashlib
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from opp_bench.harness.sources import Closure
from opp_bench.imaging.arrays import Image, as_image
from opp_bench.imaging.errors import InputError
from opp_bench.imaging.files import read_samples
from opp_bench.imaging.noise import NoiseModel, noise_seed
from opp_bench.imaging.operators import Blur, Mask, Operator, motion_kernel
from opp_bench.imaging.problem import Problem
from opp_bench.imaging.scenes import text_mask

TEXT_MASK = "text"
MOTION = "motion:"


def mask_from(spec: Any) -> Mask:
    """A mask from a file or an array."""
    if isinstance(spec, str | Path):
        spec = read_samples(Path(spec), background=0)
    return deepcopy(spec) if isinstance(spec, Mask) else Mask(spec)


def blur_from(spec: Any) -> Blur:
    """A blur from `motion:LENGTH,ANGLE`, a `.npy`, an image file or an array."""
    if isinstance(spec, str) and spec.lower().startswith(MOTION):
        try:
            length, angle = map(float, spec[len(MOTION) :].split(","))
        except ValueError:
            raise InputError(
                f"Write '{spec}' as motion:LENGTH,ANGLE, such as motion:9,10."
            ) from None
        return Blur(motion_kernel(length, angle))
    if isinstance(spec, str | Path):
        spec = read_samples(Path(spec), background=0)
        spec = spec.mean(axis=2) if spec.ndim == 3 and spec.shape[2] in (1, 3) else spec
    return deepcopy(spec) if isinstance(spec, Blur) else Blur(spec)


@dataclass(frozen=True)
class Degradation:
    """A forward operator, then noise. With `text`, the mask is drawn to fit each image."""

    noise: NoiseModel
    operator: Operator
    text: bool = False

    @classmethod
    def of(cls, noise: NoiseModel, mask: str | None, kernel: str | None) -> "Degradation":
        if mask == TEXT_MASK:
            return cls(noise, Operator(), text=True)
        return cls(noise, mask_from(mask) if mask else blur_from(kernel) if kernel else Operator())

    def problem(self, clean: Image, checksum: str, sigma: float, seed: int) -> Problem:
        """The same for any order of trials, and any worker."""
        operator = Mask(text_mask(*clean.shape[:2])) if self.text else self.operator
        noisy = self.noise.corrupt(operator.apply(clean), sigma, noise_seed(seed, checksum, sigma))
        return Problem(noisy, sigma, self.noise, operator)

    @cached_property
    def digest(self) -> str:
        """Covers the code, the mask or kernel, and the random stream of this NumPy."""
        closure = Closure()
        closure.add_import("opp_bench.imaging.problem")
        sample = self.noise.corrupt(as_image(np.full((2, 2), 0.5)), 20, 0).astype("<f4")
        if self.text:
            pattern = text_mask(400, 600)
        else:
            pattern = getattr(
                self.operator, "missing", getattr(self.operator, "kernel", np.ones(1))
            )
        content = hashlib.sha256(sample.tobytes() + pattern.astype("<f4").tobytes()).hexdigest()
        return closure.digest(repr(self.noise), self.operator.task, repr(pattern.shape), content)
