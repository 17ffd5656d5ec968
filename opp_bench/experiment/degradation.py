"""Turning a clean image into the degraded input that a method is given."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from opp_bench.data.pictures import scale_between
from opp_bench.errors import InputError
from opp_bench.imaging.arrays import Image, is_grey, quantised
from opp_bench.imaging.sample_images import text_mask
from opp_bench.plugins.shipping.fingerprint import fingerprint
from opp_bench.problems import built_in_operators  # noqa: F401  (declares them)
from opp_bench.problems.noise import NoiseModel, noise_seed
from opp_bench.problems.noise_source import NoiseSource
from opp_bench.problems.operator_files import OnePerImage
from opp_bench.problems.operator_source import OperatorSource
from opp_bench.problems.operators import Operator, Shape
from opp_bench.problems.problem import Problem
from opp_bench.support.declarations import Declaration, in_package, key_of
from opp_bench.tracking.object_digest import digest_of

_RANGE_SLACK = 0.25
"""How far an operator may overshoot [0, 1], as a cubic filter does, before clipping spoils it."""


@dataclass(frozen=True)
class Degradation:
    """A forward operator followed by noise.

    Args:
        noise: The noise to add. A paired data set supplies its own degraded images, so nothing is
            added to those, and this is only what the methods are told.
        operator: The operator's name, or None for denoising.
        options: The values of the operator's options.
        declip: Estimate the clipped samples before any method sees the image.
        quantise: Round the degraded image to 8 bits.
        grey: Treat the images as grey.
    """

    noise: NoiseModel
    operator: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    declip: bool = False
    quantise: bool = False
    grey: bool = False

    def sources(self) -> list[Declaration]:
        """Return the declarations of the operator, if there is one, and of the noise."""
        found: list[Declaration] = [OperatorSource.find(self.operator)] if self.operator else []
        return [*found, NoiseSource.find(self.noise.kind)]

    @property
    def plug_ins(self) -> list[str]:
        """The registry keys of the operator and the noise, where they are a user's plug-ins."""
        named = [("operator", self.operator), ("noise", self.noise.kind)]
        keys = [key_of(kind, name) for kind, name in named if name]
        return [key for key in keys if key not in in_package]

    @property
    def multiple(self) -> int:
        """The number that must divide a clean image's sides: the downscaling factor, or 1."""
        return self.options.get("scale", 2) if self.operator == "downscale" else 1

    def fitted(self, shape: Shape) -> tuple[int, int]:
        """Return the height and width of `shape`, rounded down to multiples of `multiple`."""
        if min(shape[:2]) < self.multiple:
            raise InputError(f"It cannot shrink by {self.multiple}. Use a larger image.")
        return shape[0] - shape[0] % self.multiple, shape[1] - shape[1] % self.multiple

    def reference(self, clean: Image) -> Image:
        """Return the part of a clean image that is degraded, and used as the ground truth."""
        height, width = self.fitted(clean.shape)
        return clean[:height, :width]

    def by_kernel(self) -> list["Degradation"]:
        """Return a degradation for each kernel that an image may get, or else only this one."""
        if not isinstance(kernels := self.options.get("kernel"), OnePerImage):
            return [self]
        return [replace(self, options=self.options | {"kernel": each}) for each in kernels]

    def operator_for(self, shape: Shape) -> Operator:
        """Return the forward operator for a clean image of this shape."""
        if self.operator is None:
            return Operator()
        operator = OperatorSource.find(self.operator)((*self.fitted(shape), 3), self.options)
        operator.check_fits(shape)
        return operator

    def _check_range(self, exact: Image) -> None:
        if self.noise.clip and max(-exact.min(), exact.max() - 1) > _RANGE_SLACK:
            raise InputError(
                f"the operator {self.operator} gives values from {exact.min():.3g} to "
                f"{exact.max():.3g}, which clipping to [0, 1] would spoil; use --no-clip"
            )

    def problem(
        self, clean: Image, checksum: str, sigma: float, seed: int, *paired: Image
    ) -> Problem:
        """Return the problem for one clean image, which is the same in any worker and order.

        Args:
            clean: The clean image.
            checksum: The image's checksum, which seeds the noise together with `seed` and `sigma`.
                It also picks the image's kernel, if there is one for each image.
            sigma: The noise level, in 8-bit units.
            seed: One of the experiment's noise seeds.
            paired: A paired set's own degraded images, one for each scale. The one of this scale is
                used in place of a simulated one.
        """
        choices = self.by_kernel()
        own = choices[int(checksum, 16) % len(choices)] if len(choices) > 1 else self
        operator = own.operator_for(clean.shape)
        exact = operator.apply(self.reference(clean))
        grey = self.grey and exact.shape[2] == 3 and is_grey(exact)  # a mosaic is never grey
        noise = self.noise.on_grey() if grey else self.noise
        if not operator.gives_images:
            self._check_range(exact)
        if key_of("noise", noise.kind) in self.plug_ins:
            sample = exact[..., :1] if grey else exact
            NoiseSource.find(noise.kind).check_repeatable(sample, sigma, dict(noise.options))
        if not paired:
            degraded = noise.corrupt(exact, sigma, noise_seed(seed, checksum, sigma))
        elif self.multiple > 1:
            by_scale = {scale_between(clean.shape, each.shape): each for each in paired}
            degraded = by_scale[self.multiple][: exact.shape[0], : exact.shape[1]]
        else:
            degraded = paired[0]
        problem = Problem(
            quantised(degraded) if self.quantise else degraded, sigma, noise, operator, grey
        )
        if self.declip:
            from opp_bench.solvers.auto.clipping import declip

            return declip(problem)
        return problem

    @cached_property
    def digest(self) -> str:
        """A checksum of the options, the code, the mask or kernel, and NumPy's random stream."""
        stream = np.random.default_rng(0).standard_normal(4).astype("<f4")
        letters = text_mask(400, 600) if isinstance(self.options.get("mask"), str) else None
        stated = [getattr(self, each.name) for each in fields(self)]
        sources = list(map(fingerprint, self.sources()))
        return digest_of((repr(self.noise), stated[1:], stream, letters, sources))
