"""Listing a data set's images. A set is any folder, or is named by a manifest in datasets/."""

import os
import re
import warnings
from collections.abc import Container, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from opp_bench.data import blocks
from opp_bench.data.layouts import NO_DEGRADED, Layout, layout_of
from opp_bench.data.pictures import Pair, Picture, Reader, combined, inspect, scale_between
from opp_bench.data.pictures import checksum_of as checksum_of  # released under this name
from opp_bench.data.roles import CLEAN, DEGRADED, parse_path
from opp_bench.data.scene_names import implied_by_layout
from opp_bench.errors import InputError, suggest
from opp_bench.imaging import sample_images
from opp_bench.imaging.files import FURTHER_SUFFIXES, SUFFIXES, read_samples
from opp_bench.imaging.raw_files import RAW_SUFFIXES
from opp_bench.support.locations import home, named_files
from opp_bench.support.phrases import listed
from opp_bench.support.toml_files import Table, read_toml


class Source(Table):
    """A place to download from: one archive's address, or each file's, with {name} or {stem}."""

    archive: str = ""
    files: str = ""
    folders: list[str] = []  # noqa: RUF012  (pydantic copies it)
    """The values of {folder} in `files`. Each file is looked for in these, in turn."""


class Checksums(Table):
    """A manifest's entry for one image. A copy is accepted if its file or its pixels match."""

    sha256: str = ""
    pixels: str = ""
    scene: str = ""
    """Images with the same text here form one scene. In a pair, the clean image carries it."""


class Manifest(Table):
    """The contents of a file datasets/NAME.toml."""

    description: str = ""
    credit: str = ""
    embedded: Literal["photographs", "synthetic"] | None = None
    """Where a set that needs no download comes from: scikit-image, or our own drawing."""
    paired: bool = False
    same_photographs: list[str] = []  # noqa: RUF012
    """Named sets with these photographs in another form. Training on this set includes those."""
    sources: list[Source] = []  # noqa: RUF012  (pydantic copies it)
    images: dict[str, Checksums]

    def files_by_image(self) -> dict[str, tuple[str, ...]]:
        """Return each image's one file, or each pair's files, by its name."""
        if self.paired:
            return layout_of(self.images).pairs(None, "the manifest")
        return {name: (name,) for name in self.images}

    def files(self, limit: int | None) -> list[str]:
        """Return the files of the first `limit` images or pairs."""
        return [name for each in list(self.files_by_image().values())[:limit] for name in each]


def manifest_of(name: str) -> Manifest:
    """Read and check the manifest of a named set."""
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
    """Tell whether the first `limit` images of a named set can be read without a download."""
    manifest, folder = manifest_of(name), download_folder(name)
    return bool(manifest.embedded) or all((folder / n).exists() for n in manifest.files(limit))


def is_image_name(relative: str, suffixes: Container[str] = SUFFIXES) -> bool:
    """Tell whether a path in a folder or archive has an image's suffix, and is not hidden."""
    path = Path(relative)
    hidden = any(part.startswith(".") or part == "__MACOSX" for part in path.parts)
    return path.suffix.lower() in suffixes and not hidden


def image_names(folder: Path, suffixes: Container[str] = SUFFIXES) -> list[str]:
    """Return the relative paths of the images under `folder`, sorted so that 2 comes before 10."""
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


def readers_in(place: Path) -> dict[str, Reader]:
    """Return a function to read each image in a folder or file, by its path within it.

    MATLAB files count only in a folder without other images, since there they may be kernels.
    """
    folder = place if place.is_dir() else place.parent
    names = (image_names(place) or image_names(place, {".mat"})) if place.is_dir() else [place.name]
    if place.is_dir() and (others := image_names(place, FURTHER_SUFFIXES | RAW_SUFFIXES)):
        warnings.warn(
            f"The formats of {listed(others)} in {place} are not read in a data set, so these are "
            "left out. To include them, save them as PNG or TIFF.",
            stacklevel=1,
        )
    found: dict[str, Reader] = {}
    for name in names:
        if name.lower().endswith(".mat"):
            for ending in blocks.images_in(folder / name):
                found[name + ending] = partial(blocks.read_block, folder / name, ending)
        else:
            found[name] = partial(read_samples, folder / name)
    return found


