"""Checking a blur kernel against the image that it is said to have blurred.

The image's power spectrum shows the kernel's size, direction and zeros. It does not show a half
turn, but the right one of the two leaves sparser gradients after deconvolution.
"""

import math
from functools import cache, cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft2, rfft2

from opp_bench.imaging.arrays import Image
from opp_bench.problems.blind.blurred import blockiness
from opp_bench.problems.blind.bounds import Bounds, bounds_of
from opp_bench.problems.blind.periodogram import SMALLEST_SIDE, Fit, Periodogram
from opp_bench.problems.checks.finding import Finding, Severity
from opp_bench.problems.checks.kernel_variants import (
    HALF_TURNED,
    reflections,
    warped,
    without_pedestal,
)
from opp_bench.problems.operators import Blur

_SCALES, _ANGLES = (0.78, 0.86, 0.93, 1, 1.08, 1.17, 1.28), (-8, -4, 0, 4, 8)
_FAR_SCALES, _FAR_ANGLES = (0.1, 0.3, 0.45, 0.6, 0.7, 1.45), range(-80, 91, 10)
_SLIGHT_SCALE, _SLIGHT_ANGLE = 1.33, 15
# In units of a fit's cost: what is worth a search, what a change must gain, the gain of a change
# that casts doubt even if it explains too little, and a grave misfit.
_HINT, _CLEAR, _UNEASY, _GRAVE = 0.004, 0.025, 0.08, 0.1
_BY_CHANCE = 220
"""Divided by the number of pixels, this is the cost that a wrong variant can gain by chance."""
_SPARSER, _FAINT = 0.997, 5
_ADVICE = "Correct the kernel given to --kernel."
_INEXACT = "The kernel seems not to fit the image, and no other size or angle fits it well."


def _as_blur(kernel: Image, like: Blur, shape: tuple[int, ...]) -> Blur | None:
    """Return the kernel as an operator, padded with zeros so that it is not read in FFT layout."""
    padded = np.pad(kernel, 1)
    return type(like)(padded) if np.less_equal(padded.shape, shape[:2]).all() else None


