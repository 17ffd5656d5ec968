"""`run`, `judge`, `rank` and `compare` print the result first, and keep every warning in reach."""

import re

import numpy as np
import pytest
from helpers import cli, made_up, run
from scipy import stats

import opp_bench as ob
from opp_bench.report.tables import standings
from opp_bench.report.tables.comparison import comparison_text
from opp_bench.report.tables.overview import overview
from opp_bench.support.phrases import is_warning

BASE = 30 + np.arange(8.0)
WOBBLE = np.array([1, -1] * 4)


def one_line(text):
    return " ".join(text.split())


def troubled():
    """A run with a failure, an unconverged method, winners on edges and unequal grids."""
    grids = {
        "mine": {1: list(BASE + 1), 2: list(BASE + 2)},
        "close": {1: list(BASE + 2 + WOBBLE), 2: list(BASE), 3: list(BASE)},
        "broken": {1: [None, *BASE[1:]], 2: [None, *BASE[1:] - 1]},
    }
    result = made_up(grids)
    result.trials.loc[result.trials.method == "close", "converged"] = False
    result.manifest["methods"]["mine"]["trained_on"] = ["i1"]
    return result


@pytest.mark.parametrize("name", ["troubled", "fair-gaussian", "fair-camera"])
def test_a_run_has_at_most_six_lines_under_its_table(name):
    result = troubled() if name == "troubled" else ob.load(name)
    below = overview(result).plain.split("\n\n")[-1].splitlines()
    assert len(below) <= 5  # the command adds the line that names the folder
    assert max(map(len, below)) <= 80
    assert below[0].startswith("In PSNR, ")


def test_the_gravest_caveats_come_first_with_their_remedies_and_none_is_lost():
    result = troubled()
    found = standings.standings(result, "mine")
    *caveats, rest = standings.as_text(result, found).split("\n\n")[-1].splitlines()
    assert caveats[:2] == [
        "Training on these images flatters mine (†). Use other images.",
        "broken: 2 trials did not finish (failed: no). Mend that, and run again.",
    ]
    assert len(caveats) == 3
    assert rest == "Add --notes to see 5 more warnings and all details."
    for whole in (standings.as_text(result, found, True), overview(result, 80, True).plain):
        for words in ("was trained on 1", "did not finish", "no result for i0", "grid's edge"):
            assert words in one_line(whole)
        for words in ("before converging", "budgets are unequal", "flatters the larger grid"):
            assert words in one_line(whole)


def test_a_warning_of_no_known_kind_is_shown_first():
    result = troubled()
    result.manifest["data_notes"] = ["Warning: the images are upside down."]
    assert is_warning(result.manifest["data_notes"][0])
    assert "\nWarning: the images are upside down.\n" in overview(result).plain


def test_with_too_few_images_methods_are_ranked_by_the_mean():
    result = made_up({"low": {1: [20, 21]}, "high": {1: [30, 31]}, "mid": {1: [25, 26]}})
    found = standings.standings(result, "mid")
    assert [row[:2] for row in found.blocks["σ = 20, n = 2"]] == [
        ["1", "high"],
        ["2", "mid"],
        ["3", "low"],
    ]
    assert found.sentence.startswith("By mean PSNR, mid is number 2 of 3, and high is first.")
    for text in (standings.as_text(result, found), overview(result).plain):
        assert "undecided" not in text


@pytest.mark.parametrize("gap", [0.08, 0.3, 0.45, 0.6, -0.6])
def test_compare_shows_the_p_that_decides(gap):
    spread = 0.01 if gap < 0.1 else 0.35
    a = BASE + gap + spread * WOBBLE
    result = made_up({"a": {1: list(a)}, "b": {1: list(BASE)}})
    tests = result.compare("a", "b", margins=0.075 if gap < 0.1 else None)
    plain = [stats.ttest_rel(x, y).pvalue for x, y in ((a, BASE), (1 / a, 1 / BASE), (a, BASE))]
    ordered = np.sort(plain)
    holm = np.maximum.accumulate(ordered * [3, 2, 1])[np.searchsorted(ordered, plain[0])]
    assert tests.p_verdict[0] == pytest.approx(min(holm, 1))
    row = re.search(
        r"(?m)^PSNR .*\] +(\S+)  (.*)", comparison_text(result, tests, None, None, None)
    )
    assert float(row[1].lstrip("<")) == pytest.approx(tests.p_verdict[0], abs=0.001)
    expected = "undecided: too uncertain" if holm >= 0.05 else "better" if gap > 0 else "worse"
    assert row[2] == expected


def test_a_significant_gap_that_is_undecided_says_why():
    result = made_up({"a": {1: list(BASE + 0.09 + 0.05 * WOBBLE)}, "b": {1: list(BASE)}})
    text = comparison_text(result, result.compare("a", "b"), None, None, None)
    assert re.search(r"(?m)^PSNR .* 0\.0[0-4]\d  undecided: gap too small", text)


def test_a_method_has_one_name_on_a_page():
    result = troubled()
    for name, entry in result.manifest["methods"].items():
        entry["label"] = f"Label{name.title()}"
    result.manifest["versions"] = {"opp-bench": "1"}
    names = r"\b(mine|close|broken)\b"
    found = standings.standings(result.in_print(), "mine")
    pages = [result.table(format=each) for each in ("markdown", "latex")]
    pages += [result.protocol(), " ".join([found.sentence, *found.notes, *found.caveats])]
    for page in pages:
        assert "LabelClose" in page and not re.search(names, page)
    assert "Label" not in result.table() + overview(result, 80, True).plain


@pytest.mark.slow
def test_a_first_run_on_ones_own_images(images):
    options = "--dataset", images, "--methods", "chroma-blur", "--sigmas", 20, "--no-report"
    done = cli("run", *options)
    assert done.out.startswith(f"chroma-blur on {images.name}: ")
    assert "on chroma only" in done.out and "--noise rgb" in done.out
    assert ob.load("results/demo").experiment["description"] == ""
    assert "on chroma only" not in cli("run", *options, "--noise", "rgb").out
    assert "Scored on whole images" in cli("run", *options, "--notes").out
    assert run(images, ["chroma-blur"], out="other").heading.startswith("chroma-blur on")


def test_the_score_that_selects_has_two_spellings():
    result = ob.load("paper-p")
    by_ssim = result.summary(select_by="ssim")
    assert by_ssim.equals(result.summary(metric="ssim")) and not by_ssim.equals(result.summary())
    old, new = (
        cli("table", "fair-embedded", flag, "ssim").out for flag in ("--metric", "--select-by")
    )
    assert old == new and "chosen by SSIM" in new
