"""Deciding whether a run restores a set's own degraded images, or degrades its clean ones."""

import warnings
from itertools import islice
from typing import Any

import numpy as np

from opp_bench.data import datasets
from opp_bench.data.layouts import NO_DEGRADED
from opp_bench.data.pictures import Picture, inspect
from opp_bench.errors import InputError
from opp_bench.experiment.file import Experiment
from opp_bench.imaging.arrays import as_image
from opp_bench.problems.downscale import Downscale
from opp_bench.support.phrases import listed

_SAMPLED_PAIRS = 4
_EDGE = 2
"""Programs that shrink alike still differ in this many pixels from an image's edge."""


def contents_of(experiment: Experiment) -> datasets.Contents:
    """List the images that the experiment uses."""
    return datasets.contents(
        experiment.dataset, experiment.limit, bool(experiment.paired), experiment.degraded
    )


def _is_bicubic(pair: Picture) -> bool:
    """Whether its small images are what `Downscale` makes of the clean one, but for rounding."""
    clean, *degraded = (as_image(read()) for read in pair.readers)
    for scale, small in zip(pair.scales, degraded, strict=True):
        height, width = (side // scale for side in clean.shape[:2])
        ours = Downscale(scale).apply(clean[: height * scale, : width * scale]).clip(0, 1)
        inner = (ours - small[:height, :width])[_EDGE:-_EDGE, _EDGE:-_EDGE]
        if not inner.size or np.sqrt(np.square(inner).mean()) > 0.6 / 255:
            return False
    return True


def _for_smaller_partners(stated: Experiment) -> dict[str, Any]:
    """Return the changes that a set such as HR beside LR makes to an experiment."""
    clean_only = {"paired": False, "degraded": NO_DEGRADED}
    is_asked_for = bool(stated.paired or stated.degraded)
    if stated.operator_name != "downscale" and not is_asked_for:
        return clean_only
    if stated.operator_name not in (None, "downscale"):
        raise _degraded_already(stated)
    readers = datasets.contents(stated.dataset, None, True, stated.degraded).readers
    with warnings.catch_warnings(action="ignore"):  # said when the run is planned
        pairs = inspect(dict(islice(readers.items(), _SAMPLED_PAIRS)), stated.data_range)
        # The clean images then pose the same problems, and match published and stored runs.
        if not is_asked_for and all(map(_is_bicubic, pairs)):
            return clean_only
    present = sorted(pairs[0].scales)
    wanted = stated.operator_options.get("scale", present)
    if not (scales := [scale for scale in wanted if scale in present]):
        raise InputError(
            f"The small images of {stated.dataset} are for the scale {listed(present)}, not "
            f"{listed(wanted)}. Use that scale, or shrink the clean images with --degraded none."
        )
    if scales != wanted:
        warnings.warn(
            f"{stated.dataset} has small images only for the scale {listed(present)}. To shrink "
            "the clean images by the others, use --degraded none.",
            stacklevel=2,
        )
    options = stated.operator_options | {"scale": scales}
    return {"paired": True, "task": "upscale", "operator": "downscale", "operator_options": options}


def _degraded_already(stated: Experiment) -> InputError:
    return InputError(
        f"{stated.dataset} is a paired set, whose images are degraded already. Drop the operator, "
        "or take its clean images alone with --degraded none."
    )


def with_pairing(stated: Experiment) -> Experiment:
    """Settle `paired` and `degraded` by the set's layout, with what follows from them."""
    found: dict[str, Any] = {"paired": False}
    if (stated.degraded or "").strip().lower() == NO_DEGRADED:
        found["degraded"] = NO_DEGRADED
    elif stated.paired is False and stated.degraded:
        raise InputError("--degraded chooses among a paired set's files. Drop it, or --no-paired.")
    elif (
        stated.paired
        or stated.degraded
        or (stated.paired is None and datasets.is_paired(stated.dataset))
    ):
        if datasets.has_smaller_partners(stated.dataset, stated.degraded):
            found = _for_smaller_partners(stated)
        elif stated.operator_name:
            raise _degraded_already(stated)
        else:
            found = {"paired": True}
    if found["paired"]:
        found |= {"noise": "rgb", "noise_options": {}, "clip": True}
    return stated.model_copy(update=found)
