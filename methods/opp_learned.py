"""A learned double-opponent regularizer.

Its weights are in opp-learned.npz. This command made them, from the recipe beside this file:

    opp-bench train opp-learned --recipe opp-learned.toml
"""

import math

import numpy as np

import opp_bench as ob

KINDS = "rgb", "chroma", "grey", "deblur", "demosaic", "inpaint", "upscale"
"""The kinds of problem: denoising under three noises, and four other tasks."""
FINE = (0.18, 0.06), (0.35, 0.17), (0.57, 0.1), (0.59, 0.39), (0.86, 0.19), (0.86, 0.63)
COARSE = (0.22, 0.09), (0.53, 0.16), (0.65, 0.45)
"""The frequencies, in units of π, of the Gabor filters from which training starts."""
SIDE = 7
"""The height and the width of each filter."""


def gabor_taps(frequencies: ob.Image) -> ob.Image:
    """Return a Gabor filter for each frequency. They are even and odd in turn."""
    y, x = np.indices((SIDE, SIDE)) - SIDE // 2
    window = np.exp(-(x * x + y * y) / (2 * (0.3 * SIDE) ** 2))
    phases = [np.pi * (a * x + b * y + k % 2 / 2) for k, (a, b) in enumerate(frequencies)]
    taps = window * np.cos(phases)
    taps -= window * taps.sum(axis=(1, 2), keepdims=True) / window.sum()
    return taps / np.linalg.norm(taps, axis=(1, 2), keepdims=True)


def similar_frequencies(frequencies: ob.Image) -> ob.Image:
    """Return a mixing of groups × filters × orientations. Group k weighs filter k most."""
    swapped = frequencies[:, ::-1]
    turned = np.stack([frequencies, frequencies * (1, -1), swapped, swapped * (1, -1)], axis=1)
    gaps = [np.square(frequencies[:, None, None] + sign * turned).sum(axis=3) for sign in (1, -1)]
    mixing = np.exp(np.maximum(-np.min(gaps, axis=0) / 0.05, -4))
    mixing[:, :, 0] += 3 * np.eye(len(frequencies))
    return mixing


_fine, _coarse = np.repeat(FINE, 2, axis=0), np.repeat(COARSE, 2, axis=0)
_strengths = np.r_[0.45 * np.linalg.norm(_fine, axis=1), [0.03] * 2 * len(_coarse)]
FINE_TAPS = ob.Learned(gabor_taps(_fine))
COARSE_TAPS = ob.Learned([gabor_taps(_coarse)] * 2)
FINE_MIXING = ob.Learned(similar_frequencies(_fine), positive=True, rate=2)
COARSE_MIXING = ob.Learned([similar_frequencies(_coarse)] * 2, positive=True, rate=2)
GROUPS = ob.Learned([(each, 0.1, 0.04) for each in _strengths], positive=True)
"""Each group's weight, and its lengths for lightness and chroma relative to the noise level."""
BY_KIND = ob.Learned(np.zeros((len(KINDS), 2, len(_strengths), 3)))
"""For each kind of problem, the a and b of the factor exp(a + b·log(σ/25)) on `GROUPS`."""
EXACT = ob.Learned([3.4, 0.0])
"""The a and b of the same expression, for the data term's weight on a channel without noise."""


def in_four_orientations(taps: ob.Image, mixing: ob.Image) -> tuple[ob.Image, ob.Image]:
    """Return the filters and the mixing, with each filter and group also mirrored and transposed.

    The filters are even and odd in turn, and have the mean 0 and the length 1. Each group's mixing
    sums to 1.
    """
    taps = taps + (-1.0) ** np.arange(len(taps))[:, None, None] * np.flip(taps, (1, 2))
    taps = taps - taps.mean(axis=(1, 2), keepdims=True)
    taps = taps / np.linalg.norm(taps, axis=(1, 2), keepdims=True)
    turned = taps.swapaxes(1, 2)
    bank = np.stack([taps, np.flip(taps, 1), turned, np.flip(turned, 1)], axis=1)
    # Up to a filter's sign, the orientation a followed by b is the orientation a XOR b.
    orders = np.arange(4)[:, None] ^ np.arange(4)
    mixing = mixing[:, :, orders].swapaxes(1, 2).reshape(4 * len(mixing), -1)
    return bank.reshape(-1, *taps.shape[1:]), mixing / mixing.sum(axis=1, keepdims=True)


def is_grey(problem: ob.Problem) -> bool:
    """Return whether the observation is an image with three equal channels."""
    return problem.operator.gives_images and not np.ptp(problem.observed, axis=2).any()


def kind_of(problem: ob.Problem) -> str:
    """Return the problem's entry in `KINDS`. An operator of no known task counts as a blur."""
    if problem.task != "denoise":
        return problem.task if problem.task in KINDS else "deblur"
    if is_grey(problem):
        return "grey"
    return "rgb" if problem.noise.opponent_sigmas(1)[0] else "chroma"


