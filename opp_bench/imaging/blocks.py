"""Square blocks of an image: their means, and the one at its centre."""

from typing import Any

from numpy.typing import NDArray


def central_window(shape: tuple[int, ...], side: int, step: int = 1) -> tuple[slice, slice]:
    """Return the slices of a central square of at most `side`, starting at multiples of `step`."""
    top, left = (max(length - side, 0) // (2 * step) * step for length in shape[:2])
    return slice(top, top + side), slice(left, left + side)


def block_means(image: NDArray[Any], side: int) -> NDArray[Any]:
    """Rows × columns × channels, of whole blocks. A block is no larger than the image."""
    down, across = (min(side, length) for length in image.shape[:2])
    rows, columns = image.shape[0] // down, image.shape[1] // across
    whole = image[: rows * down, : columns * across]
    return whole.reshape(rows, down, columns, across, -1).mean(axis=(1, 3))
