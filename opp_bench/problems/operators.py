"""Forward operators: the K in g = Ku + noise."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from opp_bench.errors import InputError
from opp_bench.imaging.arrays import Image, as_floats
from opp_bench.problems.fourier import Filter, fast_size
from opp_bench.problems.kernel_layout import centred
from opp_bench.problems.linear_map import LinearMap

TASKS = ("denoise", "inpaint", "deblur", "demosaic", "upscale", "invert")
"""The restoration tasks. "invert" stands for any operator that poses none of the others."""
SAME_LAYOUT = TASKS[:3]
"""The tasks whose observation is a colour image of the result's size."""
Shape = tuple[int, ...]


class Operator(LinearMap):
    """A forward operator K, which maps a clean image to its noise-free observation.

    The base class is the identity, for denoising. Solvers work with `operator.unbounded()`, start
    from its `first_guess`, and `crop` the result.
    """

    task = "denoise"
    norm: float = 1.0
    """An upper bound on ‖K‖."""
    treats_channels_alike = True
    """Whether K applies the same map to each channel, and so commutes with colour transforms."""
    gives_images = True
    """Whether an observation is an RGB image. If not, it may have any channels and values."""

    def __init__(self) -> None:
        """Take no functions, since a subclass defines `apply` and `adjoint` as methods."""

    def apply(self, image: Image) -> Image:
        """Return K·image."""
        return image

    def adjoint(self, image: Image) -> Image:
        """Return Kᵀ·image."""
        return image

    def check_fits(self, shape: tuple[int, ...]) -> None:
        """Raise `InputError` unless the operator suits an observed image of this shape."""

    def clean_shape(self, observed: Shape) -> Shape:
        """Return the shape of the clean image behind an observation of this shape."""
        return observed

    def shown(self, observed: Image) -> Image:
        """Return the observation at the clean image's size, as the baseline `noisy` is scored."""
        return observed

    def unbounded(self) -> "Operator":
        """Return the operator for solvers, which assumes nothing beyond the image's border.

        For a `Blur`, its domain is larger than the image by the kernel's margins.
        """
        return self

    def known(self, observed: Image) -> Image:
        """Return `observed` with zeros at the samples that K does not measure."""
        return observed

    def first_guess(self, observed: Image) -> Image:
        """Return a cheap estimate in the operator's domain, from which a solver can start."""
        return observed

    def crop(self, image: Image) -> Image:
        """Return an image in the operator's domain without the margins that `unbounded` adds."""
        return image

    def within(self, window: tuple[slice, ...]) -> "Operator":
        """Return the operator for a window of the observation that starts at even offsets."""
        return self


class Sampling(Operator):
    """An operator that keeps some samples and sets the others to 0. Subclasses define `known`."""

    def apply(self, image: Image) -> Image:
        return self.known(as_floats(image))

    def adjoint(self, image: Image) -> Image:
        return self.apply(image)


def nearest_known(missing: NDArray[np.bool_]) -> tuple[NDArray[np.intp], ...]:
    """Return, for every pixel, the row and column of the nearest pixel that is not missing."""
    from scipy.ndimage import distance_transform_edt

    return tuple(distance_transform_edt(missing, return_distances=False, return_indices=True))


def without_alpha(values: NDArray[Any], what: str) -> NDArray[Any]:
    """Return a mask or kernel as H×W×C without alpha. `what` names it in an error.

    For strokes of one colour on a transparent layer, the result is their opacity. Otherwise it is
    the colour times the opacity. If either could be meant, `InputError` is raised.
    """
    if values.ndim == 2 or values.shape[2] not in (2, 4):
        return np.atleast_3d(values)
    colour, alpha = values[..., :-1], values[..., -1:]
    if alpha.min() == alpha.max() != 0:
        return colour
    cover = alpha / (alpha.max() or 1)
    white = np.iinfo(values.dtype).max if values.dtype.kind == "u" else max(colour.max(), 1)
    solid = colour[cover[..., 0] > 0.5].max(axis=1, initial=0) / white
    is_plain = not solid.size or np.ptp(solid) < 0.25
    if is_plain and (solid.size <= cover.size / 2 or solid.min() > 0.5):
        return cover
    if is_plain or (np.abs(solid - 0.5) < 0.4).mean() > 0.5:
        raise InputError(
            f"The {what} is partly transparent, and either part may be meant. "
            "Save it as white on opaque black."
        )
    return colour * cover


