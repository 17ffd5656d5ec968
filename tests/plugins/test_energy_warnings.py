"""A faulty energy is warned of wherever its results go, and a regularizer's formula is shown."""

import warnings

import pytest
from helpers import cli, plug_in, run, said, write

import opp_bench as ob
from opp_bench.errors import FaultyEnergyWarning
from opp_bench.report.html.page import page
from opp_bench.runs.results import Results

WRONG = "The result will be wrong: term 1's gradient"
DOUBT = "singular values of one 4×3 matrix"
SQUARES = "ob.smooth(lambda u: (u**2).sum() / 2, lambda u: k * u)"  # right only for k = 1
SOLVE = f"return ob.solve(problem, {SQUARES}, max_iterations=2, compiled=False)"


def regularizer(body, grid=None, head=""):
    text = f"@ob.regularizer('mine', grid={grid})\ndef mine(k=2):\n    return {body}\n"
    write("methods/mine.py", f"import opp_bench as ob\n{head}\n{text}")


def warned_run(*arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = run(*arguments, **options)
    return result, [each for each in caught if issubclass(each.category, UserWarning)]


def html(result):
    figures = dict.fromkeys(["against-time", "against-time-narrow"], b"")
    return page(Results.load(result.folder), figures, [], "")


@pytest.mark.slow
def test_a_fault_is_warned_of_once_and_again_from_the_cache(images, capfd):
    # This file gets a process of its own, and silences all warnings as much research code does.
    plug_in("own", SOLVE, {"k": [1, 2, 3]}, head="import warnings; warnings.simplefilter('ignore')")
    for computed in (12, 0):
        result, (warning,) = warned_run(images, "own", jobs=2)
        assert result.computed == computed
        assert (warning.category, warning.filename) == (
            FaultyEnergyWarning,
            run.__code__.co_filename,
        )
        assert str(warning.message).startswith(f"own with k = 2 and 1 other setting: {WRONG}")
    assert WRONG not in capfd.readouterr().err
    assert " ".join(ob.load(result.folder).table().split()).count(WRONG) == 1
    assert "Warning: own with k = 2" in html(result)
    assert not warned_run(images, "own", set={"k": 1})[1]


def test_judge_warns_of_a_setting_that_only_the_search_tried(images):
    body = f"if k > 1:\n    {SOLVE.removeprefix('return ')}\n    return 0 * g\nreturn g"
    plug_in("own", body, {"k": [1, 2]})
    plug_in("rival", "return g / 2")
    options = "--sigmas", 20, "--budget", 2, "--jobs", 1, "--no-report"
    done = cli("judge", "own", "--against", "rival", "--dataset", images, *options)
    assert done.err.count(WRONG) == " ".join(done.out.split()).count(WRONG) == 1


def test_check_fails_and_restore_warns_once_for_a_function_that_solves(images):
    plug_in("own", SOLVE, signature="k=2")
    done = cli("check", "own")
    assert done.code == 1
    assert said(done).count("term 1's gradient") == 1
    assert cli("restore", images, "out", "--method", "own", "--sigma", 20).err.count(WRONG) == 1


def test_check_names_a_regularizers_fault_once(monkeypatch):
    monkeypatch.setattr("opp_bench.plugins.conformance._ITERATIONS", 1)
    regularizer(SQUARES)
    done = cli("check", "mine")
    assert "FAIL  gradient" in done.out
    assert said(done).count("term 1's gradient") == 1


@pytest.mark.parametrize("place", ["import", "call"])
def test_a_doubtful_term_is_warned_of_once_by_each_command(images, place):
    term = "ob.norms.nuclear(ob.Hessian())"
    head, body = (term, "") if place == "import" else ("", term)
    plug_in("own", f"{body}\nreturn g", {"k": [1, 2]}, head=head)
    running = "run", "--methods", "own", "--dataset", images, "--jobs", 1, "--no-report"
    restoring = "restore", images, "out", "--method", "own", "--sigma", 20
    for command in (running, ("check", "own"), restoring):
        done = cli(*command)
        assert (done.code, done.err.count(DOUBT), done.err.count(".py, line ")) == (0, 1, 1)
    assert DOUBT not in said(cli("list"))


def test_check_prints_the_formula_with_its_setting():
    regularizer("k / 8 * ob.smooth(lambda u: (u**2).sum() / 2, lambda u: u)")
    assert "at σ = 20 with k = 2, it states R(u) = 0.25 · F(u)" in said(cli("check", "mine"))


def test_the_report_has_each_form_of_a_regularizer_with_its_trial(images):
    head = "def half(u): return (u**2).sum() / 2\nhalf.__name__ = '<b>'"
    head += "\nF = ob.smooth(half, lambda u: u)"
    regularizer("k * F if k < 5 else k * F + F", {"k": [1, 0.5, 0.01, 9]}, head)
    first, again = (run(images, "mine", out=out) for out in ("first", "again"))
    best, other = again.manifest["methods"]["mine"]["formulas"]
    assert again.computed == 0
    assert [best, other] == first.manifest["methods"]["mine"]["formulas"]
    assert (best["params"], best["selected"]) == ('{"k": 0.01}', True)
    assert (other["params"], other["selected"]) == ('{"k": 9}', False)
    text = html(again)
    assert "For a.png at σ = 20, with k = 0.01 (selected there):</p><pre>R(u) = 0.01 · F(u)" in text
    assert "function, &lt;b&gt;" in text

    del again.manifest["methods"]["mine"]["formulas"]
    again.save()
    assert "Energies" not in html(again)


def test_trials_from_a_stored_run_keep_their_formula_and_warning(images):
    regularizer(SQUARES)
    short = {"max_iterations": 2}
    warned_run(images, "mine", set=short, out="first")
    result, (warning,) = warned_run(images, "mine", set=short, with_runs=["first"], out="second")
    assert "mine" in result.taken
    assert str(warning.message).startswith(f"mine: {WRONG}")
    assert "in the run first, with max_iterations = 2" in html(result)
