"""`photo`, this project's own denoiser for spatially correlated, signal-dependent noise.

The noise is described by a `NoiseProfile`. The method minimises no single energy:

1. A variance-stabilising transform makes the noise independent of brightness.
2. BM3D for correlated noise (Mäkinen, Azzari and Foi, 2020) runs at a quarter, half and full size.
   Each result supplies the next one's low frequencies, since blotches of noise can be wider than
   BM3D's blocks.
3. At half size, chroma is averaged with its local regression on lightness.
4. If the noise shows that the camera smoothed chroma, the result is blurred slightly too.
5. The transform is inverted, with a correction for the bias of clipping.

The constants were fitted to CBSD68 with synthetic noise, and to 11 of PolyU's 23 scenes.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter

from opp_bench.imaging.arrays import Image
from opp_bench.imaging.colour import from_opponent, to_opponent
from opp_bench.kernels.planes import Planes, image_view, to_planes
from opp_bench.problems.downscale import Downscale
from opp_bench.problems.noise import NoiseModel
from opp_bench.problems.profiles.blocks import halve
from opp_bench.problems.profiles.fitting import stated_profile
from opp_bench.problems.profiles.profile import NoiseProfile
from opp_bench.problems.profiles.spectrum import Spectrum
from opp_bench.solvers import auto
from opp_bench.solvers.auto.clipping import NEGLIGIBLE_STD
from opp_bench.solvers.auto.guided import fine_chroma
from opp_bench.solvers.bm3d.matching import BLOCK
from opp_bench.solvers.bm3d.native import HARD_DISTANCE, Groups

_HALVINGS = 2
_HARD, _WIENER, _COARSE_WIENER = np.array([0.8, 0.9, 0.9]), np.array([1.75, 1.6, 1.6]), 0.8
_JPEG_STD, _FAINT_STD = 5 / 255, 2 / 255
_GUIDED_SHARE, _GUIDED_FACTOR = 0.5, 1.2


def _with_margin(spectrum: Spectrum, is_finest: bool) -> Spectrum:
    """Return the spectrum with a safety margin, which matters only for faint noise.

    A camera's own smoothing and JPEG leave more noise beside edges than in the flat areas where it
    is measured.
    """
    variances = spectrum.variances.copy()
    if is_finest:
        variances[0, 0] += min(spectrum.stds[0] * spectrum.grains[0].clip(max=1), _JPEG_STD) ** 2
    wider = replace(spectrum, variances=variances)
    return wider.scaled(np.hypot(1, _FAINT_STD / np.maximum(wider.stds, _FAINT_STD)))


def _take_low_frequencies(fine: Planes, coarse: Planes | None) -> None:
    """Replace the low frequencies of `fine`, in place, by those of the half-size `coarse`."""
    if coarse is not None:
        lacking = gaussian_filter(coarse - halve(fine), (1, 1, 0))
        fine += Downscale(2).interpolate(lacking)


def _filtered(image: Planes, spectrum: Spectrum, level: int = 0) -> Planes:
    """Return an H×W×3 opponent image after multiscale BM3D. `level` counts the halvings so far."""
    width = image.shape[1]
    coarse = _filtered(halve(image), spectrum.halved(), level + 1) if level < _HALVINGS else None
    spectrum, noisy = _with_margin(spectrum, is_finest=not level), to_planes(image)
    groups = Groups(noisy[0], width, 16, HARD_DISTANCE, spectrum=spectrum)
    pilot = groups.threshold(noisy, _HARD * spectrum.stds)
    _take_low_frequencies(image_view(pilot, width), coarse)
    groups = Groups(pilot[0], width, 32, HARD_DISTANCE, spectrum=spectrum)
    stds = _WIENER * spectrum.stds * (_COARSE_WIENER if level else 1)
    result = image_view(groups.wiener(noisy, pilot, stds), width)
    _take_low_frequencies(result, coarse)
    # The regression sees only low frequencies, so it gets the level of the white noise that has
    # the same power there.
    std = _GUIDED_FACTOR * 4 * float(spectrum.halved().halved().stds[1:].mean())
    if level == 1 and std > NEGLIGIBLE_STD:
        guided = fine_chroma(result[..., 0], np.moveaxis(image[..., 1:], 2, 0), std)
        result[..., 1:] += _GUIDED_SHARE * (np.moveaxis(guided, 0, 2) - result[..., 1:])
    return result


def _chroma_smoothing(spectrum: Spectrum) -> float:
    """Return the width in pixels by which the camera has smoothed chroma more than lightness.

    It is read from the noise's correlation, and fades to 0 for noise too faint to show it. Colour
    detail finer than this is an artefact.
    """
    lightness, *chroma = spectrum.grains**2
    sureness = min(float(spectrum.stds[1:].mean()) / _FAINT_STD, 1)
    return min(math.sqrt(max(sum(chroma) / 2 - lightness, 0)), 2) * sureness


def _remove(observed: Image, profile: NoiseProfile) -> Image:
    """Return the image denoised for noise of this profile."""
    if profile.spectrum.stds.max() < NEGLIGIBLE_STD:
        return observed.copy()
    smoothing = _chroma_smoothing(profile.spectrum)
    # The camera's processing mixes the channels, so a channel's value says less about its noise.
    profile = replace(profile, gains=profile.gains ** (1 - min(smoothing, 1) / 2))
    height, width, _ = observed.shape
    cell = 2**_HALVINGS
    extra = [(0, max(-side % cell, cell * BLOCK - side)) for side in (height, width)]
    even = profile.stabilise(np.pad(observed.astype(np.float32), [*extra, (0, 0)], "symmetric"))
    result = _filtered(to_opponent(even).astype(np.float32), profile.spectrum)
    for channel, blur in enumerate((0.4 * min(smoothing, 1), *[0.6 * smoothing] * 2)):
        result[..., channel] = gaussian_filter(result[..., channel], blur)
    return profile.unstabilise(from_opponent(result[:height, :width]))


def denoise(observed: Image, sigma: float, noise: NoiseModel) -> Image:
    """Return an image denoised by multiscale BM3D, for noise of any spectrum and signal dependence.

    Opponent and RGB noise are passed on to `auto.denoise`.

    Args:
        observed: The noisy image, as H×W×3 floats on [0, 1].
        sigma: The noise level on the range [0, 1], and not in 8-bit units: give
            `problem.sigma / 255`. Larger values smooth more.
        noise: The noise model, as a problem states it or as `estimate_noise` finds it.

    >>> round(float(denoise(np.full((8, 8, 3), 0.5), 0.02, NoiseModel("correlated")).mean()), 2)
    0.5
    """
    if noise.kind in ("opponent", "rgb"):
        return auto.denoise(observed, sigma, noise)
    return _remove(observed, stated_profile(observed, 255 * sigma, noise))
