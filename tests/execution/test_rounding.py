"""A trial that amplifies rounding is told from one whose method has changed."""

import pytest
from helpers import cli, plug_in, run

pytestmark = pytest.mark.slow

# Its result depends on the input's last bits. A small change of `a` simulates other rounding.
SENSITIVE = "return g + 0.01 * np.sin({a} * g) + {bias}"
CAUSE = "since processors round differently"


@pytest.fixture
def moved(images):
    """A run of a sensitive method, which rounds differently now."""
    plug_in("mine", SENSITIVE.format(a=1e10, bias=0))
    run(images, ["mine"], out="out", limit=2)
    plug_in("mine", SENSITIVE.format(a=1e10 + 100, bias=0))


def test_verify_passes_amplified_rounding_with_a_note(moved):
    done = cli("verify", "out", "--jobs", 1)
    assert done.code == 0, done.out
    assert "Note: 2 trials of mine moved by up to 0.0" in done.out and CAUSE in done.out


def test_pictures_and_later_scores_are_made_with_a_warning(moved):
    for command in (["export", "out", "all", "--all"], ["run", "out", "--scores", "psnr-y"]):
        done = cli(*command)
        assert done.code == 0 and CAUSE in done.err, done.err


@pytest.mark.parametrize(
    ("before", "after"),
    [
        pytest.param("return g", "return g + 0.003", id="stable"),
        pytest.param(
            SENSITIVE.format(a=1e10, bias=0), SENSITIVE.format(a=1e10, bias=0.022), id="sensitive"
        ),
        pytest.param(
            *["return g + np.random.default_rng().normal(0, 0.01, g.shape)"] * 2, id="random"
        ),
    ],
)
def test_a_changed_or_random_method_still_fails(images, before, after):
    plug_in("mine", before)
    run(images, ["mine"], out="out", limit=2)
    plug_in("mine", after)
    done = cli("verify", "out", "--jobs", 1)
    assert done.code == 1 and "2 of 4 recomputed trials" in done.out and CAUSE not in done.out
