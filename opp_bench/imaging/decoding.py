"""Decoding image files at full precision. The content decides the format, not the name."""

import io
import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import PIL.Image
from numpy.typing import NDArray

from opp_bench.imaging.arrays import MAX_PIXELS, check_size
from opp_bench.imaging.errors import InputError

Samples = NDArray[Any]
"""Pixels as a file holds them: uint8, uint16 or floats."""

_ORIENTATION_TAG, _ICC_TAG = 274, 34675
_PNG_DEPTH_BYTE = 24
_NETPBM_HEADER = re.compile(rb"P([2356])" + rb"(?:\s|#[^\r\n]*[\r\n])+(\d+)" * 3 + rb"\s")


@dataclass
class Decoded:
    """Height × width × channels: grey, RGB or CMYK, then alpha if there is one."""

    samples: Samples
    space: str
    profile: bytes | None = None
    orientation: int = 1
    premultiplied: bool = False


def decode(content: bytes, name: str) -> Decoded:
    """Decode the first picture in a file. The size is checked before the pixels are read."""
    if content[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
        return _tiff(content, name)
    if header := _NETPBM_HEADER.match(content):
        return _netpbm(content, header, name)
    return _pillow(content, name)


def _pillow(content: bytes, name: str) -> Decoded:
    with warnings.catch_warnings(action="ignore"):  # its size limit, and odd EXIF blocks
        try:
            picture: PIL.Image.Image = PIL.Image.open(io.BytesIO(content))
        except PIL.Image.DecompressionBombError as error:
            limit = f"the limit is {MAX_PIXELS // 10**6} megapixels"
            raise InputError(f"{name} is too large; {limit}. Crop it or scale it down.") from error
        except PIL.UnidentifiedImageError as error:
            raise ValueError("it is not in a known image format") from error
        check_size(picture.height, picture.width, name)
        picture.load()
        # Pillow turns a TIFF as it loads it.
        orientation = 1 if picture.format == "TIFF" else picture.getexif().get(_ORIENTATION_TAG, 1)
    profile = picture.info.get("icc_profile")
    if picture.format == "PNG" and content[_PNG_DEPTH_BYTE] == 16:
        import imagecodecs

        samples = np.atleast_3d(imagecodecs.png_decode(content))
        return Decoded(samples, "rgb" if samples.shape[2] > 2 else "gray", profile, orientation)
    if picture.mode == "CMYK":
        return Decoded(np.asarray(picture), "cmyk", profile, orientation)
    if picture.mode.startswith(("I", "F")):
        return Decoded(np.atleast_3d(np.asarray(picture)), "gray", profile, orientation)
    grey = picture.mode in ("1", "L", "LA")
    mode = ("L" if grey else "RGB") + ("A" if picture.has_transparency_data else "")
    samples = np.atleast_3d(np.asarray(picture.convert(mode)))
    return Decoded(samples, "gray" if grey else "rgb", profile, orientation)


def _tiff(content: bytes, name: str) -> Decoded:
    import tifffile

    with tifffile.TiffFile(io.BytesIO(content)) as file:
        page = file.pages.first
        check_size(page.imagelength, page.imagewidth, name)
        if np.add(page.dataoffsets, page.databytecounts).max() > len(content):
            raise ValueError("it is truncated")
        space = {0: "gray", 1: "gray", 2: "rgb", 5: "cmyk"}.get(page.photometric)
        if space is None or page.bitspersample < 8:
            return _pillow(content, name)
        if len(file.pages) > 1 and space == "gray":
            warnings.warn(f"{name} has several pages; only the first is read.", stacklevel=2)
        samples = page.asarray()
        samples = np.moveaxis(samples, 0, -1) if page.axes[0] == "S" else np.atleast_3d(samples)
        if samples.dtype.kind == "u" and page.bitspersample < 8 * samples.itemsize:
            samples = _rescale(samples, 2**page.bitspersample - 1)
        if page.photometric == 0:
            white = 1 if samples.dtype.kind == "f" else np.iinfo(samples.dtype).max
            samples[..., 0] = white - samples[..., 0]
        tags = page.tags.valueof(_ICC_TAG), int(page.tags.valueof(_ORIENTATION_TAG, 1))
        return Decoded(samples, space, *tags, premultiplied=1 in page.extrasamples)


def _netpbm(content: bytes, header: re.Match[bytes], name: str) -> Decoded:
    kind, width, height, white = map(int, header.groups())
    check_size(height, width, name)
    if not 0 < white < 2**16:
        raise ValueError(f"its white level is {white}")
    channels, body = 3 if kind in (3, 6) else 1, content[header.end() :]
    count = height * width * channels
    if kind > 3:
        values = np.frombuffer(body, ">u2" if white > 255 else "u1", count)
    else:
        values = np.array(re.sub(rb"#.*", b"", body).split()[:count]).astype(np.uint16)
    samples = _rescale(values.reshape(height, width, channels), white)
    return Decoded(samples, "rgb" if channels == 3 else "gray")


def _rescale(samples: Samples, white: int) -> Samples:
    dtype = np.uint16 if white > 255 else np.uint8
    return np.rint(np.minimum(samples / white, 1) * np.iinfo(dtype).max).astype(dtype)