class _Inspection:
    """The fits of one image's lightness by a kernel and by its variants."""

    def __init__(self, observed: Image, kernel: Image) -> None:
        self.kernel, self.spectrum = kernel, Periodogram(observed, max(kernel.shape))
        self.observed, self.given = observed, self.fit(kernel)
        self.white = self.fit(kernel, coarse_noise=False)
        self.given_misfit = self.white.cost - self.given.cost
        self.cost_at = cache(self._cost_at)

    @cached_property
    def noise_bounds(self) -> Bounds:
        return bounds_of(self.observed, np.broadcast_to(True, self.observed.shape))

    @cached_property
    def is_compressed(self) -> bool:
        """JPEG fills the kernel's zeros too. But a sharp picture's own edges can look blocky."""
        if self.given.sigma > 3 * blockiness(self.observed):
            return False
        return bool(self.white.sigma < 2 * self.noise_bounds.high[0] + 3)

    def fit(self, kernel: Image, coarse_noise: bool = True) -> Fit:
        return self.spectrum.fit(self.spectrum.lightness, kernel, coarse_noise)

    def misfit(self, kernel: Image) -> float:
        """How much better coarse noise fits than white. It is large if the zeros are filled."""
        return self.fit(kernel, coarse_noise=False).cost - self.fit(kernel).cost

    def _cost_at(self, scale: float, angle: float) -> float:
        if not 0.1 <= scale <= 1.6:
            return math.inf
        distance = abs(angle) / 90 + abs(math.log(scale))  # so that ties keep the kernel as it is
        return self.fit(warped(self.kernel, scale, angle)).cost + 0.01 * distance

    def is_worth_a_search(self) -> bool:
        nearby = [self.cost_at(*each) for each in ((0.86, 0), (1.17, 0), (1, -8), (1, 8))]
        return max(self.given.cost - min(nearby), self.given_misfit) > _HINT

    @cached_property
    def likeliest_warp(self) -> tuple[float, float]:
        """Search a grid of scales and angles, and then ever closer around its best point."""
        grid: list[tuple[float, float]] = [*product(_SCALES, _ANGLES), *product(_FAR_SCALES, [0])]
        best = min([*grid, *product([1], _FAR_ANGLES)], key=lambda each: self.cost_at(*each))
        for step in np.repeat([0.08, 0.04, 0.02, 0.01], 3):
            moves = [(0, 0), (step, 0), (-step, 0), (0, 60 * step), (0, -60 * step)]
            around = [(round(best[0] + ds, 4), round(best[1] + da, 2)) for ds, da in moves]
            best = min(around, key=lambda each: self.cost_at(*each))
        return float(best[0]), float(best[1])

    def explains(self, kernel: Image) -> bool:
        """Whether a variant fits clearly better, and leaves little for coarse noise to explain."""
        least = max(_CLEAR, _BY_CHANCE / self.spectrum.pixels, 2.5 * self.misfit(kernel))
        return self.given.cost - self.fit(kernel).cost > least

    def prefers_half_turn(self, kernel: Image) -> bool:
        """Compare two Wiener filters that differ only in their phase."""
        fit, spectrum = self.fit(kernel), self.spectrum
        response, squares = rfft2(kernel, spectrum.size), np.square(spectrum.radii)
        is_low = spectrum.radius < max(0.15, np.median(spectrum.radius) / 2)
        strength = np.mean((fit.picture * spectrum.radius**2)[is_low]) + 1e-9
        damping = np.square(np.abs(response)) + 4 * fit.sigma**2 * squares / strength + 1e-4
        spreads = []
        for phase in (response, response.conj()):
            sharp = irfft2(spectrum.spectra * phase / damping, spectrum.size)
            steps = np.hypot(*(sharp - np.roll(sharp, 1, axis) for axis in (1, 2)))
            spreads.append(steps.sum())
        # A small image can favour either by chance.
        return bool(spreads[0] < (_SPARSER - 1.9 / math.sqrt(spectrum.pixels)) * spreads[1])

    def final_slope(self) -> float:
        """Return the deblurred spectrum's slope on log axes, where it sinks into the noise.

        That of a picture is about −2.5. A kernel that is too wide bends it upwards.
        """
        fit, radius = self.white, self.spectrum.radius
        signal, angle = fit.gain * fit.picture, self.spectrum.angle
        if (seen := (signal > fit.noise) & (radius > 0.04)).sum() < 30:
            return -math.inf
        weights = np.sqrt(fit.shares) * (signal / (signal + fit.noise)) ** 2 / radius * seen
        power = np.maximum(self.spectrum.lightness - fit.noise, 0.1 * fit.noise + 1e-6) / fit.gain
        by_direction = [np.cos(2 * angle), np.sin(2 * angle), np.cos(4 * angle)]
        terms = np.array([np.log(radius), radius**2, np.ones_like(radius), *by_direction])
        slope, bend, *_ = np.linalg.lstsq((terms * weights).T, np.log(power) * weights)[0]
        return float(slope + 2 * bend * np.quantile(radius[seen], 0.9) ** 2)


class _Variant(NamedTuple):
    """A `Finding`, before its kernel has been made an operator."""

    cause: str
    kernel: Image
    change: str
    severity: Severity = "grave"


def _pedestal(seen: _Inspection) -> _Variant | None:
    if (found := without_pedestal(seen.kernel)) is None:
        return None
    kernel, share = found
    if seen.fit(kernel).cost > seen.given.cost + _CLEAR:
        return None
    cause = f"The kernel lies on a pedestal: {share:.0%} of its weight is an even background."
    return _Variant(cause, kernel, "used without that background")


def _layout(seen: _Inspection, is_searched: bool) -> _Variant | None:
    words, kernel, fitted = "", seen.kernel, seen.kernel
    if is_searched:
        layouts = reflections(kernel)
        best = min(layouts, key=lambda each: seen.fit(layouts[each]).cost)
        rival = seen.cost_at(*seen.likeliest_warp)
        if seen.explains(layouts[best]) and seen.fit(layouts[best]).cost < rival + _HINT:
            words, kernel, fitted = best, layouts[best], layouts[best]
        elif seen.explains(resized := warped(kernel, *seen.likeliest_warp)):
            fitted = resized
    if seen.prefers_half_turn(fitted):
        words, kernel = HALF_TURNED[words], kernel[::-1, ::-1]
    if not words:
        return None
    why = ", as if the image had been correlated with it" if words == HALF_TURNED[""] else ""
    # At an even size the centre is off the middle, and would move to its other side.
    shifts = np.subtract(1, np.mod(kernel.shape, 2)) * (
        "180" in words and "transposed" not in words
    )
    kernel = np.pad(kernel, [(2 * each, 0) for each in shifts])
    return _Variant(f"The kernel seems turned: it fits the image when {words}{why}.", kernel, words)


