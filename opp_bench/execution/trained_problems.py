"""Reading from the recipes in a weights file which problems the weights were trained for."""

from collections.abc import Mapping
from typing import Any

from opp_bench.errors import InputError
from opp_bench.options.of_runs import ExperimentKeys
from opp_bench.options.of_training import usual_sigmas
from opp_bench.plugins.grids import Range, expand
from opp_bench.plugins.weights import Record
from opp_bench.problems.built_in_noises import WHITE_GAUSSIAN
from opp_bench.problems.operator_source import OperatorSource
from opp_bench.runs.manifest import TrainedProblem
from opp_bench.support.toml_files import lower_keys


def _name(spec: Any) -> str:
    """Return the name of a noise or operator that is given as `NAME OPTION=V`, or as a table."""
    text = lower_keys(spec, "A recipe")["name"] if isinstance(spec, Mapping) else spec
    return str(text).split()[0].lower()


def _problem(keys: Mapping[str, Any]) -> TrainedProblem:
    task = "deblur" if keys.get("kernel") else "denoise"
    if keys.get("operator"):
        task = OperatorSource.find(_name(keys["operator"])).task
    noise = _name(keys.get("noise", ExperimentKeys.noise))
    sigmas = expand(keys.get("sigmas", usual_sigmas(task != "denoise")), "sigmas")
    levels = [sigmas.low, sigmas.high] if isinstance(sigmas, Range) else [*map(float, sigmas)]
    return {
        "task": task,
        "noise": "rgb" if keys.get("grey") and noise in WHITE_GAUSSIAN else noise,
        "sigmas": [min(levels), max(levels)],
    }


def trained_problems(record: Record) -> list[TrainedProblem]:
    """Return the distinct problems of all the trainings, or none if any of them is unknown.

    A recipe may name an operator that only its author has, and then its task is unknown.
    """
    try:
        found = [
            _problem(training.recipe | own)
            for training in record.trainings
            for own in training.recipe.get("problems") or [{}]
        ]
    except (InputError, LookupError, TypeError, ValueError):  # a note is no reason to refuse a run
        return []
    return [each for index, each in enumerate(found) if each not in found[:index]]
