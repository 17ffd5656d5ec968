"""Reading and editing EXIF blocks, which have the layout of a TIFF file."""

import math
import struct
import warnings

import PIL.Image

EXIF_HEADER = b"Exif\0\0"
_DESCRIPTION, _ORIENTATION = 270, 274
_DESCRIPTIVE = {270, 271, 272, 282, 283, 296, 305, 306, 315, 33432, 34665, 34853}
"""Description, make, model, resolution, software, date, artist, copyright, EXIF and GPS."""
_WIDTHS, _HEIGHTS, _RESOLUTIONS, _EXIF_PART = (256, 40962), (257, 40963), (282, 283), 34665
_ENTRY, _SHORT, _LONG = 12, 3, 4


def _directory(tiff: bytes, pointer: int = 4) -> tuple[str, range]:
    """The byte order, and the place of each entry of a directory; by default of the first."""
    order = "<" if tiff[:2] == b"II" else ">"
    (start,) = struct.unpack_from(f"{order}I", tiff, pointer)
    (count,) = struct.unpack_from(f"{order}H", tiff, start)
    return order, range(start + 2, start + 2 + _ENTRY * count, _ENTRY)


def _places(exif: bytes, pointer: int = 4) -> dict[int, int]:
    """The place of each tag's entry in a directory."""
    order, entries = _directory(exif, pointer)
    return {struct.unpack_from(f"{order}H", exif, at)[0]: at for at in entries}


def turned_upright(exif: bytes, swaps_sides: bool) -> bytes:
    """Reset the orientation in place, since a maker's own notes do not survive being moved."""
    patched, places, (order, entries) = bytearray(exif), _places(exif), _directory(exif)
    if _ORIENTATION in places:
        struct.pack_into(f"{order}HIHH", patched, places[_ORIENTATION] + 2, _SHORT, 1, 1, 0)
    if swaps_sides and places.keys() >= {*_RESOLUTIONS}:
        across, down = (slice(places[tag] + 2, places[tag] + _ENTRY) for tag in _RESOLUTIONS)
        patched[across], patched[down] = exif[down], exif[across]
    # Unlinks the thumbnail, which would lie on its side.
    patched[entries.stop : entries.stop + 4] = bytes(4)
    return bytes(patched)


def with_size(exif: bytes, height: int, width: int) -> bytes:
    """Correct those tags for the picture's size that the block has, in place."""
    patched, places, (order, _) = bytearray(exif), _places(exif), _directory(exif)
    if _EXIF_PART in places:
        places |= _places(exif, places[_EXIF_PART] + 8)
    for tags, length in ((_WIDTHS, width), (_HEIGHTS, height)):
        for tag in places.keys() & tags:
            struct.pack_into(f"{order}HII", patched, places[tag] + 2, _LONG, 1, length)
    return bytes(patched)


def descriptive_tags(tiff: bytes, offset: int = 8, longest: float = math.inf) -> bytes:
    """Return those of a TIFF file or EXIF block, as a little-endian directory for `offset`.

    Values of more than `longest` bytes are left out.
    """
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
        for part in (kept, kept.get(_EXIF_PART, {})):
            for tag, value in list(part.items()):
                if isinstance(value, str | bytes | tuple) and len(value) > longest:
                    del part[tag]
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
    end = _directory(tiff)[1].stop
    next_page = tiff[end : end + 4]
    return b"".join([tiff[:4], start, memoryview(tiff)[8:], values, merged, next_page])
