"""An option is declared once, and its flag, keyword, key and recorded form agree."""

import inspect
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer
from helpers import cli, picture, plug_in, write

import opp_bench as ob
from opp_bench import api
from opp_bench.cli import app
from opp_bench.experiment.file import Experiment
from opp_bench.experiment.options import command_for, configure
from opp_bench.metrics.standard import STANDARD
from opp_bench.options.of_runs import KEY_OPTIONS, RUN_OPTIONS

SPELLINGS = {
    "dataset": ("--dataset embedded-2", "embedded-2", '"embedded-2"'),
    "sigmas": ("--sigmas 5,7.5", (5, 7.5), "[5, 7.5]"),
    "seeds": ("--seeds 3,4", range(3, 5), "[3, 4]"),
    "limit": ("--limit 2", 2, "2"),
    "data_range": ("--data-range -1,1", (-1, 1), "[-1, 1]"),
    "kernel": (
        "--kernel motion:5,0 --kernel motion:3,0",
        ["motion:5,0", "motion:3,0"],
        '["motion:5,0", "motion:3,0"]',
    ),
    "kernel_per_image": ("--kernel-per-image", True, "true"),
    "operator": (
        "--operator 'downscale scale=2,4'",
        {"name": "downscale", "scale": [2, 4]},
        '{ name = "downscale", scale = [2, 4] }',
    ),
    "noise": ("--noise 'correlated width=1,2'", "correlated width=1,2", '"correlated width=1,2"'),
    "clip": ("--no-clip", False, "false"),
    "declip": ("--declip", True, "true"),
    "grey": ("--grey", True, "true"),
    "paired": ("--paired", True, "true"),
    "degraded": ("--degraded none", "none", '"none"'),
    "group_by": ("--group-by '^[^_]+'", "^[^_]+", '"^[^_]+"'),
    "select_by": ("--select-by psnr-y", "PSNR-Y", '"psnr-y"'),
    "scores": ("--scores psnr,psnr-y", ["psnr", "psnr-y"], '["psnr", "psnr-y"]'),
    "border": ("--border 3", 3, "3"),
    "quantise": ("--quantise", True, "true"),
    "round_luma": ("--round-luma", True, "true"),
    "margins": (
        "--margin psnr=0.5,ssim=0.25",
        {"psnr": 0.5, "ssim": 0.25},
        "{ psnr = 0.5, ssim = 0.25 }",
    ),
    "results": ("--results a=x --results b=y", {"a": "x", "b": "y"}, '{ a = "x", b = "y" }'),
    "trust_results": ("--trust-results", True, "true"),
    "with_runs": ("--with paper --with fair", ["paper", "fair"], '["paper", "fair"]'),
}
"""One value of each key that is also an option: as flags, as a keyword and in TOML."""


@pytest.fixture
def experiment_of(monkeypatch):
    """Return a function that gives the experiment which a command line would run."""

    def stop(name, experiment, options):
        seen.append(experiment)
        return "stopped"

    def of(words):
        assert cli(*words, "--dry-run").code == 0
        return seen.pop()

    seen = []
    monkeypatch.setattr(api, "_run", stop)
    return of


def test_every_key_that_is_an_option_is_tried_below():
    assert {*SPELLINGS, "methods"} == KEY_OPTIONS.keys()
    assert KEY_OPTIONS.keys() == RUN_OPTIONS.keys() & Experiment.model_fields.keys()
    assert Experiment(sigmas=[1]).scores == list(STANDARD)


@pytest.mark.parametrize("name", SPELLINGS)
def test_flag_keyword_key_and_recorded_command_give_one_experiment(name, experiment_of):
    flags, value, toml = SPELLINGS[name]
    keys = {"name": '"same"', "sigmas": "[20]"}
    write("plain.toml", "\n".join(f"{k} = {v}" for k, v in keys.items()))
    write("keyed.toml", "\n".join(f"{k} = {v}" for k, v in (keys | {name: toml}).items()))
    by_key = configure("keyed.toml")
    assert by_key != configure("plain.toml")
    assert configure("plain.toml", **{name: value}) == by_key
    assert experiment_of(["run", "plain.toml", *shlex.split(flags)]) == by_key
    recorded = command_for("plain.toml", by_key, [], {name: value})
    assert experiment_of(shlex.split(recorded)[1:]) == by_key


@pytest.mark.parametrize("name", ["run", "judge", "inputs", "train"])
def test_a_command_and_its_function_have_the_same_options_and_defaults(name):
    command = typer.main.get_command(app).commands[name]
    parameters = inspect.signature(getattr(ob, name)).parameters
    # Only a command prints notes.
    assert {each.name for each in command.params} - {"notes"} == parameters.keys()
    for each in (each for each in command.params if each.name != "notes"):
        assert each.required or each.default == parameters[each.name].default
        assert re.search(rf"^    {each.name}: \w", getattr(ob, name).__doc__, re.MULTILINE)


@pytest.mark.parametrize("call", [ob.run, lambda **options: ob.judge("tv", **options)])
def test_a_misspelt_keyword_is_refused(call):
    with pytest.raises(ob.InputError, match=r"no option 'sigma'\. Did you mean 'sigmas'"):
        call(sigma=[20])


def test_help_loads_neither_numpy_nor_pydantic():
    script = "import sys, opp_bench.cli; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "typer" in done.stdout.split()
    assert not {"numpy", "pydantic"} & set(done.stdout.split())


@pytest.fixture
def six_images():
    for index in range(6):
        ob.write_image(f"six/{index}.png", picture(16, 18, index))
    plug_in("darker", "return g * k", {"k": [0.2, 0.3, 0.4]}, "k=0.3")
    return "six"


def test_judge_in_python_takes_a_function_and_gives_the_verdict(six_images):
    write("base.toml", "sigmas = [30]\nmethods = ['darker']")

    @ob.method("shrink", grid={"k": [0.8, 0.9]})
    def shrink(problem, k=0.9):
        return 0.5 + k * (problem.observed - 0.5)

    options = {"dataset": six_images, "seeds": iter([1, 2]), "report": False, "quiet": True}
    run = ob.judge(shrink, experiment="base.toml", jobs=1, **options)
    assert run.methods == ["noisy", "shrink", "darker"]
    assert (run.experiment["select"], run.experiment["search"]["budget"]) == ("cv", 24)
    assert set(run.trials.seed) == {1, 2}
    assert run.compare("shrink", "darker").verdict[0] == "better"
    with pytest.raises(ob.InputError, match="darker has no opponent"):
        ob.judge("darker", experiment="base.toml", dataset=six_images)


def test_judge_forecasts_forces_and_takes_seeds_and_a_scheduler(six_images, monkeypatch):
    words = ["judge", "DARKER", "--against", "chroma-blur", "--dataset", six_images]
    words += ["--sigmas", 30, "--seeds", "1,2", "--budget", 3, "--jobs", 1, "--no-report"]
    forecast = cli(*words, "--dry-run")
    assert forecast.code == 0 and "2 seeds (1, 2)" in forecast.out and "darker" in forecast.out
    assert not Path("results").exists()
    first, again, forced = cli(*words), cli(*words), cli(*words, "--force")
    assert "In PSNR, darker is" in first.out
    assert again.out.startswith("0 trials computed")
    assert forced.out.split(".")[0] == first.out.split(".")[0] != again.out.split(".")[0]

    def stop(plan, execution, *_):
        raise ob.InputError(f"stopped before {execution.scheduler}")

    monkeypatch.setattr(api.runner, "run", stop)
    assert "stopped before somewhere" in cli(*words, "--scheduler", "somewhere").err
