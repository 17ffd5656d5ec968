"""The part of a run that a table shows, with the footnotes that every such table has."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from opp_bench.errors import InputError
from opp_bench.metrics.metric import Score
from opp_bench.report.tables import footnotes
from opp_bench.report.tables.addition_notes import partial_score_notes
from opp_bench.report.tables.request import Request
from opp_bench.report.tables.table import Block, Cell, Table
from opp_bench.runs.results import Results
from opp_bench.runs.selection import NOISY


def distinct_labels(labels: dict[str, str]) -> dict[str, str]:
    """Return the labels by name, with the name added to any label that occurs twice."""
    every = list(labels.values())
    return {n: f"{text} ({n})" if every.count(text) > 1 else text for n, text in labels.items()}


def labels_with_formulas(run: Results) -> list[str]:
    """Return those labels of the run's methods and scores that have a $ sign."""
    labels = [str(entry["label"]) for entry in run.entries.values()]
    return [text for text in (*labels, *(s.label for s in run.scores.values())) if "$" in text]


def ranked_cells(values: dict[str, float], score: Score) -> dict[str, Cell]:
    """Return a cell for each column's value, with the best and the second marked."""
    rivals = [value for name, value in values.items() if name != NOISY]
    # Values that print alike are marked alike.
    places = [score.text(value) for value in sorted(rivals, reverse=score.higher_is_better)]
    cells = {}
    for name, value in values.items():
        place = -1 if name == NOISY else places.index(score.text(value))
        is_second = place == 1 and len(places) > 2
        cells[name] = Cell(score.text(value), best=place == 0, second=is_second)
    return cells


@dataclass(frozen=True)
class Excerpt:
    """The columns, levels and scores that a request asks for, with their selected trials."""

    run: Results
    rule: str
    metric: str
    by: str | None
    scores: dict[str, Score]
    names: list[str]
    """The columns: methods, with the values of any parameters in `by`."""
    levels: list[float]
    whole: pd.DataFrame
    """The summary of all the run's columns and levels, in these scores."""

    @classmethod
    def of(cls, run: Results, request: Request) -> "Excerpt":
        rule, metric, by = run.resolve(request.select, request.metric, request.split)
        scores = {name: run.scores[name] for name in request.metrics(run, metric)}
        whole = run.levels.added(run.summary(rule, metric, by or "", list(scores)))
        columns = run.columns(run.selected(rule, metric, by or ""))
        names = request.columns(run, [name for name in columns if (whole.method == name).any()])
        present = set(whole.level[whole.method.isin(names)])
        levels = [level for level in request.levels(run) if level in present]
        asked = request.methods, request.scores, request.sigmas, request.variants
        if not levels and any(each is not None for each in asked):
            raise InputError(
                f"{run.folder} has no result among those that are asked for. Ask for more."
            )
        return cls(run, rule, metric, by, scores, names, levels, whole)

    @property
    def methods(self) -> list[str]:
        return list(dict.fromkeys(map(self.run.method_of, self.names)))

    @property
    def chosen(self) -> pd.DataFrame:
        """The selected trials of the whole run."""
        return self.run.selected(self.rule, self.metric, self.by or "")

    def _within(self, trials: pd.DataFrame) -> pd.DataFrame:
        return trials[trials.column.isin(self.names) & trials.level.isin(self.levels)]

    @cached_property
    def summary(self) -> pd.DataFrame:
        return self.whole[self.whole.method.isin(self.names) & self.whole.level.isin(self.levels)]

    @cached_property
    def counted(self) -> pd.DataFrame:
        """The selected trials of this excerpt that its means are taken over."""
        return self._within(self.run.behind_means(self.chosen))

    @property
    def score_labels(self) -> dict[str, str]:
        return distinct_labels({name: score.label for name, score in self.scores.items()})

    def level_title(self, level: float) -> str:
        count = self.summary.n[self.summary.level == level].iloc[0]
        return f"{self.run.levels.title(level)}, n = {count}"

    def table(self, blocks: list[Block], contents: Sequence[str], data: pd.DataFrame) -> Table:
        """Return the table with these blocks, and a column for each of `names`.

        `contents` are the notes that say what the cells hold, and `data` is their form for CSV.
        """
        run, methods, own = self.run, self.methods, self._within(self.chosen)
        origins = list(footnotes.origin_notes(run, methods, own))
        conventions, engines = (
            footnotes.conventions_note(run, self.scores),
            footnotes.engine_note(run, methods),
        )
        notes = [
            footnotes.selection_note(run, self.rule, self.metric),
            *contents[:1],
            *footnotes.by_note(run, own, self.by),
            *footnotes.scene_notes(run),
            conventions,
            *footnotes.copies_note(run),
            *contents[1:],
            *footnotes.input_notes(run),
            *engines,
            *origins,
            *partial_score_notes(run, self.metric, self.scores),
            *footnotes.missing_notes(run, self.chosen, self.whole),
            *footnotes.exact_notes(run, self.chosen),
            *footnotes.method_notes(run, own),
            *footnotes.widening_note(run, methods),
            *footnotes.edge_note(run, own, self.by),
            *footnotes.unsettled_note(run, methods),
        ]
        data = data.assign(
            selection=f"{self.rule} by {self.metric}",
            engines=" ".join(engines).removeprefix("Engines: ").rstrip("."),
            conventions=conventions,
            **{"origins": " ".join(origins)} if origins else {},
        )
        labels = list(distinct_labels({name: run.label(name) for name in self.names}).values())
        marked = [name + run.marks(name) for name in self.names]
        return Table(footnotes.title(run), marked, labels, blocks, notes, data)
