"""The parts of a training that need no PyTorch: patches, the split, coordinates and Adam."""

from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import cli, photo, write

import opp_bench as ob
from opp_bench.plugins.grids import Range
from opp_bench.training import optimiser
from opp_bench.training.coordinates import Coordinates
from opp_bench.training.figures import banks_of
from opp_bench.training.images import read_images
from opp_bench.training.patches import augmented, recoloured
from opp_bench.training.problems import ProblemKind, kinds_of_batch
from opp_bench.training.recipe import Recipe
from opp_bench.training.state import State


def test_wide_patches_come_in_all_eight_orientations():
    rows, columns = np.mgrid[:30, :30]
    ramp = np.dstack([rows, columns, 0 * rows]).astype(np.uint8)
    recipe, random = Recipe(dataset="", patch="8x20"), np.random.default_rng(0)
    patches = [255 * augmented(ramp, recipe, random) for _ in range(60)]
    assert {each.shape for each in patches} == {(8, 20, 3)}
    assert len({(*(p[1, 0] - p[0, 0]).round(), *(p[0, 1] - p[0, 0]).round()) for p in patches}) == 8
    assert augmented(ramp[:, :8], recipe, random).shape == (8, 20, 3)


def test_the_share_of_shrunk_patches_and_images_too_small_to_shrink():
    rows, columns = np.mgrid[:40, :40]
    ramp = np.dstack([rows + columns] * 3).astype(np.uint8)
    recipe = Recipe(dataset="", patch=12, shrink_share=0.25, shrink_by=4)
    random = np.random.default_rng(0)
    patches = [255 * augmented(ramp, recipe, random) for _ in range(200)]
    slopes = Counter(round(abs(each[6, 6, 0] - each[6, 5, 0])) for each in patches)
    assert slopes.keys() == {1, 3} and 35 < slopes[3] < 65


def test_recolouring_rotates_hue_keeps_lightness_and_stays_in_the_cube():
    patch = np.random.default_rng(0).random((20, 20, 3))
    before, after = (ob.colour.to_opponent(each) for each in (patch, recoloured(patch, 1.0, 3)))
    old, new = (each[..., 1] + 1j * each[..., 2] for each in (before, after))
    ratios = (new / np.where(abs(old) > 0.01, old, np.nan))[abs(old) > 0.01]
    assert np.allclose(before[..., 0], after[..., 0]) and np.allclose(np.angle(ratios), 1)
    assert abs(ratios).max() == pytest.approx(3) and abs(ratios).min() < 2


def test_the_split_keeps_scenes_together_and_ignores_names_and_seeds():
    for index in range(12):
        ob.write_image(f"first/{index // 2}_{index}.png", photo(index, 16))
        ob.write_image(f"second/{20 - index // 2}_{99 - index}.png", photo(index, 16))
    first, second = (
        read_images(Recipe(dataset=folder, patch=8, seed=seed, group_by="^[^_]+"), quiet=True)
        for seed, folder in enumerate(["first", "second"])
    )
    assert [p.checksum for p in first.validation] == [p.checksum for p in second.validation]
    assert len(first.training) == 10 and len({p.name[0] for p in first.validation}) == 1


def test_problems_get_their_shares_and_sigmas_their_range():
    kinds = [SimpleNamespace(name=n, share=s) for n, s in zip("abc", (0.5, 0.4, 0.1), strict=True)]
    batches = [kinds_of_batch(kinds, 4, offset) for offset in np.arange(0.005, 1, 0.01)]
    assert Counter(each.name for batch in batches for each in batch) == {
        "a": 200,
        "b": 160,
        "c": 40,
    }
    assert ProblemKind("", 1, "", Range("log", 4, 64), []).sigma_at(0.5) == pytest.approx(16)


def test_coordinates_scale_steps_and_carry_gradients():
    moving = {
        "taps": ob.Learned([3.0, -3.0], rate=2),
        "zero": ob.Learned(0.0),
        "size": ob.Learned(0.5, positive=True, rate=3),
    }
    coordinates = Coordinates(moving, {name: each.start for name, each in moving.items()})
    values = coordinates.values(vector := np.array([0.1, 0.0, 0.1, -0.1]))
    assert np.allclose(np.hstack([*values.values()]), [3.6, -3, 0.1, 0.5 * np.exp(-0.3)])

    def loss(at):
        return np.square(np.hstack([*coordinates.values(at).values()])).sum()

    gradient = coordinates.gradient(values, {name: 2 * each for name, each in values.items()})
    differences = [(loss(vector + step) - loss(vector - step)) / 2e-6 for step in 1e-6 * np.eye(4)]
    assert np.allclose(gradient, differences, atol=1e-6)


def test_one_huge_gradient_does_not_outweigh_a_batch():
    gradients = [np.array([1.0, 0.0])] * 7 + [np.array([0.0, 1e9])]
    assert np.allclose(optimiser.clipped_mean(State.fresh(2), gradients), [7 / 8, 3 / 8])


def test_the_picture_shows_filters_as_they_act_on_rgb():
    taps = np.random.default_rng(0).standard_normal((2, 3, 4, 3))
    bank = ob.Filters(taps) @ ob.ColourTransform(ob.colour.OPPONENT)
    energy = ob.norms.huber(bank, 1) + ob.norms.l1(bank) + ob.norms.l1(ob.Differences(1))
    chroma = ob.ColourTransform(ob.colour.OPPONENT[1:])
    energy += ob.norms.huber(ob.Stencil(taps[..., 0]) @ chroma @ ob.Shrink(), 1)
    (colour, none), (grey, once) = banks_of(energy)
    assert np.allclose(colour, taps @ ob.colour.OPPONENT, atol=1e-5) and (none, once) == (0, 1)
    assert np.allclose(grey, taps[..., :1], atol=1e-5)


def test_a_damaged_checkpoint_is_passed_over():
    with pytest.warns(UserWarning, match="is damaged, so the training starts again"):
        assert State.load(write("checkpoint.npz", "PK")) is None


def test_without_pytorch_the_command_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr("opp_bench.training.plan.find_spec", lambda _: None)
    assert cli("new", "mine", "--learned").code == 0
    done = cli("train", "mine", "--dataset", "embedded")
    assert done.code == 2 and "Training needs PyTorch. Run: pip install" in done.err
