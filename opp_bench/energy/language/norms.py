"""Norms and penalties, which make a regularizer when they are called on a linear map.

At each pixel, the map gives a matrix of derivatives × channels. A norm takes a number from that
matrix, and sums it over the pixels.

>>> import opp_bench as ob
>>> len((l21(ob.Differences(1)) + 0.5 * nuclear(ob.Hessian(), per="channel")).terms)
2
"""

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from opp_bench.energy.language import penalties
from opp_bench.energy.language.built_in_norms import BlomgrenChan, PixelNorm
from opp_bench.energy.language.pixel_function import PixelFunction
from opp_bench.energy.language.structure_tensors import LogDet
from opp_bench.energy.language.terms import Norm, Regularizer
from opp_bench.energy.language.validation import checked_exponent, checked_positive
from opp_bench.energy.tensors.arguments import fixed, is_learned, live, plain, tracked
from opp_bench.errors import InputError
from opp_bench.imaging.arrays import Image
from opp_bench.problems.linear_map import LinearMap

__all__ = [
    "Norm",
    "blomgren_chan",
    "cauchy",
    "charbonnier",
    "eigenvalue_gap",
    "frobenius",
    "geman_mcclure",
    "huber",
    "l0",
    "l1",
    "l21",
    "log",
    "log_det",
    "mixed",
    "nuclear",
    "power",
    "spectral",
    "squared",
    "tukey",
    "welsch",
]

Per = Literal["pixel", "channel", "entry"]

l1 = PixelNorm(PixelFunction("entry", "sum"))
"""The sum of all absolute values. On the gradient, it is anisotropic TV of each channel."""

l21 = PixelNorm(PixelFunction("channel", "sum"))
"""The sum over pixels and channels of the derivatives' Euclidean length, as in isotropic TV."""

frobenius = PixelNorm(PixelFunction("pixel", "sum"))
"""The sum over pixels of the Euclidean length of all derivatives of all channels together."""

squared = PixelNorm(PixelFunction("pixel", "sum", penalties.power(2)))
"""The sum of all squares."""

nuclear = PixelNorm(PixelFunction("singular", "sum"))
"""The sum over pixels of all singular values of the matrix of derivatives × channels.

With `per="channel"`, each channel has a matrix of its own, such as its 2×2 Hessian.
"""

spectral = PixelNorm(PixelFunction("singular", "max"))
"""The sum over pixels of the largest singular value. It takes `per` as `nuclear` does."""

eigenvalue_gap = PixelNorm(PixelFunction("singular", "gap"))
"""The sum over pixels of √(s₁² − s₂²), for the two singular values s₁ ≥ s₂. It is not convex."""

blomgren_chan = BlomgrenChan()
"""The Euclidean length of the vector that holds each channel's `l21`."""


def mixed(operator: LinearMap, *_unnamed: float, **exponents: float) -> Regularizer:
    """Return the sum over pixels of a mixed ℓᵖ norm of the matrix of derivatives × channels.

    The norm that is named first is taken first. So `channels=math.inf, derivatives=1` takes the
    largest absolute value over the channels, and adds those up over the derivatives. That is the
    collaborative norm ℓ^{∞,1,1} of Duran, Moeller, Sbert and Cremers (2016).

    Args:
        operator: The linear map.
        exponents: Both `channels` and `derivatives`, each as 1, 2 or `math.inf`. A larger exponent
            couples that axis more strongly.

    >>> import opp_bench as ob
    >>> mixed(ob.Differences(1), channels=math.inf, derivatives=1)([[[0, 0, 0], [0.5, 0.25, 0]]])
    0.5
    """
    reason = "it takes only three values"
    exponents = {name: fixed(p, "An exponent of mixed", reason) for name, p in exponents.items()}
    is_valid = all(np.ndim(p) == 0 and p in (1, 2, math.inf) for p in exponents.values())
    if exponents.keys() != {"channels", "derivatives"} or _unnamed or not is_valid:
        raise InputError(
            "mixed takes the exponents channels= and derivatives=, each as 1, 2 or math.inf, with "
            f"the innermost first. It got {exponents or 'none by name'}."
        )
    (inner, p), (_, q) = exponents.items()
    layout: Any = "pixel" if inner == "derivatives" else "transposed"
    outermost: Any = "sum" if q == 1 else "max"
    if p == q:
        function = frobenius.function if p == 2 else PixelFunction("entry", outermost)
    elif p == 2:
        function = PixelFunction("channel", outermost, layout=layout)
    else:
        function = PixelFunction("nested", "nested", layout=layout, exponents=(float(p), float(q)))
    return PixelNorm(function)(operator)


