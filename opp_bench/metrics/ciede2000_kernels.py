"""Compiled SIMD code for CIELAB and CIEDE2000 (Sharma, Wu and Dalal, 2005).

Each hue is represented by a unit vector instead of an angle, so that the formula needs no
trigonometric function. Images are padded float32 planes, as in `opp_bench.kernels.planes`.
"""

import math

from opp_bench.kernels.jit import inline, kernel
from opp_bench.kernels.planes import Planes, aligned_zeros, column_mask
from opp_bench.kernels.simd import (
    LANES,
    Vector,
    absolute,
    cube_root,
    exp2,
    if_less,
    load,
    maximum,
    splat,
    sqrt,
    store,
    total,
)

WORK_ROWS = 6
_TINY = 1e-18
_COS_30, _SIN_30 = math.cos(math.radians(30)), math.sin(math.radians(30))
_COS_6, _SIN_6 = math.cos(math.radians(6)), math.sin(math.radians(6))
_COS_63, _SIN_63 = math.cos(math.radians(63)), math.sin(math.radians(63))
_COS_275, _SIN_275 = math.cos(math.radians(275)), math.sin(math.radians(275))
_BLUE_DECAY = -math.log2(math.e) / math.radians(25) ** 2


@inline
def _linear_light(c: Vector) -> Vector:
    """Undo sRGB's gamma. In x^2.4 = x²·(√x)^0.8, a Chebyshev interpolant gives the last power."""
    x = c * (1 / 1.055) + 0.055 / 1.055
    t = sqrt(x) - 0.65
    tail = -0.0656863288 + t * (0.0739667669 + t * (-0.171132914 + t * 0.214557475))
    tail = 0.0825472427 + t * (-0.0702380017 + t * (0.0692602849 + t * tail))
    rest = 0.708485027 + t * (0.871981604 + t * (-0.134145016 + t * tail))
    return if_less(0.04045, c, x * x * rest, c * (1 / 12.92))


@inline
def _compress(t: Vector) -> Vector:
    return if_less(0.008856, t, cube_root(maximum(t, 0.008)), 7.787 * t + 16 / 116)


@inline
def _row_to_lab(rgb: Planes, row: int, lab: Planes, start: int) -> None:
    """Write the CIELAB values of one row of sRGB into `lab`, from the flat offset `start` on.

    The constants for D65 are scikit-image's.
    """
    _, rows, pitch = rgb.shape
    for channel in range(3):
        for column in range(0, pitch, LANES):
            value = load(rgb, (channel * rows + row + 1) * pitch + column)
            store(lab, start + channel * pitch + column, _linear_light(value))
    for at in range(start, start + pitch, LANES):
        r, g, b = load(lab, at), load(lab, at + pitch), load(lab, at + 2 * pitch)
        x = _compress((0.412453 * r + 0.357580 * g + 0.180423 * b) * (1 / 0.95047))
        y = _compress(0.212671 * r + 0.715160 * g + 0.072169 * b)
        z = _compress((0.019334 * r + 0.119193 * g + 0.950227 * b) * (1 / 1.08883))
        store(lab, at, 116.0 * y - 16.0)
        store(lab, at + pitch, 500.0 * (x - y))
        store(lab, at + 2 * pitch, 200.0 * (y - z))


@kernel
def srgb_to_lab(rgb: Planes, lab: Planes) -> None:
    """Write the CIELAB values of sRGB planes in [0, 1] into `lab`, as rows × 3 × pitch."""
    for row in range(lab.shape[0]):
        _row_to_lab(rgb, row, lab, row * lab[0].size)


@inline
def _vividness(chroma: Vector) -> Vector:
    """Return √(C⁷ / (C⁷ + 25⁷)) for the chroma C, which enters the standard's G and R_C."""
    c = maximum(chroma, 1e-3) * (1 / 25)
    cube = c * c * c
    seventh = cube * cube * c
    return sqrt(seventh / (seventh + 1.0))


