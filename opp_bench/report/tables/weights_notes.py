"""The footnotes on the weights of learned regularizers."""

import json
from collections.abc import Collection, Iterator

import pandas as pd

from opp_bench.problems.built_in_noises import WHITE_GAUSSIAN
from opp_bench.report.tables.caveats import Caveat, Gravity
from opp_bench.report.tables.task_words import TASK_WORDS
from opp_bench.runs.manifest import TrainedProblem, WeightsEntry
from opp_bench.runs.results import Results
from opp_bench.support.phrases import listed

_SIGMA_FACTOR = 1.5
"""A noise level counts as trained for if it lies within this factor of a problem's levels."""


def _named(used: WeightsEntry) -> str:
    if not used["file"]:
        return "its untrained starting values"
    return f"the weights {used['file']} ({used['checksum'][:8]})"


def _trials_with(used: WeightsEntry, trials: pd.DataFrame) -> pd.DataFrame:
    """Return those of a method's trials that used these weights."""
    setting = used.get("setting", {}).items()
    texts = [text for text in trials.params.unique() if setting <= json.loads(text).items()]
    return trials[trials.params.isin(texts)]


def _use_note(used: WeightsEntry, subject: str, count: int, total: int) -> str:
    """Say that the weights gave `count` of the `total` results of a method or a column."""
    part = f" for {count:,} of its {total:,} results" * (count < total)
    if not used["file"]:
        text = f"Warning: {subject} ran with {_named(used)}{part}."
        return Caveat(text, Gravity.MISLEADING, f"{text} Train it first.")
    sets = listed(dict.fromkeys(each["dataset"] for each in used["trainings"]))
    trained = f", trained on {sets}{',' * bool(part)}" * bool(sets)
    return f"{subject} has {_named(used)}{trained}{part}."


def _is_noiseless(noise: str, sigmas: Collection[float]) -> bool:
    return noise in WHITE_GAUSSIAN and not any(sigmas)


def _departures(run: Results, problems: list[TrainedProblem], sigmas: list[float]) -> Iterator[str]:
    """Yield a phrase for each way in which the run, at these σ, differs from all the `problems`."""
    task, noise = run.experiment["task"], run.experiment["noise"].lower()
    spans = sorted({tuple(each["sigmas"]) for each in problems if each["task"] == task})
    if not spans:
        tasks = dict.fromkeys(TASK_WORDS.get(each["task"], each["task"]) for each in problems)
        yield f"for {listed(tasks, 6)}, and not for {TASK_WORDS.get(task, task)}"
    if run.experiment.get("paired"):  # so the noise is unknown, and σ is only what methods are told
        return
    kinds = {each["noise"] for each in problems if not _is_noiseless(each["noise"], each["sigmas"])}
    # On a grey image, the white Gaussian noises are one and the same.
    alike = {*WHITE_GAUSSIAN} if run.experiment.get("grey") and noise == "rgb" else {noise}
    if not (kinds & alike or _is_noiseless(noise, sigmas)):
        yield f"with {listed(sorted(kinds), 6) or 'no'} noise, and not with {noise} noise"
    far = [
        sigma
        for sigma in sigmas
        if not any(low / _SIGMA_FACTOR <= sigma <= high * _SIGMA_FACTOR for low, high in spans)
    ]
    if spans and far:
        trained = (f"{low:g}" + f" to {high:g}" * (low < high) for low, high in spans)
        yield (
            f"for {TASK_WORDS.get(task, task)} at σ = {listed(trained, 6)}, and not near "
            f"σ = {listed(far, 8)}"
        )


def weights_notes(run: Results, methods: Collection[str], chosen: pd.DataFrame) -> Iterator[str]:
    """Yield a note for each set of weights, with its part in the `chosen` trials of a table."""
    for name in (name for name in methods if name in run.entries):
        own = chosen[chosen.method == name]
        for used in run.entries[name].get("weights", ()):
            trials = _trials_with(used, own)
            if trials.empty:
                yield (
                    f"{run.called(name)} was also tried with {_named(used)}, which gave none of "
                    "these scores."
                )
                continue
            columns = trials.column.unique()
            subject = columns[0] if len(columns) == 1 else name
            total = own.column.eq(subject).sum() if len(columns) == 1 else len(own)
            yield _use_note(used, run.called(subject), len(trials), int(total))
            if problems := used.get("problems"):
                for phrase in _departures(run, problems, sorted(trials.sigma.unique())):
                    text = (
                        f"The weights {used['file']} of {run.called(name)} were trained {phrase}."
                    )
                    yield Caveat(text, Gravity.UNFAIR, f"{text} Train them for this.")