def _of_lengths(
    operator: LinearMap,
    per: Per,
    penalty: penalties.Penalty,
    weights: ArrayLike | None,
    rounding: float | None = None,
    **numbers: Any,
) -> Regularizer:
    """Return the sum of a penalty of lengths. `numbers` are its arguments as they were given."""
    if per not in ("pixel", "channel", "entry"):
        raise InputError(f"per is 'pixel', 'channel' or 'entry', not {per!r}.")
    regularizer = PixelNorm(PixelFunction(per, "each", penalty, rounding), tracked(**numbers))(
        operator
    )
    if weights is None:
        return regularizer
    values = np.asarray(plain(weights))
    is_valid = values.ndim == 1 and values.size and values.dtype.kind in "buif"
    if per != "entry" or not (is_valid and (np.isfinite(values) & (values >= 0)).all()):
        raise InputError(
            "weights= takes one number from 0 for each filter or derivative, and needs "
            "per='entry'. For a weight at each pixel, multiply the term by an H×W array."
        )
    top = float(values.max())
    rows = live(weights) if is_learned(weights) else values
    if not top and is_learned(weights):  # A weight of 0 would hide the gradient of the rows.
        top = 1e-30
    return Regularizer(
        (regularizer.terms[0].with_weights(weight=top, row_weights=rows / (top or 1)),)
    )


def huber(
    operator: LinearMap, delta: float, per: Per = "pixel", *, weights: ArrayLike | None = None
) -> Regularizer:
    """Return the regularizer that sums t²/(2δ) for lengths t up to δ, and t − δ/2 for longer ones.

    Args:
        operator: The linear map.
        delta: The length δ at which the square turns into a line. Larger values give fewer flat
            steps, and softer edges.
        per: Whether t is the Euclidean length of a pixel's whole matrix, of each channel's
            derivatives, or of each entry.
        weights: With `per="entry"`, a factor on the penalty of each filter or derivative.

    >>> import opp_bench as ob
    >>> huber(ob.Differences(1), 0.5, per="channel")([[0.0, 1.0]])
    2.25
    """
    penalty = penalties.Huber(checked_positive(delta, "Huber's delta"))
    return _of_lengths(operator, per, penalty, weights, parameter=delta)


def log(
    operator: LinearMap, scale: float, per: Per = "pixel", *, weights: ArrayLike | None = None
) -> Regularizer:
    """Return the regularizer that sums s·log(1 + t/s) over lengths t. It is not convex.

    Args:
        operator, per, weights: As for `huber`.
        scale: The length s. Lengths well below it cost about t, and longer ones much less, so
            smaller values keep edges sharper.

    >>> import opp_bench as ob
    >>> round(log(ob.Differences(1), 1, per="channel")([[0.0, 1.0]]), 3)
    2.079
    """
    penalty = penalties.Log(checked_positive(scale, "The log penalty's scale"))
    return _of_lengths(operator, per, penalty, weights, parameter=scale)


def power(
    operator: LinearMap,
    p: float,
    per: Per = "pixel",
    epsilon: float = 0,
    *,
    weights: ArrayLike | None = None,
) -> Regularizer:
    """Return the regularizer that sums (t² + ε²)^(p/2) over lengths t. It is convex from p = 1 on.

    Args:
        operator, per, weights: As for `huber`.
        p: The exponent, above 0 and at most 2. Smaller values keep edges sharper.
        epsilon: The ε, from 0. Larger values round the corner at 0 more widely.

    >>> import opp_bench as ob
    >>> power(ob.Differences(1), 0.5, per="entry")([[0.0, 0.25]])
    1.5
    """
    rounding = checked_positive(epsilon, "epsilon") if epsilon else None
    penalty = penalties.power(checked_exponent(p))
    return _of_lengths(operator, per, penalty, weights, rounding, exponent=p, epsilon=epsilon)


