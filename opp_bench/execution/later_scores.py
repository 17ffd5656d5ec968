"""Giving a score to stored trials that were solved without it.

A run stores no images, so each such trial needs a new solve unless the cache has kept its result.
Only the trials that the run's tables select get one. The score is then *partial*: the other trials
hold an empty value, and the manifest lists it under `partial_scores`.
"""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from opp_bench.errors import InputError
from opp_bench.execution.batch import OK, Outcome
from opp_bench.execution.executor import Execution, Executor
from opp_bench.execution.repeats import Repeat, Repeats
from opp_bench.execution.replay import Replay, variant_of
from opp_bench.experiment.plan import Plan
from opp_bench.runs.audit import selected_by_any_rule
from opp_bench.runs.results import Results
from opp_bench.support.phrases import WARNING, listed


def _keys(run: Results, trials: pd.DataFrame) -> list[tuple[Any, ...]]:
    """Return what identifies each trial. Copies of an image have the same keys."""
    by_pixels = trials.assign(image=trials.image.map(run.manifest["images"]))
    return list(by_pixels[run.identity].itertuples(index=False, name=None))


def _lacking(trials: pd.DataFrame, scores: Iterable[str]) -> list[str]:
    """Return those of the `scores` that some successful trial lacks."""
    return [name for name in scores if trials.loc[trials.status == OK, name].isna().any()]


def _refusal(trial: Any, scores: list[str], reason: str) -> InputError:
    place = ", ".join(filter(None, [trial.image, variant_of(trial), f"σ = {trial.sigma:g}"]))
    return InputError(
        f"The stored trials of {trial.method} cannot be given {listed(scores)}, so nothing was "
        f"written. Its result on {place} had to be made again, but {reason.rstrip('.')}. If "
        f"{trial.method} is at fault, solve it afresh: name it in --methods, and add --force."
    )


def _check(repeats: Repeats, plan: Plan, repeat: Repeat, now: Outcome, scores: list[str]) -> None:
    """Refuse a new solve that cannot stand for the stored one."""
    trial = repeat[0]
    if now.status != OK:
        raise _refusal(trial, scores, f"that {now.status.replace('timeout:', 'gave')}")
    if not repeats.accepts(plan, repeat, now):
        psnr = now.scores(["psnr"])[0]
        change = f"it now has a PSNR of {psnr:.3f} dB, and not the stored {trial.psnr:.3f}"
        cause = repeats.cause(trial, now, "")
        raise _refusal(trial, scores, f"{change}, {cause}" if cause else change)


def _filled(
    run: Results, trials: pd.DataFrame, found: dict[tuple[Any, ...], Outcome], scores: list[str]
) -> pd.DataFrame:
    outcomes = [found.get(key) for key in _keys(run, trials)]
    new = {name: [each and each.further[name] for each in outcomes] for name in scores}
    values = pd.DataFrame(new, trials.index, dtype=float)[trials.status == OK]
    return trials.fillna(values)


def score_selected(run: Results, how: Execution) -> Results:
    """Return the run with every score on all the trials that its tables select.

    Each trial that is solved again must reproduce its stored PSNR. Otherwise an `InputError` is
    raised, since the new score would be that of another image.
    """
    manifest, trials, searched = run.manifest.copy(), run.trials, run.search_trials
    manifest.pop("partial_scores", None)
    if not (scores := _lacking(run.all_trials, manifest.get("scores", ()))):
        return Results(run.folder, manifest, trials, searched, run.computed, run.cached)
    shown = trials.loc[selected_by_any_rule(run)]
    plan, wanted, impossible = Replay(run).plan_again(shown[shown[scores].isna().any(axis=1)])
    for trial, reason in impossible:
        raise _refusal(trial, scores, f"it cannot be: {reason}")
    found, repeats = {}, Repeats(run, vars(how))
    keys = dict(zip(shown.index, _keys(run, shown), strict=True))
    # One trial of each method goes first, so that a method that has changed is refused at once.
    first = list({trial.method: (trial, request) for trial, request in wanted}.values())
    with Executor(plan, **vars(how)) as executor:
        for part in (first, wanted):
            executor.complete((request for _, request in part), quiet=part is first)
            for repeat in part:
                trial, (case, (setting,)) = repeat
                found[keys[trial.Index]] = now = executor.outcomes[case.key][setting.key]
                _check(repeats, plan, repeat, now, scores)
    if text := repeats.warn(f"The scores in {listed(scores)}"):
        manifest["data_notes"] = [*manifest.get("data_notes", ()), WARNING + text]
    trials = _filled(run, trials, found, scores)
    searched = None if searched is None else _filled(run, searched, found, scores)
    if partial := _lacking(pd.concat([trials, searched]), scores):
        manifest["partial_scores"] = partial
    computed, cached = run.computed + executor.computed, run.cached + executor.cached
    manifest["computed"] = computed
    return Results(run.folder, manifest, trials, searched, computed, cached)
