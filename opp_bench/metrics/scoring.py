"""Scoring an image with our compiled code, or with scikit-image and colour-science."""

import warnings
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from opp_bench.errors import InputError, suggest
from opp_bench.imaging.arrays import Image, as_image, as_samples
from opp_bench.imaging.ranges import UNIT, DataRange, bounds_of, check_reference
from opp_bench.metrics.conventions import PLAIN, Conventions
from opp_bench.metrics.luma import LUMA_SCORES, with_rounded_luma
from opp_bench.metrics.metric import Metric
from opp_bench.metrics.psnr import decibels
from opp_bench.metrics.standard import METRICS
from opp_bench.support import declarations

if TYPE_CHECKING:
    from opp_bench.kernels.planes import Planes
    from opp_bench.metrics.ciede2000_kernels import LabImage
    from opp_bench.metrics.ssim_kernels import Moments

Scores = dict[str, float]
Names = str | Iterable[str] | None


class Scorer:
    """Scores many results against one clean image, which must not change in the meantime.

    Each form of the clean image is made when it is first needed, and then reused.
    """

    def __init__(self, clean: Image, conventions: Conventions = PLAIN) -> None:
        self._clean, self.conventions = clean, conventions
        self._height, self._width = conventions.scored_shape(clean.shape)

    @cached_property
    def reference(self) -> Image:
        """The clean image, after the conventions."""
        return self.conventions.applied(self._clean)

    @cached_property
    def _compiled(self) -> tuple["Planes", "Moments", "LabImage"]:
        from opp_bench.metrics.ciede2000_kernels import LabImage
        from opp_bench.metrics.ssim_kernels import Moments

        planes = self.conventions.planes(self._clean)
        return planes, Moments(planes, self._width), LabImage(planes, self._width)

    def __call__(self, image: Image) -> Scores:
        """Return the PSNR, SSIM and CIEDE2000 of `image`, by name."""
        from opp_bench.kernels.planes import squared_distance

        if image.shape != self._clean.shape:  # The kernels would read past its end.
            raise InputError(f"The result has shape {image.shape}, not {self._clean.shape}.")
        (clean, moments, lab), planes = self._compiled, self.conventions.planes(image)
        return {
            "psnr": decibels(squared_distance(clean, planes) / (3 * self._height * self._width)),
            "ssim": moments.similarity(planes),
            "ciede2000": lab.mean_difference(planes),
        }

    def pair(self, image: Image, name: str = "") -> tuple[Image, Image]:
        """Return the clean image and `image`, prepared as the arguments of the score `name`."""
        image = self.conventions.applied(image.astype(np.float64, copy=False))
        if self.conventions.round_luma and name in LUMA_SCORES:
            return with_rounded_luma(self.reference), with_rounded_luma(image)
        return self.reference, image


class ReferenceScorer(Scorer):
    """A `Scorer` that uses scikit-image and colour-science, in double precision."""

    def __init__(self, clean: Image, conventions: Conventions = PLAIN) -> None:
        super().__init__(clean, conventions)
        if min(self.reference.shape[:2]) < 11:
            raise InputError("scikit-image's SSIM needs 11×11 pixels. Use the 'fast' engine.")

    def __call__(self, image: Image) -> Scores:
        from skimage.color import rgb2lab
        from skimage.metrics import peak_signal_noise_ratio, structural_similarity

        clean, image = self.pair(image)
        # colour-science warns of its missing extras, and scikit-image of an infinite PSNR.
        with warnings.catch_warnings(action="ignore"):
            from colour.difference import delta_E_CIE2000

            psnr = peak_signal_noise_ratio(clean, image, data_range=1)
        similarity = structural_similarity(
            clean,
            image,
            data_range=1,
            channel_axis=2,
            gaussian_weights=True,
            use_sample_covariance=False,
        )
        difference = delta_E_CIE2000(rgb2lab(clean), rgb2lab(image)).mean()
        return {"psnr": float(psnr), "ssim": float(similarity), "ciede2000": float(difference)}


SCORERS: dict[str, type[Scorer]] = {"fast": Scorer, "reference": ReferenceScorer}