def charbonnier(
    operator: LinearMap, epsilon: float, per: Per = "pixel", *, weights: ArrayLike | None = None
) -> Regularizer:
    """Return the regularizer that sums √(t² + ε²) over lengths t. It is smooth and convex.

    Args:
        operator, per, weights: As for `huber`.
        epsilon: The ε above 0. Larger values give fewer flat steps, and softer edges.

    >>> import opp_bench as ob
    >>> round(charbonnier(ob.Differences(1), 0.25)([[0.5, 0.5]]), 3)
    0.5
    """
    checked_positive(epsilon, "epsilon")
    return power(operator, 1, per, epsilon, weights=weights)


def cauchy(
    operator: LinearMap, scale: float = 1.0, per: Per = "pixel", *, weights: ArrayLike | None = None
) -> Regularizer:
    """Return the regularizer that sums log(1 + (t/s)²) over lengths t. It is smooth, not convex.

    It is also called the Lorentzian or Student's t penalty, and is that of fields of experts.

    Args:
        operator, per, weights: As for `huber`.
        scale: The length s. Longer lengths cost little more, so smaller values keep weaker edges.

    >>> import opp_bench as ob
    >>> round(cauchy(ob.Differences(1), 0.5, per="entry")([[0.0, 0.5]]), 3)
    2.079
    """
    penalty = penalties.Cauchy(checked_positive(scale, "scale"))
    return _of_lengths(operator, per, penalty, weights, parameter=scale)


def geman_mcclure(
    operator: LinearMap, scale: float = 1.0, per: Per = "pixel", *, weights: ArrayLike | None = None
) -> Regularizer:
    """Return the regularizer that sums t²/(t² + s²) over lengths t. It is smooth, not convex.

    Args:
        operator, per, weights: As for `huber`.
        scale: The length s. Longer lengths cost little more, so smaller values keep weaker edges.

    >>> import opp_bench as ob
    >>> round(geman_mcclure(ob.Differences(1), 0.5, per="entry")([[0.0, 0.5]]), 3)
    1.5
    """
    penalty = penalties.GemanMcClure(checked_positive(scale, "scale"))
    return _of_lengths(operator, per, penalty, weights, parameter=scale)


def welsch(
    operator: LinearMap, scale: float = 1.0, per: Per = "pixel", *, weights: ArrayLike | None = None
) -> Regularizer:
    """Return the regularizer that sums 1 − exp(−(t/s)²) over lengths t. It is smooth, not convex.

    Args:
        operator, per, weights: As for `huber`.
        scale: The length s. Longer lengths cost little more, so smaller values keep weaker edges.

    >>> import opp_bench as ob
    >>> round(welsch(ob.Differences(1), 0.5, per="entry")([[0.0, 0.5]]), 3)
    1.896
    """
    penalty = penalties.Welsch(checked_positive(scale, "scale"))
    return _of_lengths(operator, per, penalty, weights, parameter=scale)


def tukey(
    operator: LinearMap, scale: float = 1.0, per: Per = "pixel", *, weights: ArrayLike | None = None
) -> Regularizer:
    """Return the regularizer that sums 1 − (1 − (t/s)²)³ over lengths t up to s, and 1 beyond.

    This is Tukey's biweight. It is smooth, and not convex.

    Args:
        operator, per, weights: As for `huber`.
        scale: The length s. Longer lengths all cost the same, so smaller values keep weaker edges.

    >>> import opp_bench as ob
    >>> round(tukey(ob.Differences(1), 0.25, per="entry")([[0.0, 0.5]]), 3)
    3.0
    """
    penalty = penalties.Tukey(checked_positive(scale, "scale"))
    return _of_lengths(operator, per, penalty, weights, parameter=scale)


