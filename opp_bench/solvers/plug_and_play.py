"""Plug-and-play restoration: any denoiser as the prior of an inverse problem.

It estimates u from g = Ku + n, for noise n of level σ, and minimises no single energy. As in the
half-quadratic splitting of Zhang et al., it alternates a data step and the denoiser, while the
denoiser's level s falls geometrically:

    z̄ = z + momentum·(z − the previous z),
    u = argmin ‖Ku − g‖²/σ² + λ‖u − z̄‖²/s²,
    z = denoiser(u, s).

The result is the last z. Each opponent channel has its own σ and s, and a channel with almost no
noise ends with a further data step. Clipped samples are imputed first, where `declip` can do so.
There is no step condition or test of convergence: the number of steps is fixed. Noise levels here
are in 8-bit units, and the constants were fitted to CBSD68.

References:
    S. V. Venkatakrishnan, C. A. Bouman and B. Wohlberg, "Plug-and-play priors for model based
        reconstruction", 2013.
    K. Zhang, Y. Li, W. Zuo, L. Zhang, L. Van Gool and R. Timofte, "Plug-and-play image restoration
        with deep denoiser prior", 2021.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from opp_bench.energy.conjugate_gradients import conjugate_gradients
from opp_bench.imaging.arrays import LARGEST_SAMPLE, Image
from opp_bench.imaging.colour import OPPONENT
from opp_bench.problems.clipping import true_sigmas
from opp_bench.problems.fourier import fast_size, inverse, transform
from opp_bench.problems.iterate import Callback, Iterate, report_start
from opp_bench.problems.noise import NoiseModel
from opp_bench.problems.operators import CircularBlur, Operator, ValidConvolution
from opp_bench.problems.problem import Problem, Solution
from opp_bench.solvers.auto.clipping import declip

_LAMBDA, _LAST_FACTOR, _LOWEST = 0.5, 1.2, 1.5
"""The weight λ. The last s is `_LAST_FACTOR`·σ/‖K‖, but at least `_LOWEST`."""
_ROUNDING = 12**-0.5


@dataclass(frozen=True)
class _Schedule:
    """The denoiser's first level s, the number of its calls, and the momentum."""

    first: float = 50
    steps: int = 16
    momentum: float = 0.4


_SCHEDULES = {"demosaic": _Schedule(20, momentum=0), "deblur": _Schedule(steps=10, momentum=0.2)}


def _false_colour(image: Image) -> float:
    """Return √(Σd⁴ / Σd²) over the chroma differences d of neighbours, in 8-bit units."""
    chroma = _by_channel(image, np.array([0, 255, 255]))
    squares = [np.square(np.diff(chroma, axis=axis)).sum(axis=2) / 2 for axis in (0, 1)]
    second, fourth = (sum(float(np.sum(each**power)) for each in squares) for power in (1, 2))
    return math.sqrt(fourth / (second + 1e-9))


def _by_channel(image: Image, factors: Image) -> Image:
    """Return an RGB image with its three opponent channels multiplied by `factors`."""
    if np.ptp(factors) == 0:
        return image * image.dtype.type(factors[0])
    return np.einsum("hwi,ij->hwj", image, (OPPONENT.T * factors @ OPPONENT).astype(image.dtype))


def _noise_levels(problem: Problem) -> Image:
    """Return σ for each opponent channel. All are equal unless K treats the channels alike."""
    if not problem.operator.gives_images or problem.noise.grey or not problem.sigma:
        return np.full(3, float(problem.sigma))
    observed, operator = problem.observed, problem.operator
    filled = observed if problem.task == "upscale" else operator.first_guess(observed)
    levels = np.array(true_sigmas(filled, problem.sigma, problem.noise))
    return (
        levels if operator.treats_channels_alike else np.full(3, np.sqrt(np.square(levels).mean()))
    )


