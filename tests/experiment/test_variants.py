"""Several kernels, scales or other options in one run."""

import shlex

import numpy as np
import pandas as pd
import pytest
from helpers import cli, made_up, picture, run, scores, write
from scipy.io import savemat

import opp_bench as ob
from opp_bench.experiment.options import prepare
from opp_bench.experiment.variants import variants_of


def names(text, **changes):
    stated, _ = prepare(write("e.toml", f"sigma = 1\nmethods = 'pdvtv'\n{text}"), **changes)
    return [variant.name for variant in variants_of(stated)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("scale = [2, 3, 2]", ["scale=2", "scale=3"]),
        ("Scales = 2", [""]),
        ("operator = 'Downscale'\nscales = [4, 2]", ["scale=4", "scale=2"]),
        (
            "[Operator]\nName = 'bayer'\nPattern = ['RGGB', 'bggr']",
            ["pattern=RGGB", "pattern=bggr"],
        ),
        (
            "kernels = ['motion:3,0', 'k.mat:2-3']",
            ["kernel=motion:3,0", "kernel=k.mat:2", "kernel=k.mat:3"],
        ),
        (
            "operator = { name = 'circular-blur', kernel = 'k.mat:1-2' }",
            ["kernel=k.mat:1", "kernel=k.mat:2"],
        ),
        (
            "scale = [2, 3]\nnoise = 'correlated width=1,2'",
            [f"scale={s} width={w}" for s in (2, 3) for w in (1, 2)],
        ),
    ],
)
def test_ways_to_list_them(text, expected):
    savemat("k.mat", {"kernels": np.random.default_rng(0).random((3, 3, 3)) + 1})
    assert names(text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("operator = 'bayr'", "Unknown operator 'bayr'. Did you mean 'bayer'"),
        ("scale = 1.5", "downscale.scale should be a valid integer"),
        ("operator = 'bayer'\nscale = 2", "bayer has no parameter 'scale'"),
        ("operator = 'circular-blur'", "needs a value for 'kernel'"),
        ("operator = ['bayer', 'downscale']", "Give one operator"),
        ("task = 'upscale'", "needs an operator"),
        ("border = 'scale'", "needs an operator with a scale"),
        ("border = -1", "whole number of pixels"),
        ("scores = ['psnr', 'sim']", "Unknown score 'sim'"),
        ("margins = { mae = 1 }", "Unknown score 'mae'"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(ob.InputError, match=message):
        names(text)


@pytest.mark.slow
def test_each_variant_is_tuned_and_tabulated_like_a_run_of_its_own(images):
    options = {
        "experiment": "deblur",
        "budget": 3,
        "sigmas": [5],
        "set": {"balance": {"log": [1e-3, 1]}},
    }
    kernels = ["motion:3,0", "motion:7,90"]
    both = run(images, ["wiener"], kernel=kernels, report=True, **options)
    alone = run(images, ["wiener"], kernel=kernels[1], **options)
    assert alone.computed == 0

    def part(table):
        own = table[table.variant == "kernel=motion:7,90"]
        return own.drop(columns="variant").reset_index(drop=True)

    stored = ob.load(both.folder)
    pd.testing.assert_frame_equal(part(scores(stored)), scores(alone))
    pd.testing.assert_frame_equal(part(stored.summary()), alone.summary())
    assert list(part(stored.tuning()).curve) == list(alone.tuning().curve)
    assert "kernel=motion:3,0, σ = 5, n = 3" in stored.table()
    assert "variant" in stored.table(format="csv").splitlines()[0]
    again = cli(*shlex.split(both.manifest["command"])[1:], "--dry-run")
    assert "3 images × 2 variants" in again.out
    export = ["export", both.folder, "out.png", "--method", "noisy", "--image", "a.png"]
    assert "Say which with --variant" in cli(*export).err
    assert cli(*export, "--variant", "kernel=motion:3,0").code == 0
    assert cli("verify", both.folder, "--sample", 6, "--jobs", 1).code == 0


def test_verdicts_are_by_variant_and_corrected_over_all_of_them():
    low, high = list(30 + np.arange(6.0)), list(31 + 1.1 * np.arange(6.0))
    parts = [made_up({"a": {0: a}, "b": {0: b}}) for a, b in ((low, high), (high, low))]
    trials = pd.concat([p.trials.assign(variant=f"scale={i + 2}") for i, p in enumerate(parts)])
    result = ob.Run(parts[0].folder, parts[0].manifest, trials.reset_index(drop=True))
    compared = result.compare("a", "b").query("metric == 'psnr'")
    assert list(zip(compared.variant, compared.sigma, compared.verdict, strict=True)) == [
        ("scale=2", 20, "worse"),
        ("scale=3", 20, "better"),
    ]
    assert compared.p_holm.iloc[0] == 2 * parts[0].compare("a", "b").p_holm[0]
    assert list(result.ranking().method) == ["b", "a", "a", "b"]


@pytest.mark.slow
def test_each_image_can_get_one_of_the_kernels(workspace):
    """The kernel follows the image's pixels, so that any part of a set poses the same problems."""
    for index in range(12):
        ob.write_image(f"all/{index:02}.png", picture(16, 18, index))
    ob.write_image("part/other-name.png", picture(16, 18, 7))
    options = {"kernel": ["motion:3,0", "motion:5,90", "motion:7,45"], "sigmas": [0]}

    def inputs(images, **more):
        result = run(images, ["wiener"], set={"balance": 0.01}, **options, **more)
        return result, result.trials.query("method == 'noisy'")

    every = inputs("all")[1].pivot(index="image", columns="variant", values="psnr")
    result, dealt = inputs("all", kernel_per_image=True)
    is_its_kernel = every.eq(dealt.set_index("image").psnr, axis=0)
    assert (is_its_kernel.sum(axis=1) == 1).all() and is_its_kernel.any().all()
    assert inputs("part", kernel_per_image=True)[1].psnr.item() == dealt.psnr.iloc[7]
    assert cli("verify", result.folder).code == 0
    assert "with one of these kernels" in " ".join(cli("protocol", result.folder).out.split())
    index = ob.inputs("demo", "out", dataset="all", limit=12, kernel_per_image=True, **options)
    assert len(index) == 12 and index.kernel.nunique() == 3

    with pytest.raises(ob.InputError, match="options: it has"):
        run("all", ["tv"], with_runs=result, kernel_per_image=False, **options)
