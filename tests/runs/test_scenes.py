"""Scenes are the unit of folds, tuning, intervals and verdicts."""

import hashlib
import io
import shutil
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
from helpers import cli, made_up, photo, run, said, write
from scipy import stats

import opp_bench as ob
from opp_bench.data import datasets
from opp_bench.imaging.sample_images import photograph
from opp_bench.runs import statistics

BLURS = {"methods": ["chroma-blur", "chroma-guided"], "budget": 3}


@pytest.fixture
def crops():
    """Six scenes, with one to three images each."""
    for index, scene in enumerate("aaabbcdddeff"):
        ob.write_image(f"crops/{scene}{index}.png", photo(index, 24))
    return "crops"


def test_the_interval_is_bell_and_mccaffreys():
    """From the matrices of their definition, for a regression on a constant."""
    scenes = np.repeat(np.arange(7), [1, 1, 2, 3, 5, 8, 4])
    values = np.random.default_rng(0).normal(size=24) + np.sin(scenes)
    residual_maker, columns = np.eye(24) - 1 / 24, []
    for scene in range(7):
        own = scenes == scene
        eigenvalues, vectors = np.linalg.eigh(residual_maker[np.ix_(own, own)])
        adjustment = vectors / np.sqrt(eigenvalues) @ vectors.T
        columns.append(residual_maker[:, own] @ adjustment @ np.ones(own.sum()) / 24)
    spectrum = np.linalg.eigvalsh(np.array(columns) @ np.array(columns).T)
    error, freedom = np.linalg.norm(columns @ values), spectrum.sum() ** 2 / (spectrum**2).sum()
    expected = stats.t.interval(0.95, freedom, values.mean(), error)
    np.testing.assert_allclose(statistics.Sample.of(values, scenes).interval(), expected)


def test_means_are_over_images_and_verdicts_over_scenes():
    gaps = np.array([1.0, 0.6, -0.3, 0.9, -0.2, 0.7]).repeat(5) + np.tile([0, 0.01, 0, 0, 0.02], 6)
    psnrs = {"a": {0: list(30 + gaps)}, "b": {0: [30] * 30}}
    assert made_up(psnrs).compare("a", "b").verdict[0] == "better"
    result = made_up(psnrs)
    result.manifest["scenes"] = {f"i{i}": f"s{i // 5}" for i in range(30)}
    row, means = result.compare("a", "b").iloc[0], gaps.reshape(6, 5).mean(axis=1)
    assert (row.n, row.wins, row.losses, row.verdict) == (6, 4, 2, "undecided")
    assert (row.low, row.high) == pytest.approx(stats.ttest_1samp(means, 0).confidence_interval())
    assert row.p == pytest.approx(stats.wilcoxon(means).pvalue)
    assert "more scenes" in row.needs

    uneven = made_up(psnrs)
    uneven.manifest["scenes"] = {f"i{i}": "large" for i in range(10)}
    row = uneven.summary().iloc[0]
    assert (row["mean"], row["std"]) == pytest.approx((30 + gaps.mean(), gaps.std(ddof=1)))
    assert (row.n, row.images) == (21, 30)


@pytest.mark.slow
def test_no_scene_lies_in_two_folds_or_tunes_its_own(crops):
    write("e.toml", "sigma = 20\ngroup_by = '^([a-z])\\d'\n[search]\nimages = 3")
    searched = run(crops, experiment="e.toml", **BLURS)
    assert set(searched.summary().n) == {6}
    for result in (searched, run(crops, ["chroma-blur"], group_by="^.")):
        assert len({(name[0], fold) for name, fold in ob.load(result.folder).folds.items()}) == 6
    for fold, rows in searched.search_trials.groupby("fold"):
        tuned = {name[0] for name in rows.image}
        assert len(tuned) == 3
        assert not tuned & {name[0] for name, own in searched.folds.items() if own == fold}
    assert cli("verify", searched.folder, "--sample", 1, "--jobs", 1).code == 0


@pytest.mark.slow
def test_ten_shots_of_one_clean_image_are_one_scene():
    for shot in range(10):
        ob.write_image(f"shots/gt/{shot}.png", photo(0, 24))
        ob.write_image(f"shots/noisy/{shot}.png", ob.add_noise(photo(0, 24), 20, shot))
    options = "--against pdvtv --dataset shots --sigmas 20 --budget 3 --jobs 1"
    done = cli("judge", "chroma-blur", *options.split())
    assert (
        done.code == 0
        and "n = 1 " in done.out
        and "With one scene, methods are tuned on the scored images" in said(done)
    )
    assert "held-out ones" not in said(done)
    tests = ob.load("results/fair").compare("chroma-blur", "pdvtv")
    assert (set(tests.n), set(tests.verdict)) == ({1}, {"undecided"})
    assert cli("verify", "results/fair", "--sample", 1, "--jobs", 1).code == 0


