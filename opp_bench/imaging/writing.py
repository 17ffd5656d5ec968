"""Writing files so that a reader finds the old content or the new, never a part."""

import io
import math
import os
import uuid
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import PIL.Image
from numpy.typing import ArrayLike, NDArray

from opp_bench.errors import InputError
from opp_bench.imaging.arrays import Image, as_image
from opp_bench.imaging.exif import EXIF_HEADER, into_tiff
from opp_bench.imaging.frames import PAGED_SUFFIXES, Frames
from opp_bench.imaging.metadata import JPEG_SUFFIXES, Metadata, into_jpeg, into_png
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
_LONGEST_SIDES = {".webp": 16_383, ".jpg": 65_500, ".jpeg": 65_500}
_XMP_TAG = 700
_FRAME_TIME = 100
"""The milliseconds for which an animation shows a frame that has no time of its own."""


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
        raise InputError(
            f"{path} names no format that can be written. End it with {', '.join(WRITABLE)}."
        )
    return path.suffix.lower()


def whole_numbers(image: Image, dtype: Any, bounds: Bounds | None = None) -> NDArray[Any]:
    """[0, 1] on `bounds`; by default on the whole range of `dtype`."""
    white = np.iinfo(dtype).max
    black, top = bounds or (0, white)
    values = np.clip(image, 0, 1)
    values *= top - black
    values += black
    return np.rint(np.clip(values, 0, white, out=values), out=values).astype(dtype, order="C")


class Frame(NamedTuple):
    """A picture that is ready to be encoded."""

    samples: NDArray[Any]
    """Grey or RGB, then any alpha, in a number type that the format has."""
    metadata: Metadata = Metadata()
    milliseconds: float | None = None

    @property
    def plain(self) -> NDArray[Any]:
        """The samples, without a third axis if they are grey."""
        return self.samples[..., 0] if self.samples.shape[2] == 1 else self.samples


def _tiff(frames: Sequence[Frame]) -> bytes:
    import tifffile

    with tifffile.TiffWriter(buffer := io.BytesIO(), byteorder="<") as file:
        for frame in frames:
            channels, xmp, density = (
                frame.samples.shape[2],
                frame.metadata.xmp,
                frame.metadata.density,
            )
            file.write(
                frame.plain,
                photometric="rgb" if channels > 2 else "minisblack",
                planarconfig="contig" if channels > 1 else None,
                extrasamples=None if channels % 2 else ["unassalpha"],
                compression="zlib",
                iccprofile=frame.metadata.profile,
                resolution=density and density[:2],
                resolutionunit="inch" if density and density.has_unit else "none",
                extratags=[(_XMP_TAG, "B", len(xmp), xmp, False)] if xmp else [],
                metadata=None,
            )
    exif = frames[0].metadata.exif
    return into_tiff(buffer.getvalue(), exif) if exif else buffer.getvalue()


def _pillow_options(suffix: str, metadata: Metadata) -> dict[str, Any]:
    exif = EXIF_HEADER + metadata.exif if metadata.exif else b""
    options: dict[str, Any] = {
        "icc_profile": metadata.profile,
        "exif": exif,
        "xmp": metadata.xmp or b"",
    }
    if metadata.density and metadata.density.has_unit and suffix == ".bmp":
        options["dpi"] = metadata.density[:2]
    return _PILLOW[suffix] | options


def encode_frames(frames: Sequence[Frame], suffix: str, playing: Frames) -> bytes:
    """Encode one picture in any format, or several as TIFF pages or a PNG or WebP animation."""
    if suffix in PAGED_SUFFIXES:
        return _tiff(frames)
    if len(frames) == 1:
        return encode_samples(frames[0].samples, suffix, frames[0].metadata)
    pictures, metadata = [PIL.Image.fromarray(each.plain) for each in frames], frames[0].metadata
    if len({each.mode for each in pictures}) > 1:
        pictures = [each.convert("RGBA") for each in pictures]
    options: dict[str, Any] = {"format": "PNG"}
    options |= _pillow_options(suffix, metadata) if suffix in _PILLOW else {}
    has_poster = playing.has_poster and suffix == ".png"
    times = [_FRAME_TIME if each.milliseconds is None else each.milliseconds for each in frames]
    options |= {"duration": times[has_poster:], "loop": playing.plays, "default_image": has_poster}
    pictures[0].save(buffer := io.BytesIO(), save_all=True, append_images=pictures[1:], **options)
    return into_png(buffer.getvalue(), metadata) if suffix == ".png" else buffer.getvalue()


def encode_samples(samples: NDArray[Any], suffix: str, metadata: Metadata | None = None) -> bytes:
    """Encode grey or RGB samples, then any alpha, in a number type that the format has."""
    buffer, frame = io.BytesIO(), Frame(samples, metadata or Metadata())
    if suffix == ".npy":
        np.save(buffer, frame.plain)
    elif suffix in _NETPBM:
        samples = samples.repeat(3 // samples.shape[2], axis=2) if suffix == ".ppm" else samples
        (height, width, channels), white = samples.shape, np.iinfo(samples.dtype).max
        buffer.write(f"P{5 if channels == 1 else 6}\n{width} {height}\n{white}\n".encode())
        buffer.write(samples.astype(samples.dtype.newbyteorder(">")).tobytes())
    elif suffix in PAGED_SUFFIXES:
        return _tiff([frame])
    elif suffix == ".png":
        import imagecodecs

        png = imagecodecs.png_encode(np.ascontiguousarray(frame.plain), level=3)
        return into_png(bytes(png), frame.metadata)
    else:
        PIL.Image.fromarray(frame.plain).save(buffer, **_pillow_options(suffix, frame.metadata))
    is_jpeg = suffix in JPEG_SUFFIXES
    return into_jpeg(buffer.getvalue(), frame.metadata.density) if is_jpeg else buffer.getvalue()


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


def check_writable(path: Path, height: int, width: int) -> None:
    """Refuse, before any work is done, a file that could not be written at this size."""
    if max(height, width) > (longest := _LONGEST_SIDES.get(check_suffix(path), math.inf)):
        raise InputError(
            f"{path} cannot hold {width}×{height} pixels, since its format allows {longest} a "
            "side. End its name with .png or .tif."
        )
    folder = next(each for each in path.absolute().parents if each.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"Cannot write {path}: {folder} is not a writable folder. Choose another.")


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
