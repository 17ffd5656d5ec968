"""Data terms and constraints, which are added to a regularizer.

Here u is the image, K is the problem's operator, and g is the observation. A data term replaces
the default ½‖Ku − g‖², so an energy has at most one. A box goes with any data term.
"""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from opp_bench.energy.language.maps import ColourTransform
from opp_bench.energy.language.misfits import (
    SQUARES,
    Absolute,
    Ball,
    ColourSquares,
    Misfit,
    Poisson,
    Robust,
)
from opp_bench.energy.language.terms import DataTerm, Regularizer
from opp_bench.energy.language.validation import checked_exponent, checked_positive
from opp_bench.energy.tensors.arguments import fixed, is_learned, live, plain, tracked
from opp_bench.errors import EnergyWarning, InputError

__all__ = ["ball", "box", "l1", "poisson", "power", "squares"]


def _weighted(misfit: Misfit, weights: ArrayLike | None, **numbers: ArrayLike) -> Regularizer:
    """Return a data term. `numbers` are the misfit's arguments as they were given."""
    if weights is None:
        return Regularizer((), DataTerm(1.0, misfit, tensors=tracked(**numbers)))
    values = np.asarray(plain(weights))
    is_valid = values.dtype.kind in "buif" and values.ndim <= 3 and np.isfinite(values).all()
    if not (is_valid and (values >= 0).all() and values.any()):
        raise InputError(
            "A data term's weights are finite numbers from 0, and not all 0. Give one for each "
            "channel, an H×W array, or an H×W×3 array."
        )
    values = (values.reshape(1, 1, -1) if values.ndim < 2 else np.atleast_3d(values)).astype(float)
    mean = float(values.mean())
    shares = live(weights).reshape(values.shape) / mean if is_learned(weights) else None
    data = DataTerm(mean, misfit, values / mean if np.ptp(values) else None)
    if shares is not None:
        data = data._replace(sample_weights=values / mean)
    return Regularizer((), data._replace(tensors=tracked(sample_weights=shares, **numbers)))


def squares(weights: ArrayLike | None = None, *, colour: ArrayLike | None = None) -> Regularizer:
    """Return the data term ½ Σ w·(Ku − g)², which suits Gaussian noise of known, uneven strength.

    Args:
        weights: The w from 0: one for each channel, an H×W array, or an H×W×3 array, at the size of
            the observation. For noise of the level s at a sample, take (σ/s)², where σ is a typical
            level. Larger values keep a sample closer to g, and 0 ignores it.
        colour: In place of weights, a matrix C with three columns that multiplies the colour of
            Ku − g before it is squared. For noise that is correlated between the channels, take a C
            that whitens it.

    >>> import opp_bench as ob
    >>> energy = squares([[1, 4]]) + 0.2 * ob.norms.l1(ob.Differences(1))
    >>> print(ob.solve(ob.Problem([[0.0, 1.0]], 20), energy).image[0, :, 0].round(2))
    [0.2  0.95]
    """
    if colour is None:
        return _weighted(SQUARES, weights)
    matrix = ColourTransform(colour).colour
    if weights is not None or matrix is None or matrix.shape[1] != 3:
        raise InputError("colour= is a matrix with three columns, and does not go with weights.")
    rows = live(colour).reshape(matrix.shape) if is_learned(colour) else matrix
    misfit = ColourSquares(tuple(map(tuple, (matrix.T @ matrix).tolist())))
    return _weighted(misfit, None, precision=rows.T @ rows)


def l1(weights: ArrayLike | None = None) -> Regularizer:
    """Return the data term ‖Ku − g‖₁, which suits outliers such as impulse noise.

    Args:
        weights: A factor on each channel, pixel or sample, as for `squares`.

    >>> import opp_bench as ob
    >>> energy = l1() + 0.7 * ob.norms.l1(ob.Differences(1))
    >>> ob.solve(ob.Problem([[0.5, 1.0, 0.5]], 20), energy).image[0, :, 0].round(2).tolist()
    [0.5, 0.5, 0.5]
    """
    return _weighted(Absolute(), weights)


def poisson() -> Regularizer:
    """Return the data term Σ Ku − g + g·log(g/Ku), with Ku ≥ 0, which suits photon noise.

    A negative g counts as 0.

    >>> import opp_bench as ob
    >>> energy = poisson() + 0.25 * ob.norms.l1(ob.Differences(1))
    >>> print(ob.solve(ob.Problem([[0.3, 1.0]], 20), energy).image[0, :, 0].round(2))
    [0.4 0.8]
    """
    return Regularizer((), DataTerm(1.0, Poisson()))


def power(s: float, epsilon: float = 1e-3, weights: ArrayLike | None = None) -> Regularizer:
    """Return the data term Σ ((Ku − g)² + ε²)^(s/2) / s of Åström and Schnörr (2016).

    Args:
        s: The exponent, above 0 and at most 2. Smaller values tolerate outliers better. The term is
            convex from 1 on.
        epsilon: The ε above 0. Larger values round the corner at 0 more widely.
        weights: A factor on each channel, pixel or sample, as for `squares`.

    >>> import opp_bench as ob
    >>> round(power(0.5, 1e-9).energy(ob.Problem([[0.25]], 20), [[0.5]]), 3)
    3.0
    """
    rounding, exponent = checked_positive(epsilon, "epsilon"), checked_exponent(s)
    misfit = SQUARES if exponent == 2 and not is_learned(s) else Robust(exponent, rounding)
    return _weighted(misfit, weights, s=s, epsilon=epsilon)


def ball(radius: float) -> Regularizer:
    """Return the constraint that the root mean square of Ku − g is at most `radius`.

    Args:
        radius: The bound, on the image's own scale, such as `problem.sigma / 255`. Larger values
            let the regularizer smooth more.

    >>> import numpy as np, opp_bench as ob
    >>> noisy = np.random.default_rng(0).normal(0.5, 0.1, (32, 32, 3))
    >>> solution = ob.solve(ob.Problem(noisy, 25), ball(0.08) + ob.norms.l21(ob.Differences(1)))
    >>> solution.converged, round(float(np.mean((solution.image - noisy) ** 2) ** 0.5), 3)
    (True, 0.08)
    """
    radius = fixed(radius, "A ball's radius", "a constraint has no gradient")
    if (radius := checked_positive(radius, "A ball's radius")) > 1:
        warnings.warn(
            f"A radius of {radius:g} exceeds the range [0, 1] of an image. If it is in 8-bit "
            "units, divide it by 255.",
            EnergyWarning,
            stacklevel=2,
        )
    return Regularizer((), DataTerm(1.0, Ball(radius)))


def box(low: float = 0.0, high: float = 1.0) -> Regularizer:
    """Return the constraint that every sample of u lies between two bounds.

    Args:
        low, high: The bounds, on the image's own scale. Either may be infinite.

    >>> import opp_bench as ob
    >>> ob.solve(ob.Problem([[0.0, 1.0]], 20), box(0.25, 0.5)).image[0, :, 0].round(2).tolist()
    [0.25, 0.5]
    """
    low, high = fixed([low, high], "The bounds of a box", "a constraint has no gradient")
    if not low <= high:
        raise InputError(f"A box from {low} to {high} is empty. Give the lower bound first.")
    return Regularizer((), box=(float(low), float(high)))