def test_a_manifest_gives_scenes(crops):
    lines = [
        f'"{path.name}" = {{ sha256 = "{hashlib.sha256(path.read_bytes()).hexdigest()}", '
        f'scene = "{path.name[0]}" }}'
        for path in Path(crops).iterdir()
    ]
    write("datasets/mine.toml", "\n".join(["[images]", *lines]))
    shutil.copytree(crops, datasets.download_folder("mine"))
    assert set(run("mine", ["chroma-blur"]).summary().n) == {6}


def test_polyu_is_by_photograph_wherever_its_files_lie(data):
    printed = cli("run", "camera", "--dataset", data / "polyu", "--limit", 8, "--dry-run")
    assert (printed.err, "The images show 3 scenes" in printed.out) == ("", True)


def test_the_published_camera_board_is_held_out_by_photograph():
    board = ob.load("fair-camera")
    by_name = {name: name.rpartition("_")[0].rstrip("_") for name in board.manifest["images"]}
    assert len({(by_name[name], fold) for name, fold in board.folds.items()}) == 29
    assert (set(board.summary().n), set(board.summary().images)) == ({29}, {100})


def test_a_stored_run_from_before_scenes_is_corrected_and_says_so():
    board = ob.load("fair-camera")
    del board.manifest["scenes"]
    board.manifest["search"]["folds"] = {n: i % 2 for i, n in enumerate(board.manifest["images"])}
    assert set(board.compare("bm3d", "photo").n) == {29}
    assert "so its scores are not held out" in " ".join(board.table().split())


@pytest.mark.slow
def test_baselines_bring_their_scenes_and_leaky_ones_are_refused(crops):
    grouped = run(crops, ["chroma-blur"], budget=3, group_by="^.")
    assert set(run(crops, with_runs=grouped, **BLURS).summary().n) == {6}
    leaky = run(crops, ["chroma-blur"], budget=3)
    with pytest.raises(ob.InputError, match="not held out"):
        run(crops, with_runs=leaky, group_by="^.", **BLURS)


def test_a_bad_pattern_is_named(crops):
    options = ["run", "fair", "--dataset", crops, "--dry-run", "--group-by"]
    assert "not a regular expression" in cli(*options, "*.png").err
    assert "matches none of the images' names" in cli(*options, "zebra").err
    assert "does not match 9 images" in cli(*options, "^a").err


def _jpeg(image):
    PIL.Image.fromarray(image).save(file := io.BytesIO(), "JPEG", quality=50)
    return np.asarray(PIL.Image.open(file))


@pytest.mark.slow
@pytest.mark.parametrize(
    "other",
    [
        lambda u: u[::2, ::2],
        _jpeg,
        lambda u: u[:, ::-1],
        lambda u: u[30:100, 60:160],
        lambda u: np.roll(_jpeg(u), 8, axis=1),
    ],
    ids=["resized", "re-encoded", "mirrored", "a crop", "the next frame"],
)
def test_pixels_that_suggest_a_scene_get_a_warning(other):
    for name, image in {"a": photograph("chelsea.png"), "b": photograph("coffee.png")}.items():
        ob.write_image(f"set/{name}.png", image)
    options = ["run", "fair", "--dataset", "set", "--dry-run"]
    assert cli(*options).err == ""
    ob.write_image("set/bb.png", other(image))
    assert "same scenes, such as b.png and bb.png" in cli(*options).err
    assert cli(*options, "--group-by", "^.").err == ""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "is_suspect"),
    [
        ("{scene}_crop{index}.png", True),
        ("{scene}/frame{part:04}.png", True),
        ("{scene}_{index}.png", True),
        ("{number:04}-{part:04}.png", True),
        ("2019010{number}_{index}1230.png", False),
        ("IMG_{index}.png", False),
        ("{scene}{index}.png", False),
    ],
)
def test_names_that_suggest_scenes_get_a_warning_whose_pattern_works(form, is_suspect):
    for index in range(6):
        number, part = divmod(index, 2)
        name = form.format(
            scene=["desk", "door", "toy"][number], index=index, part=part, number=number
        )
        ob.write_image(f"set/{name}", photo(index, 24))
    options = ["run", "--dataset", "set", "--limit", 6, "--methods", "chroma-blur", "--no-report"]
    done = cli(*options, "--sigmas", 20, "--jobs", 1)
    assert ("suggest that they show one scene" in done.err) == is_suspect
    if is_suspect:
        assert "suggest that they show one scene" in said(cli("table", "results/demo"))
        pattern = done.err.split("--group-by '")[1].partition("'")[0]
        assert "show 3 scenes" in cli(*options, "--group-by", pattern, "--dry-run").out
