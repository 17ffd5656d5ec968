"""Showing a training's progress: a bar on a terminal, and a line for each validation anywhere."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from opp_bench.support.phrases import counted
from opp_bench.support.progress import Progress
from opp_bench.training.plan import Plan
from opp_bench.training.state import Row

SMOOTHED = (
    "A term is not smooth, so the gradients are those of a smoothed energy. The validation scores "
    "are those of the energy as stated."
)


def clock_time(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))


class Log:
    """The messages of one training."""

    def __init__(self, plan: Plan, progress: Progress) -> None:
        self._plan, self._progress, self._percent = plan, progress, 0

    def say(self, text: str) -> None:
        self._progress.say(text)

    def reach(self, share: float) -> None:
        """Move the bar to this share of the schedule."""
        if (percent := int(100 * share)) > self._percent:
            self._progress.advance(percent - self._percent)
            self._percent = percent

    def say_plan(self) -> None:
        plan, recipe = self._plan, self._plan.recipe
        length = counted(recipe.steps, "step") if recipe.steps else f"{recipe.minutes:g} min"
        self.say(
            f"Training {counted(plan.coordinates.size, 'number')} of {plan.method.name} for "
            f"{length}, on {counted(len(plan.images.training), 'image')}, with "
            f"{len(plan.images.validation)} more held out for validation."
        )
        for kind in plan.kinds:
            self.say(f"  {kind}")
        if recipe.minutes:
            self.say("The schedule follows the clock. For a result that repeats, give --steps.")

    def say_smoothed(self) -> None:
        self.say(SMOOTHED)

    def say_row(self, row: Row, is_best: bool) -> None:
        """Print the line of one validation."""
        kinds = self._plan.kinds
        parts = ", ".join(f"{each.name} {row[f'score {each.name}']:.3f}" for each in kinds)
        self.say(
            f"step {row['step']:>5}  {clock_time(row['seconds'])}  {row['score']:.3f} dB"
            + f" ({parts})" * (len(kinds) > 1)
            + f"  {row['iterations']:.0f} iterations, {row['unconverged']:.0%} unconverged"
            + f", {row['skipped']:.1%} of patches skipped" * bool(row["skipped"])
            + "  best" * is_best
        )


@contextmanager
def logging(plan: Plan) -> Iterator[Log]:
    """Yield the log of a training. It prints nothing if the training is `quiet`."""
    with Progress("Training, per cent", 100, plan.controls.quiet, is_logged=False) as progress:
        yield Log(plan, progress)
