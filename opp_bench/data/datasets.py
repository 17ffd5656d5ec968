"""Data sets: named by a manifest, or any folder of images."""

import hashlib
import os
import re
import warnings
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from opp_bench.data import blocks
from opp_bench.data.layouts import NO_DEGRADED, Layout, layout_of
from opp_bench.data.likeness import Sketch, correlations, sketch_of, thumbnail_of
from opp_bench.data.pairs import look_paired, pair_up, scale_between
from opp_bench.data.roles import is_called_degraded
from opp_bench.data.scene_names import implied_by_layout
from opp_bench.errors import InputError, suggest
from opp_bench.imaging import scenes
from opp_bench.imaging.arrays import Image, as_grey, as_image, is_grey, pixel_checksum
from opp_bench.imaging.decoding import Samples
from opp_bench.imaging.files import SUFFIXES, read_samples
from opp_bench.imaging.ranges import DataRange, bounds_of, check_reference
from opp_bench.support.locations import home, named_files
from opp_bench.support.phrases import listed
from opp_bench.support.toml_files import Table, read_toml

Reader = Callable[[], Samples]

_LEAST_PAIR_CORRELATION = 0.5


class Source(Table):
    """The address of one archive, or of each file, with {name} and {stem} to fill in."""

    archive: str = ""
    files: str = ""


class Checksums(Table):
    """An image is right if its file matches, or else its pixels."""

    sha256: str = ""
    pixels: str = ""
    scene: str = ""
    """Images with the same name here are one scene. Of a pair, the clean image has it."""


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
    clean_checksum: str = ""
    """That of the clean image alone, whereas `checksum` covers a pair's degraded ones too."""
    files: tuple[str, ...] = ()
    """The names of a pair's files, the clean one first."""
    scales: tuple[int, ...] = ()
    """How many times smaller each degraded image of a pair is than the clean one."""
    read_others: tuple[Reader, ...] = ()
    """The degraded images at further scales."""
    sketch: Sketch | None = field(default=None, compare=False)
    is_unlike_its_pair: bool = False

    @property
    def readers(self) -> list[Reader]:
        return [self.read, *filter(None, [self.read_degraded]), *self.read_others]


@dataclass(frozen=True)
class Pair:
    """Reads the clean image of a pair."""

    clean: Reader
    degraded: Reader
    names: tuple[str, ...]
    others: tuple[Reader, ...] = ()
    """The degraded images at further scales."""

    def __call__(self) -> Samples:
        return self.clean()


def checksum_of(images: Sequence[Image]) -> str:
    """Of one image, or of a clean and a degraded one."""
    return _combined(*map(pixel_checksum, images))


def _combined(first: str, *others: str) -> str:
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


def readers_in(place: Path) -> dict[str, Reader]:
    """Return a function to read each image in a folder or file, by its path within it.

    MATLAB files count only in a folder without other images, since there they may be kernels.
    """
    folder = place if place.is_dir() else place.parent
    names = (image_names(place) or image_names(place, {".mat"})) if place.is_dir() else [place.name]
    found: dict[str, Reader] = {}
    for name in names:
        if name.lower().endswith(".mat"):
            for ending in blocks.images_in(folder / name):
                found[name + ending] = partial(blocks.read_block, folder / name, ending)
        else:
            found[name] = partial(read_samples, folder / name)
    return found


def _files(dataset: str) -> tuple[dict[str, Reader], Manifest | None]:
    place = Path(dataset)
    if is_named(dataset) or not place.exists():
        manifest, folder = manifest_of(dataset), download_folder(dataset)
        if manifest.embedded == "synthetic":
            return dict.fromkeys(manifest.images, scenes.affine_scene), manifest
        if manifest.embedded:
            return {name: partial(scenes.photograph, name) for name in manifest.images}, manifest
        return {name: partial(read_samples, folder / name) for name in manifest.images}, manifest
    if place.is_file() and place.suffix.lower() not in {*SUFFIXES, ".mat"}:
        raise InputError(f"{place} is not a folder or an image. If it is an archive, unpack it.")
    if not (found := readers_in(place)):
        kinds = ", ".join(sorted({*SUFFIXES, ".mat"}))
        what = "file" if place.is_file() else "folder"
        raise InputError(f"The {what} {place} holds no images. Put some there ({kinds}).")
    return found, None


