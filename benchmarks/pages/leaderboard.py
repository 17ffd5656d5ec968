"""The boards: the methods against each other, with held-out tuning."""

from functools import cache

import pandas as pd

from benchmarks.pages.families import BOARDS, FAMILIES, FAMILY_OF, LEARNED_ENERGIES, NETWORKS
from benchmarks.pages.stored import (
    column_run,
    conditions,
    link,
    load,
    means,
    median_seconds,
    selecting,
    table,
)
from opp_bench.paper.field import field_figures
from opp_bench.report.tables.table import TIES
from opp_bench.runs.selection import NOISY
from opp_bench.runs.verdicts import UNDECIDED


@cache
def _cells(name: str) -> pd.DataFrame:
    """Each mean with its rank."""
    cells, ranking = means(name).map("{:.2f}".format), load(name).ranking()
    for row, head in zip(ranking.itertuples(), conditions(load(name), ranking), strict=True):
        cell = f"{row.mean:.2f} ({row.rank}{TIES[row.tie]})"
        # With few images nearly all are undecided, which is no reason to stand out.
        is_first = row.rank == 1 and row.tie != UNDECIDED
        cells.loc[row.method, head] = f"**{cell}**" if is_first else cell
    return cells


def _quoted(name: str) -> list[list[str]]:
    if (field := field_figures(run := load(name))) is None:
        return []
    rows = (
        selecting(run, field.table).query("method == ''").sort_values("published", ascending=False)
    )
    return [
        [
            f"*{label}, quoted*",
            *(f"*{each:.2f}*" for each in own.sort_values("level").published),
            "",
        ]
        for label, own in rows.groupby("label", sort=False)
    ]


def board(name: str) -> None:
    """Print one board. Its methods are ordered by their mean gap to the best of each column."""
    runs = {head: column_run(name, head) for head in means(name)}
    scores = pd.concat([means(run)[head] for head, run in runs.items()], axis=1)
    cells = pd.concat([_cells(run)[head] for head, run in runs.items()], axis=1).fillna("")
    rows = []
    for method in (scores.max() - scores).mean(axis=1).sort_values().index.drop(NOISY):
        source = next(run for run in [name, *runs.values()] if method in load(run).methods)
        marks = load(source).marks(method) + " ◆" * (method in LEARNED_ENERGIES + NETWORKS)
        time = f"{float(f'{1000 * median_seconds(source)[method]:.2g}'):,g}"
        rows.append([f"`{method}`{marks}", FAMILY_OF[method], *cells.loc[method], time])
    rows.append(["The input", "", *cells.loc[NOISY], ""])
    quoted = [[label, "", *rest] for label, *rest in _quoted(name)]
    table(["Method", "Family", *cells.columns, "ms"], [*quoted, *rows], 2)


def families() -> None:
    rows = [[name, ", ".join(f"`{each}`" for each in own)] for name, own in FAMILIES.items()]
    table(["Family", "Methods"], rows, 2)


def tuning() -> None:
    rows = []
    for name, title in BOARDS.items():
        run = load(name)
        searches = run.tuning()
        counts = run.search_trials.groupby("fold").image.nunique()  # type: ignore[union-attr]
        unsettled = searches[~searches.settled].method.value_counts(sort=False)
        rows.append(
            [
                link(title, name),
                f"`{run.manifest['dataset']}`, {len(run.manifest['images'])}"
                + f" from {run.summary().n.max()} scenes" * bool(run.scenes),
                " or ".join(map(str, sorted(set(counts)))),
                f"{searches.settled.sum()} of {len(searches)}",
                ", ".join(f"`{method}` {count}" for method, count in unsettled.items()),
            ]
        )
    heads = ["Images that are scored", "Tuning images", "Searches that settled", "The others"]
    table(["Board", *heads], rows, 5)
