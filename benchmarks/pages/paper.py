"""Our figures beside the paper's."""

from benchmarks.pages.stored import link, load, means, signed, table
from opp_bench.paper import claims as paper_claims
from opp_bench.paper.published import comparison

_LARGE_DB = 1.5
_STAMP = "0_4_4038.jpg"
_PUBLISHED_STAMP = {
    "noisy": "15.8 / 0.17 / 22.44",
    "opp1p": "24.9 / 0.64 / 5.17",
    "opp2p": "25.1 / 0.65 / 5.65",
    "opp11 beta=1": "25.1 / 0.63 / 5.27",
}


def beside(name: str) -> None:
    """Mean PSNR, with ours − published."""
    run, rows = load(name), []
    for method, own in comparison(run).query("metric == 'psnr'").groupby("method", sort=False):
        cells = [f"{row.ours:.2f} ({signed(row.difference)})" for row in own.itertuples()]
        marked = zip(cells, own.difference.abs() >= _LARGE_DB, strict=True)
        rows.append([run.label(method), *(f"**{c}**" if is_large else c for c, is_large in marked)])
    table(["", *means(name).columns], rows)


def claims(*pairs: tuple[str, str]) -> None:
    """Each pair is a run on the Weizmann images, and its twin on MSRA."""
    rows = []
    for names in pairs:
        found = [paper_claims.verdicts(load(name)) for name in names]
        for verdicts in zip(*found, strict=True):
            cells = zip(verdicts, names, strict=True)
            rows.append([verdicts[0].claim, *(link(v.verdict, n, "claims.md") for v, n in cells)])
    table(["Claim", "Weizmann", "`msra-100`"], rows, 3)


def stamp() -> None:
    run, rows = load("paper-msra"), []
    chosen = run.selected(by="beta").query("image == @_STAMP and sigma == 60").set_index("column")
    for column, theirs in _PUBLISHED_STAMP.items():
        ours = chosen.loc[column, ["psnr", "ssim", "ciede2000"]]
        rows.append([run.label(column), " / ".join(f"{each:.2f}" for each in ours), theirs])
    table(["`0_4_4038`, σ = 60", "Ours: PSNR / SSIM / CIEDE2000", "Published"], rows, 3)


def engines() -> None:
    gaps = (means("paper-native") - means("paper")).loc[["bm3d", "bm3ds"], means("paper").columns]
    table(["", *gaps.columns], ([f"`{m}`", *map(signed, own)] for m, own in gaps.iterrows()))
