"""Tuning every method with the same budget of settings, cross-validated over scenes.

Each method gets one search, a `Study`, for each variant, σ and fold. A study tunes on images of the
other folds, so that its winner can be reported on images that it has not seen. A case is one
degraded image.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from opp_bench.execution.batch import Outcome
from opp_bench.execution.executor import Executor
from opp_bench.execution.search.axes import Axis, Listed, Span
from opp_bench.execution.search.tuner import Tuner
from opp_bench.experiment.file import Search
from opp_bench.experiment.plan import Case, Plan
from opp_bench.metrics.metric import Score
from opp_bench.plugins.sweep import Setting, Sweep
from opp_bench.runs.manifest import Winner
from opp_bench.runs.selection import tuning_order
from opp_bench.runs.tuning import may_stop, mean_gains
from opp_bench.support.progress import Progress

_SPARE_IMAGES = 3
_FAILURES_BEFORE_A_SPARE = 3


def _axes(sweep: Sweep) -> dict[str, Axis]:
    """Return the axis of each parameter that varies.

    They follow the method's signature, so that renaming a parameter does not change the search.
    """
    method = sweep.method
    axes: dict[str, Axis] = {n: Listed(v) for n, v in sweep.grid.items() if len(v) > 1}
    for name, span in sweep.ranges.items():
        whole = isinstance(method.checked(name, span.high), int)
        axes[name] = Span(span.scale, span.low, span.high, whole, partial(method.allows, name))
    return {name: axes[name] for name in method.parameters if name in axes}


@dataclass
class Study:
    """The search for one method at one variant and σ, on images outside the fold `fold`."""

    sweep: Sweep
    level: tuple[str, float]
    fold: int
    cases: list[Case]
    metric: str
    known: Mapping[str, Score]
    rules: Search
    seed: int
    spares: list[list[Case]]
    """The cases of further images, which are added if the method fails on all of the first."""
    tried: list[Setting] = field(default_factory=list)
    scores: list[float] = field(default_factory=list)
    """The mean score of each setting in `tried`, negated if lower is better, or −∞ if it failed."""

    @cached_property
    def _tuner(self) -> Tuner:
        # Each fold has its own seed, so their disagreement includes the randomness of the search.
        seed, tolerance = (self.seed, self.fold), self.known[self.metric].margin / 10
        return Tuner(_axes(self.sweep), seed, tolerance, self.rules.widen)

    def _is_done(self) -> bool:
        """Tell whether `stop_early` ends the search. A range that can still widen prevents that."""
        margin = self.known[self.metric].margin
        if not (self.rules.stop_early and may_stop(self.scores, self.sweep.as_table(), margin)):
            return False
        return not (self.rules.widen and self._tuner.open_ends(self.scores))

    def advance(self) -> bool:
        """Add a setting to `tried` or an image to `cases`, and return whether anything was added.

        A grid that fits within the budget is added whole.
        """
        before = len(self.tried) + len(self.cases)
        is_small = not self.sweep.exceeds(self.rules.budget)
        had_its_chance = len(self.tried) >= (1 if is_small else _FAILURES_BEFORE_A_SPARE)
        if had_its_chance and max(self.scores) == -math.inf and self.spares:
            self.cases = self.cases + self.spares.pop(0)
        if is_small:
            self.tried = self.tried or self.sweep.settings()
        elif not self._is_done() and (drawn := self._tuner.ask(self.scores)) is not None:
            params = {name: drawn.get(name, v[0]) for name, v in self.sweep.grid.items()}
            params |= {n: self.sweep.method.checked(n, drawn[n]) for n in self.sweep.ranges}
            self.tried.append(self.sweep.setting(params))
        return len(self.tried) + len(self.cases) > before

    def score(self, outcomes: Mapping[bytes, Mapping[bytes, Outcome]]) -> None:
        """Recompute all `scores`, since a new setting may change which images enter the means."""
        table = [
            [outcomes[c.key][s.key].scores(self.known) for c in self.cases] for s in self.tried
        ]
        gains = mean_gains(
            np.array(table, float), [case.picture.name for case in self.cases], self.known
        )
        self.scores = list(gains[:, list(self.known).index(self.metric)])

    @property
    def winner(self) -> Setting:
        return self.tried[int(np.argmax(self.scores))]

    def has_strayed(self, setting: Setting) -> bool:
        """Tell whether a setting lies outside the ranges that the experiment states."""
        ranges = self.sweep.ranges.items()
        return any(not span.low <= setting.params[name] <= span.high for name, span in ranges)

    def manifest_entry(self) -> Winner:
        """Return the manifest's entry: the winner, the final ranges, and the ends it lies on."""
        axes, ends = {}, []
        if self.sweep.ranges:
            axes, ends = self._tuner.axes, self._tuner.open_ends(self.scores)
        entry: Winner = {
            "method": self.winner.name,
            "variant": self.level[0],
            "sigma": self.level[1],
            "fold": self.fold,
            "params": self.winner.text,
            "ranges": {n: [a.low, a.high] for n, a in axes.items() if isinstance(a, Span)},
            "edges": [[name, ("lowest", "highest")[side]] for name, side in ends],
        }
        if not self.level[0]:
            del entry["variant"]
        return entry


def _studies(
    plan: Plan, cases: list[Case], folds: dict[str, int], known: Mapping[str, Score]
) -> list[Study]:
    """Return a study for each fold, level and method that has more than one setting.

    A small grid is included too, so that it is tuned on no more images than a range is.
    """
    experiment, studies = plan.experiment, []
    rules = experiment.search
    assert rules is not None
    checksums = {picture.name: picture.checksum for picture in plan.pictures}
    for fold in sorted(set(folds.values())):
        names = tuning_order(checksums, folds, fold, plan.scenes)
        for level in dict.fromkeys(case.level for case in cases):
            by_image = [
                [case for case in cases if case.level == level and case.picture.name == name]
                for name in names[: rules.images + _SPARE_IMAGES]
            ]
            own = [case for group in by_image[: rules.images] for case in group]
            shared = (own, experiment.select_by, known, rules, experiment.seeds[0])
            studies += [
                Study(sweep, level, fold, *shared, by_image[rules.images :])
                for sweep in plan.sweeps
                if sweep.exceeds(1)
            ]
    return studies


def search(
    plan: Plan,
    cases: list[Case],
    folds: dict[str, int],
    executor: Executor,
    known: Mapping[str, Score],
) -> list[Study]:
    """Run all the searches of a plan, and return the finished studies.

    They advance together, one setting in each round, so that the workers have enough to do. They
    form two groups, and one chooses its next settings while the workers solve the other's.

    Args:
        plan: The plan, whose experiment has a `[search]` table.
        cases: All of the plan's degraded images.
        folds: The fold of each image.
        executor: The executor that runs the trials.
        known: The run's scores, by name.
    """
    studies = _studies(plan, cases, folds, known)
    budget = studies[0].rules.budget
    half = (len(studies) + 1) // 2
    groups = [studies[:half], studies[half:]]
    waits: list[Callable[[], None]] = [lambda: None] * 2
    with Progress("Search rounds", budget, executor.quiet) as progress:
        for done in range(budget + 1):
            for index, group in enumerate(groups):
                waits[index]()
                for study in group if done else ():
                    study.score(executor.outcomes)
                group[:] = [study for study in group if done < budget and study.advance()]
                waits[index] = executor.start((case, s.tried) for s in group for case in s.cases)
            if done:
                progress.advance()
            if not any(groups):
                break
    return studies
