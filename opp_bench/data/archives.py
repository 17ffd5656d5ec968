"""Reading the files of a copy that the user hands over: a folder, a lone file or an archive."""

import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

from opp_bench.data.datasets import image_names, is_image_name

_LARGEST_MEMBER = 2**30


def _members(origin: Path, suffixes: set[str]) -> Iterator[tuple[str, bytes]]:
    if origin.is_dir():
        yield from ((name, (origin / name).read_bytes()) for name in image_names(origin, suffixes))
    elif origin.suffix.lower() in suffixes:
        yield origin.name, origin.read_bytes()
    elif zipfile.is_zipfile(origin):
        with zipfile.ZipFile(origin) as archive:
            for entry in archive.infolist():
                if is_image_name(entry.filename, suffixes) and entry.file_size < _LARGEST_MEMBER:
                    yield entry.filename, archive.read(entry)
    else:
        with tarfile.open(origin) as tar:
            for member in tar:
                is_wanted = is_image_name(member.name, suffixes) and member.size < _LARGEST_MEMBER
                if is_wanted and member.isfile() and (file := tar.extractfile(member)):
                    yield member.name, file.read()


def files_in(origin: Path, suffixes: set[str]) -> Iterator[tuple[str, bytes]]:
    """Yield the path and bytes of each file in `origin` that has one of these lower-case suffixes.

    `origin` is a folder, a lone file, or a ZIP or tar archive. If it cannot be read, an `OSError`
    says why.
    """
    try:
        yield from _members(origin, suffixes)
    except (zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError, EOFError) as error:
        raise OSError("it is damaged, or not a ZIP or tar archive") from error
    except RuntimeError as error:
        raise OSError(
            "it is encrypted, or compressed in a way that Python cannot read, such as Deflate64; "
            "unpack it with another program, and pass the folder"
        ) from error
