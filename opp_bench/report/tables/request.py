"""What a user asks of a table or figure: its selection rule, its contents and its form."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from opp_bench.errors import InputError, check_choice
from opp_bench.runs.results import Results
from opp_bench.runs.selection import parameters_in
from opp_bench.support.phrases import listed, show

Names = Sequence[str] | str | None
_IMAGE = "image"
_INCHES = {"column": 3.3, "page": 6.9}


def as_list(given: Any) -> list[Any] | None:
    """Return one value, several, or comma-separated text as a list. None stays None."""
    if isinstance(given, str):
        given = [word.strip() for word in given.split(",") if word.strip()]
    if given is None:
        return None
    return list(given) if isinstance(given, Iterable) else [given]


@dataclass(frozen=True)
class Request:
    """The options of `Run.table` and `Run.figure`, which document them.

    `methods`, `scores`, `sigmas` and `variants` list what to show, in order. None means all.
    """

    select: str | None = None
    metric: str | None = None
    by: str | None = None
    intervals: bool = False
    methods: Names = None
    scores: Names = None
    sigmas: Sequence[float] | float | None = None
    variants: Names = None
    std: bool = True
    layout: str = "auto"
    width: str | float | None = None
    cite: bool = False
    math: bool = False
    caption: str | None = None
    label: str | None = None
    notes: bool = True
    marks: bool = True
    times: bool = False
    spread: str = "images"
    settings: bool = False

    @property
    def is_by_image(self) -> bool:
        return _IMAGE in parameters_in(self.by and self.by.lower())

    @property
    def split(self) -> str | None:
        """The parameters in `by`, whose values each get a column, or None for the experiment's."""
        if self.by is None:
            return None
        names = [name for name in parameters_in(self.by) if name.lower() != _IMAGE]
        return ",".join(names) if names or not self.is_by_image else None

    def is_over_seeds(self, run: Results) -> bool:
        """Tell whether the spread is to be over the noise seeds, and refuse it if it cannot be."""
        if check_choice(self.spread, ("images", "seeds"), "spread") == "images":
            return False
        if self.intervals or not self.std:
            raise InputError(
                "--spread seeds shows a standard deviation. Drop --no-std or --intervals."
            )
        if run.trials.seed.nunique() < 2:
            raise InputError(f"{run.folder} has one noise seed. Run it with --seeds 0,1,2.")
        return True

    def check(self, runs: Sequence[Results]) -> None:
        """Refuse a method, score, σ or variant that none of the runs has."""
        if not runs:
            raise InputError("Name a run folder, or a published run.")
        known = {
            "method": (self.methods, [name for run in runs for name in run.methods]),
            "score": (self.scores, [name for run in runs for name in run.scores]),
            "sigma": (self.sigmas, [show(s) for run in runs for s in run.trials.sigma.unique()]),
            "variant": (self._variants, [v for run in runs for v in run.levels.variants if v]),
        }
        for what, (asked, present) in known.items():
            if as_list(asked) == []:
                raise InputError(f"No {what} is named. Choose from: {listed(present, 30)}.")
            for each in as_list(asked) or ():
                check_choice(show(each), present, f"{what} of this run")

    @property
    def _variants(self) -> Names:
        """The variants asked for. Text is one variant, since its name may hold commas."""
        return [self.variants] if isinstance(self.variants, str) else self.variants

    @staticmethod
    def _ordered(asked: Any, present: Sequence[Any], name: Any = show) -> list[Any]:
        """Return the items of `present` whose `name` is asked for, in that order, or else all."""
        if (words := as_list(asked)) is None:
            return list(present)
        keys = dict.fromkeys(show(word).lower() for word in words)
        return [each for key in keys for each in present if name(each).lower() == key]

    def columns(self, run: Results, present: Sequence[str]) -> list[str]:
        """Return those of the run's `present` columns that belong to the methods asked for."""
        return self._ordered(self.methods, present, run.method_of)

    def metrics(self, run: Results, metric: str) -> list[str]:
        """Return the scores asked for: by default the experiment's, and `metric`, which selects."""
        return self._ordered(self.scores, list(run.scores if self.scores else run.shown(metric)))

    def levels(self, run: Results) -> list[float]:
        """Return the level of each σ and variant asked for."""
        sigmas = self._ordered(self.sigmas, sorted(run.trials.sigma.unique()))
        variants = self._ordered(
            self._variants if any(run.levels.variants) else None, run.levels.variants
        )
        return [run.levels.of(variant, sigma) for variant in variants for sigma in sigmas]


DEFAULTS = Request()


def inches(width: str | float) -> float:
    """Return a width in inches, given as a number or as a two-column paper's `column` or `page`."""
    text = str(width).strip().lower()
    try:
        found = _INCHES.get(text) or float(text.removesuffix("in"))
    except ValueError:
        found = 0
    if not 1.5 <= found <= 40:
        raise InputError(f"The width is column, page, or 1.5 to 40 inches; not '{width}'.")
    return found