class Mask(Sampling):
    """The forward operator of inpainting, which sets the missing pixels to 0.

    Args:
        missing: An image that is true or white at the missing pixels, or in which they are painted
            on a transparent layer.

    >>> Mask([[True, False]]).apply(np.ones((1, 2, 3)))[..., 0].tolist()
    [[0.0, 1.0]]
    """

    task = "inpaint"

    def __init__(self, missing: ArrayLike) -> None:
        values = np.asarray(missing)
        if values.ndim not in (2, 3) or values.dtype.kind not in "buif" or not values.size:
            raise InputError("A mask is an image that is white where pixels are missing.")
        if not np.isfinite(values).all():
            raise InputError("The mask holds NaN. Use 1 where pixels are missing, otherwise 0.")
        level = without_alpha(values, "mask")[..., :3].max(axis=2)
        self.missing: NDArray[np.bool_] = level > max(float(level.max()), 1.0) / 2
        if self.missing.all():
            raise InputError("The mask hides every pixel. White marks the missing ones; invert it.")
        if level.any() and not self.missing.any():
            raise InputError("The mask is dark all over. Paint the missing pixels white.")

    def known(self, observed: Image) -> Image:
        return np.where(self.missing[..., None], observed.dtype.type(0), observed)

    def check_fits(self, shape: tuple[int, ...]) -> None:
        if self.missing.shape != shape[:2]:
            height, width = self.missing.shape
            raise InputError(
                f"The mask is {width}×{height} pixels but the image is {shape[1]}×{shape[0]}. "
                "Give a mask of the image's size."
            )

    def first_guess(self, observed: Image) -> Image:
        return observed[nearest_known(self.missing)]

    def within(self, window: tuple[slice, ...]) -> Operator:
        missing = self.missing[window]
        return Mask(missing & ~missing.all())  # a window inside a hole keeps its first guess


