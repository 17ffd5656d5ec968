"""The ranking of a run's methods, with verdicts on one of them against each of the others."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from opp_bench.errors import InputError
from opp_bench.metrics.margins import Margins
from opp_bench.metrics.metric import Score
from opp_bench.report.tables import brief, fairness, footnotes
from opp_bench.report.tables.caveats import LINE, Caveat, Gravity, briefs
from opp_bench.report.tables.terminal import grid, wrapped
from opp_bench.runs.head_to_head import by_merit
from opp_bench.runs.results import Results
from opp_bench.runs.selection import NOISY
from opp_bench.runs.statistics import FEWEST
from opp_bench.runs.verdicts import BETTER, SAME, UNDECIDED, WORSE
from opp_bench.support.phrases import joined_with_and, listed

_PHRASES = {BETTER: "better than", WORSE: "worse than", SAME: "the same as"}
_MOST_NAMED = 3
_TWO_LINES = 2 * LINE - 10  # a line break wastes some room
KEY = "Methods share a rank unless the best of them is clearly better."


@dataclass(frozen=True)
class Standings:
    """A ranking that is ready to print."""

    subject: str
    """The method that is compared with each other one."""
    heads: list[str]
    """The column heads, in which a line break may stand for a space."""
    blocks: dict[str, list[list[str]]]
    """The rows of each level, by its title."""
    notes: list[str]
    sentence: str
    """The result in words: the subject's verdicts, or without any its rank by the mean."""
    ranking: pd.DataFrame
    caveats: list[str]
    """The three gravest notes that could change the result, each short and with its remedy."""
    has_verdicts: bool
    """Whether there are enough scenes for verdicts. If not, the ranks go by the mean alone."""
    left: list[int]
    """The indices of the columns that are aligned left."""
    key: list[str]
    """The sentences that say how to read the table."""
    setting: list[str]
    """The sentences that say how the methods were tuned, and what they were given."""


def _verdict_sentence(run: Results, subject: str, judged: pd.DataFrame, score: Score) -> str:
    """Return a sentence such as "In PSNR, A is better than B, and undecided against C."

    `judged` has a row for each other method and level.
    """
    groups: dict[str, list[str]] = {}
    for other, rows in judged.groupby("b", sort=False):
        verdicts = set(rows.verdict)
        groups.setdefault(verdicts.pop() if len(verdicts) == 1 else "", []).append(other)
    total, own = judged.b.nunique(), run.called(subject)

    def sentence(most_named: int) -> str:
        counted_before: list[str] = []

        def named(verdict: str) -> str:
            if len(names := groups[verdict]) <= most_named:
                return joined_with_and(list(map(run.called, names)))
            if counted_before:
                return f"{len(names)} of them"
            counted_before.append(verdict)
            share = "all" if len(names) == total else f"{len(names)} of the"
            return f"{share} {total} other methods"

        parts = [f"{phrase} {named(v)}" for v, phrase in _PHRASES.items() if v in groups]
        parts += [f"undecided against {named(UNDECIDED)}"] if UNDECIDED in groups else []
        clauses = [f"{own} is {joined_with_and(parts, ', and ')}"] if parts else []
        if "" in groups:
            whose = "the verdict" if parts else f"the verdict on {own}"
            case = "the case" if "variant" in judged else "the noise level"
            clauses.append(f"against {named('')} {whose} depends on {case}")
        return f"In {score.label}, {'; '.join(clauses)}."

    # If naming the methods would take more than two lines, counting them may be shorter.
    with_names = sentence(_MOST_NAMED)
    return with_names if len(with_names) <= _TWO_LINES else min(with_names, sentence(1), key=len)


def _mean_sentence(run: Results, subject: str, order: list[str], score: Score, count: int) -> str:
    """Return the subject's place by the mean, for a run of `count` scenes, too few for verdicts."""
    cases = "cases" if "variant" in run.trials else "noise levels"
    over = f" over all {cases}" * (len(run.levels.all) > 1)
    ahead = order[: order.index(subject)] if subject in order else order
    if not ahead:
        place = f"first, ahead of {joined_with_and(list(map(run.called, order[1:3])))}"
    else:
        place = f"number {len(ahead) + 1} of {len({*order, subject})}, and "
        place += f"{run.called(order[0])} is first"
    reason = brief.too_few_for_verdict(run, count)
    return f"By mean {score.label}{over}, {run.called(subject)} is {place}. {reason}"


