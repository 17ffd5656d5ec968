"""Scoring what `restore` makes of a case, beside what the user would have had without it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import opp_bench as ob
from benchmarks.harm.attempt import attempt
from benchmarks.harm.cases import Case
from opp_bench.imaging.arrays import as_image

_PLAIN_METHODS = {"upscale": "bicubic", "demosaic": "malvar"}
_EXACT, _ALLOWED_LOSS, _LEAST_IF_CLEAN = 60, 1, 40
"""In dB: the PSNR of an exact image, the loss that is allowed, and the least for a clean input."""


def psnr(clean: ob.Image, image: Any, where: Any = ...) -> float:
    error = np.square(as_image(image) - clean)[where].mean()
    return float(-10 * np.log10(max(error, 10 ** (-_EXACT / 10))))


def plain_result(case: Case) -> Any:
    """Return the input; or where that has another shape, bicubic's or Malvar's result."""
    if case.task not in _PLAIN_METHODS:
        return case.observed
    stated = {"method": _PLAIN_METHODS[case.task], "sigma": 0, "noise": "rgb"}
    return attempt(case.observed, case.options | stated)[0]


@dataclass(frozen=True, eq=False)
class Outcome:
    image: Any
    psnr: float
    margin: float
    """The dB by which it lies above the limit of harm."""
    warnings: list[str]

    @property
    def is_harmed(self) -> bool:
        return self.margin < 0


def outcome_of(case: Case, plain: Any, result: Any, warnings: list[str]) -> Outcome:
    """Score a result. A refusal counts as the plain result with a warning.

    Holes are easy to improve on, so with a mask the pixels outside it are scored alone too.
    """
    result, margins = plain if result is None else result, []
    for where in (..., ~case.options["mask"]) if case.task == "inpaint" else (...,):
        before, after = (psnr(case.clean, each, where) for each in (plain, result))
        margins += [
            after - (_LEAST_IF_CLEAN if before >= _EXACT - 1e-6 else before - _ALLOWED_LOSS)
        ]
    return Outcome(result, psnr(case.clean, result), min(margins), warnings)


def outcomes_now(case: Case, with_told: bool = True) -> dict[str, Outcome]:
    """Return the plain result and that of `restore`; for an exact kernel or scale, also if told."""
    plain = plain_result(case)
    found = {"plain": (plain, []), "now": attempt(case.observed, case.options)}
    if with_told and case.task in ("deblur", "upscale"):
        found["told"] = attempt(case.observed, case.options | case.told)
    return {name: outcome_of(case, plain, *each) for name, each in found.items()}
