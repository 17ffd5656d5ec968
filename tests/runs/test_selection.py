"""Selection, statistics and tables, on trials whose right answers are known."""

import csv
import io
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import cli, made_up, plug_in, run, write

import opp_bench as ob
from opp_bench.paper import claims
from opp_bench.paper import published as paper
from opp_bench.runs import statistics

THREE = {"a": {1: [30, 20, 20], 2: [21, 24, 23], 3: [10, 10, 10]}}


@pytest.mark.parametrize(
    ("rule", "metric", "expected"),
    [
        ("oracle", "psnr", [30, 24, 23]),
        ("global", "psnr", [30, 20, 20]),
        ("cv", "psnr", [21, 20, 20]),
        ("oracle", "ssim", [10, 10, 10]),
        ("global", "ciede2000", [10, 10, 10]),
    ],
)
def test_selection_rules(rule, metric, expected):
    result = made_up(THREE)
    assert list(result.selected(rule, metric).sort_values("image").psnr) == expected
    row = result.summary(rule, metric).iloc[0]
    assert (row["mean"], row["std"], row.n) == pytest.approx(
        (np.mean(expected), np.std(expected, ddof=1), 3)
    )
    assert f"Selection: {rule}" in result.table(rule, metric)


def test_a_setting_cannot_win_by_failing_on_hard_images():
    result = made_up({"a": {1: [40, None, 40], 2: [30, 10, 30]}})
    assert list(result.selected("global").psnr) == [30, 10, 30]


def test_methods_are_compared_on_the_same_images():
    result = made_up({"a": {1: [30, None, 20]}, "b": {1: [29, 50, 19]}, "c": {1: [1, 1, None]}})
    assert list(result.summary().query("metric == 'psnr'")["mean"]) == [30, 29, 1]
    assert "a has no result for i1" in result.table()
    assert list(result.compare("a", "b").iloc[0][["difference", "n"]]) == [1, 2]


def test_by_splits_a_method_into_columns():
    summary = made_up({"a": {10: [1, 2], 9: [3, 4]}}).summary(by="K").query("metric == 'psnr'")
    assert list(zip(summary.method, summary["mean"], strict=True)) == [
        ("a k=9", 3.5),
        ("a k=10", 1.5),
    ]
    with pytest.raises(ob.InputError, match="Unknown parameter"):
        made_up(THREE).table(by="weight")


def test_winners_on_an_edge_are_flagged():
    assert "a at its lowest k" in " ".join(made_up(THREE).table("global").split())
    assert "edge" not in made_up({"a": {1: [1, 1], 2: [5, 5], 3: [1, 1]}}).table()


def test_holm():
    np.testing.assert_allclose(statistics.holm([0.01, 0.04, 0.03, 0.005]), [0.03, 0.06, 0.06, 0.02])


def test_compare_is_paired():
    base = np.linspace(20, 40, 10)
    gains = np.arange(1, 11) / 100
    row = made_up({"a": {1: list(base + gains)}, "b": {1: list(base)}}).compare("A", "b").iloc[0]
    assert (row.wins, row.losses, row.difference) == (10, 0, pytest.approx(0.055))
    assert 0.03 < row.ci_low < 0.055 < row.ci_high < 0.08
    assert (row.p, row.p_holm) == pytest.approx((2 / 2**10, 6 / 2**10))


def test_seeds_are_averaged_and_do_not_inflate_n(images):
    result = run(images, ["pdvtv"], seeds=[0, 1, 2])
    best = result.trials.query("method == 'pdvtv'").groupby(["image", "seed"]).psnr.max()
    assert best.nunique() == 9
    row = result.summary().query("method == 'pdvtv'").iloc[0]
    assert (row.n, row["std"]) == (3, pytest.approx(best.groupby("image").mean().std()))
    text = cli("compare", result.folder, "pdvtv", "noisy").out
    assert "A verdict needs 5 images, and this run has 3" in " ".join(text.split())
    assert max(map(len, text.splitlines())) <= 80


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tau", "said", "unsaid"), [(0.05, "no image in", "flat"), (5, "flat", "no image in")]
)
def test_a_table_says_why_dvtv_did_not_iterate(images, tau, said, unsaid):
    write("e.toml", f"sigmas = 80\nclip = false\n[methods.dvtv]\ntau = {tau}\nw = 0.5")
    table = ob.run("e.toml", dataset=images, jobs=1, report=False).table(format="markdown")
    assert said in table
    assert unsaid not in table


def test_formats_carry_the_same_table():
    result = made_up({f"method{i}": {1: [20 + i, 22 + i]} for i in range(12)})
    assert max(map(len, result.table().splitlines())) <= 80
    assert "*32.00" in result.table()
    assert "**32.00 ± 1.41**" in result.table(format="markdown")
    assert r"\textbf{32.00 $\pm$ 1.41}" in result.table(format="latex")
    first = next(csv.DictReader(io.StringIO(result.table(format="csv"))))
    assert (float(first["method11 mean"]), first["selection"]) == (32, "oracle by psnr")


