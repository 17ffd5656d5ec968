"""Running an experiment from start to report."""

import json
import os
import shlex
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path
from typing import Any

from opp_bench.errors import InputError
from opp_bench.execution import runner
from opp_bench.execution.executor import Executor
from opp_bench.execution.replay import Pictures
from opp_bench.experiment.file import Experiment, read_experiment, resolve_dataset
from opp_bench.experiment.plan import Sweep, choose_sweeps, make_plan
from opp_bench.imaging.ranges import DataRange
from opp_bench.metrics.margins import Margins
from opp_bench.plugins.registry import Registry, discover
from opp_bench.report.figures.gallery import Curve, Scene, featured
from opp_bench.report.tables.comparison import write_tables
from opp_bench.runs import folder as files
from opp_bench.runs.results import Run
from opp_bench.runs.selection import METRICS

Location = str | os.PathLike[str]
Overrides = Mapping[str, Any]
"""Values by "METHOD.PARAM", or by "PARAM" for every method that has it."""
is_command = ContextVar("is_command", default=False)
"""The command prints its own account of the work, after the table."""


def _method_names(methods: Any, registry: Registry) -> list[str] | None:
    if isinstance(methods, str):
        return [name for name in methods.split(",") if name.strip()]
    return methods and [
        each if isinstance(each, str) else registry.name_of(each) for each in methods
    ]


def prepare(
    experiment: Location,
    dataset: Location | None = None,
    methods: Any = None,
    overrides: Overrides | None = None,
    **changes: Any,
) -> tuple[Experiment, list[Sweep]]:
    """Read an experiment and apply the options to it, without touching an image."""
    registry = discover()
    for fault in registry.broken:
        warnings.warn(fault, stacklevel=2)
    stated = read_experiment(experiment, dataset).changed(**changes)
    sweeps = choose_sweeps(stated, registry, _method_names(methods, registry), overrides)
    for name in sorted(registry.replaced & {sweep.method.name.lower() for sweep in sweeps}):
        warnings.warn(
            f"Your {name} runs in place of the built-in one. Rename it to have both.", stacklevel=2
        )
    return stated, sweeps


def _command(experiment: Location, overrides: Overrides, options: Mapping[str, Any]) -> str:
    def words(value: Any) -> str:
        if isinstance(value, Mapping):
            return "".join(f"{scale}:{words(numbers)}" for scale, numbers in value.items())
        if isinstance(value, str | os.PathLike):
            return os.fspath(value)
        if not isinstance(value, Iterable):
            return str(value).removesuffix(".0")
        return ",".join(
            json.dumps(each) if isinstance(each, list | tuple) else words(each) for each in value
        )

    parts = ["opp-bench", "run", os.fspath(experiment)]
    for name, value in options.items():
        if isinstance(value, bool):
            parts.append(f"--{name}" if value else f"--no-{name}")
        elif value is not None:
            parts += [f"--{name}", words(value)]
    for name, values in overrides.items():
        parts += ["--set", f"{name}={words(values)}"]
    return shlex.join(parts)


