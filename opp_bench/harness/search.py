"""A search with the same budget for every method, cross-validated over images."""

import hashlib
import math
import statistics
from dataclasses import dataclass, field
from typing import Any

import optuna
from optuna import distributions

from opp_bench.analysis.selection import EXACT_PSNR, sign
from opp_bench.harness.batch import OK, Outcome
from opp_bench.harness.executor import Executor
from opp_bench.harness.plan import Case, Plan, Setting, Sweep
from opp_bench.harness.progress import Progress


@dataclass
class Study:
    """The search for one method at one σ, on images outside the fold `fold`."""

    sweep: Sweep
    sigma: float
    fold: int
    cases: list[Case]
    metric: str
    tried: list[tuple[Setting, list[Outcome]]] = field(default_factory=list)
    """Each setting with its outcome on each case."""
    exact: set[str] = field(default_factory=set)
    """The images that some setting has restored exactly. One would decide every mean."""

    def add(self, setting: Setting, outcomes: list[Outcome]) -> None:
        self.tried.append((setting, outcomes))
        pairs = zip(self.cases, outcomes, strict=True)
        self.exact |= {case.picture.name for case, o in pairs if (o.psnr or 0) >= EXACT_PSNR}

    def score(self, outcomes: list[Outcome]) -> float:
        """The mean, negated where lower is better; −∞ if a trial failed."""
        if any(outcome.status != OK for outcome in outcomes):
            return -math.inf
        pairs = zip(self.cases, outcomes, strict=True)
        voting = [o for case, o in pairs if case.picture.name not in self.exact] or outcomes
        values = [getattr(outcome, self.metric) for outcome in voting]
        values = [min(v, EXACT_PSNR) for v in values] if self.metric == "psnr" else values
        return sign(self.metric) * statistics.fmean(values)

    @property
    def winner(self) -> Setting:
        return max(self.tried, key=lambda pair: self.score(pair[1]))[0]


def _is_whole(sweep: Sweep, name: str) -> bool:
    return isinstance(sweep.method.checked(name, sweep.ranges[name].high), int)


def _space(sweep: Sweep) -> dict[str, distributions.BaseDistribution]:
    space: dict[str, distributions.BaseDistribution] = {
        name: distributions.CategoricalDistribution(range(len(values)))
        for name, values in sweep.grid.items()
    }
    for name, span in sweep.ranges.items():
        log = span.scale == "log"
        space[name] = (
            distributions.IntDistribution(int(span.low), int(span.high), log)
            if _is_whole(sweep, name)
            else distributions.FloatDistribution(span.low, span.high, log)
        )
    return dict(sorted(space.items()))


def _setting(sweep: Sweep, drawn: dict[str, Any]) -> Setting:
    params = {name: values[drawn[name]] for name, values in sweep.grid.items()}
    for name, span in sweep.ranges.items():
        # Three digits can be printed in a paper, and survive rounding differences between machines.
        rounded = min(max(float(f"{drawn[name]:.3g}"), span.low), span.high)
        params[name] = sweep.method.checked(name, rounded)
    return sweep.setting(params)


def _studies(plan: Plan, cases: list[Case], folds: dict[str, int]) -> list[Study]:
    search, studies = plan.experiment.search, []
    assert search is not None
    # Checksums shuffle the images, the same way on every run.
    shuffled = sorted(plan.pictures, key=lambda picture: picture.checksum)
    for fold in sorted(set(folds.values())):
        tuning = [p.name for p in shuffled if folds[p.name] != fold][: search.images]
        for sigma in plan.experiment.sigmas:
            own = [case for case in cases if case.sigma == sigma and case.picture.name in tuning]
            studies += [
                Study(sweep, sigma, fold, own, plan.experiment.metric)
                for sweep in plan.sweeps
                if sweep.ranges
            ]
    return studies


def search(plan: Plan, cases: list[Case], folds: dict[str, int], executor: Executor) -> list[Study]:
    """Run all searches in step, each with a seeded tree-structured Parzen estimator."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    experiment, studies = plan.experiment, _studies(plan, cases, folds)
    assert experiment.search is not None
    budget, samplers = experiment.search.budget, []
    for study in studies:
        identity = (experiment.seeds[0], study.sweep.method.name, study.sigma, study.fold)
        seed = int.from_bytes(hashlib.sha256(repr(identity).encode()).digest()[:4])
        parzen = optuna.samplers.TPESampler(seed=seed, n_startup_trials=max(budget // 3, 2))
        samplers.append(optuna.create_study(direction="maximize", sampler=parzen))
    with Progress("Search rounds", budget, executor.quiet) as progress:
        for _ in range(budget):
            asked = [s.ask(_space(study.sweep)) for s, study in zip(samplers, studies, strict=True)]
            settings = [_setting(s.sweep, t.params) for s, t in zip(studies, asked, strict=True)]
            pairs = list(zip(studies, settings, strict=True))
            executor.complete(
                [(case, [s]) for study, s in pairs for case in study.cases], quiet=True
            )
            for (study, setting), sampler, trial in zip(pairs, samplers, asked, strict=True):
                outcomes = [executor.outcomes[case.key][setting.key] for case in study.cases]
                study.add(setting, outcomes)
                sampler.tell(trial, study.score(outcomes))
            progress.advance()
    return studies
