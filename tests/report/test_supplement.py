"""`opp-bench export --all`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import cli, picture, plug_in, run, self_contained

import opp_bench as ob

NAMES = ["one/cat.png", "two/Cat.png", "=dog.png"]


@pytest.fixture
def result(workspace):
    for seed, name in enumerate(NAMES):
        ob.write_image(f"set/{name}", picture(16, 20, seed))
    self_contained(plug_in("a/b", "return g * k", {"k": [0.5, 0.9]}))
    self_contained(plug_in("a:b", "return g * 0.7"))
    return run("set", ["a/b", "a:b"], seeds=[0, 1])


def pictures(folder):
    return {path.name: path.stat().st_mtime_ns for path in Path(folder).glob("*.png")}


@pytest.mark.slow
def test_every_picture_has_its_own_file_and_the_tables_score(result):
    assert cli("export", result.folder, "all", "--all").code == 0
    index = pd.read_csv("all/index.csv").replace("^'", "", regex=True)
    assert len({name.lower() for name in pictures("all")}) == len(index) == 3 + 3 * 2 * 3
    assert set(index.file) == set(pictures("all"))
    chosen = result.selected().set_index(["image", "seed", "method"])
    for row in index.itertuples():
        assert row.file.startswith(Path(row.image).stem)
        clean, found = ob.read_image(f"set/{row.image}"), ob.read_image(f"all/{row.file}")
        if row.method == "clean":
            assert np.array_equal(clean, found)
            continue
        trial = chosen.loc[row.image, row.seed, row.method]
        assert (row.params, row.ssim) == (trial.params, pytest.approx(trial.ssim))
        assert -10 * np.log10(np.mean((clean - found) ** 2)) == pytest.approx(trial.psnr, abs=0.03)


@pytest.mark.slow
def test_it_resumes_and_replaces_nothing_but_its_own(result):
    command = "export", result.folder, "all", "--all"
    cli(*command, "--method", "A/B", "--seed", 1, "--image", "two/Cat.png")
    ((name, time),) = pictures("all").items()
    assert "Wrote 20 pictures" in cli(*command).out and pictures("all")[name] == time
    ob.write_image(f"all/{name}", picture(4, 4))
    done = cli(*command)
    assert (done.code, "left alone" in done.err) == (2, True)
    Path("all", name).unlink()
    self_contained(plug_in("a/b", "return g * k / 2", {"k": [0.5, 0.9]}))
    done = cli(*command)
    assert (done.code, "now scores" in done.err, name in pictures("all")) == (1, True, False)
    assert name not in Path("all/index.csv").read_text("utf-8")


def test_the_data_set_is_never_written_to_and_bad_options_are_named(result):
    one = "--method", "noisy", "--image", "=dog"
    Path("index.csv").write_text("mine\n")
    for arguments, said in [
        (["export", "set/out", "--all"], "outside it"),
        (["export", "set/=dog.png", *one], "outside it"),
        (["figure", "set/one/cat.png"], "outside it"),
        (["export", ".", "--all"], "not the index of an export"),
        (["export", "index.csv", "--all"], "name a folder"),
        (["export", "out", "--all", "--set", "k=1"], "no --set"),
        (["export", "out", "--all", "--sigma", 5], "20"),
        (["export", "out", "--all", "--variant", "x"], "no variants"),
        (["export", "out.png"], "--method"),
    ]:
        done = cli(arguments[0], result.folder, *arguments[1:])
        assert (done.code, said in done.err) == (2, True), done.err