def l0(operator: LinearMap, per: Per = "pixel", threshold: float = 1e-3) -> Regularizer:
    """Return the regularizer that counts the lengths that are not 0. It is not convex.

    On the gradient, it is the energy of Xu, Lu, Xu and Jia (2011), whose results are flat regions
    with sharp edges.

    Args:
        operator, per: As for `huber`.
        threshold: The length up to which one counts as 0, since an iterate is never exactly flat.
            The default is a quarter of an 8-bit step.

    >>> import opp_bench as ob
    >>> l0(ob.Differences(1))([[0.0, 0.0, 0.25, 1.0]])
    2.0
    """
    threshold = fixed(threshold, "The threshold of l0", "a count has no gradient")
    penalty = penalties.Count(checked_positive(threshold, "threshold"))
    return _of_lengths(operator, per, penalty, None)


def _for_each_group(values: ArrayLike, groups: int, name: str, axes: int = 1) -> Image:
    """Return an argument of `log_det` with this many axes, of which the first is the groups."""
    found = np.asarray(plain(values))
    is_valid = found.dtype.kind in "buif" and found.size and np.isfinite(found).all()
    if is_valid and (found.ndim < axes or (found.ndim == axes and len(found) in (1, groups))):
        shape = groups, np.atleast_1d(found).shape[-1]
        return np.broadcast_to(found.astype(float), shape[:axes])
    per_channel = "one for each channel, or a matrix of groups × channels"
    wanted = per_channel if axes == 2 else "one for each group"
    raise InputError(
        f"{name}= of log_det takes one finite number, or {wanted}. It got the shape {found.shape}, "
        f"and the number of groups is {groups}."
    )


def log_det(
    operator: LinearMap,
    scale: ArrayLike,
    mixing: ArrayLike | None = None,
    *,
    weights: ArrayLike = 1.0,
    power: ArrayLike = 0.0,
    spacing: int = 1,
) -> Regularizer:
    """Return the regularizer that sums log det(I + T/s²) over the pixels' structure tensors T.

    The vector rⱼ holds the responses of the filter j in up to three channels. The tensor of the
    group k is Tₖ = Σⱼ mixing[k, j]·rⱼrⱼᵀ. Its determinant is small where all responses change the
    colour in one direction, whichever that is. On one channel, this is the penalty `cauchy` of the
    groups' lengths. It is smooth, and not convex.

    Args:
        operator: The linear map, such as `Stencil(taps) @ ColourTransform(matrix)`.
        scale: The length s: one number, one for each channel, or a matrix of groups × channels. The
            entry (a, b) of T is divided by sₐ·s_b. Smaller values keep weaker edges.
        mixing: A matrix of groups × filters, with no entry below 0. By default, all filters or
            derivatives form one group.
        weights: A factor from 0 on each group's penalty.
        power: A p from −1 to 1, or one for each group, with which (detᵖ − 1)/p replaces log det.
            Larger values smooth strong edges more. With the gradient and p = ½, it is the area of
            the image as a surface (Sochen, Kimmel and Malladi, 1998).
        spacing: With 2, there is a tensor at every second row and column. It is the bilinearly
            weighted mean over 3×3 pixels, and counts for four pixels.

    >>> import opp_bench as ob
    >>> round(log_det(ob.Differences(1), 0.5)([[[0, 0, 0], [0.5, 0, 0]]]), 3)
    0.693
    """
    matrix = None if mixing is None else np.asarray(plain(mixing))
    if matrix is not None:
        is_valid = matrix.ndim == 2 and matrix.size and matrix.dtype.kind in "buif"
        if not (is_valid and (np.isfinite(matrix) & (matrix >= 0)).all()):
            raise InputError(
                "log_det's mixing is a matrix of groups × filters, with no entry below 0."
            )
        matrix = matrix.astype(float)
    groups = 1 if matrix is None else len(matrix)
    scales = _for_each_group(scale, groups, "scale", axes=2)
    factors, powers = (
        _for_each_group(weights, groups, "weights"),
        _for_each_group(power, groups, "power"),
    )
    if (scales <= 0).any() or (factors < 0).any() or (np.abs(powers) > 1).any():
        raise InputError(
            "log_det takes scales above 0, no weight below 0, and powers from -1 to 1."
        )
    if spacing not in (1, 2):
        raise InputError(f"log_det's spacing is 1 or 2, not {spacing!r}.")
    norm = LogDet(matrix, scales, factors, powers, int(spacing))
    norm.tensors = tracked(mixing=mixing, scales=scale, weights=weights, powers=power)
    return norm(operator)
