"""What a run would compute, found without downloading or writing anything."""

from collections import Counter

from opp_bench.data import datasets
from opp_bench.execution.cache import TrialCache, cache_path
from opp_bench.execution.dependencies import Dependencies
from opp_bench.experiment.file import Experiment
from opp_bench.experiment.plan import (
    Plan,
    check_count,
    degradation_of,
    is_searched,
    most_trials,
    usable_sweeps,
)
from opp_bench.plugins.sweep import Sweep
from opp_bench.support.phrases import named_seeds


def _cached(plan: Plan) -> Counter[str]:
    counts: Counter[str] = Counter()
    if plan.pictures and cache_path().exists():
        cache, settings = TrialCache(), plan.grid_settings()[1:]
        dependencies = Dependencies(cache)
        for case in plan.cases():
            stored = dependencies.cached(case, settings)
            counts.update(setting.method for setting in settings if setting.key in stored)
        cache.close()
    return counts


def forecast(experiment: Experiment, sweeps: list[Sweep], force: bool = False) -> str:
    """A line for each method, and the total."""
    sweeps, skipped = usable_sweeps(experiment, sweeps)
    total = check_count(experiment, sweeps)
    readers = datasets.readers(experiment.dataset, experiment.limit)
    absent = datasets.is_named(experiment.dataset) and not datasets.is_ready(
        experiment.dataset, experiment.limit
    )
    pictures = [] if absent or force else datasets.inspect(readers, experiment.data_range)
    cached = _cached(Plan(experiment, degradation_of(experiment), pictures, sweeps, skipped))
    lines = [
        f"{len(readers)} images × {len(experiment.sigmas)} σ × {named_seeds(experiment.seeds)}"
    ]
    for sweep in sweeps:
        name, count = sweep.method.name, most_trials(experiment, [sweep], len(readers))
        detail = (
            "at most, by search"
            if is_searched(experiment, sweep)
            else f"({sweep.size} settings), {cached[name]} cached"
        )
        lines.append(f"  {name:19}{count:>8} trials {detail}")
    lines += [f"  Left out: {reason}." for reason in skipped.values()]
    lines += [f"{experiment.dataset} would be downloaded first."] if absent else []
    return "\n".join(
        [*lines, f"{total} trials: {cached.total()} cached, {total - cached.total()} to compute"]
    )
