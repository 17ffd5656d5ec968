"""Assembling a weights file from a training: the best values, and where they come from."""

from pathlib import Path
from typing import Any

from opp_bench import __version__
from opp_bench.data import datasets
from opp_bench.plugins.weights import Record, SeenImage, TrainingRecord, Weights
from opp_bench.training.plan import Plan
from opp_bench.training.state import State


def best_weights(
    plan: Plan, state: State, images: list[SeenImage], tighter_change: float | None = None
) -> Weights:
    """Return the best weights so far, with the record of this training after any earlier ones."""
    best, earlier = state.rows[state.best_row], plan.start.record
    further: dict[str, Any] = {
        "version": __version__,
        "device": plan.controls.device or "cpu",
        "learned": list(plan.coordinates.moving),
        "validation_images": [each.name for each in plan.images.validation],
        "best_step": best["step"],
        "start_score": state.rows[0]["score"],
        "scores": {kind.name: best[f"score {kind.name}"] for kind in plan.kinds},
        "iterations": best["iterations"],
        "unconverged": best["unconverged"],
        "skipped_patches": state.skipped,
        "setbacks": state.setbacks,
        "smoothed": state.smoothed,
    }
    training = TrainingRecord(
        command=plan.command,
        dataset=Path(plan.recipe.dataset).name,
        is_named_set=datasets.is_named(plan.recipe.dataset),
        recipe=plan.recipe.as_stored(),
        identity=plan.identity,
        seed=plan.recipe.seed,
        steps=state.step,
        seconds=round(state.seconds, 1),
        cores=plan.jobs,
        score=best["score"],
        tighter_change=tighter_change,
        **further,
    )
    record = Record(
        method=plan.method.name,
        trainings=[*earlier.trainings, training],
        images=list({each.pixels: each for each in [*earlier.images, *images]}.values()),
    )
    return Weights.of(plan.coordinates.values(state.best), record)
