"""Kovesi's phase congruency, with the filters and constants that FSIM uses.

Phase congruency is near 1 where the Fourier components of an image are in phase, as they are at an
edge or a line of any contrast, and is 0 where no response exceeds that expected of noise.

References:
    P. Kovesi, "Image features from phase congruency", Videre 1(3), 1999.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from opp_bench.imaging.arrays import Image

_WAVELENGTHS = (6, 12, 24, 48)
_ORIENTATIONS = 4
_RADIAL_WIDTH = math.log(0.55)
_ANGULAR_WIDTH = math.pi / _ORIENTATIONS / 1.2
_EPSILON = 1e-4
_THRESHOLD = (math.sqrt(math.pi / 2) + 2 * math.sqrt(2 - math.pi / 2)) / 1.7
"""A Rayleigh variable's mean plus two standard deviations, over Kovesi's empirical factor."""


def _frequencies(count: int) -> Image:
    """Return the frequencies along one axis. As in Kovesi's code, an odd count reaches ±1/2."""
    return fft.fftfreq(count) * count / (count - count % 2)


@lru_cache(maxsize=2)  # a data set often has one size, upright and on its side
def _filter_bank(height: int, width: int) -> list[tuple[Image, float]]:
    """Return, for each orientation, the spectra of its log-Gabor filters and their noise gain.

    The gain turns the median squared response of the finest filter to white noise into the squared
    Rayleigh parameter of the summed response of all the filters.
    """
    down, across = _frequencies(height)[:, None], _frequencies(width)
    radius, angle = np.hypot(down, across), np.arctan2(-down, across)
    radius[0, 0] = 1  # this avoids the logarithm of 0
    octaves = np.log(np.multiply.outer(_WAVELENGTHS, radius))
    radial = np.exp(-0.5 * (octaves / _RADIAL_WIDTH) ** 2) / (1 + (radius / 0.45) ** 30)
    radial[:, 0, 0] = 0
    bank = []
    for direction in np.arange(_ORIENTATIONS) * math.pi / _ORIENTATIONS:
        turn = (angle - direction + math.pi) % (2 * math.pi) - math.pi
        spectra = radial * np.exp(-0.5 * (turn / _ANGULAR_WIDTH) ** 2)
        even_taps = fft.ifft2(spectra.sum(axis=0), norm="ortho").real
        bank.append((spectra, np.sum(even_taps**2) / np.sum(spectra[0] ** 2) / math.log(2)))
    return bank


def phase_congruency(luma: Image) -> Image:
    """Return the H×W map of phase congruency, from 0 to 1, of an H×W image on [0, 255]."""
    spectrum = fft.fft2(luma)
    energy, amplitude = np.zeros(luma.shape), np.zeros(luma.shape)
    for spectra, noise_gain in _filter_bank(*luma.shape):
        # The real and imaginary parts are the responses of the even and the odd filter.
        responses = fft.ifft2(spectrum * spectra, overwrite_x=True)
        sizes, summed = np.abs(responses), responses.sum(axis=0)
        amplitude += sizes.sum(axis=0)
        # Each response adds its size times cos δ − |sin δ|, for its angle δ from the mean phase.
        responses *= summed.conj() / (np.abs(summed) + _EPSILON)
        agreement = (responses.real - np.abs(responses.imag)).sum(axis=0)
        noise = _THRESHOLD * math.sqrt(noise_gain * np.median(sizes[0] ** 2))
        energy += np.maximum(agreement - noise, 0)
    return np.divide(energy, amplitude, out=energy, where=amplitude > 0)