def is_paired(dataset: str) -> bool:
    files, manifest = _files(dataset)
    return manifest.paired if manifest else look_paired(list(files))


def has_smaller_partners(dataset: str) -> bool:
    """Whether a folder's first degraded file is smaller than its clean one, as in HR and LR."""
    files, manifest = _files(dataset)
    for partner in [] if manifest else layout_of(files).partners[:1]:
        with warnings.catch_warnings(action="ignore"), suppress(InputError):  # `inspect` tells
            shapes = (np.shape(files[name]()) for name in (partner.clean.file, partner.file))
            return scale_between(*shapes) not in (1, None)
    return False


class Contents(NamedTuple):
    """What a data set holds, as far as its names tell."""

    readers: dict[str, Reader]
    scenes: dict[str, str]
    """The scene of each image that has one by the set's manifest or layout."""
    notes: list[str]
    """What was found, where the set is not just a folder of clean images."""


def _storable(name: str) -> str:
    """A name that is not valid Unicode could not be stored."""
    return os.fsencode(name).decode(errors="backslashreplace")


def _degraded_as_clean(layout: Layout, names: Iterable[str]) -> list[str]:
    degraded = {each.file for each in layout.partners} | set(filter(is_called_degraded, names))
    if not (found := [name for name in names if name in degraded]):
        return []
    return [
        f"Warning: files that are named like degraded images count as clean ones: {listed(found)}."
    ]


def contents(
    dataset: str, limit: int | None = None, paired: bool = False, degraded: str | None = None
) -> Contents:
    """List a data set without downloading it.

    Args:
        dataset: A set's name, a folder or a file.
        limit: Take only the first images.
        paired: Take each clean file together with its degraded one.
        degraded: The version of the degraded files to take, or "none" to pass over them.
    """
    files, manifest = _files(dataset)
    layout = layout_of(files if paired or degraded or not manifest else ())
    groups: dict[str, tuple[str, ...]] = {name: (name,) for name in files}
    titles = {name: name for name in files}
    if paired:
        groups = layout.pairs(degraded, dataset)
        titles = {name: name for name in groups}
    elif degraded == NO_DEGRADED and layout.partners:
        groups = {each.file: (each.file,) for each in layout.clean}
        titles = {each.file: each.title for each in layout.clean}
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
            else _degraded_as_clean(layout, list(groups)[:limit])
        )
    found: dict[str, Reader] = {}
    for name, each in list(groups.items())[:limit]:
        first, *rest = (files[file] for file in each)
        found[_storable(name)] = Pair(first, rest[0], each, tuple(rest[1:])) if rest else first
    of_image = {_storable(name): scene for name, scene in known.items() if scene}
    return Contents(found, of_image, list(map(_storable, notes)))


def readers(dataset: str, limit: int | None = None, paired: bool = False) -> dict[str, Reader]:
    """A function to read each image, by name. Nothing is downloaded yet."""
    return contents(dataset, limit, paired).readers


def checksums_in(manifest: Manifest) -> dict[str, str]:
    """Return the `Picture.checksum` that each image or pair of a named set has, by its name."""
    names = manifest.images
    groups = pair_up(names, "the manifest") if manifest.paired else {n: (n,) for n in names}
    return {name: _combined(*(names[f].pixels for f in each)) for name, each in groups.items()}


