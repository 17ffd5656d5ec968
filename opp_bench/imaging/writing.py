"""Writing files so that a reader finds the old content or the new, never a part."""

import io
import os
import uuid
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
from numpy.typing import ArrayLike, NDArray

from opp_bench.errors import InputError
from opp_bench.imaging.arrays import Image, as_image
from opp_bench.imaging.ranges import UNIT, Bounds, DataRange, content_bounds, from_unit, span_of

PARTIAL_SUFFIX = ".partial"
_JPEG = {"format": "JPEG", "quality": 95, "subsampling": 0}
_EIGHT_BIT: dict[str, dict[str, Any]] = {
    ".png": {"format": "PNG", "compress_level": 3},
    ".jpg": _JPEG,
    ".jpeg": _JPEG,
    ".bmp": {"format": "BMP"},
    ".webp": {"format": "WEBP", "lossless": True},
}
_DEEP_SUFFIXES, _FLOAT_SUFFIXES = (".png", ".tif", ".tiff", ".ppm"), (".tif", ".tiff", ".npy")
_WRITABLE = (*_EIGHT_BIT, ".tif", ".tiff", ".ppm", ".npy")


def write_file(path: Path, content: bytes | str) -> None:
    """Replace the file at `path` in one step."""
    partial = path.with_name(f".{uuid.uuid4().hex}{PARTIAL_SUFFIX}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(content.encode() if isinstance(content, str) else content)
        partial.replace(path)
    except OSError as error:
        if partial.exists():
            partial.unlink()
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Free some space or choose another place, "
            "then repeat the command."
        ) from error


def check_suffix(path: Path) -> str:
    """Return the suffix of `path`, if it names a format that can be written."""
    if path.suffix.lower() not in _WRITABLE:
        raise InputError(f"Cannot tell a format from {path}. End it with {', '.join(_WRITABLE)}.")
    return path.suffix.lower()


def encode_image(image: Image, suffix: str = ".png", bits: int = 8) -> bytes:
    """Clip `image` to [0, 1] and encode it, with 16 bits if asked and if the format has them."""
    image, buffer = np.clip(image, 0, 1), io.BytesIO()
    deep = bits > 8 and suffix in _DEEP_SUFFIXES
    white = 65535 if deep else 255
    samples = np.rint(image * white).astype(np.uint16 if deep else np.uint8, order="C")
    if suffix == ".npy":
        np.save(buffer, image)
    elif suffix == ".ppm":
        buffer.write(f"P6\n{image.shape[1]} {image.shape[0]}\n{white}\n".encode())
        buffer.write(samples.astype(samples.dtype.newbyteorder(">")).tobytes())
    elif suffix in (".tif", ".tiff"):
        import tifffile

        tifffile.imwrite(buffer, samples, photometric="rgb", compression="zlib")
    elif deep:
        import imagecodecs

        buffer.write(imagecodecs.png_encode(samples))
    else:
        PIL.Image.fromarray(samples).save(buffer, **_EIGHT_BIT[suffix])
    return buffer.getvalue()


def check_holds(path: Path, bounds: Bounds, samples: NDArray[Any]) -> None:
    """Refuse a format of whole numbers for floats that are not on [0, 1]."""
    if bounds != UNIT and samples.dtype.kind == "f" and check_suffix(path) not in _FLOAT_SUFFIXES:
        raise InputError(
            f"{path} cannot hold values from {bounds[0]:.4g} to {bounds[1]:.4g}. "
            "End its name with .tif or .npy."
        )


def encode_like(image: Image, suffix: str, bounds: Bounds, samples: NDArray[Any]) -> bytes:
    """Encode `image` with the depth of `samples`, and on their range where the format allows."""
    if bounds == UNIT:
        return encode_image(image, suffix, 8 * samples.itemsize)
    values, buffer = from_unit(np.clip(image, 0, 1), bounds), io.BytesIO()
    if suffix == ".npy":
        np.save(buffer, values)
    elif samples.dtype == np.uint16 and suffix in _DEEP_SUFFIXES:
        return encode_image(values / 65535, suffix, 16)
    elif samples.dtype != np.uint8 and suffix in _FLOAT_SUFFIXES:
        import tifffile

        tifffile.imwrite(buffer, values.astype(np.float32), photometric="rgb", compression="zlib")
    else:
        return encode_image(image, suffix, 8 * samples.itemsize)
    return buffer.getvalue()


def write_image(
    path: str | os.PathLike[str], image: ArrayLike, bits: int = 8, data_range: DataRange = None
) -> None:
    """Save an image, clipped to its range.

    Args:
        path: The file. Its suffix names the format.
        image: H×W or H×W×3.
        bits: 8, or 16 where the format has them.
        data_range: The value of white, or those of black and white, if not 0 and 1.

    >>> import opp_bench as ob
    >>> ob.write_image("deep.png", [[0.5]], bits=16)
    >>> round(float(ob.read_image("deep.png").max()), 4)
    0.5
    """
    scaled = as_image(image, data_range=data_range)
    if content_bounds(scaled) != UNIT:
        warnings.warn(f"The image {span_of(scaled)}; it is clipped. Give data_range.", stacklevel=2)
    write_file(Path(path), encode_image(scaled, check_suffix(Path(path)), bits))
