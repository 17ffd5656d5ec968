"""The training loop: batches, validations, checkpoints, and going back when solves fail."""

import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from opp_bench.energy.algorithms.stopping import MAX_ITERATIONS
from opp_bench.errors import InputError
from opp_bench.plugins.learned import Values
from opp_bench.plugins.loading import describe
from opp_bench.support.phrases import listed
from opp_bench.training import optimiser
from opp_bench.training.coordinates import Vector
from opp_bench.training.gradients import NOT_FINITE, UNCONVERGED, Differentiator, Gradient
from opp_bench.training.log import Log
from opp_bench.training.patches import augmented
from opp_bench.training.plan import Plan
from opp_bench.training.problems import ProblemKind, kinds_of_batch
from opp_bench.training.state import Row, State
from opp_bench.training.threads import Map
from opp_bench.training.validation import Scores, Validation

_CHECKPOINT_SECONDS = 2
_MOST_VALIDATIONS = 40
_TIME_PER_VALIDATION = 14
"""Training goes on for this many times as long as a validation took, before the next one."""
_PATCHES_PER_VALIDATION_PATCH = 7
"""The same rule for a count of steps, where the clock must decide nothing. With its gradient, a
training patch takes at least twice as long as a validation patch."""
_WATCHED_PATCHES, _MOST_FAILING = 48, 0.25
"""The training goes back if more than this share of so many latest patches gave no gradient."""
_MOST_SETBACKS = 4
_MOST_UNCONVERGED = 0.1
"""Weights cannot be the best if a larger share of their validation solves did not converge."""
_REMEDIES = {
    UNCONVERGED: "Make the energy smoother or more nearly convex, or allow more than {limit:,} "
    "iterations with --set max_iterations=N, or give a larger --tolerance.",
    NOT_FINITE: "Look for a root, a logarithm or a division at 0, and add a small number there.",
}
_OTHER_REMEDY = "Declare with positive=True any parameter that must stay above 0."


class StalledError(InputError):
    """Too many patches gave no gradient, however small the rate."""


