"""What a run would compute, found without downloading or writing anything."""

from collections import Counter

from opp_bench.data import datasets
from opp_bench.data.datasets import Picture
from opp_bench.execution import kept_results
from opp_bench.execution.cache import TrialCache, cache_path
from opp_bench.execution.dependencies import Dependencies, Hit
from opp_bench.execution.lineup import Lineup
from opp_bench.experiment.file import Experiment, is_named_kernel
from opp_bench.experiment.plan import (
    Case,
    Plan,
    check_count,
    inspected,
    is_searched,
    most_trials,
    readers_of,
    usable_sweeps,
)
from opp_bench.experiment.variants import variants_of
from opp_bench.plugins.sweep import Sweep
from opp_bench.support.phrases import named_seeds


def _absent(experiment: Experiment) -> list[str]:
    """The named sets of images and kernels that are not here yet."""
    kernels = filter(is_named_kernel, experiment.all_operator_options.get("kernel", []))
    limits = {experiment.dataset: experiment.limit} | {k.partition(":")[0]: None for k in kernels}
    return [
        n for n, limit in limits.items() if datasets.is_named(n) and not datasets.is_ready(n, limit)
    ]


def _needs_no_solve(case: Case, hit: Hit) -> bool:
    is_scored = len(hit.outcome.further) == len(case.variant.score_keys)
    return is_scored or kept_results.recall(kept_results.path_of(case.key, hit.stored)) is not None


def _cached(plan: Plan) -> Counter[str]:
    counts: Counter[str] = Counter()
    if plan.pictures and cache_path().exists():
        cache, settings = TrialCache(), plan.grid_settings()[1:]
        dependencies = Dependencies(cache)
        for case in plan.cases():
            stored = dependencies.cached(case, settings)
            counts.update(
                s.method
                for s in settings
                if s.key in stored and _needs_no_solve(case, stored[s.key])
            )
        cache.close()
    return counts


def forecast(
    experiment: Experiment, sweeps: list[Sweep], force: bool = False, lineup: Lineup | None = None
) -> str:
    """A line for each method, and the total."""
    check_count(experiment, usable_sweeps(experiment, sweeps)[0])
    readers, absent, pictures = readers_of(experiment), _absent(experiment), list[Picture]()
    if not absent:
        experiment, pictures = inspected(experiment)
    sweeps, skipped = usable_sweeps(experiment, sweeps)
    total, cached = most_trials(experiment, sweeps, len(readers)), Counter[str]()
    if not (absent or force):
        cached = _cached(Plan(experiment, variants_of(experiment), pictures, sweeps, skipped))
    variants = f" × {experiment.variant_count} variants" * (experiment.variant_count > 1)
    levels = f"{len(experiment.sigmas)} σ × {named_seeds(experiment.seeds)}"
    lines = [f"{len(readers)} images{variants} × {levels}"]
    for sweep in sweeps:
        name, count = sweep.method.name, most_trials(experiment, [sweep], len(readers))
        detail = (
            "at most, by search"
            if is_searched(experiment, sweep)
            else f"({sweep.size} settings), {cached[name]} cached"
        )
        lines.append(f"  {name:19}{count:>8} trials {detail}")
    for run, (_, names) in lineup.stored.items() if lineup else ():
        lines += [f"  {name:19}from {run}" for name in names]
    lines += [f"  {name:19}from {folder}" for name, folder in experiment.results.items()]
    lines += [f"  Left out: {reason}." for reason in skipped.values()]
    lines += [f"{name} would be downloaded first." for name in absent]
    return "\n".join(
        [*lines, f"{total} trials: {cached.total()} cached, {total - cached.total()} to compute"]
    )
