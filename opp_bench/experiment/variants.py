"""The variants of a problem: one for each combination of the operator's and the noise's options.

For example, an experiment with two blur kernels has two variants.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any

from opp_bench.data import datasets
from opp_bench.data.fetch import fetch
from opp_bench.errors import InputError
from opp_bench.experiment.degradation import Degradation
from opp_bench.experiment.file import Experiment, is_named_kernel
from opp_bench.metrics.conventions import PLAIN, Conventions
from opp_bench.metrics.scoring import metrics_named
from opp_bench.metrics.standard import STANDARD
from opp_bench.plugins.shipping.fingerprint import fingerprint
from opp_bench.plugins.sweep import cache_key
from opp_bench.problems.built_in_operators import TEXT_MASK
from opp_bench.problems.noise import NoiseModel
from opp_bench.problems.operator_files import OnePerImage, blur_from, mask_from
from opp_bench.problems.operator_source import OperatorSource
from opp_bench.support.phrases import show


@dataclass(frozen=True, eq=False)
class Variant:
    """One value for each option of the operator and the noise."""

    name: str
    """The options that differ between variants, such as "scale=2". It is empty if none does."""
    degradation: Degradation
    conventions: Conventions = PLAIN
    score_keys: dict[str, bytes] = field(default_factory=dict)
    """The cache key of each score that is not a standard one under the default conventions."""


def _kernel(spec: Any, quiet: bool) -> Any:
    if isinstance(spec, OnePerImage):
        return OnePerImage(_kernel(each, quiet) for each in spec)
    if isinstance(spec, str) and is_named_kernel(spec):
        name, colon, selection = spec.partition(":")
        file = fetch(name, quiet=quiet) / next(iter(datasets.manifest_of(name).images))
        spec = f"{file}{colon}{selection}"
    return blur_from(spec).kernel


def _labels(name: str, values: list[Any]) -> list[str]:
    """Return `name=value` for each value. A file's folder is omitted unless two names clash."""
    whole = list(map(show, values))
    short = [Path(text).name for text in whole] if name in ("kernel", "mask") else whole
    return [f"{name}={text}" for text in (short if len(set(short)) == len(short) else whole)]


def _choices(options: Mapping[str, list[Any]]) -> Iterator[tuple[list[str], dict[str, Any]]]:
    axes = [
        list(zip(_labels(name, values), values, strict=True)) for name, values in options.items()
    ]
    for point in product(*axes):
        varying = [label for (label, _), axis in zip(point, axes, strict=True) if len(axis) > 1]
        yield varying, {name: value for name, (_, value) in zip(options, point, strict=True)}


def named_choices(experiment: Experiment) -> Iterator[tuple[str, dict[str, Any], dict[str, Any]]]:
    """Yield each variant's name, with the options of its operator and those of its noise."""
    for (labels, options), (more, of_noise) in product(
        _choices(experiment.operator_variants), _choices(experiment.noise_options)
    ):
        yield " ".join(labels + more), options, of_noise


def _score_keys(experiment: Experiment, conventions: Conventions) -> dict[str, bytes]:
    names = list(dict.fromkeys([*STANDARD, *experiment.scores]))
    return {
        metric.name: cache_key(fingerprint(metric), conventions)
        for metric in metrics_named(names)
        if metric.name not in STANDARD or conventions != PLAIN
    }


def variants_of(experiment: Experiment, quiet: bool = False) -> list[Variant]:
    """Return an experiment's variants, with masks and kernels read, and downloaded if need be."""
    operator, found = experiment.operator_name, []
    score_keys = cache(partial(_score_keys, experiment))
    for name, options, of_noise in named_choices(experiment):
        several = options["kernel"] if isinstance(options.get("kernel"), OnePerImage) else None
        if operator:
            options = OperatorSource.find(operator).checked_setting(options)
        if "kernel" in options:
            options["kernel"] = _kernel(several or options["kernel"], quiet)
        if options.get("mask", TEXT_MASK) != TEXT_MASK:
            options["mask"] = mask_from(options["mask"]).missing
        noise = NoiseModel(experiment.noise, experiment.clip, options=of_noise)
        how = experiment.is_declipped, experiment.quantise_input, bool(experiment.grey)
        border: Any = experiment.border
        if isinstance(border, str):
            defaults = OperatorSource.find(operator).defaults if operator else {}
            if not isinstance(border := (defaults | options).get("scale"), int):
                raise InputError('border = "scale" needs an operator with a scale. Give a number.')
        conventions = Conventions(border, experiment.quantise, experiment.round_luma)
        degradation = Degradation(noise, operator, options, *how)
        found.append(Variant(name, degradation, conventions, score_keys(conventions)))
    return found
