"""Intervals, tests, verdicts and rankings, on differences whose right answers are known."""

import re
import shutil

import numpy as np
import pytest
from helpers import cli, made_up, picture, plug_in, run, write
from scipy import stats

import opp_bench as ob
from opp_bench.report.tables import fairness, standings
from opp_bench.report.tables.comparison import comparison_text
from opp_bench.runs import statistics


def gaps(mean, spread, count):
    """With exactly this mean and standard deviation."""
    return mean + spread * stats.zscore(np.random.default_rng(0).normal(size=count), ddof=1)


def pair(mean, spread, count):
    base = np.linspace(25, 35, count)
    return made_up({"a": {1: list(base + gaps(mean, spread, count))}, "b": {1: list(base)}})


def psnr_row(result, a="a", b="b", **options):
    return result.compare(a, b, **options).iloc[0]


def test_intervals_are_students():
    values = np.random.default_rng(1).gamma(2, size=8)
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    np.testing.assert_allclose(statistics.Sample.of(values).interval(), expected)


def test_with_too_few_images_there_is_no_interval_and_no_verdict():
    result = pair(5, 0.01, 4)
    row = psnr_row(result)
    assert (row.verdict, row.needs) == ("undecided", "at least 1 more image")
    assert np.isnan([row.ci_low, row.low, *result.summary().ci_high]).all()
    compared = comparison_text(result, result.compare("a", "b"), None, None, None)
    for text, reason in ((result.table(intervals=True), "so few images"), (compared, "needs 5")):
        assert reason in text
        assert not re.search(r"\[[-+\d–]+\.?\d*,", text)
    assert psnr_row(pair(5, 0.01, 5)).verdict == "better"


def test_a_tie_never_makes_more_wins_less_significant():
    for wins in (12, 13, 49, 50, 51):
        for differences in ([*range(1, wins + 1), 0], [1] * wins):
            assert statistics.signed_rank(differences) == pytest.approx(
                2 / 2**wins, rel=1e-9, abs=0
            )
    assert statistics.signed_rank([0, 0]) == 1


def test_the_signed_rank_test_agrees_with_scipy():
    plain = np.random.default_rng(0).normal(0.4, 1, 30)
    assert statistics.signed_rank(plain) == pytest.approx(
        stats.wilcoxon(plain, method="exact").pvalue
    )
    tied = [1, 1, -1, 2, 2, 3, -3, 4, 0]
    every_sign = stats.wilcoxon(tied, method=stats.PermutationMethod(np.inf))
    assert statistics.signed_rank(tied) == pytest.approx(every_sign.pvalue)


@pytest.mark.parametrize(
    ("mean", "spread", "count", "verdict"),
    [
        (0.5, 0.3, 20, "better"),
        (-0.5, 0.3, 20, "worse"),
        (0.05, 0.01, 20, "same"),
        (0, 0, 5, "same"),
        (0.09, 0.05, 20, "undecided"),
        (0, 1, 20, "undecided"),
        (0.3, 1, 20, "undecided"),
    ],
)
def test_the_four_verdicts(mean, spread, count, verdict):
    row = psnr_row(pair(mean, spread, count))
    assert (row.verdict, bool(row.needs)) == (verdict, verdict == "undecided")
    assert (row.low, row.high) == pytest.approx((row.ci_low, row.ci_high))


def test_where_lower_is_better_so_is_the_verdict():
    rows = pair(0.5, 0.1, 10).compare("a", "b").set_index("metric")
    assert (rows.verdict["psnr"], rows.verdict["ciede2000"]) == ("better", "worse")
    assert rows.low["ciede2000"] < 0.5 < rows.high["ciede2000"]


