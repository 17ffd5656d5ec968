"""`Training`, which `train` returns."""

import shlex
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from opp_bench.options.option import as_text
from opp_bench.plugins.method import STOP_PARAMETERS
from opp_bench.plugins.weights import WEIGHTS, Weights
from opp_bench.support.phrases import counted
from opp_bench.training.log import SMOOTHED, clock_time
from opp_bench.training.places import shown
from opp_bench.training.plan import Plan


@dataclass(frozen=True)
class Training:
    """A finished training. It prints as a summary, and serves as the path of its weights file."""

    method: str
    weights: Path
    """The weights file."""
    folder: Path
    """The folder of curves.csv and of the pictures."""
    values: dict[str, Any] = field(repr=False)
    """The trained value of each learned parameter, by name."""
    record: dict[str, Any] = field(repr=False)
    """What the weights file says about this training, such as its `steps` and its `score`."""
    setting: dict[str, Any]
    """The parameters that a run must set in order to use the method as it was trained."""
    is_scripted: bool = field(default=False, repr=False)
    """Whether a script or notebook declares the method, so that no command can find it."""
    was_logged: bool = field(default=False, repr=False)
    """Whether its progress was printed, whose notices the summary then does not repeat."""

    @classmethod
    def of(cls, plan: Plan, weights: Weights, was_logged: bool = False) -> "Training":
        method, places = plan.method, plan.places
        setting = {
            name: value
            for name, value in plan.arguments.items()
            if name not in STOP_PARAMETERS and repr(value) != repr(method.defaults.get(name))
        }
        if places.weights != method.weights_file.absolute():
            setting[WEIGHTS] = shown(places.weights)
        record = weights.record.trainings[-1].model_dump()
        paths = places.weights, places.folder
        is_scripted = method.plug_in is None
        return cls(method.name, *paths, weights.values, record, setting, is_scripted, was_logged)

    @property
    def score(self) -> float:
        """The validation score of the weights, in dB."""
        return self.record["score"]

    def __fspath__(self) -> str:
        return str(self.weights)

    def _use(self) -> str:
        """Return the command or the call that judges the method as it was trained."""
        setting = {f"{self.method}.{name}": value for name, value in self.setting.items()}
        if self.is_scripted:
            given = f", set={setting!r}" * bool(setting)
            return f"ob.judge({self.method!r}{given}, dataset=FOLDER)"
        flags = [
            w for name, value in setting.items() for w in ("--set", f"{name}={as_text([value])}")
        ]
        return shlex.join(["opp-bench", "judge", self.method, *flags, "--dataset", "FOLDER"])

    def __str__(self) -> str:
        record = self.record
        lines = [
            f"Trained {self.method} for {counted(record['steps'], 'step')} in "
            f"{clock_time(record['seconds'])}. The validation score went from "
            f"{record['start_score']:.2f} to {self.score:.2f} dB, at step {record['best_step']}.",
            f"A tenfold tighter tolerance changes it by {record['tighter_change']:+.3f} dB.",
            SMOOTHED * (record["smoothed"] and not self.was_logged),
            f"Of {record['steps'] * record['recipe']['batch']:,} patches, "
            f"{record['skipped_patches']:,} gave no gradient." * bool(record["skipped_patches"]),
            f"Weights: {shown(self.weights)}",
            f"Curves and pictures: {shown(self.folder)}",
            "To use these weights, and get a verdict on other images:",
            f"  {self._use()}",
        ]
        return "\n".join(filter(None, lines))
