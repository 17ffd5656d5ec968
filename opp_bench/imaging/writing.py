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
from opp_bench.imaging import metadata
from opp_bench.imaging.arrays import Image, as_image
from opp_bench.imaging.exif import EXIF_HEADER, into_tiff
from opp_bench.imaging.ranges import UNIT, Bounds, DataRange, content_bounds, span_of

PARTIAL_SUFFIX = ".partial"
_JPEG = {"format": "JPEG", "quality": 95, "subsampling": 0}
_PILLOW: dict[str, dict[str, Any]] = {
    ".jpg": _JPEG,
    ".jpeg": _JPEG,
    ".bmp": {"format": "BMP"},
    ".webp": {"format": "WEBP", "lossless": True, "exact": True},
}
_NETPBM = (".ppm", ".pgm", ".pnm")
DEEP_SUFFIXES, FLOAT_SUFFIXES = (".png", ".tif", ".tiff", *_NETPBM), (".tif", ".tiff", ".npy")
WRITABLE = (".png", *_PILLOW, ".tif", ".tiff", *_NETPBM, ".npy")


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
    if path.suffix.lower() not in WRITABLE:
        raise InputError(f"Cannot tell a format from {path}. End it with {', '.join(WRITABLE)}.")
    return path.suffix.lower()


def whole_numbers(image: Image, dtype: Any, bounds: Bounds | None = None) -> NDArray[Any]:
    """[0, 1] on `bounds`; by default on the whole range of `dtype`."""
    white = np.iinfo(dtype).max
    black, top = bounds or (0, white)
    values = np.clip(image, 0, 1)
    values *= top - black
    values += black
    return np.rint(np.clip(values, 0, white, out=values), out=values).astype(dtype, order="C")


def encode_samples(
    samples: NDArray[Any], suffix: str, profile: bytes | None = None, exif: bytes | None = None
) -> bytes:
    """Grey or RGB, then any alpha, in a number type that the format has."""
    buffer, channels = io.BytesIO(), samples.shape[2]
    plain = samples[..., 0] if channels == 1 else samples
    if suffix == ".npy":
        np.save(buffer, plain)
    elif suffix in _NETPBM:
        samples = samples.repeat(3 // channels, axis=2) if suffix == ".ppm" else samples
        (height, width, channels), white = samples.shape, np.iinfo(samples.dtype).max
        buffer.write(f"P{5 if channels == 1 else 6}\n{width} {height}\n{white}\n".encode())
        buffer.write(samples.astype(samples.dtype.newbyteorder(">")).tobytes())
    elif suffix in (".tif", ".tiff"):
        import tifffile

        tifffile.imwrite(
            buffer,
            plain,
            byteorder="<",
            photometric="rgb" if channels > 2 else "minisblack",
            planarconfig="contig" if channels > 1 else None,
            extrasamples=None if channels % 2 else ["unassalpha"],
            compression="zlib",
            iccprofile=profile,
            metadata=None,
        )
        return into_tiff(buffer.getvalue(), exif) if exif else buffer.getvalue()
    elif suffix == ".png":
        import imagecodecs

        png = imagecodecs.png_encode(np.ascontiguousarray(plain), level=3)
        return metadata.into_png(bytes(png), profile, exif)
    else:
        exif = EXIF_HEADER + exif if exif else b""
        PIL.Image.fromarray(plain).save(buffer, **_PILLOW[suffix], icc_profile=profile, exif=exif)
    return buffer.getvalue()


def encode_image(image: Image, suffix: str = ".png", bits: int = 8) -> bytes:
    """Clip `image` to [0, 1] and encode it, with 16 bits if asked and if the format has them."""
    if suffix == ".npy":
        return encode_samples(np.clip(image, 0, 1), suffix)
    dtype = np.uint16 if bits > 8 and suffix in DEEP_SUFFIXES else np.uint8
    if (suffix, dtype) == (".png", np.uint8):  # Pillow is loaded already
        picture = PIL.Image.fromarray(whole_numbers(image, dtype))
        picture.save(buffer := io.BytesIO(), "PNG", compress_level=3)
        return buffer.getvalue()
    return encode_samples(whole_numbers(image, dtype), suffix)


def check_holds(path: Path, bounds: Bounds, samples: NDArray[Any]) -> None:
    """Refuse a format of whole numbers for floats that are not on [0, 1]."""
    if bounds != UNIT and samples.dtype.kind == "f" and check_suffix(path) not in FLOAT_SUFFIXES:
        raise InputError(
            f"{path} cannot hold values from {bounds[0]:.4g} to {bounds[1]:.4g}. "
            "End its name with .tif or .npy."
        )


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
