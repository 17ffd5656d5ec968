"""Denoising with FFDNet, blind DnCNN or total deep variation, each with its authors' weights.

A network knows only the noise that it was trained on: white Gaussian noise, in a range of levels.
So the image is first brought into that form, where that can be done without losing any of it.
"""

import math
import warnings
from functools import cache

import numpy as np

from opp_bench.errors import EnergyWarning, InputError, check_choice
from opp_bench.imaging.arrays import Image, as_image, is_grey
from opp_bench.solvers.networks.network import Network, untimed
from opp_bench.solvers.networks.weights import PUBLISHED, content_of

_TRAINED_SIGMAS = {"ffdnet": (0, 75), "dncnn-blind": (0, 55), "tdv": (25, 25)}
"""The lowest and the highest level that each network was trained on, in 8-bit units."""
_NEGLIGIBLE_SIGMA = 0.01
_TILE = 512
_SHORTEST_SIDE = 16
"""A shorter side is mirrored to this length, since two borders that close mislead a network."""
_CHROMA_SEED = 0x0C010
"""This is not a small number, so that the noise of a user's own test is not drawn once more."""


@cache
def _loaded(name: str, grey: bool, folder: str) -> Network:
    """Return the network for colour images, or that for grey ones."""
    content = content_of(name, list(PUBLISHED[name].files)[grey], folder)
    # These import PyTorch, which takes seconds, and so wait until the weights have been found.
    from opp_bench.solvers.networks.matconvnet import DnCNN, FFDNet
    from opp_bench.solvers.networks.total_deep_variation import TotalDeepVariation

    if name == "tdv":
        # It sees hundreds of pixels, but what lies beyond 64 hardly moves the result.
        return Network(TotalDeepVariation(content), tile=_TILE, overlap=64)
    # The default overlap covers all that the other two see, so their tiles leave no seams.
    if name == "ffdnet":
        channels = "grey" if grey else "rgb"
        return Network(FFDNet(content), sigma="argument", channels=channels, multiple=2, tile=_TILE)
    return Network(DnCNN(content), tile=_TILE)


def _with_chroma_noise(grey: Image, sigma: float) -> tuple[Image, float]:
    """Return a noisy grey image as a colour one with white noise, and the level of that noise.

    Noise that is equal in R, G and B has the level √3·σ in lightness and none in chroma. Adding as
    much to chroma makes it white, and leaves the mean of the channels as it was.
    """
    level = math.sqrt(3) * sigma
    noise = np.random.default_rng(_CHROMA_SEED).normal(0, level / 255, grey.shape)
    return grey + noise - noise.mean(axis=2, keepdims=True), level


def _contrast(name: str, sigma: float) -> float:
    """Return the factor on the image that brings its noise to the nearest trained level."""
    lowest, highest = _TRAINED_SIGMAS[name]
    if lowest < highest < sigma:
        # Runs store the warnings of this category with their trials, and print them under tables.
        warnings.warn(
            f"The network was trained up to σ = {highest}, so stronger noise was brought down to "
            "that by lowering the image's contrast. Do not quote this as its authors' result.",
            EnergyWarning,
            stacklevel=1,
        )
    return min(max(sigma, lowest), highest) / sigma if sigma else 1.0


def denoise(name: str, image: Image, sigma: float, weights: str = "", device: str = "cpu") -> Image:
    """Return an image denoised by a network with its authors' weights, whose loading is not timed.

    At a level that the network was not trained on, the image's contrast is scaled to the nearest
    one that it was, and back afterwards. A grey image goes through FFDNet's grey network. For the
    other two it gets noise in its chroma, so that it is a colour image with white noise of √3·σ.
    Large images are done in tiles.

    Args:
        name: "ffdnet", "dncnn-blind" or "tdv".
        image: The noisy image, on [0, 1].
        sigma: The level of its white Gaussian noise, in 8-bit units.
        weights: A folder that holds the authors' files. By default they are downloaded, unless
            `opp-bench fetch NAME` has stored them.
        device: PyTorch's name for where the network runs, such as "cuda".

    >>> import opp_bench as ob
    >>> try:
    ...     denoise("tdv", np.zeros((8, 8, 3)), sigma=25, weights="absent")
    ... except ob.InputError as error:
    ...     print(str(error).rpartition("; ")[2])
    correct tdv.weights
    """
    name, image = check_choice(name, PUBLISHED, "network"), as_image(image)
    if not 0 <= sigma < math.inf:
        raise InputError(f"sigma is a noise level in 8-bit units, from 0, and not {sigma}.")
    grey, has_grey_weights = is_grey(image), len(PUBLISHED[name].files) > 1
    with untimed:
        network = _loaded(name, grey and has_grey_weights, weights)
    if sigma < _NEGLIGIBLE_SIGMA < _TRAINED_SIGMAS[name][0]:
        return image.copy()  # No contrast would bring this noise up to the trained level.
    height, width, _ = image.shape
    extra = [(0, max(_SHORTEST_SIDE - side, 0)) for side in (height, width)]
    image = np.pad(image, [*extra, (0, 0)], "symmetric")
    if grey and not has_grey_weights:
        image, sigma = _with_chroma_noise(image, sigma)
    gain = _contrast(name, sigma)
    scaled = network(0.5 + gain * (image - 0.5), gain * sigma / 255, device)
    result = 0.5 + (scaled[:height, :width] - 0.5) / gain
    return result.mean(axis=2, keepdims=True).repeat(3, axis=2) if grey else result