def _preconditioner(operator: Operator, observed: Image, ridges: Image) -> Callable[[Image], Image]:
    """Return an approximate inverse of KKᵀ + ridges.

    It treats a blur as circular. For any other operator, it is the identity.
    """
    if not isinstance(operator, CircularBlur | ValidConvolution):
        return np.copy
    height, width, _ = observed.shape
    padded = np.add((height, width), operator.kernel.shape) - 1
    size = (height, width) if isinstance(operator, CircularBlur) else fast_size(tuple(padded))
    power = np.abs(operator.filter.spectrum(size, observed.dtype)) ** 2 + np.float32(ridges.min())
    return lambda residual: inverse(transform(residual, size) / power, size)[:height, :width]


def _fitted(image: Image, operator: Operator, observed: Image, ridges: Image) -> Image:
    """Return the data step from z = `image`: u = z + Kᵀy, where (KKᵀ + ridges)y = g − Kz.

    `ridges` holds λσ²/s² for each opponent channel. Solving for the dual variable y keeps the
    system well conditioned as σ goes to 0.
    """
    dual = conjugate_gradients(
        lambda y: operator.apply(operator.adjoint(y)) + _by_channel(y, ridges),
        observed - operator.apply(image),
        np.zeros_like(observed),
        reduction=0.01,
        limit=40,
        precondition=_preconditioner(operator, observed, ridges),
    )
    return image + operator.adjoint(dual)


def solve(
    problem: Problem,
    denoiser: Callable[[Problem], Image],
    strength: float = 1.0,
    callback: Callback = None,
) -> Solution:
    """Restore an image by plug-and-play, with a denoiser as the prior, and return the `Solution`.

    Args:
        problem: A problem of any task. Its `sigma` is in 8-bit units.
        denoiser: A function that returns the denoised image of a `Problem`. Each one that it gets
            has unclipped white noise on R, G and B, with `sigma` in 8-bit units.
        strength: A factor on the problem's noise level. Larger values smooth more.
        callback: A function that is called with an `Iterate` after each call of the denoiser.

    >>> import opp_bench as ob
    >>> problem = Problem(np.full((8, 8, 3), 0.5), 0, operator=ob.Downscale(2))
    >>> solve(problem, lambda noisy: noisy.observed).image.shape
    (16, 16, 3)
    """
    noise, problem = strength * _noise_levels(problem), declip(problem)
    operator, observed = problem.operator.unbounded(), problem.observed.astype(np.float32)
    schedule = _SCHEDULES.get(problem.task, _Schedule())
    noise = np.maximum(noise, _ROUNDING * operator.norm)
    last = np.maximum(_LAST_FACTOR * noise / operator.norm, _LOWEST)
    image = previous = operator.first_guess(observed).astype(np.float32)
    first = schedule.first
    if problem.task == "demosaic":
        # Interpolating text leaves stronger fringes than any photograph has. The denoiser must
        # start above them, or it keeps them as detail.
        first = float(np.interp(_false_colour(image) - noise.max(), (42, 66), (first, 100)))
    report_start(callback, Iterate(0, operator.crop(image)))
    for step, levels in enumerate(np.geomspace(np.maximum(first, last), last, schedule.steps), 1):
        ridges = _LAMBDA * (noise / levels) ** 2
        ahead = image + np.float32(schedule.momentum) * (image - previous)
        fitted, previous = _fitted(ahead, operator, observed, ridges), image
        # The denoiser takes one level, so noisier channels are scaled down to it, and back after.
        level, shares = float(levels.min()), levels.min() / levels
        even = 0.5 + _by_channel(fitted - 0.5, shares)
        # Under a wrong operator the iterate can diverge, and `Problem` would then refuse it.
        np.clip(even, -LARGEST_SAMPLE, LARGEST_SAMPLE, out=even)
        noisy = Problem(even, min(level, 255), NoiseModel("rgb", clip=False), grey=problem.grey)
        image = 0.5 + _by_channel(np.asarray(denoiser(noisy), np.float32) - 0.5, 1 / shares)
        if step == schedule.steps and (is_exact := last == _LOWEST).any():
            image += _by_channel(_fitted(image, operator, observed, ridges) - image, 1.0 * is_exact)
        if callback:
            callback(Iterate(step, operator.crop(image)))
    return Solution(operator.crop(image), schedule.steps)