def tolerance_for(problem: ob.Problem) -> float:
    """Return the solver's tolerance, which is smaller where the error is far below the residual."""
    kind = kind_of(problem)
    if kind in ("rgb", "grey"):
        return 0.45 / min(max(problem.sigma, 15), 90)
    return 0.005 if kind == "chroma" else 0.015


def data_term(problem: ob.Problem, exact: float) -> ob.Regularizer:
    """Return the data term that weighs an opponent channel without noise by about `exact`."""
    sigmas = np.array(problem.noise.opponent_sigmas(problem.sigma))
    # Under an operator, such a weight would amplify whatever clipping has leaked into the channel.
    if sigmas.min() == sigmas.max() or is_grey(problem) or problem.task != "denoise":
        return ob.Regularizer(())
    # As the noise of the others vanishes, the channels become alike again.
    weights = 1 + (sigmas == 0) * (exact * sigmas.max() ** 2 / (sigmas.max() ** 2 + 25))
    return ob.data_terms.squares(colour=np.sqrt(weights)[:, None] * ob.colour.OPPONENT)


@ob.regularizer(
    "opp-learned",
    label="OPP learned",
    tolerance=tolerance_for,
    # `pnp` has this priority too. A tie goes to the first name, unless only `pnp` has a parameter.
    priority=lambda task, noise: 2 if task == "demosaic" else 0,
    automatic=True,
    replaceable=True,
)
def opp_learned(
    problem: ob.Problem,
    weight: ob.NonNegative = 1.0,
    noise_scale: ob.Positive = 1.0,
    coupled: bool = True,
    fine_taps: ob.Image = FINE_TAPS,
    coarse_taps: ob.Image = COARSE_TAPS,
    fine_mixing: ob.Image = FINE_MIXING,
    coarse_mixing: ob.Image = COARSE_MIXING,
    groups: ob.Image = GROUPS,
    by_kind: ob.Image = BY_KIND,
    exact: ob.Image = EXACT,
) -> ob.Regularizer:
    """A learned energy of colour structure tensors at three scales, for every task and noise level.

    It minimises ½‖Ku − g‖² + weight · σ² Σₓ Σₖ wₖ log det(I + Tₖ(x)/(sₖsₖᵀ)), for the observed
    image g and the forward operator K. Tₖ is the 3×3 structure tensor of a learned group of
    filters, in opponent colours and over 3×3 pixels. The lengths sₖ are equal for both chroma
    channels, so the energy does not change when all hues are rotated. The determinant couples
    lightness and chroma: it is small where they change together. The energy is not convex, and the
    solve starts from `ob.guide`.

    A larger `weight` smooths more. `noise_scale` is a factor on the noise level that the energy is
    made for, and larger values smooth more too. With `coupled` off, lightness and chroma get
    separate determinants; that is for training a model to compare with.

    The form follows the fields of experts of Roth and Black (2009) and the structure tensor TV of
    Lefkimmiatis, Roussos, Maragos and Unser (2015). This energy is the project's own.
    """
    kind, is_denoising = kind_of(problem), problem.task == "denoise"
    sigma = max(problem.noise.opponent_sigmas(problem.sigma))
    noise = sigma if is_denoising else math.hypot(sigma, 1)
    # The lengths are proportional to `level`. In denoising, its floor keeps them above the rounding
    # error. Other tasks need large lengths even without noise, since the operator loses detail.
    level = max(sigma, 2) if is_denoising else math.hypot(15, 1.3 * sigma)
    line = np.array([1, math.log(min(math.hypot(sigma, 3), 100) / 25)])
    groups = groups * np.exp(np.tensordot(line, by_kind[KINDS.index(kind)], 1))
    # The lengths have a floor that bounds each scale's mean curvature, and so keeps solves short.
    curvature = (200 if kind == "chroma" else 50) * math.exp(is_denoising * line[1] / 2)
    floors = 2 * groups[:, :1] / curvature + (0 if is_denoising else 0.01)
    lengths = np.sqrt(groups[:, [1, 2, 2]] ** 2 + floors) * (noise_scale * level / 255)

    channels = [[0]] if is_grey(problem) else [[0, 1, 2]] if coupled else [[0], [1, 2]]
    banks = (fine_taps, fine_mixing), *zip(coarse_taps, coarse_mixing, strict=True)
    energy, first = ob.Regularizer(()), 0
    for octave, bank in enumerate(banks):
        taps, mixing = in_four_orientations(*bank)
        own, first = first + np.arange(len(mixing)) // 4, first + len(mixing) // 4
        for chosen in channels:
            responses: ob.LinearMap = ob.ColourTransform(ob.colour.OPPONENT[chosen])
            for _ in range(octave):
                responses = responses @ ob.Shrink()
            energy += ob.norms.log_det(
                ob.Stencil(taps) @ responses,
                lengths[own][:, chosen] / 2**octave,
                mixing,
                weights=groups[own, 0] / len(own),
                spacing=2,
            )
    energy *= weight * (noise_scale * noise / 255) ** 2
    energy += data_term(problem, np.exp(line @ exact))
    return energy.starting_from(ob.guide(problem, smoothing=0.6)) if noise >= 1 else energy
