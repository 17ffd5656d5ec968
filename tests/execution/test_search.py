"""The search: its budget, its ranges, and what it does with failures and copies."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import cli, picture, plug_in, run, write

import opp_bench as ob
from opp_bench.execution.search.axes import Listed, Span
from opp_bench.execution.search.tuner import Tuner
from opp_bench.imaging.arrays import pixel_checksum
from opp_bench.runs import audit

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


@pytest.mark.slow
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


def tuned(score, budget=20, seed=0, widen=True, **axes):
    tuner, scores = Tuner(axes, [seed], 0.01, widen), []
    while len(scores) < budget and (params := tuner.ask(scores)):
        scores.append(score(**params))
    return tuner, scores


def peak(width, best=3.0):
    """Like a PSNR curve: 0 at the best width, and ever lower on both sides."""
    return -10 * np.log10(1 + np.log(width / best) ** 2) if width > 0 else -np.inf


@pytest.mark.parametrize(
    ("span", "width"),
    [
        (Span("log", 0.1, 100), lambda x: x),
        (Span("linear", 0.01, 2500), np.sqrt),
        (Span("linear", 0.02, 10), lambda x: 1 / x),
        (Span("linear", 0.999, 0.99999), lambda x: 3e4 * (1 - x)),
        (Span("log", 50, 200), lambda x: x),
        (Span("linear", 0.1, 0.6), lambda x: x),
        (Span("linear", 1, 500, whole=True), lambda x: x / 10),
        (Listed(list(range(200, 0, -1))), lambda x: x / 10),
    ],
)
def test_every_spelling_finds_the_same_peak(span, width):
    for seed in range(3):
        tuner, scores = tuned(lambda x: peak(width(x)), seed=seed, x=span)
        assert max(scores) > -0.01
        assert len({params["x"] for params in tuner.asked}) == 20
        assert not tuner.open_ends(scores)


def test_a_ridge_and_a_choice_of_words():
    def score(a, b, mode):
        return peak(a * b) + peak(a, 1) / 10 - (mode != "right")

    axes = {"a": Span("log", 0.1, 10), "b": Span("linear", 0.1, 30)}
    tuner, scores = tuned(score, 30, mode=Listed(["wrong", "right", None]), **axes)
    best = tuner.asked[np.argmax(scores)]
    assert (best["mode"], best["a"] * best["b"]) == ("right", pytest.approx(3, rel=0.1))


def test_widening_stops_at_zero_at_a_limit_on_a_plateau_and_at_a_failure():
    def reach(score, span, **options):
        tuner, scores = tuned(lambda x: score(x), x=span, **options)
        values = [params["x"] for params in tuner.asked]
        return min(values), max(values), tuner.open_ends(scores)

    assert reach(lambda x: -x, Span("linear", 0, 1))[::2] == (0, [])
    assert reach(lambda x: -x, Span("linear", 1, 9, whole=True))[::2] == (1, [])
    assert 1.9 < reach(lambda x: x, Span("linear", 0, 1, allows=lambda x: x < 2))[1] < 2
    assert reach(lambda x: -1 / x, Span("log", 1, 1000))[1:] == (5000, [])
    assert reach(lambda x: x if x <= 1 else -np.inf, Span("linear", 0, 1))[1:] == (2, [])
    assert reach(np.log, Span("log", 1, 10))[1:] == (6250, [("x", 1)])
    assert reach(np.log, Span("log", 1, 10), widen=False)[1:] == (10, [("x", 1)])


def test_a_small_space_is_tried_once_and_a_flat_or_failing_one_to_the_budget():
    tuner, _ = tuned(lambda a, b: a, a=Listed([1, 2, 3]), b=Listed([1, True, "1"]))
    assert len({json.dumps(params) for params in tuner.asked}) == len(tuner.asked) == 9
    for constant in (1.0, -np.inf):
        assert len(tuned(lambda x, c=constant: c, x=Span("log", 1, 2))[1]) == 20


def searched(images, rules, methods, **options):
    text = f"sigma = 20\n[search]\n{rules}\n{methods}"
    return run(images, None, experiment=write("e.toml", text), **options)


def winners(result, method, name="k"):
    found = result.manifest["search"]["winners"]
    return [json.loads(each["params"])[name] for each in found if each["method"] == method]


def test_no_kind_of_grid_escapes_the_budget_or_gets_more_images(images):
    plug_in("whole", "return g * k / 50", {"k": list(range(1, 61))})
    plug_in("words", "return g * len(k) / 5", {"k": ["a" * n for n in range(1, 9)]}, "k='a'")
    plug_in("small", "return g * k / 5", {"k": [3, 4, 5]})
    methods = "[methods.whole]\n[methods.words]\n[methods.small]\n[methods.chroma-blur]\n"
    result = searched(images, "budget = 4\nimages = 1", methods + "width = [1, 2, 3, 4, 5, 6]")
    tried = result.search_trials.groupby(["method", "fold"])
    assert set(tried.image.nunique()) == {1}
    assert dict(tried.size().groupby("method").max()) == {
        "whole": 4,
        "words": 4,
        "chroma-blur": 4,
        "small": 3,
    }
    scored = result.trials.groupby("method").params.nunique()
    assert (scored.drop("small").max() <= 2, scored["small"]) == (True, 3)
    assert len(result.summary(by="k").query("method.str.startswith('small')")) == 9
    assert "searches had not settled" in result.table()
    assert "at most, by search" in cli("run", "e.toml", "--dataset", images, "--dry-run").out


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 8])
def test_a_tuning_image_that_fails_does_not_blind_the_search(images, count):
    for index in range(3):
        ob.write_image(images / f"{index}.png", picture(24, 28, 3 + index))
    # The lowest checksum is the first tuning image of the other fold.
    odd = min((picture(20, 28, seed) for seed in range(50)), key=pixel_checksum)
    ob.write_image(images / "odd.png", odd)
    plug_in("picky", "assert len(g) != 20\nreturn g * k", signature="k=1.0")
    result = searched(
        images, f"budget = 12\nimages = {count}", "[methods.picky]\nk = {log = [0.1, 5]}"
    )
    assert "odd.png" in set(result.search_trials.image)
    assert winners(result, "picky") == pytest.approx([0.99, 0.99], abs=0.03)
    assert "picky has no result for odd.png" in result.table()


@pytest.mark.slow
def test_ranges_are_widened_for_all_and_a_failure_out_there_is_no_fault(images):
    plug_in("capped", "assert k <= 0.5\nreturn g * k", signature="k=0.1")
    methods = "[methods.capped]\nk = {linear = [0, 0.5]}\n[methods.pdvtv]\nweight = {log = [1, 3]}"
    result = searched(images, "budget = 12", methods, report=True)
    assert result.search_trials.status.str.startswith("beyond its range: failed").any()
    assert (len(result.failures), winners(result, "capped")) == (0, [0.5, 0.5])
    assert max(winners(result, "pdvtv", "weight")) < 0.2
    table = " ".join(ob.load(result.folder).table().split())
    assert "widened: pdvtv.weight" in table
    assert "edge" not in table
    curves = result.tuning().query("method == 'pdvtv'")
    assert all(curves.settled)
    assert all(len(curve) == 12 and curve == sorted(curve) for curve in curves.curve)
    assert (result.folder / "figures" / "tuning.png").exists()

    held = searched(images, "budget = 6\nwiden = false", "[methods.pdvtv]\nweight = {log = [1, 3]}")
    assert winners(held, "pdvtv", "weight") == [1, 1]
    assert "pdvtv at its lowest weight" in " ".join(held.table().split())


def test_copies_of_an_image_are_one_image_to_a_search(images):
    for folder in "wxyz":
        for name in ("a.png", "b.png"):
            shutil.copy(images / name, write(f"copies/{folder}/README", "").parent)
    result = searched("copies", "budget = 3", "[methods.chroma-blur]")
    assert list(result.search_trials.groupby("fold").image.nunique()) == [1, 1]
    assert set(result.summary().n) == {2}
    write("e.toml", "sigma = 20\n[search]\nfolds = 3\n[methods.chroma-blur]")
    refused = cli("run", "e.toml", "--dataset", "copies")
    assert (refused.code, "images that differ, not 2" in refused.err) == (2, True)


def test_the_searches_of_format_1_are_told_apart():
    old = ob.load(Path(__file__).parents[1] / "fixtures" / "format-1" / "run")
    assert list(old.search_trials.fold) == [0, 0, 0, 1, 1, 1]
    for each in old.manifest["search"]["winners"]:
        rows = old.search_trials[old.search_trials.fold == each["fold"]]
        assert rows.params[rows.psnr.idxmax()] == each["params"]
    assert not old.tuning().settled.any()


def test_a_dry_run_does_not_promise_that_a_search_computes_everything(images):
    assert "to compute at most" in run(images, ["tv"], budget=3, dry_run=True)
    assert run(images, ["tv"], dry_run=True).endswith("to compute")


STOPPING = """
sigma = 30
[search]
budget = 30
images = 1
stop_early = true
[methods.chroma-blur]
width = { log = [0.4, 12] }
[methods.rough]
k = { linear = [0, 1] }
"""


@pytest.mark.slow
def test_a_search_stops_early_only_once_its_best_settings_agree(images):
    plug_in(
        "rough",
        "return g * np.random.default_rng(int(1e6 * abs(k))).random() ** 4",
        signature="k: float = 0.0",
    )
    result = run(images, None, sigmas=None, experiment=write("s.toml", STOPPING))
    tried = result.tuning().groupby("method").settings
    assert 8 <= tried.min()["chroma-blur"] <= tried.max()["chroma-blur"] < 20
    assert tried.min()["rough"] == 30
    assert "unequal" not in cli("rank", result.folder, "--notes").out
    assert cli("verify", result.folder, "--sample", 1).code == 0

    spending = write("t.toml", STOPPING.replace("true", "false"))
    whole = run(images, ["chroma-blur"], sigmas=None, experiment=spending)
    early, late = (r.tuning().query("method == 'chroma-blur'").curve for r in (result, whole))
    assert [len(curve) for curve in late] == [30, 30]
    assert [c[-1] for c in early] == pytest.approx([c[-1] for c in late], abs=0.01)

    # A search that was cut short while its settings still disagreed is a fault of the run.
    rows = result.search_trials
    rough = rows[rows.method == "rough"]
    worst = rough.groupby("fold").psnr.idxmin()
    cut = type(result)(result.folder, result.manifest, result.trials, rows.drop(worst))
    assert any("has 29 settings" in fault for fault in audit.faults(cut))