@pytest.mark.parametrize(("mean", "spread", "verdict"), [(0.3, 1, "better"), (0.02, 0.4, "same")])
def test_the_images_asked_for_would_settle_it(mean, spread, verdict):
    more = int(re.fullmatch(r"about (\d+) more images", psnr_row(pair(mean, spread, 20)).needs)[1])
    assert psnr_row(pair(mean, spread, 20 + more)).verdict == verdict
    assert psnr_row(pair(mean, spread, 20 + more // 4)).verdict == "undecided"


def test_margins_are_the_users_to_set():
    result = pair(0.05, 0.01, 20)
    assert psnr_row(result).p_holm < 1e-4
    assert psnr_row(result, margins=0.02).verdict == "better"
    assert list(result.compare("a", "b", margins={"SSIM": 0.01}).margin) == [0.1, 0.01, 0.05]
    result.experiment["margins"] = {"psnr": 0.02}
    assert psnr_row(result).verdict == "better"
    for bad in (-1, np.nan, np.inf, "0.1", {"psnr": True}, {"snr": 1}):
        with pytest.raises(ob.InputError, match=r"margin|Unknown score"):
            result.compare("a", "b", margins=bad)


def sampled(values, count=20):
    """One method on a grid. Its best lies at k = 15, and each image adds a little of its own."""
    noise = gaps(0, 0.01, count)
    return {k: list(30 - ((k - 15) / 10) ** 2 + noise) for k in values}


def test_a_coarse_grid_is_not_a_worse_method():
    result = made_up({"a": sampled([5, 15, 25]), "b": sampled([0, 10, 20, 30])})
    row = psnr_row(result, select="cv")
    assert (row.difference, row.ci_low, row.low) == pytest.approx((0.25, 0.25, 0), abs=1e-6)
    assert (row.verdict, row.needs) == ("undecided", "a finer grid for b")


def test_folds_that_disagree_widen_the_interval():
    steady, fickle = [30.0] * 10, {"x": [29.5] * 10, "y": [28.5] * 10}
    result = made_up({"a": {1: steady}, "b": fickle}, select="cv", search={"budget": 2})
    winners = [
        {"method": "b", "sigma": 20, "fold": fold, "params": f'{{"k": "{k}"}}'}
        for fold, k in enumerate(fickle)
    ]
    result.manifest["search"] = {"folds": {f"i{i}": i % 2 for i in range(10)}, "winners": winners}
    row = psnr_row(result)
    assert (row.wins, row.ci_low > 0.5, row.low < 0) == (10, True, True)
    assert (row.verdict, "more tuning images" in row.needs) == ("undecided", True)


def test_copies_of_an_image_are_not_evidence(images):
    for folder in "wxyz":
        for name in ("a.png", "b.png"):
            shutil.copy(images / name, write(f"copies/{folder}/README", "").parent)
    result = run("copies", ["chroma-blur"], set={"width": 2})
    row = psnr_row(result, "chroma-blur", "noisy")
    assert (row.n, row.p, row.verdict) == (2, 0.5, "undecided")
    table = " ".join(result.table().split())
    assert "n = 2" in table
    assert "count once: x/a.png = w/a.png" in table
    assert "no result" not in table


def test_a_ranking_has_shared_ranks_and_one_sentence():
    base = np.linspace(25, 35, 20)
    offsets = {"top": 2, "mine": 1, "twin": 0.98, "erratic": gaps(0.9, 1, 20), "last": 0}
    result = made_up({name: {1: list(base + offset)} for name, offset in offsets.items()})
    ranking = result.ranking()
    assert list(ranking.method) == list(offsets)
    assert list(ranking["rank"]) == [1, 2, 2, 2, 5]
    assert list(ranking.tie) == ["", "", "same", "undecided", ""]
    text = standings.as_text(result, standings.standings(result, "MINE"))
    assert re.findall(r"^\d\S*", text, re.MULTILINE) == ["1", "2", "2", "2", "5"]
    assert " ".join(text.split("\n\n")[-2].split()) == (
        "In PSNR, mine is better than last, worse than top, the same as twin, and undecided "
        "against erratic."
    )
    assert max(map(len, text.splitlines())) <= 80


def test_each_kind_of_lopsidedness_is_named():
    def said(grids, rule="cv", change=lambda result: None):
        change(result := made_up(grids))
        return " ".join(fairness.lopsided(result, list(grids), rule, "psnr"))

    def unconverged(result):
        result.trials.loc[result.trials.method == "b", "converged"] = False

    even = {"a": sampled([5, 15, 25]), "b": sampled([6, 15, 24])}
    assert said(even) == ""
    assert "oracle selection" in said(even, "oracle")
    assert "4 settings for b; 3 settings for a" in said(even | {"b": sampled([5, 10, 15, 25])})
    assert "b at its highest k" in said(even | {"b": sampled([1, 2, 3])})
    assert "20 trials of b failed" in said(even | {"b": even["b"] | {24: [None] * 20}})
    assert "20 trials of b stopped before" in said(even, change=unconverged)
    ablation = even | {"b": sampled([14, 16])}
    assert "unequal" in said(ablation)
    assert "unequal" not in said(
        ablation, change=lambda r: r.manifest["methods"]["b"].update(method="a")
    )
    untuned = even | {"b": sampled([15])}
    assert said(untuned) == ""
    assert "1 setting for b" in said(
        untuned, change=lambda r: r.manifest.update(tunable={"b": ["k"]})
    )


@pytest.mark.slow
def test_judge_tunes_a_newcomer_and_the_field_alike(images):
    for index in range(3):
        ob.write_image(images / f"{index}.png", picture(24, 28, 3 + index))
    head = "from scipy.ndimage import gaussian_filter"
    body = """
        smooth = gaussian_filter(g, (variance**0.5, variance**0.5, 0))
        return smooth + (g - smooth).mean(axis=2, keepdims=True)
    """
    plug_in("mine", body, {"variance": [0.1, 100]}, "variance=1.0", head)
    options = ("--dataset", images, "--sigmas", 20, "--budget", 14, "--no-report", "--out", "out")
    shown = cli("judge", "mine", "--against", "chroma-blur,opp-auto", "--margin", "0.15", *options)
    assert shown.code == 0
    assert shown.out.endswith(
        "mine is worse than opp-auto, and the same as chroma-blur.\n\n"
        "Add --notes to see all details.\n"
    )
    assert "within ±0.15 dB" in shown.out
    assert shown.out.endswith(cli("rank", "out", "mine").out)
    judged = ob.load("out")
    assert judged.search_rules["budget"] == 14 and judged.tuning().settings.between(8, 14).all()
    strict = cli("compare", "out", "mine", "chroma-blur", "--margin", "psnr=0,ssim=0.5").out
    assert re.findall(r"(?m)^(?:PSNR|SSIM) .*  ([a-z]+)", strict) == ["undecided", "same"]
    for arguments, cause in [
        (("judge", "mien"), "mine"),
        (("judge", "mine", "--against", "mine"), "no opponent"),
        (("judge", "mine", "--budget", 0), "budget"),
        (("rank", "out", "--margin", "0,1"), "must be a number"),
        (("rank", "out", "nobody"), "Unknown method"),
    ]:
        refused = cli(*arguments)
        assert (refused.code, cause in refused.err) == (2, True)
