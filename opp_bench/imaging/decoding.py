"""Decoding image files at full precision. The content decides the format, not the name."""

import io
import re
import warnings
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
import PIL.Image
from numpy.typing import NDArray

from opp_bench.errors import InputError
from opp_bench.imaging.arrays import MAX_PIXELS, check_size
from opp_bench.imaging.raw_files import refuse_raw_signature, refuse_raw_tiff

Samples = NDArray[Any]
"""Pixels as a file holds them: uint8, uint16 or floats."""

CHANNELS = {"gray": 1, "rgb": 3, "cmyk": 4}
CLASSIC_TIFF = b"II*\0", b"MM\0*"
_ORIENTATION_TAG, _ICC_TAG, _PEAK_TAGS = 274, 34675, (281, 341)
_PREMULTIPLIED, _ALPHA = 1, 2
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
    has_stated_depth: bool = False
    exif: bytes | None = None
    """As a JPEG, PNG or WebP file has it. A TIFF file is its own."""


def decode(content: bytes, name: str) -> Decoded:
    """Decode the main picture in a file. The size is checked before the pixels are read."""
    refuse_raw_signature(content, name)
    if content[:4] in (*CLASSIC_TIFF, b"II+\0", b"MM\0+"):
        return _tiff(content, name)
    if header := _NETPBM_HEADER.match(content):
        return _netpbm(content, header, name)
    return _pillow(content, name)


def _pillow(content: bytes, name: str, page: int = 0) -> Decoded:
    with warnings.catch_warnings(action="ignore"):  # its size limit, and odd EXIF blocks
        try:
            picture: PIL.Image.Image = PIL.Image.open(io.BytesIO(content))
        except PIL.Image.DecompressionBombError as error:
            limit = f"the limit is {MAX_PIXELS // 10**6} megapixels"
            raise InputError(f"{name} is too large; {limit}. Crop it or scale it down.") from error
        except PIL.UnidentifiedImageError as error:
            raise ValueError("it is not in a known image format") from error
        if page:
            picture.seek(page)
        check_size(picture.height, picture.width, name)
        picture.load()
        # Pillow turns a TIFF as it loads it.
        orientation = 1 if picture.format == "TIFF" else picture.getexif().get(_ORIENTATION_TAG, 1)
    decoded = _pixels(picture, content)
    exif = picture.info.get("exif")
    return replace(
        decoded, profile=picture.info.get("icc_profile"), orientation=orientation, exif=exif
    )


def _pixels(picture: PIL.Image.Image, content: bytes) -> Decoded:
    if picture.format == "PNG" and content[_PNG_DEPTH_BYTE] == 16:
        import imagecodecs

        samples = np.atleast_3d(imagecodecs.png_decode(content))
        bits = _significant_bits(content)
        samples = _from_depth(samples, bits) if bits else samples
        space = "rgb" if samples.shape[2] > 2 else "gray"
        return Decoded(samples, space, has_stated_depth=bool(bits))
    if picture.mode == "CMYK":
        return Decoded(np.asarray(picture), "cmyk")
    if picture.mode.startswith(("I", "F")):
        return Decoded(np.atleast_3d(np.asarray(picture)), "gray")
    grey = picture.mode in ("1", "L", "LA")
    mode = ("L" if grey else "RGB") + ("A" if picture.has_transparency_data else "")
    samples = np.atleast_3d(np.asarray(picture.convert(mode)))
    return Decoded(samples, "gray" if grey else "rgb")


def _significant_bits(png: bytes) -> int:
    """What the sBIT chunk says, if that is less than 16; otherwise 0."""
    place = 8
    while (kind := png[place + 4 : place + 8]) not in (b"IDAT", b"sBIT", b""):
        place += 12 + int.from_bytes(png[place : place + 4])
    return png[place + 8] % 16 if kind == b"sBIT" else 0


def _from_depth(samples: Samples, bits: int) -> Samples:
    """The standard has samples stretched to 16 bits, but some programs shift or leave them."""
    white, spare = 2**bits - 1, 16 - bits
    colour = samples[..., : 3 if samples.shape[2] > 2 else 1]
    if not (colour % 2**spare).any():
        colour[:] = _rescale(colour >> spare, white, np.uint16)
    elif colour.max() <= white:
        stretched = _rescale(colour >> spare, white, np.uint16)
        if np.abs(stretched.astype(int) - colour).max() > 1:
            colour[:] = _rescale(colour, white, np.uint16)
    return samples