@inline
def _hue_geometry(x1: Vector, y1: Vector, x2: Vector, y2: Vector) -> tuple[Vector, Vector, Vector]:
    """Return 2·sin(Δh/2) and the cosine and sine of the mean hue, for two unit hue vectors."""
    cross = x1 * y2 - y1 * x2
    # For exactly opposite hues, Δh is +180° if the first hue is below 180°, and −180° otherwise.
    tie = if_less(absolute(y1), _TINY, x1, y1)
    turn = if_less(if_less(absolute(cross), 1e-7, tie, cross), 0.0, -1.0, 1.0)
    dx, dy = x2 - x1, y2 - y1
    # The sum of nearly opposite vectors cancels; the normal of their difference does not.
    dot = x1 * x2 + y1 * y2
    mean_x = if_less(dot, 0.0, turn * dy, x1 + x2)
    mean_y = if_less(dot, 0.0, 0.0 - turn * dx, y1 + y2)
    scale = 1.0 / sqrt(mean_x * mean_x + mean_y * mean_y + _TINY)
    return turn * sqrt(dx * dx + dy * dy), mean_x * scale, mean_y * scale


@inline
def _hue_weight(c1: Vector, s1: Vector) -> Vector:
    """Return the standard's hue weighting T, from the cosine and sine of the mean hue."""
    c2, s2 = c1 * c1 - s1 * s1, 2.0 * c1 * s1
    c3, s3 = c2 * c1 - s2 * s1, s2 * c1 + c2 * s1
    c4, s4 = c2 * c2 - s2 * s2, 2.0 * c2 * s2
    low = 1.0 - 0.17 * (c1 * _COS_30 + s1 * _SIN_30) + 0.24 * c2
    return low + 0.32 * (c3 * _COS_6 - s3 * _SIN_6) - 0.20 * (c4 * _COS_63 + s4 * _SIN_63)


@inline
def _blue_rotation(cosine: Vector, sine: Vector) -> Vector:
    """Return sin(2Δθ) of the standard's rotation term, from the cosine and sine of the mean hue.

    The squared angle between the mean hue and 275° comes from the power series of arcsin², and the
    final sine from its own series.
    """
    z = 0.5 - 0.5 * (cosine * _COS_275 + sine * _SIN_275)
    tail = 4 / 35 + z * (128 / 1575 + z * (128 / 2079))
    angle_squared = 4.0 * z * (1.0 + z * (1 / 3 + z * (8 / 45 + z * tail)))
    t = math.pi / 3 * exp2(_BLUE_DECAY * angle_squared)
    z = maximum(t, 1e-9) * maximum(t, 1e-9)
    return t * (1.0 - z * (1 / 6 - z * (1 / 120 - z * (1 / 5040))))


