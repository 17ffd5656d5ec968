"""Our baselines beside the field's published figures."""

from benchmarks.pages.stored import conditions, link, load, selecting, signed, table
from opp_bench.report.tables.published import comparison_table

_RUNS = ("gaussian", "gaussian-mcmaster", "gaussian-grey", "fair-demosaic", "fair-upscale")


def agreement() -> None:
    rows = []
    for name in _RUNS:
        run, found = load(name), comparison_table(load(name))
        assert found is not None
        both = selecting(run, found.data).dropna(subset="ours")
        for column, own in both.groupby("column", sort=False):
            rows.append(
                [
                    link(f"`{run.manifest['dataset']}`", name, "published.md"),
                    f"`{column}`",
                    ", ".join(conditions(run, own)).replace(", σ =", ",").replace("PSNR", ""),
                    ", ".join(f"{each:.2f}" for each in own.published),
                    ", ".join(map(signed, own.difference)),
                ]
            )
    table(["Images", "Method", "At", "Published", "Ours − published"], rows, 5)
