"""Baselines from a stored run are those that solving them again would give."""

import shutil

import pandas as pd
import pytest
from helpers import cli, picture, plug_in, run, scores

import opp_bench as ob
from opp_bench.support.locations import home


@pytest.mark.parametrize("search", [{}, {"budget": 4}])
def test_a_run_with_stored_baselines_equals_one_that_solves_them(images, search):
    whole = run(images, ["chroma-blur", "pdvtv"], **search)
    run(images, ["chroma-blur"], sigmas=[20, 40], out="stored", **search)
    (home() / "trials.sqlite").unlink()
    taken = run(images, ["pdvtv"], with_runs="stored", **search)
    assert taken.methods == whole.methods
    pd.testing.assert_frame_equal(scores(taken), scores(whole))
    pd.testing.assert_frame_equal(ob.load(taken.folder).summary(), whole.summary())
    assert taken.computed < whole.computed
    assert "Taken from the run stored" in taken.table()
    assert "--with" in taken.manifest["command"]
    assert "chroma-blur" not in cli("verify", taken.folder).out


def test_each_mismatch_is_refused_by_name(images):
    run(images, ["chroma-blur"], out="stored")
    shutil.copytree(images, "changed")
    ob.write_image("changed/b.png", picture(24, 28, 9))
    for change, said in [
        ({"images": "changed"}, "images: it lacks b.png"),
        ({"noise": "rgb"}, "noise: opponent there, rgb here"),
        ({"clip": False}, "clip: true there, false here"),
        ({"declip": True}, "declip"),
        ({"seeds": [1]}, "seeds: it has 0"),
        ({"sigmas": [30]}, "sigmas: it has 20"),
        ({"border": 2}, "border"),
        ({"quantise": True}, "quantise"),
        ({"scores": "psnr-y"}, "scores"),
    ]:
        with pytest.raises(ob.InputError, match=said):
            run(**{"images": images, "methods": ["pdvtv"], "with_runs": "stored"} | change)
    trials = pd.read_csv("stored/trials.csv")
    trials.assign(psnr=trials.psnr + 0.01).to_csv("stored/trials.csv", index=False)
    with pytest.raises(ob.InputError, match=r"the degraded a\.png scores"):
        run(images, ["pdvtv"], with_runs="stored")


def test_a_stored_method_of_ones_own_is_solved_once_it_changes(images):
    plug_in("mine", "return g")
    before = run(images, ["mine", "chroma-blur"], out="stored")
    plug_in("mine", "return g / 2")
    with pytest.warns(UserWarning, match="mine is not the code"):
        after = run(images, ["mine"], with_runs=before)
    assert list(after.taken) == ["chroma-blur"]
    assert after.trials.query("method == 'mine'").psnr.max() < 15


def test_a_published_run_goes_by_its_name():
    options = {"sigmas": [20], "seeds": [0], "jobs": 1, "report": False, "quiet": True}
    result = ob.run("synthetic", methods="chroma-blur", with_runs="synthetic", **options)
    assert {"opp1p", "opp2p"} <= result.taken.keys()
    assert result.computed == len(result.trials.query("method in ('noisy', 'chroma-blur')"))
    assert "Did you mean 'synthetic'" in cli("run", "--with", "synthetik").err
