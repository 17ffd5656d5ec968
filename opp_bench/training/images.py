"""Reading a training's images, and holding some of them out for validation."""

import math
import threading
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opp_bench.data import datasets
from opp_bench.data.fetch import fetch
from opp_bench.data.layouts import NO_DEGRADED
from opp_bench.data.pictures import Picture, inspect
from opp_bench.data.scenes import scenes_of
from opp_bench.errors import InputError
from opp_bench.experiment.file import experiment_from
from opp_bench.experiment.pairing import contents_of
from opp_bench.imaging.arrays import as_grey, as_image, pixel_checksum
from opp_bench.plugins.weights import SeenImage
from opp_bench.support.phrases import WARNING, counted, is_warning, listed
from opp_bench.training.recipe import Recipe

_HELD_OUT_SHARE, _MOST_HELD_OUT = 0.1, 20
_MEMORY_BYTES = 2**31
"""Decoded images stay in memory up to this total. Any others are decoded for each patch."""


class Pixels:
    """The decoded images of a training. It is thread-safe."""

    def __init__(self) -> None:
        self._kept: dict[str, NDArray[Any]] = {}
        self._bytes, self._lock = 0, threading.Lock()

    def of(self, picture: Picture) -> NDArray[Any]:
        """Return an image as H×W×3 samples: 8-bit ones if it is stored so, and otherwise floats."""
        if (samples := self._kept.get(picture.name)) is None:
            # Filters of warnings are shared by all threads. `inspect` has given these warnings.
            with self._lock, warnings.catch_warnings(action="ignore"):
                samples = np.asarray(picture.read())
                if samples.dtype != np.uint8 or samples.shape != (*picture.shape, 3):
                    samples = as_image(samples).astype(np.float32)
                if self._bytes + samples.nbytes <= _MEMORY_BYTES:
                    self._kept[picture.name] = samples
                    self._bytes += samples.nbytes
        return samples


@dataclass(frozen=True)
class Images:
    """The images that give gradients, and those that are held out."""

    training: list[Picture]
    validation: list[Picture]
    pixels: Pixels

    @property
    def all(self) -> list[Picture]:
        return [*self.training, *self.validation]

    @property
    def are_grey(self) -> bool:
        return all(each.has_one_channel for each in self.all)

    def as_seen(self) -> list[SeenImage]:
        """Return the names and checksums by which a run knows these images again."""
        return [
            SeenImage(
                name=each.name,
                pixels=each.checksum,
                grey_pixels=pixel_checksum(as_grey(as_image(self.pixels.of(each)))),
            )
            for each in self.all
        ]


def _held_out(pictures: list[Picture], scenes: dict[str, str]) -> set[str]:
    """Return the names of the validation images: a tenth of the scenes, and at most 20.

    They are the scenes with the lowest checksums, so neither a seed nor a name changes them.
    """
    scene_of = {each.name: scenes.get(each.name, each.checksum) for each in pictures}
    order = list(dict.fromkeys(scene_of[each.name] for each in pictures))
    if len(order) < 2:
        raise InputError(
            "Training needs images of at least two scenes, since one is held out for validation. "
            "Add images."
        )
    chosen = order[: min(math.ceil(_HELD_OUT_SHARE * len(order)), _MOST_HELD_OUT)]
    return {name for name, scene in scene_of.items() if scene in chosen}


def _large_enough(pictures: list[Picture], patch: tuple[int, int]) -> list[Picture]:
    small = [p.name for p in pictures if any(np.less(sorted(p.shape), sorted(patch)))]
    size = f"a patch of {patch[0]}x{patch[1]} pixels"
    if len(small) == len(pictures):
        raise InputError(f"No image is as large as {size}. Give a smaller --patch.")
    if small:
        warnings.warn(
            f"Training leaves out {counted(len(small), 'image')} smaller than {size}: "
            f"{listed(small)}.",
            stacklevel=2,
        )
    return [each for each in pictures if each.name not in small]


def read_images(recipe: Recipe, quiet: bool) -> Images:
    """Return a recipe's images, downloaded if need be. Of a paired set, they are the clean ones."""
    keys = recipe.model_dump(include={"dataset", "limit", "data_range", "group_by"})
    stated = experiment_from(keys | {"sigmas": [0], "degraded": NO_DEGRADED}, Path.cwd(), "Options")
    contents, is_named = contents_of(stated), datasets.is_named(stated.dataset)
    if is_named:
        fetch(stated.dataset, limit=stated.limit, quiet=quiet)
    pictures = inspect(contents.readers, stated.data_range, sketch=not is_named)
    pictures = sorted(_large_enough(pictures, recipe.patch), key=lambda each: each.checksum)
    scenes = scenes_of(pictures, contents.scenes, stated.group_by)
    for doubt in [*filter(is_warning, contents.notes), *scenes.doubts]:
        warnings.warn(doubt.removeprefix(WARNING), stacklevel=2)
    held_out = _held_out(pictures, scenes.of_image)
    return Images(
        [each for each in pictures if each.name not in held_out],
        [each for each in pictures if each.name in held_out],
        Pixels(),
    )