def _main_page(file: Any, name: str) -> Any:
    """The largest picture: a thumbnail may come first, with the picture after or below it."""
    top = list(islice(file.pages, 100))
    pages = [page for page in (*top, *(top[0].pages or ())) if not page.is_mask] or top
    page = max(pages, key=lambda page: page.imagelength * page.imagewidth)

    def is_thumbnail(other: Any) -> bool:
        height = page.imagelength * other.imagewidth / page.imagewidth
        smaller = other.imagewidth < page.imagewidth and abs(other.imagelength - height) < 2
        return bool(other.is_reduced or smaller)

    if not all(is_thumbnail(other) for other in pages if other is not page):
        # tifffile writes an array of height × width × bands with a page for each of its rows.
        shape = list(file.series[0].shape) if file.is_shaped else []
        if len(shape) == 3 and page.ndim == 2 and shape[2] < min(shape[:2]):
            raise InputError(
                f"{name} has {shape[2]} bands. opp-bench handles only 1 band (grey) or 3 (RGB); "
                "save those that you mean."
            )
        which = "first" if page is top[0] else "largest"
        warnings.warn(f"{name} has several pages; only the {which} is read.", stacklevel=2)
    return page


def _stated_bits(page: Any, samples: Samples) -> int:
    """The depth, where the file says that it is below that of its number type; otherwise 0."""
    if samples.dtype.kind != "u":
        return 0
    if page.bitspersample < 8 * samples.itemsize:
        return int(page.bitspersample)
    # These tags may also be a mere statistic, which would seldom be one short of a power of two.
    for peak in (int(np.max(page.tags.valueof(tag, 0))) for tag in _PEAK_TAGS):
        if 255 <= peak < 65535 and samples.itemsize == 2 and samples.max() <= peak:
            return peak.bit_length() if peak & (peak + 1) == 0 else 0
    return 0


def _with_known_bands(samples: Samples, page: Any, channels: int, name: str) -> Samples:
    """The colours, and the one further band that the file calls alpha."""
    kinds, extra = list(page.extrasamples), samples.shape[2] - channels
    alpha = [
        channels + i for i, kind in enumerate(kinds[:extra]) if kind in (_PREMULTIPLIED, _ALPHA)
    ]
    if (unknown := extra - len(alpha[:1])) > 0:
        if channels == 1:
            raise InputError(
                f"{name} has {samples.shape[2]} bands, and does not say that they are colours. "
                "opp-bench handles only 1 band (grey) or 3 (RGB); save those that you mean."
            )
        warnings.warn(
            f"{name} has {samples.shape[2]} bands, and opp-bench handles only 1 (grey) or 3 (RGB). "
            "Any band that it calls neither colour nor alpha is left out.",
            stacklevel=2,
        )
    return samples[..., [*range(channels), *alpha[:1]]] if unknown > 0 else samples


def _tiff(content: bytes, name: str) -> Decoded:
    import tifffile

    with tifffile.TiffFile(io.BytesIO(content)) as file:
        refuse_raw_tiff(file, name)
        page = _main_page(file, name)
        check_size(page.imagelength, page.imagewidth, name)
        if np.add(page.dataoffsets, page.databytecounts).max() > len(content):
            raise ValueError("it is truncated")
        space = {0: "gray", 1: "gray", 2: "rgb", 5: "cmyk"}.get(page.photometric)
        if space is None or page.bitspersample < 8:
            if not isinstance(page.index, int):
                raise InputError(f"{name} keeps its picture in an unusual form. Save it as RGB.")
            return _pillow(content, name, page.index)
        samples = page.asarray()
        samples = np.moveaxis(samples, 0, -1) if page.axes[0] == "S" else np.atleast_3d(samples)
        samples = _with_known_bands(samples, page, CHANNELS[space], name)
        if bits := _stated_bits(page, samples):
            samples = _rescale(samples, 2**bits - 1)
        if page.photometric == 0:
            white = 1 if samples.dtype.kind == "f" else np.iinfo(samples.dtype).max
            samples[..., 0] = white - samples[..., 0]
        tags = page.tags.valueof(_ICC_TAG), int(page.tags.valueof(_ORIENTATION_TAG, 1))
        return Decoded(samples, space, *tags, _PREMULTIPLIED in page.extrasamples, bool(bits))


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
    return Decoded(samples, "rgb" if channels == 3 else "gray", has_stated_depth=white < 65535)


def _rescale(samples: Samples, white: int, dtype: Any = None) -> Samples:
    dtype = dtype or (np.uint16 if white > 255 else np.uint8)
    return np.rint(np.minimum(samples / white, 1) * np.iinfo(dtype).max).astype(dtype)