@dataclass
class Loop:
    """A training that is under way.

    Args:
        plan: What is trained, and how.
        state: What has been done so far. The loop changes it.
        validation: The function that scores weights.
        for_each: The function that shares a batch among threads.
        log: Where progress is shown.
        on_best: A function that is called whenever the best weights have changed.
        on_validation: A function that is called with the state after each validation.
    """

    plan: Plan
    state: State
    validation: Validation
    for_each: Map
    log: Log
    on_best: Callable[[], None]
    on_validation: Callable[[State], None]

    def __post_init__(self) -> None:
        plan = self.plan
        self._began, self._saved = time.monotonic() - self.state.seconds, -math.inf
        self._differentiate = Differentiator(
            plan.method,
            plan.arguments,
            plan.coordinates,
            plan.gradient_stop,
            plan.controls.device or "cpu",
        )

    @property
    def share(self) -> float:
        """The share of the steps or the minutes that is used."""
        recipe, state = self.plan.recipe, self.state
        if recipe.steps:
            return state.step / recipe.steps
        return min(state.seconds / (60 * (recipe.minutes or 0)), 1)

    def run(self) -> None:
        """Train until the schedule is used up. The state then holds the best weights."""
        state = self.state
        if not state.rows:
            self._validate()
        while self.share < 1 or not state.step:
            self._step()
            if self.share >= state.due:
                self._validate()
            if time.monotonic() - self._saved > _CHECKPOINT_SECONDS:
                self._save()
            self.log.reach(self.share)
        if state.rows[-1]["step"] < state.step:
            self._validate()
        self._save()

    def _save(self) -> None:
        self.state.save(self.plan.places.checkpoint(self.plan.identity))
        self._saved = time.monotonic()

    def _tick(self) -> None:
        self.state.seconds = time.monotonic() - self._began

    def _gradient(self, values: Values, place: tuple[int, ProblemKind]) -> Gradient:
        """Draw the batch's patch of this index and problem, and return its gradient."""
        (index, kind), recipe, images = place, self.plan.recipe, self.plan.images
        random = np.random.default_rng([recipe.seed, self.state.step, index + 1])
        picture = images.training[random.integers(len(images.training))]
        patch = augmented(images.pixels.of(picture), recipe, random)
        variant, seed = map(int, random.integers(2**62, size=2))
        example = kind.example(patch, random.random(), variant, seed)
        try:
            return self._differentiate(example, values)
        except InputError as error:
            if not self.state.vector.any():  # so no step of the training has caused it
                raise
            return Gradient(fault=f'their energies were refused with "{error}"')
        except Exception as error:
            raise InputError(
                f"{self.plan.method.name} cannot be differentiated: {describe(error)}. In training "
                "its Learned parameters are tensors; compute with operators and NumPy's functions."
            ) from error

    def _step(self) -> None:
        state, recipe = self.state, self.plan.recipe
        offset = np.random.default_rng([recipe.seed, state.step]).random()
        kinds = kinds_of_batch(self.plan.kinds, recipe.batch, offset)
        work = partial(self._gradient, self.plan.coordinates.values(state.vector))
        results: list[Gradient] = self.for_each(work, enumerate(kinds))
        if gradients := [each.vector for each in results if each.vector is not None]:
            optimiser.update(state, gradients, optimiser.rate_at(state, recipe.rate, self.share))
        state.step += 1
        state.skipped += len(results) - len(gradients)
        state.scores += [each.score for each in results]
        watched = max(_WATCHED_PATCHES, recipe.batch)
        state.faults = [*state.faults, *(each.fault for each in results)][-watched:]
        if not state.smoothed and any(each.smoothed for each in results):
            state.smoothed = True
            self.log.say_smoothed()
        if sum(map(bool, state.faults)) > _MOST_FAILING * watched:
            self._go_back()
        self._tick()

    def _go_back(self) -> None:
        """Return to the best weights with a smaller rate, or give up if that has not helped."""
        state = self.state
        failed = Counter(filter(None, state.faults))
        cause = failed.most_common(1)[0][0]
        finding = (
            f"{failed.total()} of the last {len(state.faults)} patches gave no gradient, since "
            f"{cause}"
        )
        if state.setbacks < _MOST_SETBACKS and state.updates:
            optimiser.go_back(state)
            self.log.say(
                f"At step {state.step}, {finding}. Going back to the weights of step "
                f"{state.rows[state.best_row]['step']}, with half the rate."
            )
            return
        tried = f" Halving the rate {state.setbacks} times did not help." * (state.setbacks > 1)
        _, limit = self.plan.own_stop(self.validation.examples[0].problem)
        remedy = _REMEDIES.get(cause, _OTHER_REMEDY).format(limit=limit)
        raise StalledError(f"Training stopped at step {state.step}: {finding}.{tried} {remedy}")

    def scores_at(self, vector: Vector, tightening: int = 1) -> Scores:
        """Return the validation scores of weights, with the tolerance divided by `tightening`."""
        plan = self.plan
        stop = partial(plan.own_stop, tightening=tightening)
        try:
            return self.validation(plan.coordinates.values(vector), stop)
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"{plan.method.name} failed with {describe(error)}") from error

    def _validate(self) -> None:
        """Score the present weights, keep them if they are the best, and plan the next check."""
        state, recipe, began = self.state, self.plan.recipe, time.monotonic()
        scores = self.scores_at(state.vector)
        if scores.fault and not state.rows:
            raise InputError(f"{self.plan.method.name} fails at its start: {scores.fault}")
        self._tick()
        row = self._row(scores)
        is_best = not state.rows or _rank(row) > _rank(state.rows[state.best_row])
        state.rows.append(row)
        state.scores = []
        if recipe.steps:
            patches = _PATCHES_PER_VALIDATION_PATCH * len(self.validation.examples)
            pause = patches / recipe.batch / recipe.steps
        else:
            pause = _TIME_PER_VALIDATION * (time.monotonic() - began) / (60 * (recipe.minutes or 0))
            pause = pause if state.step else min(pause, 0.15)  # the first one has also compiled
        state.due = self.share + max(pause, 1 / _MOST_VALIDATIONS)
        if is_best:
            state.best, state.best_row = state.vector, len(state.rows) - 1
            self.on_best()
        self.on_validation(state)
        self.log.say_row(row, is_best and state.step > 0)
        if len(state.rows) == 1 and scores.unconverged > _MOST_UNCONVERGED + 1e-9:
            _, limit = self.plan.own_stop(self.validation.examples[0].problem)
            self.log.say(
                f"At the start, {scores.unconverged:.0%} of the validation solves did not converge "
                f"in {limit:,} iterations, so the score is not that of the minimiser. An energy "
                "that is not smooth, such as TGV, can need several thousand. Allow more with "
                f"--set max_iterations={max(MAX_ITERATIONS, 2 * limit)}."
            )
        if len(state.rows) == 2 and (idle := self.plan.coordinates.without_gradient(state.reached)):
            self.log.say(f"So far there has been no gradient for {listed(idle, 20)}.")

    def _row(self, scores: Scores) -> Row:
        state = self.state
        trained = [each for each in state.scores if not math.isnan(each)]
        return {
            "step": state.step,
            "seconds": round(state.seconds, 2),
            "rate": optimiser.rate_at(state, self.plan.recipe.rate, self.share),
            "score": scores.score,
            **{f"score {name}": score for name, score in scores.by_problem.items()},
            "iterations": scores.iterations,
            "unconverged": scores.unconverged,
            "training score": float(np.mean(trained)) if trained else math.nan,
            "skipped": 1 - len(trained) / len(state.scores) if state.scores else 0.0,
        }


def _rank(row: Row) -> tuple[bool, bool, float]:
    """Return a key by which better weights are larger. A score of unfinished solves counts less."""
    return math.isfinite(row["score"]), row["unconverged"] <= _MOST_UNCONVERGED + 1e-9, row["score"]
