"""One method runs several times in an experiment, under names of the experiment's own."""

import json
from pathlib import Path

import pandas as pd
import pytest
from helpers import LEARNED, cli, gains, plug_in, run, said, write, write_weights

import opp_bench as ob
from opp_bench.experiment.options import prepare
from opp_bench.report.figures.style import looks
from opp_bench.report.tables.footnotes import method_notes

ABLATION = r"""
sigmas = [20]

[methods.opp11]
mu = [10, 30]
label = "Ours"

[methods.No-Coupling]
Method = "OPP11"
label = 'Ours, $\beta = 0$'
beta = 0
"""


def tables(text, **options):
    return {each.name: each.as_table() for each in prepare(write("e.toml", text), **options)[1]}


def test_an_ablation_has_its_methods_values_except_those_that_it_states():
    found = tables(ABLATION)
    assert found["opp11"] == {"mu": [10, 30], "alpha": [1], "beta": [1, 2, 3, 4, 5]}
    assert found["No-Coupling"] == found["opp11"] | {"beta": [0]}
    assert tables(ABLATION, methods="no-coupling") == {"No-Coupling": found["No-Coupling"]}


def test_a_search_gives_an_ablation_the_same_ranges():
    found = tables("sigmas = [20]\n[search]\n[methods.opp11]\n[methods.b]\nmethod='opp11'\nbeta=0")
    assert found["opp11"]["mu"] == {"log": [1, 30]}
    assert found["b"] == found["opp11"] | {"beta": [0]}


@pytest.mark.parametrize(
    ("target", "reached"),
    [
        ("mu", {"opp11", "No-Coupling"}),
        ("opp11.mu", {"opp11", "No-Coupling"}),
        ("no-coupling.mu", {"No-Coupling"}),
        ("beta", {"opp11"}),
        ("opp11.beta", {"opp11"}),
        ("NO-COUPLING.BETA", {"No-Coupling"}),
    ],
)
def test_set_changes_what_an_ablation_states_only_by_its_own_name(target, reached):
    found, parameter = tables(ABLATION, overrides={target: 7}), target.rpartition(".")[2].lower()
    assert {name for name, table in found.items() if table[parameter] == [7]} == reached


@pytest.mark.parametrize(
    ("text", "options", "error"),
    [
        ("[methods.tv]\nmethod = 'opp11'", {}, "tv is a method itself"),
        ("[methods.Noisy]\nmethod = 'tv'", {}, "cannot be named 'Noisy'"),
        ("[methods.'a,b']\nmethod = 'tv'", {}, "cannot be named"),
        ("[methods.a]\nmethod = 'opp111'", {}, r"\[methods.a\].*Did you mean 'opp11'"),
        ("[methods.a]\nmethod = ['tv']", {}, "the name of one method"),
        ("[methods.a]\nmethd = 'tv'", {}, "If it is an ablation, add method"),
        ("[methods.a0.5]\nmethod = 'tv'", {}, "needs quotes"),
        ("[methods.a]\nmethod = 'tv'\nlable = 'A'", {}, "a: tv has no.*Did you mean 'label'"),
        ("[methods.a]\nmethod = 'tv'\nweight = -1", {}, "a: tv.weight should"),
        ("[methods.a]\nmethod = 'tv'\n[methods.b]\nmethod = 'a'", {}, "an ablation itself"),
        ("[methods.a]\nmethod = 'tv'\n[methods.A]\nmethod = 'tv'", {}, "given twice"),
        ('[methods.tv]\nlabel = "$\\beta$"', {}, "single quotes"),
        ("[methods.tv]\nlabel = 3", {}, "must be one text"),
        ("[methods.flat]\nmethod = 'tv'", {"methods": "flta"}, "Did you mean 'flat'"),
        ("[methods.a]\nmethod = 'tv'\nweight = 1", {"overrides": {"weight": 2}}, "--set a.weight"),
    ],
)
def test_mistakes_are_named(text, options, error):
    with pytest.raises(ob.InputError, match=error):
        tables(f"sigmas = [20]\n{text}", **options)


def test_two_columns_cannot_have_one_label(images):
    write("e.toml", "sigma = 1\n[methods.pdvtv]\n[methods.tv]\nlabel = 'PDVTV'")
    with pytest.raises(ob.InputError, match="tv and pdvtv both have the label"):
        run(images, None, experiment="e.toml", dry_run=True)


def test_parameters_named_method_and_label_stay_parameters():
    plug_in("mine", "return g", signature="method='a', label='b', k=0")
    text = "sigmas = [20]\n[methods.mine]\nmethod = 'tv'\nlabel = 'x'\n"
    found = tables(f"{text}[methods.other]\nmethod = 'mine'\nk = 1")
    assert found["mine"] == {"method": ["tv"], "label": ["x"]}
    assert found["other"] == found["mine"] | {"k": [1]}


