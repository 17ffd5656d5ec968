"""`--force`, `verify`, and what a run says of its cache."""

import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pytest
from helpers import cli, picture, plug_in, run, write

import opp_bench as ob
from opp_bench.execution import kept_results
from opp_bench.execution.cache import cache_path
from opp_bench.imaging.writing import encode_image, write_file
from opp_bench.support.checked_files import with_checksum
from opp_bench.support.locations import home

FIXTURES = Path(__file__).parents[1] / "fixtures"


def spoil_cache():
    with sqlite3.connect(cache_path()) as database:
        database.execute("UPDATE trials SET psnr = 1")


@pytest.mark.slow
def test_force_replaces_cached_trials_and_a_run_counts_those_it_reuses(images, capsys):
    options = ["run", "--dataset", images, "--methods", "tv", "--sigmas", 20, "--no-report"]
    options += ["--set", "weight=0.1", "--limit", 2]
    assert "4 trials computed, 0 cached" in cli(*options).out
    right = list(ob.load("results/demo").trials.psnr)
    spoil_cache()
    assert "0 trials computed, 4 cached" in cli(*options).out
    assert "0 cached, 2 to compute" in cli(*options, "--force", "--dry-run").out
    assert "4 trials computed, 0 cached" in cli(*options, "--force").out
    again = run(images, ["tv"], set={"weight": 0.1}, limit=2, quiet=False)
    assert (list(again.trials.psnr), again.cached) == (right, 4)
    assert "4 trials came from the cache" in capsys.readouterr().err
    assert run(images, ["tv"], set={"weight": 0.1}, limit=2, force=True).computed == 4


@pytest.mark.slow
def test_verify_ignores_the_cache_and_lists_what_differs(images):
    plug_in("mine", "return g * (1 - k / 100)", {"k": list(range(10))})
    result = run(images, ["mine", "pdvtv"], set={"weight": 0.1}, out="out")
    spoil_cache()
    assert vars(cli("verify", "out")) == {
        "code": 0,
        "out": "All 36 recomputed trials (the run has 36) agree.\n"
        "The trials are the planned ones, and winners and tables follow from them.\n",
        "err": "",
    }
    result.trials.loc[result.trials.method.eq("pdvtv").idxmax(), "ssim"] += 0.001
    result.save()
    found = cli("verify", "out")
    assert found.code == 1 and "1 of 36 recomputed" in found.out.splitlines()[1]
    assert found.out.startswith('pdvtv {"weight": 0.1} on a.png, σ = 20, seed 0: SSIM')


@pytest.mark.slow
def test_a_sample_is_seeded_and_covers_every_method(images):
    plug_in("many", "return g * (1 - k / 100)", {"k": list(range(30))})
    plug_in("few", "return g")
    run(images, ["many", "few"], out="out")
    plug_in("few", "return g / 2")
    first, second = (cli("verify", "out", "--sample", 2) for _ in range(2))
    assert (first.code, first.out) == (1, second.out)
    assert "1 of 3 recomputed" in first.out
    assert cli("verify", "out", "--sample", 0).code == 2


@pytest.mark.slow
def test_what_cannot_be_recomputed_does_not_pass(images):
    path = plug_in("mine", "return g")
    run(images, ["mine"], out="out")
    path.unlink()
    ob.write_image(images / "a.png", picture(24, 28, 9))
    found = cli("verify", "out")
    assert found.code == 1
    assert "Unknown method 'mine'" in found.out
    assert "a.png has changed" in found.out
    shutil.move(images, "moved")
    assert "--dataset" in cli("verify", "out").err


@pytest.mark.slow
def test_a_search_is_verified_too(images):
    text = "sigma = 20\n[search]\nbudget = 3\n[methods.pdvtv]\nweight = {log = [0.01, 1]}"
    result = run(images, None, experiment=write("e.toml", text), out="out")
    result.search_trials.loc[0, "psnr"] += 1
    result.save()
    assert "1 of" in cli("verify", "out").out


@pytest.mark.slow
@pytest.mark.parametrize("damage", ["other pixels", "a flipped bit", "another trial's file"])
def test_a_damaged_kept_result_is_solved_again(images, damage):
    options = {"methods": ["pdvtv"], "set": {"weight": 0.1}}
    run(images, **options)
    files = sorted((home() / "results").iterdir())
    contents = [bytearray(file.read_bytes()) for file in files]
    for index, (file, content) in enumerate(zip(files, contents, strict=True)):
        if damage == "other pixels":
            np.save(file, np.load(file) / 2)
        elif damage == "a flipped bit":
            content[1001:2000] = (each ^ 1 for each in content[1001:2000])
            file.write_bytes(content)
        else:
            file.write_bytes(contents[index - 1])
    rescored = run(images, scores="psnr-y", **options)
    assert rescored.computed == len(files) == 6
    right = run(images, scores="psnr-y", force=True, **options)
    assert list(rescored.trials["psnr-y"]) == list(right.trials["psnr-y"])


def test_a_replaced_snapshot_is_not_shown():
    path = kept_results.snapshot_path(("sum", 20.0, 0, "tv", "{}"), 30)
    assert path.name == "a505d9e09576a4e87c543d426a66ca87.png"  # as in 1.0.0
    write_file(path, with_checksum(path, encode_image(picture(8, 8))))
    assert np.array_equal(kept_results.recall_snapshot(path), picture(8, 8))
    path.write_bytes(encode_image(picture(8, 8, 1)))
    assert kept_results.recall_snapshot(path) is None


def test_a_run_of_format_1_verifies():
    assert cli("verify", FIXTURES / "format-1" / "run").code == 0


def test_an_entry_without_a_record_of_its_reads_is_recomputed(images):
    """Such entries, of any method, may have been spoilt by a plug-in that ran before them."""
    right = run(images, ["pdvtv"]).trials.psnr
    with sqlite3.connect(cache_path()) as database:
        database.execute("UPDATE trials SET psnr = 1, setting = substr(setting, 1, 16)")
        database.execute("DROP TABLE reads")
    again = run(images, ["pdvtv"])
    assert (again.cached, list(again.trials.psnr)) == (0, pytest.approx(list(right)))


@pytest.mark.slow
def test_a_method_that_cannot_run_here_is_unchecked_and_not_called_different(images):
    head = "from opp_bench.errors import UnavailableError"
    plug_in("mine", "return g")
    run(images, ["mine"], out="out", limit=2)
    plug_in("mine", "raise UnavailableError('Install the package.')", head=head)
    found = cli("verify", "out")
    assert found.code == 1 and "differ" not in found.out and "--force" not in found.out
    assert found.out.splitlines()[:2] == [
        "All 2 recomputed trials (the run has 4) agree.",
        "mine could not be checked, since it cannot run here: Install the package.",
    ]
