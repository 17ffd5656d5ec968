"""The names that every part of the report gives to methods, noise levels and settings."""

import json

from opp_bench.report.tables.excerpt_of_run import distinct_labels
from opp_bench.runs.results import Results
from opp_bench.support.phrases import setting_text


def labels(run: Results) -> dict[str, str]:
    """Return each method's label by its name, exactly as the score table prints it."""
    return distinct_labels({name: run.label(name) for name in run.methods})


def setting(params: str) -> str:
    """Return a trial's JSON parameters as text such as "mu = 30, p = 0.8"."""
    return setting_text(json.loads(params))


def level_name(run: Results, level: float) -> str:
    """Return a level's name for use under the heading σ: its number, and any variant."""
    return run.levels.title(level).removeprefix("σ = ")
