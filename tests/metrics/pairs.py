"""Pairs of images for which the authors' code of the perceptual scores has been run."""

import numpy as np
from scipy.ndimage import uniform_filter
from skimage import data


def _photograph(height, width):
    """Return a part of a photograph, which is continued by its mirror images."""
    start = data.astronaut()[30:, 150:] / 255
    return np.pad(start, ((0, height), (0, width), (0, 0)), "symmetric")[:height, :width]


def pair(height, width, fault):
    """Return a clean image and a spoilt one. A `fault` that is a number is the σ of RGB noise."""
    clean = _photograph(height, width)
    noise = np.random.RandomState(0).standard_normal(clean.shape) / 255  # a stream that is frozen
    match fault:
        case "blurred":
            return clean, uniform_filter(clean, (5, 5, 1)).clip(0, 1)
        case "swapped":
            return clean, clean[..., ::-1]
        case "grey":
            return clean[..., [1, 1, 1]], (clean + 20 * noise).clip(0, 1)[..., [1, 1, 1]]
    return clean, (clean + fault * noise).clip(0, 1)
