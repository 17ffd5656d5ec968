"""FSIMc and S-CIELAB against their authors' code and other libraries, and their place in a run."""

import json
import warnings

import numpy as np
import pytest
from helpers import cli, run, write
from pairs import pair

import opp_bench as ob
from opp_bench.metrics import scielab

# FSIMc is from FeatureSIM.m, by Zhang, Zhang, Mou and Zhang. S-CIELAB is from Zhang and Wandell's
# routines of 1998, at 23 samples per degree, on colour-science's XYZ. Both ran in GNU Octave 10.3.
AUTHORS = {
    (23, 23, 25): (0.646923235681, 5.90391844),
    (24, 41, 5): (0.974630922013, 1.18581721),
    (64, 48, 50): (0.629021351035, 13.61176309),
    (97, 131, 2): (0.996640294234, 0.55108816),
    (97, 131, 25): (0.802094757402, 6.86581626),
    (97, 131, "blurred"): (0.867719733134, 4.17294616),
    (97, 131, "swapped"): (0.973318542678, 40.87346136),
    (60, 75, "grey"): (0.782524694082, 3.55992554),
}
# The smallest size, and those around which the downsampling changes: by 1, 2, 2, 3 and 4.
FSIMC_BY_SIZE = {
    (6, 7, 25): 0.777480350750,
    (383, 390, 25): 0.739817992304,
    (384, 400, 25): 0.909141212337,
    (385, 391, 25): 0.910056449349,
    (640, 643, 25): 0.959142305750,
    (897, 900, "blurred"): 0.985797995368,
}


def score(name, *images, **options):
    return ob.score(*images, scores=name, **options)[name]


@pytest.mark.parametrize("case", AUTHORS, ids=str)
def test_both_give_the_authors_values(case):
    assert score("fsimc", *pair(*case)) == pytest.approx(AUTHORS[case][0], abs=1e-10)
    # scikit-image and colour-science round the matrix of sRGB differently.
    assert score("scielab", *pair(*case)) == pytest.approx(AUTHORS[case][1], rel=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("case", FSIMC_BY_SIZE, ids=str)
def test_fsimc_downsamples_as_the_authors_do(case):
    assert score("fsimc", *pair(*case)) == pytest.approx(FSIMC_BY_SIZE[case], abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "tolerance"),
    [
        ((24, 41, 5), 1e-5),
        ((97, 131, 2), 1e-6),
        ((97, 131, "blurred"), 1e-6),
        ((60, 75, "grey"), 1e-6),
        ((384, 400, 10), 1e-5),
        # piq takes the modulus of a negative chroma similarity, which strong noise brings about.
        ((97, 131, 25), 5e-4),
    ],
    ids=str,
)
def test_fsimc_agrees_with_piq(case, tolerance):
    piq = pytest.importorskip("piq", reason="needs the dependency group `cross-checks`")
    import torch

    batches = [torch.from_numpy(each.transpose(2, 0, 1).copy())[None] for each in pair(*case)]
    assert score("fsimc", *pair(*case)) == pytest.approx(float(piq.fsim(*batches)), abs=tolerance)


@pytest.mark.parametrize(("is_normalised", "tolerance"), [(False, 0.02), (True, 1e-3)])
def test_scielab_of_uniform_patches_is_the_cielab_difference(is_normalised, tolerance, monkeypatch):
    if is_normalised:  # the authors' filters do not sum to exactly 1
        taps = scielab._taps
        monkeypatch.setattr(scielab, "_taps", lambda width: taps(width) / taps(width).sum())
    with warnings.catch_warnings(action="ignore"):  # colour-science warns of its missing extras
        import colour

    for colours in np.random.default_rng(0).random((10, 2, 3)):
        expected = colour.delta_E(*colour.XYZ_to_Lab(colour.sRGB_to_XYZ(colours)), "CIE 1976")
        patches = (np.tile(each, (23, 30, 1)) for each in colours)
        assert score("scielab", *patches) == pytest.approx(expected, rel=tolerance)


