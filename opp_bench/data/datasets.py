"""Data sets: named by a manifest, or any folder of images."""

import hashlib
import os
import re
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from opp_bench.data.pairs import look_paired, pair_up
from opp_bench.errors import InputError, suggest
from opp_bench.imaging import scenes
from opp_bench.imaging.arrays import Image, as_grey, as_image, is_grey, pixel_checksum
from opp_bench.imaging.decoding import Samples
from opp_bench.imaging.files import SUFFIXES, read_samples
from opp_bench.imaging.ranges import DataRange, bounds_of, check_reference
from opp_bench.support.locations import home, named_files
from opp_bench.support.toml_files import Table, read_toml

Reader = Callable[[], Samples]


class Source(Table):
    """The address of one archive, or of each file, with {name} and {stem} to fill in."""

    archive: str = ""
    files: str = ""


class Checksums(Table):
    """An image is right if its file matches, or else its pixels."""

    sha256: str = ""
    pixels: str = ""


class Manifest(Table):
    description: str = ""
    credit: str = ""
    embedded: Literal["photographs", "synthetic"] | None = None
    paired: bool = False
    sources: list[Source] = []  # noqa: RUF012  (pydantic copies it)
    images: dict[str, Checksums]

    def files(self, limit: int | None) -> list[str]:
        """Those of the first `limit` images."""
        if not self.paired:
            return list(self.images)[:limit]
        pairs = list(pair_up(self.images, "the manifest").values())
        return [name for pair in pairs[:limit] for name in pair]


@dataclass(frozen=True)
class Picture:
    """One clean image. Its pixels are read when needed, so memory does not grow with the set."""

    name: str
    checksum: str
    shape: tuple[int, int]
    read: Reader
    read_degraded: Reader | None = None
    """In a paired set."""
    has_one_channel: bool = False
    looks_grey: bool = False
    """Whether it has detail, and the same in all channels."""

    @property
    def readers(self) -> list[Reader]:
        return [self.read, *filter(None, [self.read_degraded])]


@dataclass(frozen=True)
class Pair:
    """Reads the clean image of a pair."""

    clean: Reader
    degraded: Reader
    names: tuple[str, str]

    def __call__(self) -> Samples:
        return self.clean()


def checksum_of(images: Sequence[Image]) -> str:
    """Of one image, or of a clean and a degraded one."""
    first, *others = map(pixel_checksum, images)
    return hashlib.sha256("".join([first, *others]).encode()).hexdigest() if others else first


def manifest_of(name: str) -> Manifest:
    """The manifest of a named set."""
    known = named_files("datasets")
    if name.lower() not in known:
        raise InputError(f"'{name}' is neither a folder nor a data set. {suggest(name, known)}")
    manifest = Manifest.checked(read_toml(known[name.lower()]), str(known[name.lower()]))
    for image in manifest.images:
        if Path(image).is_absolute() or ".." in Path(image).parts:
            raise InputError(f"{known[name.lower()]}: '{image}' must be a plain file name.")
    return manifest


def download_folder(name: str) -> Path:
    return home() / "datasets" / name.lower()


def is_named(dataset: str) -> bool:
    return dataset.lower() in named_files("datasets")


def is_ready(name: str, limit: int | None = None) -> bool:
    """Whether a named set needs no download."""
    manifest, folder = manifest_of(name), download_folder(name)
    return bool(manifest.embedded) or all((folder / n).exists() for n in manifest.files(limit))


def is_image_name(relative: str, suffixes: Container[str] = SUFFIXES) -> bool:
    """Whether a path in a folder or archive names an image, and not a system's side file."""
    path = Path(relative)
    hidden = any(part.startswith(".") or part == "__MACOSX" for part in path.parts)
    return path.suffix.lower() in suffixes and not hidden


def image_names(folder: Path, suffixes: Container[str] = SUFFIXES) -> list[str]:
    """The images under `folder`, with numbers in their names sorted by value."""
    names, visited = [], set()
    for parent, children, files in os.walk(folder, followlinks=True):
        visited.add(Path(parent).resolve())
        children[:] = [
            child
            for child in sorted(children)
            # Earlier runs' figures are not data.
            if Path(parent, child).resolve() not in visited
            and not Path(parent, child, "trials.csv").exists()
        ]
        names += [Path(parent, file).relative_to(folder).as_posix() for file in files]

    def natural(name: str) -> tuple[list[int | str], str]:
        parts = re.split(r"([0-9]+)", name)
        return [int(part) if index % 2 else part for index, part in enumerate(parts)], name

    return sorted((name for name in names if is_image_name(name, suffixes)), key=natural)


