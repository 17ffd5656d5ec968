"""What a run would compute, found without downloading or writing anything."""

from collections import Counter
from pathlib import Path

import pandas as pd

from opp_bench.data import datasets
from opp_bench.data.pictures import Picture, Reader
from opp_bench.execution import kept_results
from opp_bench.execution.batch import OK
from opp_bench.execution.cache import TrialCache, cache_path
from opp_bench.execution.dependencies import Dependencies, Hit
from opp_bench.execution.method_sources import MethodSources
from opp_bench.execution.outside.result_folders import ResultFolder
from opp_bench.execution.outside.stored_runs import Baselines
from opp_bench.execution.runner import checked_start
from opp_bench.experiment.file import Experiment, is_named_kernel
from opp_bench.experiment.pairing import contents_of
from opp_bench.experiment.plan import (
    Case,
    Plan,
    check_count,
    is_searched,
    make_plan,
    most_trials,
    usable_sweeps,
)
from opp_bench.metrics.scoring import Scorer, metrics_named
from opp_bench.options.of_runs import Location
from opp_bench.plugins.sweep import Setting
from opp_bench.support.phrases import counted, is_warning, listed, named_seeds


def not_downloaded(experiment: Experiment) -> list[str]:
    """Return the named sets of images and kernels that have not been downloaded yet."""
    kernels = filter(is_named_kernel, experiment.all_operator_options.get("kernel", []))
    limits = {experiment.dataset: experiment.limit} | {k.partition(":")[0]: None for k in kernels}
    return [
        n for n, limit in limits.items() if datasets.is_named(n) and not datasets.is_ready(n, limit)
    ]


def _needs_no_solve(case: Case, setting: Setting, hit: Hit) -> bool:
    path = kept_results.path_of(case, setting, hit.stored)
    return hit.is_scored(case) or kept_results.recall(path) is not None


def _cached(plan: Plan) -> Counter[str]:
    counts: Counter[str] = Counter()
    if plan.pictures and cache_path().exists():
        cache, settings = TrialCache(), plan.grid_settings()[1:]
        dependencies = Dependencies(cache)
        for case in plan.cases():
            stored = dependencies.cached(case, settings)
            counts.update(
                s.name
                for s in settings
                if s.key in stored and _needs_no_solve(case, s, stored[s.key])
            )
        cache.close()
    return counts


def _input_scores(plan: Plan) -> pd.DataFrame:
    """Score the degraded images in this process, as the trials of `noisy` would."""
    rows, metrics = [], metrics_named(["psnr", *plan.experiment.scores])
    for case in plan.cases():
        images, variant = case.images(), case.variant
        problem = case.problem(images)
        scorer = Scorer(variant.degradation.reference(images[0]), variant.conventions)
        shown = problem.operator.shown(problem.observed)
        row = {"image": case.picture.name, "variant": variant.name, "sigma": case.sigma}
        scores = {each.name: each(*scorer.pair(shown, each.name)) for each in metrics}
        rows.append(row | {"seed": case.seed, "status": OK} | scores)
    return pd.DataFrame(rows)


def check_baselines(plan: Plan, baselines: list[Baselines]) -> None:
    """Make the checks of stored runs that a run makes before its first solve."""
    inputs = _input_scores(plan) if baselines else None
    for stored in baselines:
        stored.check_inputs(inputs)
        stored.check_files()


def _check_before_download(
    experiment: Experiment, sources: MethodSources, readers: dict[str, Reader]
) -> None:
    """Check the runs named by `--with`, as far as the data set's manifest allows."""
    pictures = []
    is_as_listed = not (experiment.grey or experiment.data_range or experiment.degraded)
    if sources.stored and datasets.is_named(experiment.dataset) and is_as_listed:
        known = datasets.checksums_in(datasets.manifest_of(experiment.dataset))
        pictures = [Picture(n, known[n], (0, 0), r) for n, r in readers.items() if known.get(n)]
    for name, (run, methods) in sources.stored.items():
        # Only the pixels tell whether a set is grey, and its noise follows from that.
        is_grey = experiment.grey is None and run.experiment.get("grey")
        as_grey = {"grey": True, "noise": run.experiment["noise"]} if is_grey else {}
        plan = Plan(experiment.model_copy(update=as_grey), [], pictures, [], {})
        stored = Baselines(name, run, methods, plan)
        stored.check_files()
        if pictures:
            stored.folds()
    for name, place in experiment.results.items():
        ResultFolder(name, Path(place))


def forecast(
    experiment: Experiment, sources: MethodSources, force: bool, out: Location | None
) -> str:
    """Return a line for each method and the total, or refuse what the run itself would."""
    if absent := not_downloaded(experiment):
        sweeps, skipped = usable_sweeps(experiment, sources.sweeps)
        readers = contents_of(experiment).readers
        check_count(experiment, sweeps, len(readers))
        _check_before_download(experiment, sources, readers)
        plan = Plan(experiment, [], [], sweeps, skipped)
        return work_of(plan, len(readers), sources, force, absent)
    plan = make_plan(experiment, sources.sweeps, True, sources.stored_scenes)
    check_baselines(plan, checked_start(plan, "", out, sources)[0].baselines)
    return work_of(plan, len(plan.pictures), sources, force, absent)


def work_of(plan: Plan, images: int, sources: MethodSources, force: bool, absent: list[str]) -> str:
    """Return the text that counts a plan's trials. It has no pictures while any set is `absent`."""
    experiment, sweeps, skipped = plan.experiment, plan.sweeps, plan.skipped
    cached = Counter[str]() if force else _cached(plan)
    notes = [note for note in plan.data_notes if not is_warning(note)]
    if plan.scenes:
        count = len({plan.scenes.get(each.name, each.checksum) for each in plan.pictures})
        notes.append(f"The images show {counted(count, 'scene')}.")
    total = most_trials(experiment, sweeps, images)
    variants = f" × {experiment.variant_count} variants" * (experiment.variant_count > 1)
    levels = f"{len(experiment.sigmas)} σ × {named_seeds(experiment.seeds)}"
    lines = [f"{images} images{variants} × {levels}", *notes]
    for sweep in sweeps:
        name, count = sweep.name, most_trials(experiment, [sweep], images)
        detail = (
            "at most, by search"
            if is_searched(experiment, sweep)
            else f"({counted(sweep.size, 'setting')}), {cached[name]} cached"
        )
        lines.append(f"  {name:19}{count:>8} trials {detail}")
    for origin, (run, names) in sources.stored.items():
        lacking = [name for name in experiment.scores if name not in run.scores]
        more = f"; its selected trials are solved again for {listed(lacking)}" * bool(lacking)
        lines += [f"  {name:19}from {origin}{more}" for name in names]
    lines += [f"  {name:19}from {folder}" for name, folder in experiment.results.items()]
    lines += [f"  Left out: {reason}." for reason in skipped.values()]
    lines += [
        f"{name} would be downloaded first, and only then checked in full." for name in absent
    ]
    lines.append(f"{total} trials: {cached.total()} cached, {total - cached.total()} to compute")
    if any(is_searched(experiment, sweep) for sweep in sweeps):
        lines[-1] += " at most. A search's cached trials are found only as it runs."
    return "\n".join(lines)
