"""Selection, statistics and tables, on trials whose right answers are known."""

import csv
import io
import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import cli, plug_in, run, write
from scipy import stats

import opp_bench as ob
from opp_bench.analysis import claims, paper, statistics
from opp_bench.analysis.folder import TRIAL_COLUMNS


def made_up(psnrs, **experiment):
    """A run from {method: {k: [PSNR of each image, None for a failure]}}. SSIM prefers low PSNR."""
    rows = [
        (
            "set",
            f"i{i}",
            "denoise",
            20,
            0,
            method,
            json.dumps({"k": k}),
            psnr,
            psnr and 1 / psnr,
            psnr,
            1,
            0.1,
            "ok" if psnr else "failed: no",
            True,
        )
        for method, settings in psnrs.items()
        for k, values in settings.items()
        for i, psnr in enumerate(values)
    ]
    trials = pd.DataFrame(rows, columns=list(TRIAL_COLUMNS)).astype(TRIAL_COLUMNS)
    stated = {
        "name": "made-up",
        "task": "denoise",
        "noise": "rgb",
        "clip": True,
        "seeds": [0],
        "sigmas": [20],
    }
    stated |= {"select": "oracle", "metric": "psnr", "by": None, "published": None}
    manifest = {
        "experiment": stated
        | {"methods": {m: {"k": list(s)} for m, s in psnrs.items()}}
        | experiment,
        "methods": {m: {"label": m, "closed_ends": {"k": [False, False]}} for m in psnrs},
        "images": {name: name for name in trials.image},
        "dataset": "set",
        "skipped": {},
    }
    return ob.Run(Path("made-up"), manifest, trials)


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


def test_intervals_agree_with_scipy():
    values = np.random.default_rng(1).gamma(2, size=60)
    expected = stats.bootstrap(
        [values], np.mean, method="percentile", random_state=0
    ).confidence_interval
    np.testing.assert_allclose(statistics.interval(values), expected, atol=0.03)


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
    assert "so few images" in text
    assert max(map(len, text.splitlines())) <= 80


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


SEARCH = """
sigma = 30
[search]
budget = 14
images = 1
[methods.pdvtv]
weight = { log = [0.005, 5] }
[methods.tv]
weight = { linear = [0, 0.01] }
[methods.tgv]
"""


def test_a_search_is_budgeted_seeded_cached_and_held_out(images, monkeypatch, tmp_path):
    result = run(images, None, sigmas=None, experiment=write("s.toml", SEARCH))
    loaded = ob.load(result.folder)
    assert dict(loaded.search_trials.method.value_counts()) == dict.fromkeys(
        ["pdvtv", "tv", "tgv"], 28
    )
    for trial in loaded.selected().query("method == 'pdvtv'").itertuples():
        others = [name for name, fold in loaded.folds.items() if fold != loaded.folds[trial.image]]
        tuning = loaded.search_trials.query(f"method == 'pdvtv' and image in {others}")
        assert trial.params == tuning.params[tuning.psnr.idxmax()]
    grid = run(images, ["pdvtv"], sigmas=[30], set={"weight": {"log": [0.005, 5, 30]}})
    assert (
        loaded.summary().query("method == 'pdvtv'")["mean"].iloc[0]
        > grid.summary("cv")["mean"].iloc[3] - 0.3
    )
    assert "pdvtv at its" not in " ".join(loaded.table().split())

    assert run(images, None, sigmas=None, experiment="s.toml").computed == 0
    monkeypatch.setenv("OPP_BENCH_HOME", str(tmp_path / "other"))
    alone = run(images, ["pdvtv"], sigmas=None, experiment="s.toml", jobs=2, report=True)
    assert list(alone.search_trials.params) == list(
        loaded.search_trials.query("method == 'pdvtv'").params
    )