def test_identical_trials_are_solved_once_and_recorded_under_each_name(black):
    plug_in("flat", "return g * 0 + k", {"k": [0.25, 0.5]})
    write("e.toml", "sigmas = [20]\n[methods.flat]\n[methods.half]\nmethod = 'flat'\nk = 0.5")
    both = run(black, None, experiment="e.toml")
    assert (gains(both, "flat"), gains(both, "half"), both.computed) == ([0.25, 0.5], [0.5], 3)
    assert "half" in both.newcomers and both.label("half") == "half"
    assert run(black, ["half"], experiment="e.toml").computed == 0
    assert "1 cached" in run(black, ["half"], experiment="e.toml", dry_run=True).splitlines()[1]


@pytest.mark.slow
def test_the_own_name_serves_in_every_command(images):
    write("e.toml", ABLATION.replace("mu = [10, 30]", "mu = [10, 30]\nbeta = 2"))
    result = run(images, None, experiment="e.toml", out="out", trace=True)
    assert result.methods == ["noisy", "opp11", "No-Coupling"]
    assert [result.label(name) for name in result.methods[1:]] == ["Ours", r"Ours, $\beta = 0$"]
    assert set(result.traces.method) == {"opp11", "No-Coupling"}
    assert result.entries["No-Coupling"]["citation"] == result.entries["opp11"]["citation"]
    assert len({each["color"] for each in looks(result).values()}) == 3
    direct = run(images, ["opp11"], set={"mu": [10, 30], "beta": 0}, force=True)
    own = result.trials[result.trials.method == "No-Coupling"]
    assert list(own.psnr) == list(direct.trials.psnr[direct.trials.method == "opp11"])
    Path("e.toml").unlink()  # a stored run needs its experiment file no more
    assert cli("verify", "out").code == 0
    done = cli("export", "out", "a.png", "--method", "no-coupling", "--image", "a")
    assert '"beta": 0' in done.out, said(done)
    taken = run(images, ["chroma-blur", "no-coupling"], with_runs="out")
    assert list(taken.taken) == ["No-Coupling"] and taken.base_of("No-Coupling") == "opp11"


@pytest.mark.slow
def test_a_search_tunes_an_ablation_as_it_would_tune_the_method_with_those_values(images):
    write("e.toml", "sigmas = [20]\n[methods.stiff]\nmethod = 'chroma-guided'\nridge = 0.5")
    options = {"dataset": images, "budget": 4, "jobs": 1, "report": False, "quiet": True}
    judged = ob.judge("STIFF", "chroma-guided", "e.toml", **options)
    direct = run(images, ["chroma-guided"], set={"ridge": 0.5}, budget=4)
    own = judged.search_trials[judged.search_trials.method == "stiff"].reset_index(drop=True)
    pd.testing.assert_frame_equal(own.assign(method="chroma-guided"), direct.search_trials)
    assert cli("verify", judged.folder, "--sample", 2).code == 0


@pytest.mark.slow
def test_a_stored_ablation_is_taken_only_if_its_name_means_the_same(black):
    plug_in("flat", "return g * 0 + k")
    text = "sigmas = [20]\n[methods.mine]\nmethod = 'flat'\nk = {}\nlabel = '{}'"
    run(black, None, experiment=write("e.toml", text.format(0.5, "Old")), out="stored")
    taken = run(
        black, None, experiment=write("e.toml", text.format(0.5, "New")), with_runs="stored"
    )
    assert "mine" in taken.taken and taken.label("mine") == "New"
    write("e.toml", text.format(0.25, "New"))
    with pytest.warns(UserWarning, match="mine has another method or other fixed values"):
        assert gains(run(black, None, experiment="e.toml", with_runs="stored"), "mine") == [0.25]


@pytest.mark.slow
def test_an_ablation_has_its_methods_weights_marks_and_notes(images):
    declared = f'"tiny", trained_on={json.dumps(str(images))}, notes="It is small."'
    write("methods/tiny.py", LEARNED.replace('"tiny"', declared))
    write_weights("methods/tiny.npz", 0.05)
    write("e.toml", "sigmas = [20]\n[methods.weak]\nmethod = 'tiny'\nweight = 0.01")
    result = run(images, None, experiment="e.toml", out="stored")
    assert result.label("weak") == "weak†" and result.entries["weak"]["formulas"]
    assert method_notes(result, result.selected()) == ["weak: It is small."]
    write_weights("methods/tiny.npz", 0.05, taps=((-2, 2),))
    with pytest.warns(UserWarning, match="weak has other weights"):
        again = run(images, ["chroma-blur"], with_runs="stored")
    assert not again.taken and again.base_of("weak") == "tiny"
