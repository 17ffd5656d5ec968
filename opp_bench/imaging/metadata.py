"""Carrying EXIF and a colour profile from one file to another."""

import zlib

_PNG_HEADER = 33


def into_png(png: bytes, profile: bytes | None, exif: bytes | None) -> bytes:
    """Pillow cannot write 16-bit colour, and imagecodecs writes no metadata."""
    chunks = [b"iCCP" + b"ICC profile\0\0" + zlib.compress(profile)] if profile else []
    chunks += [b"eXIf" + exif] if exif else []
    framed = ((len(c) - 4).to_bytes(4) + c + zlib.crc32(c).to_bytes(4) for c in chunks)
    return b"".join([png[:_PNG_HEADER], *framed, memoryview(png)[_PNG_HEADER:]])