def _size_and_angle(seen: _Inspection) -> _Variant | None:
    scale, angle = seen.likeliest_warp
    if seen.cost_at(scale, 0) < seen.cost_at(scale, angle) + _HINT:
        angle = 0  # a round kernel has none
    kernel = warped(seen.kernel, scale, angle)
    if (abs(scale - 1) < 0.05 and abs(angle) < 2.5) or not seen.explains(kernel):
        return None
    changes = [f"scaled to {scale:.0%}"] * (abs(scale - 1) >= 0.02)
    changes += [f"turned by {abs(angle):.0f}° {'counter-' * (angle > 0)}clockwise"] * (
        abs(angle) >= 1
    )
    change, is_round = " and ".join(changes), seen.cost_at(scale, 0) < seen.given.cost - _CLEAR
    is_near = abs(math.log(scale)) < math.log(_SLIGHT_SCALE)
    fault = "turned" if is_near and abs(angle) > 2.5 else "too wide" if scale < 1 else "too narrow"
    cause = f"The kernel seems {fault}: it fits the image better when {change}."
    if scale < 0.25:
        cause = "The kernel seems far too wide: the image shows hardly any of its blur."
    is_slight = is_near and (abs(angle) <= _SLIGHT_ANGLE or is_round)
    return _Variant(cause, kernel, change, "slight" if is_slight else "grave")


def _smooth_and_wide(seen: _Inspection) -> _Variant | None:
    """A kernel without zeros, such as a Gaussian, shows its width only in the deblurred detail."""
    slope = seen.final_slope()
    scale = float(np.interp(slope, [-1.5, 2, 6], [1, 0.9, 0.82]))
    if scale > 0.98 or seen.cost_at(scale, 0) > seen.cost_at(1, 0) + _HINT:
        return None
    cause = "The kernel may be too wide: deblurring by it would make fine detail unusually strong."
    # Under strong noise, even too wide a kernel leaves the result far better than the input.
    severity: Severity = "grave" if slope > -0.3 and seen.white.sigma < _FAINT else "hint"
    return _Variant(cause, warped(seen.kernel, scale), f"scaled to {scale:.0%}", severity)


_LEFT_OUT = _Variant(
    "The kernel seems too wide or of another shape: the image has detail that it would have "
    "removed, and may be sharp already.",
    np.ones((1, 1)),
    "left out, so that nothing was deblurred",
)


def _sharp(seen: _Inspection) -> _Variant | None:
    """Detect a sharp image: the identity fits it better than the kernel and its variants."""
    enough = seen.fit(_LEFT_OUT.kernel, coarse_noise=False).cost + _CLEAR
    if seen.white.cost < enough or seen.is_compressed:
        return None
    if seen.white.sigma < 1.3 * seen.noise_bounds.likely[0] + 0.7:
        return None
    scale, angle = seen.likeliest_warp
    others = [*reflections(seen.kernel).values()]
    others += [warped(seen.kernel, scale, angle)] * (scale > 0.4)
    is_sharp = all(seen.fit(each, coarse_noise=False).cost > enough for each in others)
    return _LEFT_OUT if is_sharp else None


def _unexplained(seen: _Inspection) -> _Variant | None:
    """Power in the kernel's zeros is detail that was never blurred, unless it looks like noise."""
    if seen.given_misfit < _GRAVE:
        return None
    level = math.sqrt(seen.given.shares @ seen.given.noise)
    return _LEFT_OUT if level > 2.5 * seen.noise_bounds.high[0] + 1 else None


def check_kernel(observed: Image, blur: Blur) -> Finding | None:
    """Look for a pedestal, no blur, another layout, another size or angle, and any other misfit."""
    if min(observed.shape[:2]) < SMALLEST_SIDE:
        return None
    seen = _Inspection(observed, blur.kernel)
    is_searched = seen.is_worth_a_search()
    variant = _pedestal(seen) or _sharp(seen) or _layout(seen, is_searched)
    if not variant and is_searched:
        variant = _size_and_angle(seen)
        if seen.is_compressed and variant and variant.severity == "grave":
            variant = None
    if not (variant or seen.is_compressed):
        variant = _unexplained(seen) or _smooth_and_wide(seen)
    if not variant:
        gain = seen.given.cost - seen.cost_at(*seen.likeliest_warp) if is_searched else 0
        return (
            Finding(f"{_INEXACT} {_ADVICE}") if gain > _UNEASY and not seen.is_compressed else None
        )
    better = _as_blur(variant.kernel, blur, observed.shape)
    return Finding(f"{variant.cause} {_ADVICE}", better, variant.change, variant.severity)