def test_scielab_counts_fine_stripes_of_colour_less_than_broad_ones():
    grey = np.full((24, 96, 3), 0.5)
    signs = [(-1) ** (np.arange(96) // width) for width in (1, 4, 48)]
    fine, middle, broad = (score("scielab", grey, grey + np.outer(s, [0, 0, 0.1])) for s in signs)
    assert 2 * fine < middle < 0.7 * broad


@pytest.mark.parametrize("shape", [(32, 32), (37, 53)])
def test_equal_and_flat_images(shape):
    photograph, (black, grey) = pair(*shape, 0)[0], (np.full(shape, v) for v in (0.0, 0.3))
    for image in (photograph, black, grey):
        assert ob.score(image, image, scores="fsimc,scielab") == {"fsimc": 1, "scielab": 0}
    # Only the border has a gradient, since the outside counts as black.
    inside = (shape[0] - 2) * (shape[1] - 2) / black.size
    assert score("fsimc", black, grey) == pytest.approx(inside, abs=0.005)
    assert 0 < score("fsimc", grey, photograph) < 0.7


@pytest.mark.parametrize(("name", "side"), [("fsimc", 6), ("scielab", 23), ("lpips", 31)])
def test_too_small_an_image_is_refused(name, side):
    with pytest.raises(ob.InputError, match=f"{name} needs {side} pixels a side"):
        score(name, *pair(side + 1, 50, 5), border=1)


def test_the_command_crops_and_rounds_first():
    for name, image in zip("ab", images := pair(40, 44, 0.4), strict=True):
        np.save(name, image)
    options = "--scores", "fsimc,scielab", "--border", 4, "--quantise", "--json"
    inner = (np.rint(255 * image[4:-4, 4:-4]) / 255 for image in images)
    expected = pytest.approx(ob.score(*inner, scores="fsimc,scielab"))
    assert json.loads(cli("score", "a.npy", "b.npy", *options).out) == expected


@pytest.fixture
def photographs(tmp_path):
    (tmp_path / "photographs").mkdir()
    np.save(tmp_path / "photographs" / "a.npy", pair(40, 44, 0)[0])
    return tmp_path / "photographs"


@pytest.mark.slow
def test_a_run_has_them_and_states_the_viewing_condition(photographs):
    write("methods/dim.py", "import opp_bench as ob\nob.method('dim')(lambda p: 0.9 * p.observed)")
    result = run(photographs, ["dim"], sigmas=[0], scores="fsimc,scielab", border=2)
    clean = pair(40, 44, 0)[0]
    expected = ob.score(clean, 0.9 * clean, scores="fsimc,scielab", border=2)
    found = result.trials.set_index("method").loc["dim", ["fsimc", "scielab"]]
    assert dict(found) == pytest.approx(expected, abs=1e-5)
    assert "23 samples per degree" in result.scores["scielab"].definition


OWN = """
import opp_bench as ob
for value, name in enumerate(["fsimc", "scielab", "lpips"]):
    ob.metric(name, higher_is_better=True)(lambda reference, image, value=value: value + 5)
"""


@pytest.mark.slow
@pytest.mark.parametrize("place", ["file", "script"])
def test_a_users_score_keeps_its_name(images, place):
    write("methods/own.py", OWN) if place == "file" else exec(OWN, {"__name__": "__main__"})
    expected = {"fsimc": 5, "scielab": 6, "lpips": 7}
    assert ob.score([[0.5]], [[0.5]], scores=list(expected)) == expected
    with pytest.warns(UserWarning, match="Your score .* is used in place of the built-in one"):
        result = run(images, ["pdvtv"], scores=list(expected))
    assert result.trials[list(expected)].drop_duplicates().to_dict("records") == [expected]
    assert result.scores["lpips"].higher_is_better


def test_ours_does_not_silently_stand_in_for_a_users_broken_score():
    write("methods/own.py", "import absent_library" + OWN)
    with pytest.warns(UserWarning, match="own.py did not load"):
        score("fsimc", *pair(24, 24, 5))


def test_two_of_a_users_scores_cannot_share_such_a_name():
    write("methods/one.py", OWN)
    write("methods/two.py", OWN)
    with pytest.raises(ob.InputError, match="are named 'fsimc'"):
        ob.score([[0.5]], [[0.5]], scores="fsimc")


@pytest.mark.slow
def test_a_users_score_can_call_ours_in_a_worker(photographs):
    body = "lambda x, y: 1 - ob.score(x, y, scores='fsimc')['fsimc']"
    write(
        "methods/own.py", f"import opp_bench as ob\nob.metric('d', higher_is_better=False)({body})"
    )
    trials = run(photographs, ["pdvtv"], scores="fsimc,d").trials
    assert (trials.d > 0).all() and np.allclose(trials.d + trials.fsimc, 1, atol=2e-6)