def known_scenes(checksums: Mapping[str, str]) -> dict[str, str]:
    """Return the scenes of those images that a named set has too, wherever they came from.

    Args:
        checksums: By each image's name, the checksum of its clean pixels or of its pair.
    """
    known: dict[str, str] = {}
    for name, path in named_files("datasets").items():
        with suppress(OSError, InputError):  # a broken manifest is named when it is used
            if b"scene" not in path.read_bytes().replace(b"\0", b"").lower():
                continue
            images = (manifest := manifest_of(name)).images
            pairs = pair_up(images, name).values() if manifest.paired else ((n,) for n in images)
            for files in pairs:
                sums, scene = [images[f].pixels for f in files], max(images[f].scene for f in files)
                if scene and sums[0]:
                    known |= dict.fromkeys([sums[0], _combined(*sums)], f"{name}/{scene}")
    return {name: known[checksum] for name, checksum in checksums.items() if checksum in known}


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
    return [p.name for p in pictures if (p.clean_checksum or p.checksum) in checksums]


def _has_one_channel(samples: Samples) -> bool:
    return np.shape(samples)[2:] in ((), (1,))


def _converted(read: Reader, name: str, data_range: DataRange, grey: bool) -> Samples:
    """One channel stays one."""
    image = as_image(samples := read(), name, data_range)
    return as_grey(image)[..., :1] if grey or _has_one_channel(samples) else image


def _scales(images: dict[str, Image]) -> tuple[int, ...]:
    """Return how many times smaller each degraded image is than the clean one, which is first."""
    (name, clean), *degraded = images.items()
    found: dict[int, str] = {}
    for other, image in degraded:
        if (scale := scale_between(clean.shape, image.shape)) is None:
            raise InputError(
                f"{name} is {clean.shape[1]}×{clean.shape[0]} pixels, but {other} is "
                f"{image.shape[1]}×{image.shape[0]}. A pair must have one size, or the degraded "
                "image must be smaller by a whole factor."
            )
        if found.setdefault(scale, other) != other:
            raise InputError(
                f"{found[scale]} and {other} are two degraded versions of {name}. Choose one with "
                "--degraded NAME."
            )
    return tuple(found)


def _picture(name: str, read: Reader, data_range: DataRange, grey: bool, sketch: bool) -> Picture:
    parts = (
        dict(zip(read.names, (read.clean, read.degraded, *read.others), strict=True))
        if isinstance(read, Pair)
        else {name: read}
    )
    if data_range or grey:
        parts = {n: partial(_converted, each, n, data_range, grey) for n, each in parts.items()}
    originals = {n: each() for n, each in parts.items()}
    images = [as_image(samples, n) for n, samples in originals.items()]
    check_reference(images[0], name, bounds_of(data_range or 1))
    clean, *degraded = parts.values()
    checksums, drawn = list(map(pixel_checksum, images)), sketch_of(images[0]) if sketch else None
    likeness = (
        correlations(drawn.thumbnail, list(map(thumbnail_of, images))) if drawn else np.ones(1)
    )
    return Picture(
        name,
        _combined(*checksums),
        images[0].shape[:2],
        clean,
        degraded[0] if degraded else None,
        has_one_channel=all(map(_has_one_channel, originals.values())),
        looks_grey=all(map(is_grey, images)) and bool(np.ptp(images[0])),
        clean_checksum=checksums[0],
        files=tuple(parts) if degraded else (),
        scales=_scales(dict(zip(parts, images, strict=True))),
        read_others=tuple(degraded[1:]),
        sketch=drawn,
        is_unlike_its_pair=bool((likeness < _LEAST_PAIR_CORRELATION).any()),
    )


def inspect(
    images: dict[str, Reader],
    data_range: DataRange = None,
    grey: bool = False,
    sketch: bool = False,
) -> list[Picture]:
    """Read every image once, so that a bad file is named before the long run.

    With `grey`, colour images become their luma. With `sketch`, each picture gets what is needed
    to compare it with the others.
    """
    found, faults = [], []
    for name, read in images.items():
        try:
            found.append(_picture(name, read, data_range, grey, sketch))
        except InputError as error:
            faults.append(str(error))
    if faults:
        more = [f"… and {len(faults) - 20} more."] if len(faults) > 20 else []
        raise InputError("\n".join(faults[:20] + more))
    return found
