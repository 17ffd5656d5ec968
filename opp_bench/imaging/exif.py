"""Reading and editing EXIF blocks, which have the layout of a TIFF file."""

import struct
import warnings

import PIL.Image

EXIF_HEADER = b"Exif\0\0"
_DESCRIPTION, _ORIENTATION = 270, 274
_DESCRIPTIVE = {270, 271, 272, 282, 283, 296, 305, 306, 315, 33432, 34665, 34853}
"""Description, make, model, resolution, software, date, artist, copyright, EXIF and GPS."""
_ENTRY = 12


def _directory(tiff: bytes) -> tuple[str, range]:
    """The byte order, and the place of each entry of the first directory."""
    order = "<" if tiff[:2] == b"II" else ">"
    (start,) = struct.unpack_from(f"{order}I", tiff, 4)
    (count,) = struct.unpack_from(f"{order}H", tiff, start)
    return order, range(start + 2, start + 2 + _ENTRY * count, _ENTRY)


def turned_upright(exif: bytes) -> bytes:
    """Patched in place, since a maker's own notes do not survive being moved."""
    patched = bytearray(exif)
    order, entries = _directory(exif)
    for at in entries:
        if struct.unpack_from(f"{order}H", exif, at) == (_ORIENTATION,):
            struct.pack_into(f"{order}HIHH", patched, at + 2, 3, 1, 1, 0)
    # Unlinks the thumbnail, which would lie on its side.
    patched[entries.stop : entries.stop + 4] = bytes(4)
    return bytes(patched)


def descriptive_tags(tiff: bytes, offset: int = 8) -> bytes:
    """Those of a TIFF file or EXIF block, as a little-endian directory for `offset`."""
    with warnings.catch_warnings(action="ignore"):  # odd tags are passed over
        (exif := PIL.Image.Exif()).load(tiff)
        kept = PIL.Image.Exif()
        for tag in _DESCRIPTIVE & exif.keys():
            kept[tag] = exif.get_ifd(tag) if tag > 34000 else exif[tag]
        # Such a description is of the file's own layout.
        if str(kept.get(_DESCRIPTION)).startswith(('{"shape"', "ImageJ=", "<?xml")):
            del kept[_DESCRIPTION]
        if 40965 in kept.get(34665, ()):
            kept[34665][40965] = exif.get_ifd(40965)
        kept.endian = "<"
        return kept.tobytes(offset).removeprefix(EXIF_HEADER) if kept else b""


def into_tiff(tiff: bytes, exif: bytes) -> bytes:
    """tifffile writes no EXIF, so a directory with the entries of both is appended."""
    tiff += bytes(len(tiff) % 2)
    if not (tags := descriptive_tags(exif, len(tiff))):
        return tiff
    entries = {
        int.from_bytes(part[at : at + 2], "little"): part[at : at + _ENTRY]
        for part in (tiff, tags)
        for at in _directory(part)[1]
    }
    values = tags[8:] + bytes(len(tags) % 2)
    merged = struct.pack("<H", len(entries)) + b"".join(entries[tag] for tag in sorted(entries))
    start = struct.pack("<I", len(tiff) + len(values))
    return b"".join([tiff[:4], start, memoryview(tiff)[8:], values, merged, bytes(4)])
