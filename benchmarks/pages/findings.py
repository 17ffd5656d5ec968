"""What the boards show: the gaps between families of methods, each with its verdict."""

from benchmarks.pages import families
from benchmarks.pages.stored import (
    column_run,
    conditions,
    link,
    load,
    means,
    paragraph,
    selecting,
    signed,
    table,
    title,
)

_NEWER = [*families.LOCAL, *families.GUIDED]


def _best(name: str, head: str, methods: list[str]) -> str | None:
    scores = means(name)[head].reindex(methods).dropna()
    return str(scores.idxmax()) if len(scores) else None


def _gap(board: str, head: str, ours: list[str], theirs: list[str]) -> str:
    """Return the best of `ours` minus the best of `theirs`, with the verdict."""
    run = load(name := column_run(board, head))
    a, b = _best(name, head, ours), _best(name, head, theirs)
    if not (a and b):
        return ""
    rows = selecting(run, run.compare(a, b))
    (row,) = rows[conditions(run, rows) == head].itertuples()
    chosen = [f"`{m}`{run.marks(m)}" for m, among in ((a, ours), (b, theirs)) if len(among) > 1]
    return f"{signed(row.difference)}, {row.verdict}" + f" ({', '.join(chosen)})" * bool(chosen)


def _gaps(pairs: dict[str, tuple[list[str], list[str]]]) -> None:
    rows = [
        [title(board, head), *(_gap(board, head, *pair) for pair in pairs.values())]
        for board in families.BOARDS
        for head in means(board)
    ]
    table(["Task", *pairs], [row for row in rows if any(row[1:])], len(pairs) + 1)


def hand_made() -> None:
    _gaps(
        {
            "`opp11` − `tv`": (["opp11"], ["tv"]),
            "Best newer local − best classical": (families.LOCAL, families.CLASSICAL),
            "Best newer, local or not, − `opp11`": (_NEWER, ["opp11"]),
        }
    )


def learned() -> None:
    ours = families.LEARNED_ENERGIES
    _gaps(
        {
            "`opp-learned` − best hand-made regularizer": (ours, families.HAND_MADE),
            "`opp-learned` − best block matching": (ours, families.BLOCK_MATCHING),
            "Best network − `opp-learned`": (families.NETWORKS, ours),
        }
    )


def headline() -> None:
    """For the README: one column of each colour board, with the best method of each kind."""
    kinds = {
        "`tv`": ["tv"],
        "`opp11`": ["opp11"],
        "Best hand-made regularizer": families.HAND_MADE,
        "`opp-learned`": families.LEARNED_ENERGIES,
        "Best block matching": families.BLOCK_MATCHING,
        "Best network": families.NETWORKS,
    }

    def cell(name: str, head: str, methods: list[str]) -> str:
        if (best := _best(name, head, methods)) is None:
            return ""
        named = f"`{best}`{load(name).marks(best)} " * (len(methods) > 1)
        return f"{named}{means(name)[head][best]:.2f}"

    rows = [
        [title(board, head), *(cell(column_run(board, head), head, k) for k in kinds.values())]
        for board, head in families.HEADLINE.items()
    ]
    table(["Task", *kinds], rows)


def opp_auto() -> None:
    def lead(name: str, sigma: float) -> str:
        rows = load(name).compare("opp-auto", "bm3d-opp")
        (row,) = rows.query("metric == 'psnr' and sigma == @sigma").itertuples()
        interval = f"[{signed(row.low)}, {signed(row.high)}]"
        return f"{signed(row.difference)} {interval}, {row.verdict}"

    noises = {
        link("Clipped, and left so", "fair-clipped"): "fair-clipped",
        link("Clipped, and then declipped for both", "fair"): "fair",
        link("Not clipped", "fair-unclipped"): "fair-unclipped",
    }
    sigmas = load("fair-clipped").experiment["sigmas"]
    rows = [[noise, *(lead(name, s) for s in sigmas)] for noise, name in noises.items()]
    table(["The noise", *means("fair-clipped").columns], rows, 3)


def blind_cost() -> None:
    told, blind = (
        load(n).paired_scores()["psnr"]["opp-auto"] for n in ("opp-auto-told", "opp-auto")
    )
    loss = told - blind
    paragraph(
        "Estimating the noise costs `opp-auto` at most "
        f"{loss.groupby('sigma').mean().max():.3f} dB in the mean at any σ of the paper, and "
        f"{loss.max():.2f} dB on any image ({link('told', 'opp-auto-told')}, "
        f"{link('blind', 'opp-auto')})."
    )