@kernel
def compare_rows(first: Planes, second: Planes, work: Planes, errors: Planes) -> None:
    """Write the differences between two rows of CIELAB values, each 3 × pitch, into `errors`.

    `work` is scratch space of `WORK_ROWS` × pitch. In one loop, the formula would be a single long
    chain of dependent roots and quotients. In short loops, the processor overlaps many pixels.
    """
    pitch = errors.size
    for x in range(0, pitch, LANES):
        a1, b1 = load(first, x + pitch), load(first, x + 2 * pitch)
        a2, b2 = load(second, x + pitch), load(second, x + 2 * pitch)
        chroma = 0.5 * (sqrt(a1 * a1 + b1 * b1) + sqrt(a2 * a2 + b2 * b2))
        store(work, x, 1.5 - 0.5 * _vividness(chroma))
    for x in range(0, pitch, LANES):
        a1, b1 = load(first, x + pitch) * load(work, x), load(first, x + 2 * pitch)
        a2, b2 = load(second, x + pitch) * load(work, x), load(second, x + 2 * pitch)
        c1, c2 = sqrt(a1 * a1 + b1 * b1), sqrt(a2 * a2 + b2 * b2)
        k1, k2 = 1.0 / (c1 + _TINY), 1.0 / (c2 + _TINY)
        store(work, x, c1)
        store(work, x + pitch, c2)
        store(work, x + 2 * pitch, a1 * k1)
        store(work, x + 3 * pitch, b1 * k1)
        store(work, x + 4 * pitch, a2 * k2)
        store(work, x + 5 * pitch, b2 * k2)
    for x in range(0, pitch, LANES):
        chord, cosine, sine = _hue_geometry(
            load(work, x + 2 * pitch),
            load(work, x + 3 * pitch),
            load(work, x + 4 * pitch),
            load(work, x + 5 * pitch),
        )
        store(work, x + 2 * pitch, chord)
        store(work, x + 3 * pitch, cosine)
        store(work, x + 4 * pitch, sine)
    for x in range(0, pitch, LANES):
        cosine, sine = load(work, x + 3 * pitch), load(work, x + 4 * pitch)
        store(work, x + 3 * pitch, _hue_weight(cosine, sine))
        store(work, x + 4 * pitch, _blue_rotation(cosine, sine))
    for x in range(0, pitch, LANES):
        l1, l2, c1, c2 = load(first, x), load(second, x), load(work, x), load(work, x + pitch)
        chord, weight, blue = (
            load(work, x + 2 * pitch),
            load(work, x + 3 * pitch),
            load(work, x + 4 * pitch),
        )
        chroma, offset = 0.5 * (c1 + c2), 0.5 * (l1 + l2) - 50.0
        d_light = (l2 - l1) / (1.0 + 0.015 * offset * offset / sqrt(20.0 + offset * offset))
        d_chroma = (c2 - c1) / (1.0 + 0.045 * chroma)
        d_hue = sqrt(c1 * c2) * chord / (1.0 + 0.015 * chroma * weight)
        rotation = 2.0 * _vividness(chroma) * blue
        square = d_light * d_light + d_chroma * d_chroma + d_hue * (d_hue - rotation * d_chroma)
        # Fused multiply-adds round the two sides differently; equal colours must still give 0.
        d_b = load(second, x + 2 * pitch) - load(first, x + 2 * pitch)
        apart = absolute(l2 - l1) + absolute(c2 - c1) + absolute(d_b) + chord * chord
        store(errors, x, if_less(apart, 1e-12, 0.0, sqrt(maximum(square, 0.0))))


@kernel
def _compare(
    clean: Planes, image: Planes, lab: Planes, work: Planes, inside: Planes, errors: Planes
) -> float:
    """Return the sum of the differences between `clean`, in CIELAB, and the sRGB planes `image`.

    Each pixel's difference goes to `errors`, which has either all rows or a single one that is
    reused. `inside` is 1 in the image's columns and 0 in the padding.
    """
    result = 0.0
    for row in range(clean.shape[0]):
        _row_to_lab(image, row, lab, 0)
        found, running = errors[row % errors.shape[0]], splat(0.0)
        compare_rows(clean[row], lab, work, found)
        for column in range(0, inside.size, LANES):
            running += load(found, column) * load(inside, column)
        result += total(running)
    return result


class LabImage:
    """A clean image in CIELAB, against which results in sRGB are compared."""

    def __init__(self, clean: Planes, width: int) -> None:
        self._height, self._width, self._pitch = clean.shape[1] - 2, width, clean.shape[2]
        self._clean = aligned_zeros(self._height, 3, self._pitch)
        srgb_to_lab(clean, self._clean)

    def _summed(self, image: Planes, errors: Planes) -> float:
        scratch = aligned_zeros(3 + WORK_ROWS, self._pitch)
        inside = column_mask(self._width, 0, self._width)
        return _compare(self._clean, image, scratch[:3], scratch[3:], inside, errors)

    def mean_difference(self, image: Planes) -> float:
        """Return the mean CIEDE2000 difference from `image`."""
        return self._summed(image, aligned_zeros(1, self._pitch)) / (self._height * self._width)

    def differences(self, image: Planes) -> Planes:
        """Return the H×W map of the CIEDE2000 differences from `image`."""
        errors = aligned_zeros(self._height, self._pitch)
        self._summed(image, errors)
        return errors[:, : self._width]
