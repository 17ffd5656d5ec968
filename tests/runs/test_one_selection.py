"""Every output goes by the run's own selection, and says what that chooses from."""

import pytest
from helpers import cli, photo, run, said

import opp_bench as ob


@pytest.fixture
def searched():
    for index in range(6):
        ob.write_image(f"set/{index}.png", photo(index, 24))
    return run("set", ["chroma-blur"], budget=5, out="out")


def test_export_writes_the_picture_that_the_table_scores(searched):
    held_out, best = (
        searched.selected(rule).query("method != 'noisy'").set_index("image").psnr
        for rule in ("cv", "oracle")
    )
    image = (best - held_out).idxmax()
    assert best[image] > held_out[image] + 0.02
    for options, expected in (([], held_out), (["--select", "oracle"], best)):
        done = cli("export", "out", "u.npy", "--method", "chroma-blur", "--image", image, *options)
        assert f"PSNR {expected[image]:.2f} dB" in done.out
        written = ob.score(ob.read_image(f"set/{image}"), ob.read_image("u.npy"))["psnr"]
        assert written == pytest.approx(expected[image], abs=1e-3)


def test_the_selection_decides_what_set_leaves_open(images):
    grid = {"width": [1, 2, 4, 8], "ridge": [1e-4, 0.1]}
    result = run(images, ["chroma-guided"], set=grid, out="out")
    own = result.trials[result.trials.params.str.contains('"ridge": 0.1')]
    wanted = own.groupby("params").ciede2000.mean().idxmin()
    options = "--method chroma-guided --image a --set ridge=0.1 --select global --metric ciede2000"
    assert wanted in cli("export", "out", "u.png", *options.split()).out


@pytest.mark.parametrize("rule", ["oracle", "global"])
def test_a_search_says_that_only_its_winners_are_on_offer(searched, rule):
    assert "only its 2 fold winners to choose from" in said(cli("table", "out", "--select", rule))
    assert "to choose from" not in said(cli("table", "out"))
    assert "keeps its winners by PSNR" in said(cli("table", "out", "--metric", "ssim"))
