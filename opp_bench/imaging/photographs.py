"""A picture with all that its file holds beside the colours, to be written back with new ones."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from opp_bench.imaging.arrays import Image
from opp_bench.imaging.decoding import CHANNELS, CLASSIC_TIFF, Decoded, Samples
from opp_bench.imaging.exif import EXIF_HEADER, descriptive_tags, turned_upright
from opp_bench.imaging.files import (
    decode_named,
    read_content,
    read_samples,
    shown,
    upright,
    white_of,
)
from opp_bench.imaging.ranges import UNIT, Bounds, from_unit
from opp_bench.imaging.writing import DEEP_SUFFIXES, FLOAT_SUFFIXES, encode_samples, whole_numbers

_WITH_ALPHA = (".png", ".tif", ".tiff", ".webp")
_WITH_METADATA = (*_WITH_ALPHA, ".jpg", ".jpeg")


@dataclass(frozen=True, eq=False)
class Photograph:
    samples: Samples
    """Upright, in the colour space of `profile`; without one, in sRGB."""
    alpha: Samples | None = None
    profile: bytes | None = None
    exif: bytes | None = None

    @property
    def is_grey(self) -> bool:
        return self.samples.shape[2:] in ((), (1,))

    def encode(self, image: Image, suffix: str, bounds: Bounds, grey: bool) -> bytes:
        """With these colours on [0, 1]; at its own depth and range, if the format allows."""
        image = image.mean(axis=2, keepdims=True) if grey else image
        own, deep = self.samples.dtype, self.samples.itemsize > 1 and suffix in DEEP_SUFFIXES
        if bounds != UNIT and own == np.uint16 and deep:
            samples = whole_numbers(image, np.uint16, bounds)
        elif suffix == ".npy":
            samples = from_unit(np.clip(image, 0, 1), bounds)
        elif suffix in FLOAT_SUFFIXES and self._needs_floats(bounds):
            samples = from_unit(np.clip(image, 0, 1), bounds).astype(np.float32, copy=False)
        else:
            samples = whole_numbers(image, np.uint16 if deep else np.uint8)
        if self.alpha is not None:
            cover = self.alpha / np.float32(white_of(self.alpha))
            for axis in (0, 1) if cover.shape[:2] != samples.shape[:2] else ():
                cover = cover.repeat(samples.shape[axis] // cover.shape[axis], axis)
            is_float = samples.dtype.kind == "f"
            samples = np.dstack(
                [samples, cover if is_float else whole_numbers(cover, samples.dtype)]
            )
        profile = self.profile if grey == self.is_grey else None
        return encode_samples(samples, suffix, profile, self.exif)

    def _needs_floats(self, bounds: Bounds) -> bool:
        return (self.samples.dtype != np.uint8 and bounds != UNIT) or self.samples.dtype.kind == "f"


def _exif_of(decoded: Decoded, content: bytes, name: str) -> bytes | None:
    try:
        if content[:4] in CLASSIC_TIFF:
            return descriptive_tags(content) or None
        if not decoded.exif:
            return None
        exif = decoded.exif.removeprefix(EXIF_HEADER)
        descriptive_tags(exif)  # so that damage shows now, and not after the work
        return exif if decoded.orientation == 1 else turned_upright(exif)
    except Exception:  # Pillow has many kinds
        warnings.warn(f"{name} has damaged EXIF data; it is left out.", stacklevel=2)
        return None


def read_photograph(path: Path, suffix: str) -> Photograph:
    """What a file that ends in `suffix` cannot hold is worked into the colours."""
    if path.suffix.lower() == ".npy":
        return Photograph(read_samples(path))
    content, name = read_content(path), str(path)
    decoded = decode_named(content, name)
    exif = _exif_of(decoded, content, name) if suffix in _WITH_METADATA else None
    channels, profile, alpha = CHANNELS[decoded.space], None, None
    if suffix in _WITH_METADATA and decoded.space != "cmyk" and (channels, suffix) != (1, ".webp"):
        profile, decoded = decoded.profile, replace(decoded, profile=None)
    if suffix in _WITH_ALPHA and decoded.samples.shape[2] > channels:
        colour, cover = (
            decoded.samples[..., :channels],
            decoded.samples[..., channels : channels + 1],
        )
        if decoded.premultiplied:
            colour = colour / np.where(cover > 0, cover, white_of(cover)).astype(np.float32)
            colour = colour if cover.dtype.kind == "f" else whole_numbers(colour, cover.dtype)
        alpha, decoded = upright(cover, decoded.orientation), replace(decoded, samples=colour)
    return Photograph(shown(decoded, name), alpha, profile, exif)