def _warn_if_signed(clean: Image, image: Image) -> None:
    """Warn if `image` seems to be on [−1, 1], as a network's output may be.

    Noise also makes samples negative, but it does not change the mean, so the means are compared.
    """
    if image.min() < -0.1:
        mean, wanted = image.mean(), clean.mean()
        if abs(mean - wanted) > 0.05 + 4 * abs((mean + 1) / 2 - wanted):
            warnings.warn(
                "The image seems to be on [-1, 1] and the reference on [0, 1]. It is clipped. "
                "Pass (image + 1) / 2.",
                stacklevel=3,
            )


def metrics_named(names: Names) -> list[Metric]:
    """Return the scores named in a list or in comma-separated text.

    None stands for PSNR, SSIM and CIEDE2000.
    """
    words = names.split(",") if isinstance(names, str) else METRICS if names is None else names
    if not (found := [Metric.find(word) for word in words if word.strip()]):
        raise InputError("No score is named. Give at least one, such as psnr.")
    return list(dict.fromkeys(found))


def prepare_scores(names: Names) -> None:
    """Load what our own scores need, so that a run that lacks it stops before its first trial.

    A user's score is set up only in the workers, which record what it reads.
    """
    for each in metrics_named(names):
        if each.is_in_package:
            each.set_up()
        elif each.key in declarations.in_package:
            warnings.warn(
                f"Your score {each.name} is used in place of the built-in one. Rename it to have "
                "both.",
                stacklevel=2,
            )


def score(
    reference: ArrayLike,
    image: ArrayLike,
    metrics: str = "fast",
    data_range: DataRange = None,
    *,
    scores: Names = None,
    border: int = 0,
    quantise: bool = False,
    round_luma: bool = False,
) -> Scores:
    """Return the scores of an image against a clean one, as a dictionary by name.

    Both images are first clipped to the range from black to white.

    Args:
        reference: The clean image.
        image: The image to score, of the same size.
        metrics: The implementation of PSNR, SSIM and CIEDE2000: "fast" for ours, or "reference" for
            those of scikit-image and colour-science.
        data_range: The value of white in both images, or the values of black and white. By default
            it is the whole range of uint8 and uint16, and [0, 1] for floats.
        scores: The names of registered scores, as a list or with commas between them. By default
            they are psnr, ssim and ciede2000.
        border: The number of pixels to leave out on each side.
        quantise: Round both images to 8 bits first.
        round_luma: For psnr-y and ssim-y, round the images and then their luma to 8 bits, as MATLAB
            does.

    >>> round(score([[-1.0, 1.0]], [[-0.8, 0.8]], data_range=(-1, 1))["psnr"], 3)
    20.0
    """
    pair = (reference, "The reference"), (image, "The image")
    conventions = Conventions(border, quantise, round_luma)
    return score_named(*pair, metrics, data_range, scores, conventions)


def score_named(
    reference: tuple[ArrayLike, str],
    image: tuple[ArrayLike, str],
    metrics: str,
    data_range: DataRange,
    scores: Names = None,
    conventions: Conventions = PLAIN,
) -> Scores:
    """Return the same as `score`. Each array comes with the name that error messages use for it."""
    if metrics not in SCORERS:
        raise InputError(f"Unknown score engine '{metrics}'. {suggest(metrics, SCORERS)}")
    bounds = None if data_range is None else bounds_of(data_range, as_samples(*reference))
    clean, other = as_image(*reference, bounds), as_image(*image, bounds)
    check_reference(clean, reference[1], bounds or UNIT)
    _warn_if_signed(clean, other)
    if clean.shape != other.shape:
        raise InputError(
            f"The shapes differ: the reference is {clean.shape[1]}×{clean.shape[0]} pixels and "
            f"the image {other.shape[1]}×{other.shape[0]}. Crop them to the same size."
        )
    scorer, wanted = SCORERS[metrics](clean, conventions), metrics_named(scores)
    if any(each.replaceable and each.is_in_package for each in wanted):
        # A file that did not load may hold the user's own score of that name.
        for fault in declarations.registry().load_faults():
            warnings.warn(fault, stacklevel=3)
    found = scorer(other)
    return {
        m.name: found[m.name] if m.name in found else m(*scorer.pair(other, m.name)) for m in wanted
    }
