"""Warnings that a comparison of methods is unfair to one side."""

from collections.abc import Iterator

from opp_bench.report.tables import footnotes
from opp_bench.report.tables.caveats import Caveat, Gravity, about
from opp_bench.runs.results import Results
from opp_bench.runs.selection import NOISY
from opp_bench.support.phrases import counted, listed

_FLATTERING = {
    "oracle": "picks each image's setting with the clean image in hand",
    "global": "picks settings on the images that it scores",
}


def settings_tried(
    run: Results, methods: list[str], select: str | None = None, metric: str | None = None
) -> dict[str, int]:
    """Return the most settings that each of these methods tried at one level, if it was tuned."""
    counts: dict[str, int] = {}
    for (name, _), tuning in run.tunings(select, metric).items():
        if name in methods:
            counts[name] = max(counts.get(name, 1), tuning.settings)
    return counts


def _budgets(run: Results, methods: list[str]) -> dict[str, int]:
    """Return the most settings that each tunable method could choose from."""
    # A regularizer with trained weights was tuned by its training, even if it has no grid.
    trained = {name for name, entry in run.entries.items() if entry.get("weights")}
    untrained = (name for name in methods if name not in trained)
    counts = {name: 1 for name in untrained if run.manifest.get("tunable", {}).get(name)}
    counts |= settings_tried(run, methods)
    if run.search_trials is not None and run.search_rules.get("stop_early"):
        # A search that has stopped early had the same budget as one that spent it.
        searched = (name for (name, _), each in run.tunings().items() if each.is_search)
        counts |= {name: run.search_rules["budget"] for name in searched if name in counts}
    # An ablation's grid is smaller than its method's by the values that it fixes on purpose.
    return {name: n for name, n in counts.items() if n >= counts.get(run.base_of(name), 0)}


def _faults(run: Results, methods: list[str], rule: str, metric: str) -> Iterator[str]:
    """Yield warnings of trials that failed, and of selected ones that did not converge."""
    chosen = run.selected(rule, metric, "")
    for trials, what in (
        (run.failures, "failed"),
        (chosen[~chosen.converged.fillna(True)], "stopped before converging"),
    ):
        counts = trials.method[trials.method.isin(methods)].value_counts(sort=False)
        if len(counts):
            parts = [f"{counted(n, 'trial')} of {run.called(name)}" for name, n in counts.items()]
            text = f"Warning: {listed(parts, 20)} {what}, which may hold that side back."
            # `footnotes.missing_notes` has the caveats on the same trials.
            yield Caveat(text, Gravity.FACT)


def fixed_note(run: Results, method: str) -> list[str]:
    """Return a note on the method's parameters that kept their defaults, which may seem tuned."""
    stated = run.experiment["methods"].get(method, {})
    names = [name for name in run.manifest.get("tunable", {}).get(method, []) if name not in stated]
    if not names:
        return []
    called, noun = run.called(method), "parameter" if len(names) == 1 else "parameters"
    text = f"{called} kept its default {listed(names)}; only what has a grid or range is tuned."
    advice = f"Tuning left out {called}'s {noun} {listed(names)}. Extend its grid."
    return [Caveat(text, Gravity.TUNING, advice)]


def lopsided(run: Results, methods: list[str], rule: str, metric: str) -> list[str]:
    """Return the warnings on a comparison of `methods`.

    They cover unequal budgets, selection on the test images, winners on a grid's edge, searches
    that had not settled, and failed trials.
    """
    methods = [name for name in methods if name != NOISY]
    budgets, found = _budgets(run, methods), list[str]()
    if len(set(budgets.values())) > 1:
        sizes = sorted(set(budgets.values()), reverse=True)
        groups = [(size, [name for name in budgets if budgets[name] == size]) for size in sizes]
        parts = [
            f"{counted(size, 'setting')} for {listed(map(run.called, names))}"
            for size, names in groups
        ]
        text = (
            f"Warning: the budgets are unequal: {'; '.join(parts)}. "
            "Give each method a grid or range, and all the same --budget."
        )
        lacks_grid = sizes[-1] == 1 or "search" in run.manifest
        remedy = "Extend that grid." if lacks_grid else "Give all one --budget."
        if set(groups[-1][1]) <= set(run.taken):
            remedy = "The stored run has no more."
        fewest = counted(sizes[-1], "setting")
        advice = f"Unequal tuning: {{}} tried {fewest}, others up to {sizes[0]}. {remedy}"
        found.append(Caveat(text, Gravity.UNFAIR, about(map(run.called, groups[-1][1]), advice)))
    if rule in _FLATTERING and max(budgets.values(), default=1) > 1:
        text = f"Warning: {rule} selection {_FLATTERING[rule]}, which flatters the larger grid."
        remedy = "Rank with --select cv." if "cv" in run.rules else "Use more images."
        advice = f"Tuning on the scored images flatters large grids. {remedy}"
        found.append(Caveat(text + " Use cv." * ("cv" in run.rules), Gravity.UNFAIR, advice))
    chosen = run.selected(rule, metric, "")
    return [
        *found,
        *footnotes.edge_note(run, chosen[chosen.method.isin(methods)], None),
        *footnotes.unsettled_note(run, methods),
        *_faults(run, methods, rule, metric),
    ]
