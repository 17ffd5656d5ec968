"""Writing files so that a reader finds the old content or the new, never a part."""

import io
import os
import uuid
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
from numpy.typing import ArrayLike

from opp_bench.imaging.arrays import Image, as_image
from opp_bench.imaging.errors import InputError

PARTIAL_SUFFIX = ".partial"
_JPEG = {"format": "JPEG", "quality": 95, "subsampling": 0}
_EIGHT_BIT: dict[str, dict[str, Any]] = {
    ".png": {"format": "PNG", "compress_level": 3},
    ".jpg": _JPEG,
    ".jpeg": _JPEG,
    ".bmp": {"format": "BMP"},
    ".webp": {"format": "WEBP", "lossless": True},
}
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
    deep = bits > 8 and suffix in (".png", ".tif", ".tiff", ".ppm")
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


def write_image(path: str | os.PathLike[str], image: ArrayLike, bits: int = 8) -> None:
    """Save `image`, clipped to [0, 1], in the format that the suffix of `path` names."""
    write_file(Path(path), encode_image(as_image(image), check_suffix(Path(path)), bits))
