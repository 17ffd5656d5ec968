"""The two estimates behind the stop of the primal-dual method, both without the clean image.

One is the size of the iterate's error ‖u − truth‖, and the other is how far u has yet to move. The
constants were fitted so that PSNR ends within 0.02 dB of the minimiser's. That was on Weizmann
images, and `python -m benchmarks accuracy --dataset cbsd68` checks them on others.
"""

import math
from collections.abc import Sequence

import numpy as np

from opp_bench.energy.algorithms.moves import sampled_rows
from opp_bench.energy.algorithms.stopping import TEST_SPACING, Move
from opp_bench.energy.language.misfits import rms
from opp_bench.imaging.arrays import Image

_LAG = 4
"""Contrast is the RMS difference between pixels that lie so far apart in a row."""
_RUN, _SAMPLING_ALLOWANCE = 16, 1.2
"""Structure is measured on the means of 16 neighbouring pixels in a row. It is their mean square,
less this multiple of what white noise would give."""
_NOISE_LEFT = 0.02
"""The share of the removed noise that is taken to remain even on a flat image."""
_FACTOR = 5
"""A restoration's error is seldom less than the change from the first guess divided by this."""
_UPSCALING_GAIN = 5
"""Upscaling removes only a small part of the first guess's error, so the change counts more."""
_PLAIN = 0.02
"""An image of less contrast than this counts as plain."""
_LEAST_SCALE, _LEAST_SPECTRAL_SCALE = 5e-4, 8e-3
"""The lower limits. Steps that invert a blur magnify rounding errors, which keep u moving."""
_SLOWEST, _FASTEST = 1.0, 4.0
"""The limits on the exponent of `distance_left`. The lower is the method's worst-case rate."""
_EARLY = 12
"""The exponent is also at most the number of iterations divided by this, since fast convergence at
the start says little about the later rate."""
_LARGEST_FALL = 4
"""The factor by which the estimate may fall from one test to the next."""


def _contrast(rows: Image) -> float:
    return rms(rows[:, _LAG:] - rows[:, :-_LAG])


class ErrorScale:
    """A few times the RMS error of an iterate that changes in place, and now holds the first guess.

    Usually this is the distance from the first guess. But a plain image under heavy noise is
    restored far better than that suggests, so the image's contrast limits it. Heavy smoothing also
    leaves a plain image, though with a large error. That shows as structure in what was removed.
    """

    def __init__(self, image: Image, task: str) -> None:
        self._gain = _UPSCALING_GAIN if task == "upscale" else 1
        self._least = _LEAST_SPECTRAL_SCALE if task in ("deblur", "upscale") else _LEAST_SCALE
        self._rows = image[sampled_rows(len(image))]
        self._first = self._rows.copy(order="K")
        self._value, self._moved, self.is_plain = 0.0, 0.0, False

    def after(self, move: float) -> float:
        """Return the scale after a further move of this RMS. Small ones do not change it."""
        self._moved += move
        if self._moved >= self._value / 30:
            self._value, self._moved = max(self._computed(), self._least), 0.0
        return self._value

    def _computed(self) -> float:
        distance = rms(removed := self._rows - self._first)
        height, width, channels = removed.shape
        if width < _RUN:
            return distance
        runs = removed[:, : width // _RUN * _RUN].reshape(height, -1, _RUN, channels)
        of_noise = _contrast(removed) ** 2 / 2 / _RUN
        excess = (rms(np.einsum("ijkc->ijc", runs)) / _RUN) ** 2 - _SAMPLING_ALLOWANCE * of_noise
        plain = _contrast(self._rows) + _NOISE_LEFT * distance
        self.is_plain = plain < _PLAIN
        # What moves on a plain image is the error itself, so that each move changes PSNR more.
        factor = _FACTOR * math.sqrt(min(plain / _PLAIN, 1))
        return max(_FACTOR * math.sqrt(max(excess, 0)), min(self._gain * distance, factor * plain))


def _extrapolated(moves: Sequence[Move]) -> float:
    """Return the estimate of `distance_left` that the last two moves give."""
    (speed, middle), *earlier = (
        (length / math.log(end / (start or end / 3)), math.sqrt(end * (start or end / 3)))
        for start, end, length in moves[:-3:-1]
    )
    exponent = _SLOWEST
    if earlier and 0 < speed < earlier[0][0]:
        exponent = math.log(earlier[0][0] / speed) / math.log(middle / earlier[0][1])
    exponent = max(min(exponent, _FASTEST, moves[-1].end / _EARLY), _SLOWEST)
    return math.log(TEST_SPACING) * speed / exponent


def distance_left(moves: Sequence[Move]) -> float:
    """Return about a quarter of the distance that u has yet to move, given its moves so far.

    If that distance falls like k⁻ᵖ with the iterations k, then so does u's speed with respect to
    ln k, and the distance is that speed over p. The last two moves give p. A move can be short by
    chance, where u turns round, so the estimate of the test before counts too.
    """
    return max(_extrapolated(moves), _extrapolated(moves[:-1] or moves) / _LARGEST_FALL)
