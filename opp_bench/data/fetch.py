"""Downloading or importing a named data set's images, each checked against the manifest."""

import hashlib
import tempfile
import warnings
from functools import partial
from http import HTTPStatus
from pathlib import Path
from urllib.parse import quote

from opp_bench.data.archives import files_in
from opp_bench.data.datasets import Source, download_folder, manifest_of
from opp_bench.errors import InputError
from opp_bench.imaging.arrays import as_image, pixel_checksum
from opp_bench.imaging.files import SUFFIXES, decode_samples
from opp_bench.imaging.writing import write_file
from opp_bench.support.downloads import download, reason_for, status_of, with_retries
from opp_bench.support.progress import Progress


class _Collection:
    """A named set's download folder, with the list of the images that it still lacks."""

    def __init__(self, name: str, limit: int | None) -> None:
        self.name, self.manifest, self.folder = name, manifest_of(name), download_folder(name)
        wanted = [] if self.manifest.embedded else self.manifest.files(limit)
        self.missing = [image for image in wanted if not self._is_stored(image)]

    def _is_stored(self, image: str) -> bool:
        path = self.folder / image
        return path.is_file() and self._matches(image, path.read_bytes())

    def _matches(self, image: str, content: bytes) -> bool:
        """Tell whether a file's bytes, or else its decoded pixels, have the image's checksum."""
        expected = self.manifest.images[image]
        if hashlib.sha256(content).hexdigest() == expected.sha256:
            return True
        try:
            with warnings.catch_warnings(action="ignore"):
                return pixel_checksum(as_image(decode_samples(content, image))) == expected.pixels
        except InputError:
            return False

    def offer(self, path: str, content: bytes) -> None:
        """Store a file if it is one of the missing images."""
        digest, stem = hashlib.sha256(content).hexdigest(), Path(path).stem.lower()
        for image in list(self.missing):
            is_same_file = self.manifest.images[image].sha256 == digest
            if is_same_file or (Path(image).stem.lower() == stem and self._matches(image, content)):
                write_file(self.folder / image, content)
                self.missing.remove(image)

    def lacking(self) -> str:
        """Return a clause for error messages that counts and names the missing images."""
        shown = ", ".join(self.missing[:3]) + (", …" if len(self.missing) > 3 else "")
        count = len(self.missing)
        return f"{count} images of {self.name} are missing or fail their checksum ({shown})"


def _take_from(origin: Path, collection: _Collection) -> None:
    """Store the missing images that `origin` holds. Raise OSError if it cannot be read."""
    suffixes = {*SUFFIXES, *(Path(name).suffix.lower() for name in collection.missing)}
    for path, content in files_in(origin, suffixes):
        collection.offer(path, content)


class _ByteCounter:
    """An adapter that shows pooch's progress, which it reports as if to tqdm, on our own bar."""

    def __init__(self, progress: Progress) -> None:
        self._progress, self.total = progress, 0

    def update(self, count: int) -> None:
        self._progress.resize(self.total // 1024)
        self._progress.advance(count // 1024)

    def reset(self) -> None:
        self.update = lambda count: None  # type: ignore[method-assign]  # pooch then counts again

    def close(self) -> None:
        """Do nothing, since our bar is closed by its owner."""


def _addresses(source: Source, name: str) -> list[str]:
    """Return the addresses at which a source may have a file."""
    address = source.files.replace("{name}", quote(name)).replace("{stem}", quote(Path(name).stem))
    return [address.replace("{folder}", quote(each)) for each in source.folders] or [address]


def _download(source: Source, collection: _Collection, quiet: bool) -> None:
    """Download the missing images from one source."""
    with tempfile.TemporaryDirectory() as scratch:
        target = Path(scratch, "download")

        def get_archive() -> Path:
            with Progress(f"{collection.name} (kB)", 1, quiet) as progress:
                return download(source.archive, target, _ByteCounter(progress))

        def get_file(name: str) -> Path:
            *earlier, last = _addresses(source, name)
            for address in earlier:
                try:
                    return with_retries(partial(download, address, target))
                except OSError as error:
                    if status_of(error) != HTTPStatus.NOT_FOUND:
                        raise
            return with_retries(partial(download, last, target))

        if source.archive:
            _take_from(with_retries(get_archive), collection)
            return
        with Progress(collection.name, len(collection.missing), quiet) as progress:
            for image in list(collection.missing):
                collection.offer(image, get_file(image).read_bytes())
                progress.advance()


def fetch(
    name: str, origin: Path | None = None, limit: int | None = None, quiet: bool = False
) -> Path:
    """Make sure that a named set's folder holds its first `limit` images, and return the folder.

    Missing ones come from `origin`, a local archive or folder, or else from the manifest's sources.
    """
    collection = _Collection(name, limit)
    if origin is not None and collection.missing:
        try:
            _take_from(origin, collection)
        except OSError as error:
            raise InputError(f"Cannot read {origin}: {error.strerror or error}.") from error
        if collection.missing:
            raise InputError(
                f"In {origin}, {collection.lacking()}. Use an unaltered copy of the set."
            )
    failures = []
    for source in collection.manifest.sources if collection.missing else []:
        try:
            _download(source, collection, quiet)
            reason = "wrong checksums"
        except OSError as error:  # includes every error of `requests`
            reason = reason_for(error)
        if not collection.missing:
            break
        failures.append(f"  {source.archive or source.files} ({reason})")
    if collection.missing:
        raise InputError(
            "\n".join([f"{collection.lacking()}. No download worked:", *failures])
            + "\nGet the archive or the files on a machine that can reach them, then run\n"
            f"  opp-bench fetch {name} --from ARCHIVE_OR_FOLDER"
        )
    return collection.folder