AWKWARD = ["<b>a_1</b> 5% & $x^2$ #{~}\\relax", "方法 метод é--", "-2+3|@SUM(A1)"]


@pytest.mark.parametrize("engine", ["pdflatex", "xelatex"])
def test_the_latex_table_compiles_with_awkward_names(engine):
    if not (shutil.which(engine) and shutil.which("pdftotext")):
        pytest.skip(f"needs {engine} with booktabs, and pdftotext")
    result = made_up(
        {name: {1: [20, None], 2: [21, None]} for name in [*AWKWARD, "OPP¹ₚ"]}, name="50%_[ü]"
    )
    preamble = r"\documentclass{article}\usepackage{booktabs}\pdfpagewidth=40cm\begin{document}"
    write("t.tex", f"{preamble}\n{result.table(format='latex')}\\end{{document}}")
    subprocess.run(
        [engine, "-halt-on-error", "-interaction=batchmode", "t.tex"],
        check=True,
        capture_output=True,
    )
    text = subprocess.run(
        ["pdftotext", "t.pdf", "-"], check=True, capture_output=True, text=True
    ).stdout
    for piece in ("<b>a", "</b> 5% & $x", "\\relax", "-2+3|@SUM(A1)"):
        assert piece in " ".join(text.split())


def test_names_cannot_become_formulas_and_survive_the_round_trip(images):
    names = ["'quoted.png", "+1.png", "=cmd|x.png", "@a;=1.png", "NA.png"]
    for name in names:
        shutil.copy(images / "a.png", Path(write("=odd/README", "").parent, name))
    plug_in("-minus", "return g")
    result = run("=odd", ["-minus"])
    for file in ("trials.csv", "summary.csv", "table.csv"):
        cells = [
            cell
            for row in csv.reader((result.folder / file).read_text().splitlines())
            for cell in row
        ]
        assert not [cell for cell in cells if cell.startswith(("=", "+", "-m", "@"))]
    loaded = ob.load(result.folder).trials
    assert (list(loaded.image.unique()), loaded.method[1], loaded.dataset[0]) == (
        names,
        "-minus",
        "=odd",
    )


def test_published_tables_and_differences():
    assert (len(paper.published("table1")), len(paper.published("table2"))) == (72, 96)
    row = paper.comparison(made_up({"pdvtv": {1: [30, 32]}}, published="table2")).iloc[0]
    assert (row.ours, row.published, row.difference) == (31, 29.8, 1.2)


@pytest.mark.parametrize(
    ("gains", "verdict"), [([1] * 10, "holds"), ([-1] * 10, "fails"), ([1, -1] * 5, "undecided")]
)
def test_a_claim_follows_the_evidence(gains, verdict):
    second = list(30 + np.array(gains) * np.linspace(1, 2, 10))
    result = made_up({"opp1p": {1: [30] * 10}, "opp2p": {1: second}}, published="synthetic")
    assert [each.verdict for each in claims.verdicts(result)] == [verdict]


def test_a_claim_does_not_hold_on_part_of_its_comparisons():
    result = made_up({"opp1p": {1: list(range(30, 40))}, "tgv": {1: [20] * 10}}, published="table2")
    assert [each.verdict for each in claims.verdicts(result)][:3] == [
        "undecided",
        "fails",
        "not tested",
    ]


@pytest.mark.parametrize(
    ("readings", "verdict"),
    [
        ({"dvtv-early": 25, "dvtv-true": 26}, "holds"),
        ({"dvtv-early": 25, "dvtv-true": 35}, "holds only against DVTV's printed radius"),
        ({}, "holds against DVTV's printed radius; no other was tested"),
    ],
)
def test_a_claim_that_rests_on_dvtvs_handicap_says_so(readings, verdict):
    means = {"opp1p": 30, "opp2p": 30, "opp11": 30, "dvtv": 14} | readings
    one = made_up({m: {1: list(v * np.linspace(1, 1.1, 12))} for m, v in means.items()})
    trials = pd.concat([one.trials.assign(sigma=s) for s in (20.0, 40.0, 60.0, 80.0)])
    one.experiment.update(published="table2")
    result = ob.Run(one.folder, one.manifest, trials.reset_index(drop=True))
    assert claims.verdicts(result)[-1].verdict == verdict
    beside = paper.comparison(result).query("sigma == 80 and metric == 'psnr'")
    assert list(beside.published[beside.method.str.startswith("dvtv")]) == [21] * (
        1 + len(readings)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("noise", "radius", "warns"),
    [("opponent", "nominal", True), ("opponent", "true", False), ("rgb", "nominal", False)],
)
def test_tables_and_rankings_warn_of_dvtvs_printed_radius(images, noise, radius, warns):
    methods = f'[methods.tv]\nweight = 0.1\n[methods.dvtv]\ntau = 1\nw = 1\nradius = "{radius}"'
    write("e.toml", f'sigmas = 20\nnoise = "{noise}"\n{methods}')
    result = ob.run("e.toml", dataset=images, jobs=1, report=False)
    for text in (result.table(format="markdown"), cli("rank", str(result.folder)).out):
        assert ("not DVTV's quality" in " ".join(text.split())) == warns