def _files(dataset: str) -> tuple[dict[str, Reader], Manifest | None]:
    """Return a function to read each file of a set, by name, and the manifest of a named set."""
    place = Path(dataset)
    if is_named(dataset) or not place.exists():
        manifest, folder = manifest_of(dataset), download_folder(dataset)
        if manifest.embedded == "synthetic":
            return dict.fromkeys(manifest.images, sample_images.affine_scene), manifest
        if manifest.embedded:
            return {
                name: partial(sample_images.photograph, name) for name in manifest.images
            }, manifest
        return {name: partial(read_samples, folder / name) for name in manifest.images}, manifest
    if place.is_file() and place.suffix.lower() not in {*SUFFIXES, ".mat"}:
        raise InputError(f"{place} is not a folder or an image. If it is an archive, unpack it.")
    if not (found := readers_in(place)):
        kinds = ", ".join(sorted({*SUFFIXES, ".mat"}))
        what = "file" if place.is_file() else "folder"
        raise InputError(f"The {what} {place} holds no images. Put some there ({kinds}).")
    return found, None


def is_paired(dataset: str) -> bool:
    """Tell whether a set holds degraded images beside its clean ones."""
    files, manifest = _files(dataset)
    return manifest.paired if manifest else layout_of(files).is_certain


def has_smaller_partners(dataset: str, degraded: str | None = None) -> bool:
    """Tell whether a folder's first degraded file is smaller than its clean one."""
    files, manifest = _files(dataset)
    for partner in [] if manifest else layout_of(files).example(degraded, dataset):
        with warnings.catch_warnings(action="ignore"), suppress(InputError):  # `inspect` tells
            shapes = (np.shape(files[name]()) for name in (partner.clean.file, partner.file))
            return scale_between(*shapes) not in (1, None)
    return False


class Contents(NamedTuple):
    """What a data set holds, as far as the names of its files tell."""

    readers: dict[str, Reader]
    """A function to read each image or pair, by its name."""
    scenes: dict[str, str]
    """The scene of each image for which the manifest or the folder's layout gives one."""
    notes: list[str]
    """Sentences on what was found, if the set is not simply a folder of clean images."""


def _storable(name: str) -> str:
    """Return the name with any invalid Unicode escaped, so that it can be stored."""
    return os.fsencode(name).decode(errors="backslashreplace")


def _degraded_as_clean(layout: Layout, names: list[str], place: Path) -> list[str]:
    """Return a warning if some of `names` seem degraded, though they count as clean."""
    degraded = {each.file for each in layout.partners}
    if found := [
        name for name in names if name in degraded or parse_path(name).evident_role == DEGRADED
    ]:
        text = f"files that are named like degraded images count as clean ones: {listed(found)}"
        return [f"Warning: {text}."]
    called_clean = {each.file for each in layout.clean if each.is_standard and each.role == CLEAN}
    if called_clean and (found := [name for name in names if parse_path(name).role != CLEAN]):
        return [
            f"Warning: files such as {min(called_clean)} are named as clean, but the others count "
            f"as clean too ({listed(found, 3)}). To leave those out, use --degraded {NO_DEGRADED}; "
            "to restore them, give each the name of its clean image."
        ]
    first = place / names[0] if place.is_dir() else place
    if first.suffix.lower() == ".mat" and first.is_file():
        for variable in filter(re.compile("(?i)noisy|blur").search, blocks.variables_in(first)):
            return [f"Warning: {first.name} calls its image {variable}, but it counts as clean."]
    return []


