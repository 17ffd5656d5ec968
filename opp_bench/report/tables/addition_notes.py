"""The notes on methods and scores that were added to a run after it was made."""

from collections.abc import Collection, Iterator

from opp_bench.report.tables.caveats import Caveat, Gravity, about
from opp_bench.runs.results import Results
from opp_bench.support.phrases import joined_with_and, listed


def partial_labels(run: Results, scores: Collection[str]) -> list[str]:
    """Return the labels of those `scores` that only the selected trials have."""
    return [run.scores[name].label for name in scores if name in run.partial_scores]


def partial_score_notes(run: Results, metric: str, scores: Collection[str]) -> Iterator[str]:
    """Yield notes on the scores that were added later. `metric` selects, and `scores` are shown."""
    if labels := partial_labels(run, scores):
        yield Caveat(
            f"{joined_with_and(labels)} was added to the run later, and only the selected trials "
            "have it. So its verdicts allow for the choice of images, but not for the tuning.",
            Gravity.TUNING,
            about(labels, "Verdicts in {} ignore the tuning. Repeat the whole run to include it."),
        )
    hidden = [name for name in run.partial_scores if name not in (*run.shown(metric), *scores)]
    if labels := partial_labels(run, hidden):
        own = run.scores[run.experiment["metric"]].label
        yield Caveat(
            f"Left out: {listed(labels)}, which was added to the run later. Only the trials that "
            f"{own} selects have it.",
            Gravity.INCOMPLETE,
        )


def later_method_notes(run: Results, methods: Collection[str]) -> Iterator[str]:
    """Yield a note on methods that were added by other code, or on another processor."""
    manifest, groups = run.manifest, dict[str, list[str]]()
    for name in (name for name in methods if name not in (*run.taken, *run.made_elsewhere)):
        if addition := run.addition_of(name):
            changes = []
            if addition["code"] != manifest["code"]:
                changes.append(f"by other code (opp-bench {addition['versions']['opp-bench']})")
            if (processor := addition["machine"]["processor"]) != manifest["machine"]["processor"]:
                changes.append(f"timed on {processor}")
            if changes:
                text = f"Added on {addition['started'][:10]}, {joined_with_and(changes)}"
                groups.setdefault(text, []).append(run.called(name))
    for text, names in groups.items():
        yield f"{text}: {listed(names, 30)}."