class ValidConvolution(Operator):
    """Convolution that keeps only the pixels whose whole neighbourhood is in its input."""

    task = "deblur"

    def __init__(self, kernel: Image) -> None:
        self.kernel = kernel
        self.norm = float(np.abs(kernel).sum())
        self.margins = [(size - 1 - size // 2, size // 2) for size in kernel.shape]
        # With the last tap as the origin, valid pixels land at the top left.
        self.filter = Filter(kernel, tuple(size - 1 for size in kernel.shape))

    def apply(self, image: Image) -> Image:
        height, width = np.subtract(image.shape[:2], self.kernel.shape) + 1
        return self.filter(image, fast_size(image.shape), adjoint=False)[:height, :width]

    def adjoint(self, image: Image) -> Image:
        height, width = np.add(image.shape[:2], self.kernel.shape) - 1
        return self.filter(image, fast_size((height, width)), adjoint=True)[:height, :width]

    def first_guess(self, observed: Image) -> Image:
        return np.pad(observed, [*self.margins, (0, 0)], mode="symmetric")

    def crop(self, image: Image) -> Image:
        (top, bottom), (left, right) = self.margins
        return image[top : image.shape[0] - bottom, left : image.shape[1] - right]


class Blur(Operator):
    """The forward operator of deblurring: convolution, with the image mirrored at its borders.

    Args:
        kernel: The point spread function, as a 2-D array whose middle tap is its centre. It is
            scaled to sum to 1. A kernel in FFT layout is centred first, with a warning.

    >>> Blur([[1, 2, 1]]).apply(np.eye(3)[1:2])[0, :, 0].round(2).tolist()
    [0.25, 0.5, 0.25]
    """

    task = "deblur"

    def __init__(self, kernel: ArrayLike) -> None:
        taps = np.asarray(kernel)
        if taps.ndim != 2 or taps.dtype.kind not in "buif":
            raise InputError(f"A kernel is a 2-D array of numbers; this has shape {taps.shape}.")
        weight = taps.sum(dtype=np.float64)
        if not np.isfinite(weight) or weight <= 1e-6 * np.abs(taps).sum():
            raise InputError("A blur kernel's values must be finite and have a positive sum.")
        self.kernel: Image = taps / weight
        if (moved := centred(self.kernel)) is not None:
            self.kernel = moved
            warnings.warn(
                "The kernel is centred on its corner, in FFT layout, so it was moved to the "
                "middle. If it is meant as it was, give it a border of zeros.",
                stacklevel=2,
            )
        # Mirroring counts a pixel up to four times.
        self.norm = 2 * float(np.abs(self.kernel).sum())

    @cached_property
    def _valid(self) -> ValidConvolution:
        return ValidConvolution(self.kernel)

    def apply(self, image: Image) -> Image:
        return self._valid.apply(self._valid.first_guess(as_floats(image)))

    def adjoint(self, image: Image) -> Image:
        image = as_floats(image)
        spread = self._valid.adjoint(image)
        sources = [
            np.pad(np.arange(length), margin, mode="symmetric")
            for length, margin in zip(image.shape, self._valid.margins, strict=False)
        ]
        folded = np.zeros(image.shape, spread.dtype)
        np.add.at(folded, np.ix_(*sources), spread)
        return folded

    def check_fits(self, shape: tuple[int, ...]) -> None:
        height, width = self.kernel.shape
        if height > shape[0] or width > shape[1]:
            raise InputError(
                f"The kernel ({width}×{height}) is larger than the image ({shape[1]}×{shape[0]}). "
                "Crop the kernel to its support."
            )

    def unbounded(self) -> Operator:
        return self._valid


class CircularBlur(Blur):
    """A `Blur` whose image wraps around at the borders. Solvers may rely on that.

    Args:
        kernel: The point spread function, as for `Blur`.

    >>> CircularBlur([[1, 2, 1]]).apply(np.eye(3)[:1])[0, :, 0].round(2).tolist()
    [0.5, 0.25, 0.25]
    """

    def __init__(self, kernel: ArrayLike) -> None:
        super().__init__(kernel)
        self.norm = float(np.abs(self.kernel).sum())
        self.filter = Filter(self.kernel, tuple(size // 2 for size in self.kernel.shape))

    def _filtered(self, image: Image, adjoint: bool) -> Image:
        self.check_fits(image.shape)
        return self.filter(image, image.shape[:2], adjoint)

    def apply(self, image: Image) -> Image:
        return self._filtered(as_floats(image), adjoint=False)

    def adjoint(self, image: Image) -> Image:
        return self._filtered(as_floats(image), adjoint=True)

    def unbounded(self) -> Operator:
        return self


def motion_kernel(length: float, angle: float) -> Image:
    """Return the kernel of a linear motion blur: an anti-aliased line that sums to 1.

    Args:
        length: The length of the line in pixels, from 1 to 1000.
        angle: The direction of the line, in degrees counter-clockwise from the horizontal.

    >>> motion_kernel(5, 0).tolist()
    [[0.2, 0.2, 0.2, 0.2, 0.2]]
    """
    if not (1 <= length <= 1000 and np.isfinite(angle)):
        raise InputError("A motion blur needs a length from 1 to 1000 pixels and a finite angle.")
    half = (length - 1) / 2
    across, up = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    rows, columns = (int(np.ceil(half * abs(step) - 1e-9)) for step in (up, across))
    y, x = np.mgrid[rows : -rows - 1 : -1, -columns : columns + 1]
    nearest = np.clip(x * across + y * up, -half, half)
    taps = np.maximum(1 - np.hypot(x - nearest * across, y - nearest * up), 0)
    return taps / taps.sum()


def shake_kernel(size: int, seed: int) -> Image:
    """Return the kernel of a random camera shake: a curved, anti-aliased path that sums to 1.

    The camera's velocity is a random walk, so the path is brightest where the camera is slowest.

    Args:
        size: The height and the width of the kernel in pixels, from 3 to 101. The path's centroid
            is in the middle, and the path reaches the kernel's edge.
        seed: A whole number from 0 on, which chooses the path.

    >>> shake_kernel(15, seed=1).shape
    (15, 15)
    """
    if not (3 <= size <= 101 and size % 1 == 0 and seed >= 0 and seed % 1 == 0):
        raise InputError(
            "A camera shake needs a whole size from 3 to 101 pixels, and a whole seed from 0 on."
        )
    # RandomState gives the same numbers in every version of NumPy.
    velocity = np.random.RandomState(int(seed) % 2**32).normal(size=(2, 1000)).cumsum(axis=1)
    # Without most of its mean velocity, the path bends and turns back.
    path = (velocity - 0.7 * velocity.mean(axis=1, keepdims=True)).cumsum(axis=1)
    path -= path.mean(axis=1, keepdims=True)
    path = (path / np.abs(path).max() + 1) * (size - 1) / 2
    rows, columns = np.maximum(1 - np.abs(path[:, :, None] - np.arange(size)), 0)
    taps: Image = np.einsum("ti,tj->ij", rows, columns)
    return taps / taps.sum()
