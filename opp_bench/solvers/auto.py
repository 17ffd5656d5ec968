"""`opp-auto`, this project's own denoiser. It minimises no single energy.

It imputes the clipped samples, and then estimates chroma with lightness as its guide.
"""

from opp_bench.imaging.arrays import Image
from opp_bench.imaging.colour import from_opponent
from opp_bench.imaging.estimate import true_sigmas, without_clipping_bias
from opp_bench.imaging.noise import NoiseModel
from opp_bench.imaging.planes import image_view
from opp_bench.solvers import bm3d_native
from opp_bench.solvers.clipping import (
    NEGLIGIBLE_SIGMA,
    Estimate,
    undo_opponent_clipping,
    undo_rgb_clipping,
)


def denoise(observed: Image, sigma: float, noise: NoiseModel) -> Image:
    """Restore an image with noise of level `sigma`, on the image's own scale."""
    if sigma < NEGLIGIBLE_SIGMA:
        return observed.copy()
    low, high = observed.min(), observed.max()
    clipped = noise.clip and low >= 0 and high <= 1 and (low == 0 or high == 1)
    if noise.grey:  # there is no chroma to guide
        lightness = true_sigmas(observed, 255 * sigma, noise)[0] / 255
        mean = bm3d_native.denoise(observed, (lightness,) * 3)
        return without_clipping_bias(mean, 255 * sigma, noise) if clipped else mean
    state = Estimate(bm3d_native.pad_to_block(observed), sigma)
    if noise.kind == "opponent":
        if clipped:
            undo_opponent_clipping(state)
        state.image[0] = state.noisy[0]
    else:
        if clipped:
            undo_rgb_clipping(state)
        state.image[:] = bm3d_native.filter_planes(state.noisy, state.width, (sigma,) * 3)
    state.update_chroma(state.image, fine=True)
    state.polish_chroma()
    state.keep_in_gamut()
    height, width, _ = observed.shape
    return from_opponent(image_view(state.image, width)[:height])
