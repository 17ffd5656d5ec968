"""Reading the published runs, and printing Markdown."""

import textwrap
from collections.abc import Iterable, Sequence
from functools import cache

import pandas as pd

import opp_bench as ob
from benchmarks.pages.families import AT_ONE_LEVEL, BOARDS
from benchmarks.publish import ROOT


@cache
def load(name: str) -> ob.Run:
    return ob.load(ROOT / "results" / "published" / name)


def selecting(run: ob.Run, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows of the score that selects."""
    return rows[rows.metric == run.experiment["metric"]]


@cache
def means(name: str) -> pd.DataFrame:
    """Of the score that selects, by method and σ. Several kernels count as one test."""
    run = load(name)
    rows = selecting(run, run.summary(by=""))
    return (
        rows.groupby(["method", conditions(run, rows)], sort=False)["mean"]
        .mean()
        .unstack(sort=False)
    )


def conditions(run: ob.Run, rows: pd.DataFrame) -> pd.Series:
    """The head of the column that each row belongs in."""
    if run.experiment["task"] == "upscale":
        return rows.variant.str.replace("scale=", "×")
    is_single = run.experiment.get("paired") or not any(run.experiment["sigmas"])
    return rows.sigma.map(lambda sigma: "PSNR" if is_single else f"σ = {sigma:g}")


def column_run(board: str, head: str) -> str:
    """The published run that has all the methods of a board's column."""
    return AT_ONE_LEVEL.get((board, head), board)


def title(board: str, head: str) -> str:
    return BOARDS[board] + f", {head}" * (head != "PSNR")


def median_seconds(name: str, head: str | None = None) -> pd.Series:
    """The median time of each method's selected solves, in one column of a board or in all."""
    chosen = load(name).selected(by="")
    if head:
        chosen = chosen[conditions(load(name), chosen) == head]
    return chosen.groupby("method").seconds.median()


def signed(value: float) -> str:
    return f"{round(value, 2) + 0.0:+.2f}".replace("-", "−")


def link(text: str, name: str, file: str = "table.md") -> str:
    return f"[{text}](../results/published/{name}/{file})"


def table(heads: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> None:
    """The first `left` columns are text, and the others numbers."""
    rule = ["---"] * left + ["--:"] * (len(heads) - left)
    print("", *(f"| {' | '.join(cells)} |" for cells in (heads, rule, *rows)), "", sep="\n")


def paragraph(text: str) -> None:
    print(
        "", textwrap.fill(text, 100, break_on_hyphens=False, break_long_words=False), "", sep="\n"
    )