def run(
    experiment: Location = "demo",
    *,
    dataset: Location | None = None,
    methods: str | Iterable[str | Callable[..., Any]] | None = None,
    sigmas: Iterable[float] | None = None,
    seeds: Iterable[int] | None = None,
    limit: int | None = None,
    set: Overrides | None = None,
    jobs: int | None = None,
    timeout: float | None = None,
    scheduler: str | None = None,
    out: Location | None = None,
    report: bool = True,
    quiet: bool = False,
    force: bool = False,
    data_range: DataRange = None,
    clip: bool | None = None,
    declip: bool | None = None,
    budget: int | None = None,
    margins: Margins = None,
) -> Run:
    """Run an experiment (a name or a TOML file), write its run folder, and return it.

    The options are those of `opp-bench run`; `set` looks like `{"opp11.mu": [10, 30]}`.
    Failed trials do not raise: they are in the result's `failures`. `force` computes cached
    trials again. Unless `quiet`, progress and the number of cached trials go to stderr.
    """
    if jobs == 0 or (timeout is not None and not timeout > 0):
        raise InputError(
            "jobs and timeout must be above 0. Leave them out for all cores, no limit."
        )
    stated, sweeps = prepare(
        experiment,
        dataset,
        methods,
        set,
        sigmas=sigmas,
        seeds=seeds,
        limit=limit,
        data_range=data_range,
        clip=clip,
        declip=declip,
        budget=budget,
        margins=margins,
    )
    plan = make_plan(stated, sweeps, quiet)
    options = {
        "dataset": dataset,
        "methods": None if methods is None else [sweep.method.name for sweep in sweeps],
        "sigmas": None if sigmas is None else stated.sigmas,
        "seeds": None if seeds is None else stated.seeds,
        "limit": limit,
        "timeout": timeout,
        "data-range": None if data_range is None else stated.data_range,
        "clip": None if clip is None else stated.clip,
        "declip": None if declip is None else stated.declip,
        "budget": budget,
        "margin": None
        if margins is None
        else [f"{m}={v}" for m, v in stated.margins.items()] or None,
    }
    manifest = runner.describe(plan, _command(experiment, set or {}, options))
    folder = files.choose_folder(None if out is None else Path(out), manifest)
    earlier = None
    with suppress(InputError):
        earlier = Run.load(folder)
    fresh = not (folder / files.MANIFEST).exists()
    if fresh:
        files.write_manifest(folder, manifest)
    try:
        cache: Any = "replace" if force else "reuse"
        with Executor(plan, jobs, timeout, scheduler, quiet, cache) as executor:
            result = runner.carry_out(plan, executor, manifest, folder)
    except BaseException:
        if fresh:  # leave no claim on the folder
            with suppress(OSError):
                (folder / files.MANIFEST).unlink()
                folder.rmdir()
        raise
    result = _store(result, earlier)
    if report and not (folder / "report.html").exists():
        make_report(result, jobs=jobs, timeout=timeout, quiet=quiet)
    if len(result.failures):
        warnings.warn(f"{len(result.failures)} of the trials failed; see {folder}.", stacklevel=2)
    if result.cached and not quiet and not is_command.get():
        print(f"{result.cached:,} trials came from the cache.", file=sys.stderr)
    return result


def _loses_scores(earlier: Run, result: Run) -> bool:
    """Whether a finished trial of `earlier` is missing from `result`, or has other scores."""
    columns = ["image", "sigma", "seed", "method", "params", *METRICS]
    finished = earlier.trials.loc[earlier.trials.status == "ok", columns]
    found = finished.merge(result.trials[columns], how="left", indicator=True)
    return bool((found["_merge"] == "left_only").any())


def _store(result: Run, earlier: Run | None) -> Run:
    """An exact repeat keeps the folder as it is, with the time that the work really took."""
    if earlier is not None:
        same_code = all(
            earlier.manifest[key] == result.manifest[key] for key in ("methods", "degradation")
        )
        unchanged = earlier.experiment == result.experiment and earlier.trials.equals(result.trials)
        if (
            same_code
            and unchanged
            and all((result.folder / n).exists() for n in ("summary.csv", "table.tex"))
        ):
            return replace(earlier, computed=result.computed, cached=result.cached)
        if not same_code or _loses_scores(earlier, result):
            files.keep_earlier(result.folder)
    (result.folder / "report.html").unlink(missing_ok=True)
    (result.folder / "table.tex").unlink(missing_ok=True)
    result.save()
    write_tables(result)
    return result


def make_report(result: Run, dataset: str | None = None, **how: Any) -> Path:
    """Write the figures and report.html; without pictures if the images are no longer at hand."""
    from opp_bench.report.outputs import write_report

    scenes: list[Scene] = []
    curves: list[Curve] = []
    reason = "No trial gave a picture."
    dataset = dataset and resolve_dataset(dataset, Path.cwd())
    try:
        pictures = Pictures(result, dataset)
        scenes = pictures.scenes(**how)
        if scenes and "convergence" in result.experiment["figures"]:
            curves = [curve for scene in featured(scenes) for curve in pictures.curves(scene)]
    except InputError as error:
        reason = "The images are no longer at hand, so there are no pictures."
        warnings.warn(f"{reason} {error} `opp-bench report` takes --dataset FOLDER.", stacklevel=2)
    write_report(result, scenes, curves, reason)
    return result.folder / "report.html"


def load(folder: Location) -> Run:
    """Open a finished run."""
    return Run.load(Path(folder))
