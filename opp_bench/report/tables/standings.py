"""The ranking of a run's methods, with verdicts on one of them against each of the others."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from opp_bench.errors import InputError
from opp_bench.metrics.margins import Margins
from opp_bench.report.tables import fairness, footnotes
from opp_bench.report.tables.table import TIES
from opp_bench.report.tables.terminal import grid, wrapped
from opp_bench.runs.head_to_head import by_merit
from opp_bench.runs.results import Results
from opp_bench.runs.selection import NOISY
from opp_bench.runs.verdicts import BETTER, SAME, UNDECIDED, WORSE
from opp_bench.support.phrases import joined_with_and, listed

_PHRASES = {BETTER: "better than", WORSE: "worse than", SAME: "the same as"}
_MOST_NAMED = 3
KEY = (
    "A method shares a rank unless the first of that rank is better: = marks one that is the same "
    "as the first, and ? one that is undecided."
)


@dataclass(frozen=True)
class Standings:
    """A ranking that is ready to print."""

    subject: str
    """The method, called A in the table, that is compared with each other one."""
    heads: list[str]
    blocks: dict[str, list[list[str]]]
    """The rows of each level, by its title."""
    notes: list[str]
    sentence: str
    """The subject's verdicts in one sentence."""
    ranking: pd.DataFrame
    caveats: list[str]
    """The notes that could change a reader's conclusion."""


def _sentence(subject: str, judged: pd.DataFrame, label: str) -> str:
    """Return a sentence such as "In PSNR, A is better than B, and undecided against C."

    `judged` has a row for each other method and level, and `label` names the score.
    """
    groups: dict[str, list[str]] = {}
    for other, rows in judged.groupby("b", sort=False):
        verdicts = set(rows.verdict)
        groups.setdefault(verdicts.pop() if len(verdicts) == 1 else "", []).append(other)

    def named(verdict: str) -> str:
        names, total = groups[verdict], judged.b.nunique()
        if len(names) <= _MOST_NAMED:
            return joined_with_and(names)
        return f"{'all' if len(names) == total else f'{len(names)} of the'} {total} other methods"

    parts = [f"{phrase} {named(v)}" for v, phrase in _PHRASES.items() if v in groups]
    parts += [f"undecided against {named(UNDECIDED)}"] if UNDECIDED in groups else []
    clauses = [f"{subject} is {joined_with_and(parts, ', and ')}"] if parts else []
    if "" in groups:
        whose = "the verdict" if parts else f"the verdict on {subject}"
        clauses.append(
            f"against {named('')} {whose} depends on {'the case' if 'variant' in judged else 'σ'}"
        )
    return f"In {label}, {'; '.join(clauses)}."


def needs_notes(judged: pd.DataFrame, name: Any) -> list[str]:
    """Return notes on what would settle the undecided verdicts. `name(row)` names a row in them."""
    needs: dict[str, list[str]] = {}
    for row in judged[judged.verdict == UNDECIDED].itertuples():
        needs.setdefault(row.needs, []).append(name(row))
    if len(needs) == 1 and (judged.verdict == UNDECIDED).all():
        return [f"To decide, it needs {next(iter(needs))}."]
    return [f"To decide {listed(rows)}: {need}." for need, rows in needs.items()]


def standings(
    run: Results,
    subject: str | None = None,
    select: str | None = None,
    metric: str | None = None,
    margins: Margins = None,
) -> Standings:
    """Rank the methods, and compare `subject` with each other one. By default it is the best."""
    rule, metric, _ = run.resolve(select, metric, "")
    score, ranking = run.scores[metric], run.levels.added(run.ranking(rule, metric, margins))
    order = by_merit(run, rule, metric)
    is_named = bool(subject)
    subject = run.method_named(subject) if subject else next(iter(order), NOISY)
    if subject != NOISY and subject not in order:
        raise InputError(f"{subject} has no result to rank. See the status in trials.csv.")
    if len(order) < 2:
        raise InputError("A ranking needs two methods with results. Add one with --methods.")
    judged = run.verdicts([(subject, b) for b in order if b != subject], rule, metric, margins)
    judged = run.levels.added(judged[judged.metric == metric])
    against = {(row.b, row.level): row for row in judged.itertuples()}
    chosen, summary = run.selected(rule, metric, ""), run.summary(rule, metric, "")
    summary, blocks = run.levels.added(summary), {}
    for level, block in ranking.groupby("level"):
        rows = []
        for row in block.itertuples():
            cells = [
                f"{row.rank}{TIES[row.tie]}",
                row.method + run.marks(row.method),
                score.text(row.mean),
            ]
            if gap := against.get((row.method, level)):
                bounds = score.interval_text(gap.low, gap.high, True)
                cells += [score.text(gap.difference, True), bounds, gap.verdict]
            else:
                cells += ["", "", "← A" if row.method == subject else ""]
            rows.append(cells)
        blocks[f"{run.levels.title(level)}, n = {summary.n[summary.level == level].iloc[0]}"] = rows
    several = len(blocks) > 1
    caveats = [
        *footnotes.pairing_notes(run, judged.n),
        *footnotes.origin_notes(run, [name for name in run.methods if name in order], chosen),
        *footnotes.missing_notes(run, chosen, summary),
        *footnotes.exact_notes(run, chosen),
        *footnotes.method_notes(run, chosen),
        *(fairness.fixed_note(run, subject) if is_named else []),
    ]
    lopsided = fairness.lopsided(run, order, rule, metric)
    remarks = [
        f"A is {subject}. {KEY}",
        footnotes.margin_note(run, margins, [metric]),
        footnotes.selection_note(run, rule, metric),
        footnotes.conventions_note(run, [metric]),
        *footnotes.input_notes(run),
        *caveats,
        *needs_notes(judged, lambda row: row.b + several * f" at {run.levels.title(row.level)}"),
        *lopsided,
    ]
    heads = ["rank", "method", score.label, "A − it", "95% interval", "A is"]
    sentence = _sentence(subject, judged, score.label)
    return Standings(subject, heads, blocks, remarks, sentence, ranking, [*caveats, *lopsided])


def as_text(run: Results, found: Standings) -> str:
    """Return the ranking for the terminal, with its concluding sentence last."""
    table = grid(found.heads, found.blocks, left=[0, 1, 5]).plain
    remarks = "\n".join(map(wrapped, found.notes))
    return "\n\n".join(
        [wrapped(footnotes.title(run)), table, remarks, wrapped(found.sentence, indent="")]
    )
