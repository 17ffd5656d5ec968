"""The kinds of degradation that a training mixes, built as a run builds its own."""

import math
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from opp_bench.errors import InputError
from opp_bench.experiment.degradation import Degradation
from opp_bench.experiment.file import experiment_from
from opp_bench.experiment.options import resolved
from opp_bench.experiment.variants import variants_of
from opp_bench.imaging.arrays import Image, as_grey
from opp_bench.options.of_training import usual_sigmas
from opp_bench.plugins.grids import Range, expand
from opp_bench.plugins.loading import describe
from opp_bench.problems.built_in_noises import WHITE_GAUSSIAN
from opp_bench.problems.problem import Problem
from opp_bench.support.phrases import counted, listed
from opp_bench.training.recipe import ProblemTable, Recipe

StopRule = Callable[[Problem], tuple[float, int]]
"""A function that returns the tolerance and the limit on the iterations for a problem."""


@dataclass(frozen=True)
class Example:
    """A degraded patch, with the clean one that its solution should equal."""

    problem: Problem
    clean: Image


@dataclass(frozen=True)
class ProblemKind:
    """One degradation of a training, which has the fraction `share` of all patches."""

    name: str
    share: float
    task: str
    sigmas: list[float] | Range
    variants: list[Degradation]

    def sigma_at(self, quantile: float) -> float:
        """Return the noise level at a quantile in [0, 1) of their distribution."""
        if isinstance(span := self.sigmas, list):
            return span[int(quantile * len(span))]
        if span.scale == "log":
            return span.low * math.exp(quantile * math.log(span.high / span.low))
        return span.low + quantile * (span.high - span.low)

    def example(self, patch: Image, quantile: float, variant: int, seed: int) -> Example:
        """Return a clean patch degraded by one of the variants, at the σ of that quantile."""
        degradation = self.variants[variant % len(self.variants)]
        clean = as_grey(patch) if degradation.grey else patch
        try:
            problem = degradation.problem(clean, "", self.sigma_at(quantile), seed)
        except Exception as error:  # also raised by a user's noise or operator
            cause = error if isinstance(error, InputError) else describe(error)
            raise InputError(
                f"A patch of {patch.shape[0]}x{patch.shape[1]} pixels (--patch) cannot be degraded "
                f"for the problem '{self.name}': {cause}"
            ) from error
        return Example(problem, degradation.reference(clean))

    def __str__(self) -> str:
        span, first = self.sigmas, self.variants[0]
        sigmas = listed(span, 8) if isinstance(span, list) else f"{span.low:g} to {span.high:g}"
        noise = f"{'clipped' if first.noise.clip else 'unclipped'} {first.noise.kind} noise"
        facts = [first.operator, "grey" * first.grey, noise, "declipped" * first.declip]
        facts += [
            f"σ = {sigmas}",
            counted(len(self.variants), "variant") * (len(self.variants) > 1),
        ]
        return f"{self.name}: {', '.join(filter(None, facts))}; {self.share:.0%} of the patches"


def _kind(table: ProblemTable, folder: Path, is_grey_set: bool, quiet: bool) -> ProblemKind:
    keys: dict[str, Any] = table.model_dump(exclude={"name", "share", "sigmas"}, exclude_none=True)
    usual = usual_sigmas(bool(table.operator or table.kernel))
    sigmas = expand(usual if table.sigmas is None else table.sigmas, "sigmas")
    keys["sigmas"] = [sigmas.low, sigmas.high] if isinstance(sigmas, Range) else sigmas
    keys = {"grey": is_grey_set, "paired": False} | keys
    stated = resolved(experiment_from(keys, folder, table.name or "Options"))
    if stated.grey and stated.noise in WHITE_GAUSSIAN:
        stated = stated.model_copy(update={"noise": "rgb"})
    name = stated.task if stated.operator_name else "grey" if stated.grey else stated.noise
    return ProblemKind(
        table.name or name,
        table.share,
        stated.task,
        sigmas if isinstance(sigmas, Range) else stated.sigmas,
        [each.degradation for each in variants_of(stated, quiet)],
    )


def problem_kinds(
    recipe: Recipe, folder: Path, flags: Collection[str], is_grey_set: bool, quiet: bool
) -> list[ProblemKind]:
    """Return a recipe's problems, with distinct names and with shares that sum to 1.

    The paths of kernels and masks are relative to the recipe's `folder`, except in the keys that
    were given as `flags`.
    """
    kinds = []
    for own, table in zip(
        recipe.problems or [ProblemTable()], recipe.problem_tables(), strict=True
    ):
        key = "kernel" if table.kernel else "operator"
        is_flag = key in flags and getattr(own, key) is None
        kinds.append(_kind(table, Path.cwd() if is_flag else folder, is_grey_set, quiet))
    total, uses = sum(each.share for each in kinds), Counter(each.name for each in kinds)
    names = [f"{k.name}-{n}" if uses[k.name] > 1 else k.name for n, k in enumerate(kinds, 1)]
    return [
        replace(kind, name=name, share=kind.share / total)
        for kind, name in zip(kinds, names, strict=True)
    ]


def kinds_of_batch(kinds: list[ProblemKind], size: int, offset: float) -> list[ProblemKind]:
    """Return a problem for each patch of a batch, as nearly in their shares as the size allows.

    With `offset` drawn evenly from [0, 1), each problem has exactly its share on average.
    """
    ends = np.cumsum([each.share for each in kinds[:-1]])
    return [kinds[i] for i in np.searchsorted(ends, (np.arange(size) + offset) / size, "right")]
