"""One training from start to finish: resuming, running the loop, checking and saving the result."""

import warnings
from contextlib import suppress

import pandas as pd

from opp_bench.errors import InputError
from opp_bench.imaging.writing import write_file
from opp_bench.plugins import energy_warnings
from opp_bench.plugins.loading import describe
from opp_bench.plugins.weights import SeenImage, Weights, read_weights
from opp_bench.support.announcements import announce, each_once
from opp_bench.support.phrases import listed
from opp_bench.training import figures, places
from opp_bench.training.gradients import on_device
from opp_bench.training.log import clock_time, logging
from opp_bench.training.loop import Loop, StalledError
from opp_bench.training.places import shown
from opp_bench.training.plan import Plan
from opp_bench.training.record import best_weights
from opp_bench.training.result import Training
from opp_bench.training.running_curves import RunningCurves
from opp_bench.training.state import State
from opp_bench.training.threads import threads
from opp_bench.training.validation import Validation

_LARGEST_TIGHTER_CHANGE = 0.03
"""A tenfold tighter tolerance may change a validation score by so many dB without a warning."""


def _finished(plan: Plan) -> Weights | None:
    """Return the weights that this very training has written earlier, if they are still there."""
    with suppress(InputError):
        found = read_weights(plan.places.weights)
        last = found.record.trainings[-1] if found and found.record.trainings else None
        if last and last.identity == plan.identity and last.tighter_change is not None:
            return found
    return None


def _tighter_change(loop: Loop) -> float:
    """Return how a tenfold tighter tolerance changes the best score, and warn if by much.

    A large change means that the weights rely on the solver stopping short of the minimiser. That
    grows with the noise, and can have either sign, so low and high levels are checked apart.
    """
    plan = loop.plan
    usual, tight = (loop.scores_at(loop.state.best, tightening) for tightening in (1, 10))
    changes = {n: score - usual.by_noise_level[n] for n, score in tight.by_noise_level.items()}
    if large := {n: c for n, c in changes.items() if not abs(c) <= _LARGEST_TIGHTER_CHANGE}:
        warnings.warn(
            "A tenfold tighter tolerance changes the validation score by "
            f"{listed((f'{change:+.2f} dB for {name}' for name, change in large.items()), 20)}, so "
            f"{plan.method.name} stops short of its minimiser. Declare it with "
            "a tenth of its present tolerance=, and train on from these weights with --start.",
            stacklevel=2,
        )
    return tight.score - usual.score


def _warn_of_little_learning(plan: Plan, state: State) -> None:
    name, best = plan.method.name, state.rows[state.best_row]
    if idle := plan.coordinates.without_gradient(state.reached):
        warnings.warn(
            f"{name} got no gradient for {listed(idle, 20)}, which therefore kept the starting "
            "values. Use each Learned parameter in the energy, and do not start it where its "
            "gradient is 0, as a square's is at 0.",
            stacklevel=2,
        )
    if not best["step"]:
        warnings.warn(
            f"No step improved the validation score of {name}, so its weights are those that it "
            "began with. Try a smaller --rate, a larger --batch or a longer training.",
            stacklevel=2,
        )
    if best["unconverged"]:
        warnings.warn(
            f"With the best weights, {best['unconverged']:.0%} of the validation solves did not "
            "converge within their limit of iterations. Allow more with --set "
            "max_iterations=N, or make the energy smoother.",
            stacklevel=2,
        )


def _save(plan: Plan, state: State, weights: Weights) -> None:
    """Write the weights and the curves, keep any earlier ones, and remove the checkpoint."""
    folder = plan.places.folder
    if earlier := plan.places.keep_earlier():
        warnings.warn(f"The earlier weights are now in {shown(earlier)}.", stacklevel=2)
    write_file(folder / places.CURVES_TABLE, pd.DataFrame(state.rows).to_csv(index=False))
    write_file(folder / places.CURVES_PICTURE, figures.curves(plan, state))
    try:
        if picture := figures.filters(plan, weights):
            write_file(folder / places.FILTERS_PICTURE, picture)
    except Exception as error:  # a user's own map may refuse the small image that probes it
        warnings.warn(f"The filters could not be drawn: {describe(error)}", stacklevel=2)
    # Last, since a training counts as finished once its weights are there.
    write_file(plan.places.weights, weights.as_bytes())
    for path in (plan.places.checkpoint(plan.identity), folder / places.BEST_SO_FAR):
        path.unlink(missing_ok=True)
    RunningCurves(plan).remove()


def _give_up(plan: Plan, state: State, seen: list[SeenImage]) -> str:
    """Remove a stalled training's checkpoint, and keep any gain. Return a sentence on that."""
    kept = plan.places.folder / f"stopped-{plan.identity[:12]}.npz"
    if state.best_row:
        write_file(kept, best_weights(plan, state, seen).as_bytes())
    plan.places.checkpoint(plan.identity).unlink(missing_ok=True)
    RunningCurves(plan).remove()
    return f" The best weights so far are in {shown(kept)}, for --start." * bool(state.best_row)


def _trained(plan: Plan) -> tuple[State, Weights]:
    checkpoint, so_far = (
        plan.places.checkpoint(plan.identity),
        plan.places.folder / places.BEST_SO_FAR,
    )
    resumed = None if plan.controls.force else State.load(checkpoint)
    state, seen = resumed or State.fresh(plan.coordinates.size), plan.images.as_seen()
    curves = RunningCurves(plan)
    curves.remove()  # since an interrupted training with other options may have left its own
    if resumed:
        curves.write(resumed)

    def keep_best() -> None:
        if state.step:
            write_file(so_far, best_weights(plan, state, seen).as_bytes())

    with logging(plan) as log, threads(plan.jobs) as for_each, plan.method.entered():
        patches = plan.recipe.patch, plan.recipe.validation_patches
        validation = Validation(
            plan.method, plan.arguments, plan.kinds, plan.images, *patches, for_each
        )
        log.say_plan()
        if resumed:
            log.say(f"Resuming at step {state.step}, after {clock_time(state.seconds)}.")
            if state.smoothed:
                log.say_smoothed()
        loop = Loop(plan, state, validation, for_each, log, keep_best, curves.write)
        try:
            loop.run()
        except StalledError as error:
            raise InputError(f"{error}{_give_up(plan, state, seen)}") from None
        return state, best_weights(plan, state, seen, _tighter_change(loop))


def carry_out(plan: Plan) -> Training:
    """Train as planned, or resume from a checkpoint, and write the weights."""
    controls = plan.controls
    with each_once(controls.quiet), energy_warnings.collected(show=True):
        if not controls.force and (weights := _finished(plan)):
            announce("This training has finished before. To do it again, add --force.")
            return Training.of(plan, weights)
        with on_device(controls.device or "cpu"):
            state, weights = _trained(plan)
    _save(plan, state, weights)
    _warn_of_little_learning(plan, state)
    return Training.of(plan, weights, was_logged=not controls.quiet)