def _files(dataset: str) -> tuple[Path, list[str], Manifest | None]:
    folder = Path(dataset)
    if is_named(dataset) or not folder.exists():
        manifest = manifest_of(dataset)
        return download_folder(dataset), list(manifest.images), manifest
    if folder.is_file():
        if folder.suffix.lower() not in SUFFIXES:
            raise InputError(
                f"{folder} is not a folder or an image. If it is an archive, unpack it."
            )
        return folder.parent, [folder.name], None
    if not (names := image_names(folder)):
        kinds = ", ".join(sorted(SUFFIXES))
        raise InputError(f"The folder {folder} holds no images. Put some there ({kinds}).")
    return folder, names, None


def is_paired(dataset: str) -> bool:
    _, names, manifest = _files(dataset)
    return manifest.paired if manifest else look_paired(names)


def readers(dataset: str, limit: int | None = None, paired: bool = False) -> dict[str, Reader]:
    """A function to read each image, by name. Nothing is downloaded or opened yet."""
    folder, names, manifest = _files(dataset)
    found: dict[str, Reader] = {name: partial(read_samples, folder / name) for name in names}
    if manifest and manifest.embedded == "synthetic":
        found = dict.fromkeys(names, scenes.affine_scene)
    elif manifest and manifest.embedded:
        found = {name: partial(scenes.photograph, name) for name in names}
    if paired:
        pairs = pair_up(names, dataset).items()
        found = {name: Pair(found[files[0]], found[files[1]], files) for name, files in pairs}
    # A name that is not valid Unicode could not be stored.
    return {
        os.fsencode(name).decode(errors="backslashreplace"): read
        for name, read in list(found.items())[:limit]
    }


def shared_with(others: Iterable[str], dataset: str, pictures: Sequence[Picture]) -> list[str]:
    """Which `pictures` of `dataset` are in `others`: sets or folders, of which we may know none."""
    checksums: set[str] = set()
    for other in others:
        is_within = Path(dataset).is_relative_to(Path(other).expanduser().resolve())
        if is_within or Path(other).name.lower() == Path(dataset).name.lower():
            return [picture.name for picture in pictures]
        if is_named(other):
            manifest = manifest_of(other)
            checksums |= {each.pixels for each in manifest.images.values()}
            if manifest.embedded:
                checksums |= {picture.checksum for picture in inspect(readers(other))}
    return [picture.name for picture in pictures if picture.checksum in checksums]


def _has_one_channel(samples: Samples) -> bool:
    return np.shape(samples)[2:] in ((), (1,))


def _converted(read: Reader, name: str, data_range: DataRange, grey: bool) -> Samples:
    """One channel stays one."""
    image = as_image(samples := read(), name, data_range)
    return as_grey(image)[..., :1] if grey or _has_one_channel(samples) else image


def _picture(name: str, read: Reader, data_range: DataRange, grey: bool) -> Picture:
    parts = (
        dict(zip(read.names, (read.clean, read.degraded), strict=True))
        if isinstance(read, Pair)
        else {name: read}
    )
    if data_range or grey:
        parts = {n: partial(_converted, each, n, data_range, grey) for n, each in parts.items()}
    originals = {n: each() for n, each in parts.items()}
    images = [as_image(samples, n) for n, samples in originals.items()]
    check_reference(images[0], name, bounds_of(data_range or 1))
    if images[0].shape != images[-1].shape:
        sizes = [f"{n} is {i.shape[1]}×{i.shape[0]}" for n, i in zip(parts, images, strict=True)]
        raise InputError(f"{' pixels, but '.join(sizes)}. A pair must have one size.")
    clean, *degraded = parts.values()
    one_channel = all(map(_has_one_channel, originals.values()))
    return Picture(
        name,
        checksum_of(images),
        images[0].shape[:2],
        clean,
        degraded[0] if degraded else None,
        one_channel,
        all(map(is_grey, images)) and bool(np.ptp(images[0])),
    )


def inspect(
    images: dict[str, Reader], data_range: DataRange = None, grey: bool = False
) -> list[Picture]:
    """Read every image once, so that a bad file is named before the long run.

    With `grey`, colour images become their luma.
    """
    found, faults = [], []
    for name, read in images.items():
        try:
            found.append(_picture(name, read, data_range, grey))
        except InputError as error:
            faults.append(str(error))
    if faults:
        more = [f"… and {len(faults) - 20} more."] if len(faults) > 20 else []
        raise InputError("\n".join(faults[:20] + more))
    return found
