"""Experiment files and options."""

import codecs
from pathlib import Path

import numpy as np
import pytest
from helpers import cli, write

import opp_bench as ob
from opp_bench.api import prepare

CLEAN = """\
# σ in 8-bit units
dataset = "images"
noise = "rgb"
sigmas = [20, 40]
seed = 3

[methods.opp11]
mu = { log = [1, 100, 3] }
beta = { linear = [0.1, 0.5, 5] }

[methods.bm3d]
engine = "native"
"""


def resolved(path, **options):
    experiment, sweeps = prepare(path, **options)
    return experiment.model_dump(exclude={"methods"}), {s.method.name: s.as_table() for s in sweeps}


def test_ranges_and_defaults(images):
    experiment, grids = resolved(write("e.toml", CLEAN))
    assert (experiment["seeds"], experiment["sigmas"]) == ([3], [20, 40])
    assert grids["opp11"] == {"mu": [1, 10, 100], "alpha": [1], "beta": [0.1, 0.2, 0.3, 0.4, 0.5]}


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.upper().replace("IMAGES", "images").encode(),
    ],
    ids=["bom", "crlf", "cr", "utf-16", "utf-16 without mark", "big-endian", "capitals"],
)
def test_the_way_a_file_is_saved_makes_no_difference(images, content):
    expected = resolved(write("e.toml", CLEAN))
    Path("e.toml").write_bytes(content)
    assert resolved("e.toml") == expected


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("sigmas", "sigmaz", "Did you mean 'sigmas'"),
        ("methods.bm3d", "methods.pdvt", "Did you mean 'pdvtv'"),
        ("beta", "betta", "Did you mean 'beta'"),
        ('"rgb"', '"oponent"', "Did you mean 'opponent'"),
        ("linear", "linaer", "Did you mean 'linear'"),
        ('"native"', '"natve"', "'reference' or 'native'"),
        ('"native"', "[]", "bm3d.engine is an empty grid"),
        ("[20, 40]", "[]", "sigmas: it is empty"),
        ("[20, 40]", "[20, 400]", "from 0 to 255"),
        ("[20, 40]", "[nan]", "finite"),
        ("[0.1, 0.5, 5]", "[-1, 1, 3]", "opp11.beta should be greater than or equal to 0"),
        ("[1, 100, 3]", "[0, 100, 3]", "above 0"),
        ("[1, 100, 3]", "[1, 100]", "without a count"),
        ("[1, 100, 3]", "[1, 100, 1e12]", "from 1 to 100,000"),
        ("[1, 100, 3]", "[1, 100, 90000]", "the limit is 100,000"),
        ("seed = 3", "seed = 3\nSEED = 4", "given twice"),
        ("seed = 3", 'task = "deblur"', "kernel go together"),
        ("seed = 3", "limit = 0", "limit"),
        ('"rgb"', "“rgb”", "curly quotes"),
        ("seed = 3", "seed 3", "line 5"),
    ],
)
def test_a_mistake_is_named(images, old, new, message):
    result = cli("run", write("e.toml", CLEAN.replace(old, new)), "--dry-run")
    assert result.code == 2
    assert message in result.err


def test_too_many_trials_are_refused_before_any_image_is_read(images):
    (images / "a.png").write_bytes(b"unreadable")
    sigmas = ",".join(map(str, range(1, 100)))
    result = cli(
        "run", "--dataset", images, "--sigmas", sigmas, "--set", "pdvtv.weight=linear:0,1,90000"
    )
    assert "the limit is 5,000,000" in result.err


def test_paths_are_relative_to_the_file(images, workspace):
    np.save(images / "blur.kernel", np.ones((1, 3)))
    text = (
        'dataset = "../images"\nkernel = "../images/blur.kernel.npy"\nsigma = 2\nmethods = ["tv"]'
    )
    experiment, _ = resolved(write("deep/e.toml", text))
    assert (experiment["dataset"], experiment["task"]) == (str(images), "deblur")
    assert experiment["kernel"] == str(images / "blur.kernel.npy")


def test_options_replace_the_files_choices():
    overrides = {"OPP11.Beta": [1], "engine": "native"}
    experiment, grids = resolved(
        "Paper", methods="opp11,TV,bm3ds", overrides=overrides, sigmas=[30]
    )
    assert experiment["sigmas"] == [30]
    assert grids["opp11"] == {"mu": [1, 8.25, 15.5, 22.75, 30], "alpha": [1], "beta": [1]}
    assert (len(grids["tv"]["weight"]), grids["bm3ds"]) == (9, {"engine": ["native"]})


def test_the_papers_protocol_has_40000_trials():
    eight = "opp1p,opp2p,opp11,pdvtv,dvtv,tgv,bm3d,bm3ds"
    assert "40000 trials: 0 cached" in cli("run", "paper", "--methods", eight, "--dry-run").out
    # Two further readings of DVTV, each with its 15 settings.
    assert "52000 trials: 0 cached" in cli("run", "paper", "--dry-run").out


@pytest.mark.parametrize("name", ["demo", "paper-p", "synthetic", "inpaint", "deblur", "fair"])
def test_built_in_experiments_are_valid(name):
    assert "to compute" in cli("run", name, "--dry-run").out


@pytest.mark.parametrize(
    "options",
    [
        ["--set", "mu"],
        ["--set", "tv.weight=1"],
        ["--sigmas", "x"],
        ["--jobs", "0"],
        ["--timeout", "0"],
        ["--methods", ""],
    ],
)
def test_bad_options(options):
    result = cli("run", *options)
    assert (result.code, result.err.startswith("Error: ")) == (2, True)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["inpaint", "deblur"])
def test_other_tasks_run_and_leave_out_who_cannot(images, name):
    result = ob.run(name, dataset=images, methods="pdvtv,bm3d", limit=1, report=False)
    psnr = result.selected().set_index("method").psnr
    assert psnr["pdvtv"] > psnr["noisy"] + 3
    assert set(result.trials.task) == {name}
    assert f"bm3d cannot {name}" in result.table()


@pytest.mark.parametrize("keys", [("select_by", "score_engine"), ("metric", "metrics")])
def test_either_spelling_of_the_score_keys_is_stored_as_the_first_release_did(keys):
    path = write("e.toml", "sigma = 1\nmethods = 'tv'\n{} = 'SSIM'\n{} = 'reference'".format(*keys))
    stored = prepare(path)[0].as_stored()
    assert (stored["metric"], stored["metrics"]) == ("ssim", "reference")
    assert not {"select_by", "score_engine"} & stored.keys()
    with pytest.raises(ob.InputError, match="score_engine: unknown value 'slow'"):
        prepare(write("e.toml", f"sigma = 1\n{keys[1]} = 'slow'"))


@pytest.mark.parametrize("value", ['["mu", "beta"]', '"mu,beta"', '" mu, beta,"', '["mu,beta"]'])
def test_several_parameters_for_by_are_stored_as_one_text(value):
    path = write("e.toml", f"sigma = 1\nmethods = 'opp11'\nby = {value}")
    assert prepare(path)[0].as_stored()["by"] == "mu,beta"