def needs_notes(judged: pd.DataFrame, name: Callable[[Any], str]) -> list[str]:
    """Return notes on what would settle the undecided verdicts. `name(row)` names a row in them.

    The first is a caveat, and its short form stands for them all.
    """
    needs: dict[str, list[str]] = {}
    for row in judged[(judged.verdict == UNDECIDED) & (judged.n >= FEWEST)].itertuples():
        need = row.needs.replace("more tuning images", "more images in [search]")
        needs.setdefault(need, []).append(name(row))
    notes = [f"To decide {listed(rows)}, use {need}." for need, rows in needs.items()]
    if needs:
        need, rows = next(iter(needs.items()))
        notes[0] = Caveat(notes[0], Gravity.UNDECIDED, f"To decide {rows[0]}, use {need}.")
    return notes


def _rows(
    run: Results, block: pd.DataFrame, judged: pd.DataFrame | None, score: Score
) -> list[list[str]]:
    """Return the rows of one level of a ranking. Without `judged`, ranks go by the mean alone."""
    places = (score.sign * block["mean"]).rank(method="min", ascending=False).astype(int)
    gaps = {} if judged is None else {row.b: row for row in judged.itertuples()}
    rows = []
    for row, place in zip(block.itertuples(), places, strict=True):
        name, mean = run.called(row.method) + run.marks(row.method), score.text(row.mean)
        if judged is None:
            rows.append([str(place), name, mean])
        elif gap := gaps.get(row.method):
            bounds = score.interval_text(gap.low, gap.high, True)
            difference = score.text(gap.difference, True)
            rows.append([str(row.rank), name, mean, difference, bounds, gap.verdict])
        else:
            rows.append([str(row.rank), name, mean, "", "", ""])
    return rows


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
    has_verdicts = bool((judged.n >= FEWEST).any())
    chosen = run.selected(rule, metric, "")
    summary, blocks = run.levels.added(run.summary(rule, metric, "")), {}
    for level, block in ranking.groupby("level"):
        title = f"{run.levels.title(level)}, n = {summary.n[summary.level == level].iloc[0]}"
        own = judged[judged.level == level] if has_verdicts else None
        blocks[title] = _rows(run, block, own, score)

    def opponent(row: Any) -> str:
        return (
            f"against {run.called(row.b)}"
            + (len(blocks) > 1) * f" at {run.levels.title(row.level)}"
        )

    notes = [
        *([footnotes.margin_note(run, margins, [metric])] if has_verdicts else []),
        footnotes.selection_note(run, rule, metric),
        footnotes.conventions_note(run, [metric]),
        *footnotes.input_notes(run),
        *footnotes.pairing_notes(run, judged.n),
        *footnotes.origin_notes(run, [name for name in run.methods if name in order], chosen),
        *footnotes.missing_notes(run, chosen, summary),
        *footnotes.exact_notes(run, chosen),
        *footnotes.method_notes(run, chosen),
        *(fairness.fixed_note(run, subject) if is_named else []),
        *needs_notes(judged, opponent),
        *fairness.lopsided(run, order, rule, metric),
    ]
    heads, key = ["rank", "method", f"mean\n{brief.with_direction(score)}"], []
    if has_verdicts:
        name = run.called(subject)
        heads += [f"{name}\nminus this", "95% interval\nof that gap", f"{name}\nis"]
        margin = f"{run.margins(margins)[metric]:g} {score.unit}".strip()
        key = [
            KEY,
            f"Same: the whole interval lies within ±{margin}. Undecided: too close to call.",
        ]
        key += brief.infinity_key(judged)
        sentence = _verdict_sentence(run, subject, judged, score)
    else:
        sentence = _mean_sentence(run, subject, order, score, max(judged.n, default=0))
    return Standings(
        subject=subject,
        heads=heads,
        blocks=blocks,
        notes=notes,
        sentence=sentence,
        ranking=ranking,
        caveats=briefs(notes)[: brief.MOST_CAVEATS],
        has_verdicts=has_verdicts,
        left=[0, 1, 5],
        key=[*key, *brief.mark_key(run, order)],
        setting=brief.setting_lines(run, rule, metric),
    )


def as_text(run: Results, found: Standings, all_notes: bool = False) -> str:
    """Return the ranking for the terminal, then the result, and then what could change it."""
    caption = [footnotes.title(run, is_plain=True), *found.setting, *found.key]
    return "\n\n".join(
        [
            "\n".join(map(wrapped, caption)),
            grid(found.heads, found.blocks, found.left).plain,
            wrapped(found.sentence, indent=""),
            "\n".join(brief.note_lines(found.notes, all_notes)),
        ]
    )