def contents(
    dataset: str, limit: int | None = None, paired: bool = False, degraded: str | None = None
) -> Contents:
    """Return what a data set holds, without downloading it.

    Args:
        dataset: A set's name, a folder or a file.
        limit: The number of images to take from the start. By default all are taken.
        paired: Take each clean file together with its degraded one.
        degraded: The version of the degraded files to take, or "none" to leave them out.
    """
    files, manifest = _files(dataset)
    layout = layout_of(files if paired or degraded or not manifest else ())
    groups: dict[str, tuple[str, ...]] = {name: (name,) for name in files}
    titles, evident = dict[str, str](), {each.evident_role for each in layout.clean}
    if paired:
        groups = layout.pairs(degraded, dataset)
    elif degraded == NO_DEGRADED and (layout.partners or CLEAN in evident):
        groups = {each.file: (each.file,) for each in layout.clean}
        titles = {each.file: each.title for each in layout.clean}
    titles = titles or {name: name for name in groups}
    has_layout = groups.keys() != files.keys()
    if manifest:
        stated = {name: [manifest.images[f].scene for f in each] for name, each in groups.items()}
        known, notes = {name: max(each) for name, each in stated.items()}, []
    else:
        implied = implied_by_layout(list(titles.values()), has_layout)
        known = {name: implied.get(title, "") for name, title in titles.items()}
        notes = (
            [layout.described(list(groups.values()), len(files))]
            if has_layout
            else _degraded_as_clean(layout, list(groups)[:limit], Path(dataset))
        )
    found: dict[str, Reader] = {}
    for name, each in list(groups.items())[:limit]:
        first, *rest = (files[file] for file in each)
        found[_storable(name)] = Pair(first, rest[0], each, tuple(rest[1:])) if rest else first
    of_image = {_storable(name): scene for name, scene in known.items() if scene}
    return Contents(found, of_image, list(map(_storable, notes)))


def readers(dataset: str, limit: int | None = None, paired: bool = False) -> dict[str, Reader]:
    """Return a function to read each image, by name. Nothing is downloaded yet."""
    return contents(dataset, limit, paired).readers


def checksums_in(manifest: Manifest) -> dict[str, str]:
    """Return the `Picture.checksum` that each image or pair of a named set has, by its name."""
    images, groups = manifest.images, manifest.files_by_image()
    return {name: combined(*(images[f].pixels for f in each)) for name, each in groups.items()}


def known_scenes(checksums: Mapping[str, str]) -> dict[str, str]:
    """Return the scene of each image that also occurs in a named set whose manifest gives one.

    Args:
        checksums: The checksum of each image's clean pixels or of its pair, by the image's name.
    """
    known: dict[str, str] = {}
    for name, path in named_files("datasets").items():
        with suppress(OSError, InputError):  # a broken manifest is named when it is used
            if b"scene" not in path.read_bytes().replace(b"\0", b"").lower():
                continue
            images = (manifest := manifest_of(name)).images
            for files in manifest.files_by_image().values():
                sums, scene = [images[f].pixels for f in files], max(images[f].scene for f in files)
                if scene and sums[0]:
                    known |= dict.fromkeys([sums[0], combined(*sums)], f"{name}/{scene}")
    return {name: known[checksum] for name, checksum in checksums.items() if checksum in known}


def shared_with(others: Iterable[str], dataset: str, pictures: Sequence[Picture]) -> list[str]:
    """Return the names of the `pictures` of `dataset` that also occur in `others`.

    `others` are the sets or folders that a method was trained on. A named set is compared by
    checksums. Any other counts as a whole, if `dataset` has its name or lies within it.
    """
    checksums: set[str] = set()
    for other in others:
        is_within = Path(dataset).is_relative_to(Path(other).expanduser().resolve())
        if is_within or Path(other).name.lower() == Path(dataset).name.lower():
            return [picture.name for picture in pictures]
        if is_named(other):
            manifest = manifest_of(other)
            for version in (manifest, *map(manifest_of, manifest.same_photographs)):
                checksums |= {each.pixels for each in version.images.values()}
            if manifest.embedded:
                checksums |= {picture.checksum for picture in inspect(readers(other))}
    return [p.name for p in pictures if (p.clean_checksum or p.checksum) in checksums]
