"""The methods, scores and levels that a table or figure is to show."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from opp_bench.errors import InputError, check_choice
from opp_bench.runs.results import Results
from opp_bench.support.phrases import listed, show

Names = Sequence[str] | str | None


def as_list(given: Any) -> list[Any] | None:
    """Text is cut at its commas."""
    if isinstance(given, str):
        given = [word.strip() for word in given.split(",") if word.strip()]
    if given is None:
        return None
    return list(given) if isinstance(given, Iterable) else [given]


@dataclass(frozen=True)
class Excerpt:
    """Each in the order to show; None for all."""

    methods: Names = None
    scores: Names = None
    sigmas: Sequence[float] | float | None = None
    variants: Names = None

    def check(self, runs: Sequence[Results]) -> None:
        """Each that is asked for must be in one of the runs."""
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
        """A variant's name may hold commas."""
        return [self.variants] if isinstance(self.variants, str) else self.variants

    @staticmethod
    def _ordered(asked: Any, present: Sequence[Any], name: Any = show) -> list[Any]:
        if (words := as_list(asked)) is None:
            return list(present)
        keys = dict.fromkeys(show(word).lower() for word in words)
        return [each for key in keys for each in present if name(each).lower() == key]

    def columns(self, run: Results, present: Sequence[str]) -> list[str]:
        return self._ordered(self.methods, present, run.method_of)

    def metrics(self, run: Results, metric: str) -> list[str]:
        return self._ordered(self.scores, list(run.scores if self.scores else run.shown(metric)))

    def levels(self, run: Results) -> list[float]:
        sigmas = self._ordered(self.sigmas, sorted(run.trials.sigma.unique()))
        variants = self._ordered(
            self._variants if any(run.levels.variants) else None, run.levels.variants
        )
        return [run.levels.of(variant, sigma) for variant in variants for sigma in sigmas]


WHOLE = Excerpt()
