"""Building a run's manifest before its first trial."""

import json
import math
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import cast

from opp_bench.data import datasets
from opp_bench.errors import InputError
from opp_bench.execution.used_weights import (
    Used,
    called_names,
    seen_by,
    warn_of_unset,
    weights_used,
)
from opp_bench.experiment.plan import Plan
from opp_bench.metrics.scoring import metrics_named
from opp_bench.metrics.standard import STANDARD
from opp_bench.plugins.method import NOISY
from opp_bench.plugins.registry import method_named
from opp_bench.plugins.sweep import Sweep
from opp_bench.runs import checksums
from opp_bench.runs.earlier_releases import REVISION
from opp_bench.runs.folder import FORMAT
from opp_bench.runs.manifest import Machine, Manifest, MethodEntry, ScoreEntry
from opp_bench.support.phrases import WARNING, is_warning
from opp_bench.support.sources import code_digest
from opp_bench.tracking import provenance


def _bounds(sweep: Sweep, name: str) -> list[bool]:
    """Tell whether a parameter's lowest and highest values are the method's own limits."""
    span = sweep.ranges.get(name)
    values = [span.low, span.high] if span else sweep.grid[name]
    if not all(type(value) in (int, float) for value in values):
        return [True, True]
    closed = []
    for end, outward in ((min(values), -1), (max(values), 1)):
        beyond = end + outward * (1 if type(end) is int else 1e-12)
        closed.append(math.isinf(end) or not sweep.method.allows(name, beyond))
    return closed


def _training_sets(sweep: Sweep) -> list[str]:
    """Return the data sets on which the method, or any method that it calls, was trained."""
    called = map(method_named, called_names(sweep.method, sweep.grid))
    return [each for one in (sweep.method, *called) for each in one.trained_on]


def _seen_in_training(sweep: Sweep, used: list[Used], plan: Plan) -> list[str]:
    """Return the run's images of those scenes that the method was trained on."""
    images = datasets.shared_with(_training_sets(sweep), plan.experiment.dataset, plan.pictures)
    images += seen_by(used, plan.experiment.dataset, plan.pictures)
    scenes = {plan.scenes.get(name, name) for name in images}
    return [p.name for p in plan.pictures if plan.scenes.get(p.name, p.name) in scenes]


def _of_ablation(note: str, sweep: Sweep) -> str:
    """Return a method's note with the ablation's name, so that a reader can find its column."""
    text = note.removeprefix(WARNING).removeprefix(f"{sweep.method.name}: ")
    return f"{WARNING * is_warning(note)}{sweep.name}: {text}"


def _entry(sweep: Sweep, plan: Plan) -> MethodEntry:
    engines = sweep.grid.get("engine", [""]) if sweep.method.engines else [""]
    entry: MethodEntry = {
        "label": sweep.label,
        "citation": sweep.method.citation,
        "style": "" if sweep.own_name else sweep.method.style,  # so plots tell it from its method
        "notes": list(sweep.method.notes),
        "code": dict.fromkeys(map(str, engines), sweep.fingerprint),
        "revision": REVISION,
        "closed_ends": {name: _bounds(sweep, name) for name in [*sweep.grid, *sweep.ranges]},
    }
    if sweep.own_name:
        entry["method"] = sweep.method.name
        entry["notes"] = [{**n, "text": _of_ablation(n["text"], sweep)} for n in sweep.method.notes]
    if not sweep.method.is_built_in:
        entry["plug_in"] = True
    if used := weights_used(sweep.method, sweep.grid):
        entry["weights"] = [each.entry(sweep.method) for each in used]
        warn_of_unset(sweep.method, sweep.as_table(), used)
    if seen := _seen_in_training(sweep, used, plan):
        entry["trained_on"] = seen
    return entry


def apply_labels(manifest: Manifest, labels: Mapping[str, str]) -> None:
    """Give methods the `labels` that the experiment states, and refuse one that two would share."""
    entries = manifest["methods"]
    for name in labels.keys() & entries.keys():
        entries[name]["label"] = labels[name]
    printed = {NOISY: NOISY} | {name: entry["label"] for name, entry in entries.items()}
    for name in (name for name in entries if name in labels):
        for other in (other for other in printed if other != name):
            if printed[other] == labels[name]:
                raise InputError(
                    f"{name} and {other} both have the label '{labels[name]}', so a table could "
                    "not tell them apart. Change one."
                )


def describe(plan: Plan, command: str) -> Manifest:
    """Return the manifest of a run that is about to start."""
    dataset = plan.experiment.dataset
    manifest: Manifest = {
        "format": FORMAT,
        "complete": False,
        "command": command,
        "experiment": json.loads(json.dumps(plan.experiment.as_stored())),
        "dataset": Path(dataset).name,
        "credit": datasets.manifest_of(dataset).credit if datasets.is_named(dataset) else "",
        "images": {picture.name: picture.checksum for picture in plan.pictures},
        "scenes": plan.scenes,
        "checksums": checksums.FILE,
        "degradation": " ".join(variant.degradation.digest for variant in plan.variants),
        "methods": {sweep.name: _entry(sweep, plan) for sweep in plan.sweeps},
        "tunable": {sweep.name: sweep.method.tunable for sweep in plan.sweeps},
        "skipped": plan.skipped,
        "code": code_digest(),
        "commit": provenance.commit(),
        "versions": dict(provenance.library_versions()),
        "machine": cast(Machine, provenance.machine()),
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
    }
    for metric in metrics_named(plan.experiment.scores):
        if metric.name not in STANDARD:
            fields = {key: value for key, value in vars(metric.score).items() if key != "name"}
            manifest.setdefault("scores", {})[metric.name] = cast(ScoreEntry, fields)
    if len(plan.variants) > 1:
        manifest["variants"] = [variant.name for variant in plan.variants]
    if plan.data_notes:
        manifest["data_notes"] = plan.data_notes
    return manifest
