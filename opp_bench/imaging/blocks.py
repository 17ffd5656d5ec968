"""Means over square blocks of pixels."""

from typing import Any

from numpy.typing import NDArray


def block_means(image: NDArray[Any], side: int) -> NDArray[Any]:
    """Rows × columns × channels, of whole blocks. A block is no larger than the image."""
    down, across = (min(side, length) for length in image.shape[:2])
    rows, columns = image.shape[0] // down, image.shape[1] // across
    whole = image[: rows * down, : columns * across]
    return whole.reshape(rows, down, columns, across, -1).mean(axis=(1, 3))
