"""Data sets: named by a manifest, or any folder of images."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal

from opp_bench.errors import InputError, suggest
from opp_bench.imaging import scenes
from opp_bench.imaging.arrays import as_image, pixel_checksum
from opp_bench.imaging.decoding import Samples
from opp_bench.imaging.files import SUFFIXES, read_samples
from opp_bench.imaging.ranges import DataRange, bounds_of, check_reference
from opp_bench.support.locations import home, named_files
from opp_bench.support.toml_files import Table, read_toml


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
    sources: list[Source] = []  # noqa: RUF012  (pydantic copies it)
    images: dict[str, Checksums]


@dataclass(frozen=True)
class Picture:
    """One clean image. Its pixels are read when needed, so memory does not grow with the set."""

    name: str
    checksum: str
    shape: tuple[int, int]
    read: Callable[[], Samples]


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
    return bool(manifest.embedded) or all(
        (folder / n).exists() for n in list(manifest.images)[:limit]
    )


def is_image_name(relative: str) -> bool:
    """Whether a path in a folder or archive names an image, and not a system's side file."""
    path = Path(relative)
    hidden = any(part.startswith(".") or part == "__MACOSX" for part in path.parts)
    return path.suffix.lower() in SUFFIXES and not hidden


def image_names(folder: Path) -> list[str]:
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

    return sorted(filter(is_image_name, names), key=natural)


def readers(dataset: str, limit: int | None = None) -> dict[str, Callable[[], Samples]]:
    """A function to read each image, by name. Nothing is downloaded or opened yet."""
    folder = Path(dataset)
    if is_named(dataset) or not folder.exists():
        manifest, folder = manifest_of(dataset), download_folder(dataset)
        names = list(manifest.images)[:limit]
        if manifest.embedded == "synthetic":
            return dict.fromkeys(names, scenes.affine_scene)
        if manifest.embedded:
            return {name: partial(scenes.photograph, name) for name in names}
    elif folder.is_file():
        if folder.suffix.lower() not in SUFFIXES:
            raise InputError(
                f"{folder} is not a folder or an image. If it is an archive, unpack it."
            )
        folder, names = folder.parent, [folder.name]
    elif not (names := image_names(folder)[:limit]):
        kinds = ", ".join(sorted(SUFFIXES))
        raise InputError(f"The folder {folder} holds no images. Put some there ({kinds}).")
    # A name that is not valid Unicode could not be stored.
    return {
        os.fsencode(name).decode(errors="backslashreplace"): partial(read_samples, folder / name)
        for name in names
    }


def _scaled(read: Callable[[], Samples], name: str, data_range: DataRange) -> Samples:
    return as_image(read(), name, data_range)


def inspect(
    images: dict[str, Callable[[], Samples]], data_range: DataRange = None
) -> list[Picture]:
    """Read every image once, so that a bad file is named before the long run."""

    def look(name: str) -> Picture | str:
        read = partial(_scaled, images[name], name, data_range) if data_range else images[name]
        try:
            image = as_image(read(), name)
            check_reference(image, name, bounds_of(data_range or 1))
        except InputError as error:
            return str(error)
        return Picture(name, pixel_checksum(image), image.shape[:2], read)

    found = [look(name) for name in images]
    if faults := [each for each in found if isinstance(each, str)]:
        more = [f"… and {len(faults) - 20} more."] if len(faults) > 20 else []
        raise InputError("\n".join(faults[:20] + more))
    return [each for each in found if isinstance(each, Picture)]
