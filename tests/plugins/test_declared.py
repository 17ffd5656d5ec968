"""What a method declares about itself, and that the package knows none by name."""

import ast
import json
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import picture, run, write

import opp_bench as ob
from opp_bench.photo.restore import default_method
from opp_bench.plugins.registry import built_in_methods, discover
from opp_bench.report.figures.style import looks
from opp_bench.support.locations import PACKAGE

OTHER_MEANINGS = {
    "bm3d": {"solvers", "tracking", "execution"},  # also a library that we depend on
    "photo": {"support", "tracking"},  # also one of our packages
    "drunet": {"solvers"},  # also a network architecture
    "dncnn": {"solvers"},
    "dncnn-blind": {"solvers"},
    "ffdnet": {"solvers"},
    "tdv": {"solvers"},
    "l0": {"energy"},  # also a norm
}


def names_in(source, is_help=False):
    """Return the methods that strings name, apart from docstrings and the examples in help."""
    tree = ast.parse(source)
    docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    constants = {node for node in ast.walk(tree) if isinstance(node, ast.Constant)} - docstrings
    texts = {node.value for node in constants if isinstance(node.value, str)}
    words = texts if is_help else {word for text in texts for word in re.split(r"[\s,.:]", text)}
    return words & built_in_methods().keys()


def test_the_package_names_no_built_in_method():
    assert names_in('"""tgv"""\nif name == "pnp": note = f"dvtv: {name}"') == {"pnp", "dvtv"}
    found = []
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).parts[0]
        if part not in ("paper", "workspace"):  # published figures, and the methods themselves
            names = names_in(path.read_bytes(), is_help=part in ("cli", "options"))
            found += [(path, name) for name in names if part not in OTHER_MEANINGS.get(name, ())]
    assert not found


NOTED = """
import opp_bench as ob

NOTES = [
    {"text": "{count} are dimmed.", "when": {"gain": 0.5}, "unless": {"sigma": 10}},
    {"text": "Never said.", "when": {"gain": 0.5, "noise": "rgb"}},
    "Always said.",
]

@ob.method("noted", style="#123456 *", notes=NOTES)
def noted(problem, gain=1.0):
    return gain * problem.observed
"""


def test_a_run_keeps_a_users_notes_and_style_without_the_file(images):
    write("methods/noted.py", NOTED)
    folder = run(images, ["noted"], set={"gain": 0.5}, sigmas=[10, 20], limit=2).folder
    Path("methods/noted.py").unlink()
    table = " ".join(ob.load(folder).table().split())
    assert "Always said. 2 are dimmed." in table and "Never said" not in table
    assert looks(ob.load(folder))["noted"] == {"color": "#123456", "marker": "*", "label": "noted"}


CONVERGING = """
import opp_bench as ob

def halving(problem, params):
    for step in range(3):
        yield problem.observed, 0.5**step, 0.3

ob.method("sound", convergence=halving)(lambda p: p.observed)
ob.method("faulty", convergence=lambda problem, params: 1 / 0)(lambda p: p.observed)
"""


@pytest.mark.slow
def test_a_users_curve_is_drawn_and_a_faulty_one_is_named(images):
    write("methods/converging.py", CONVERGING)
    write("curves.toml", 'sigmas = [20]\nfigures = ["convergence"]')
    with pytest.warns(UserWarning, match="faulty has no curve: ZeroDivisionError"):
        result = run(images, ["sound", "faulty"], experiment="curves.toml", limit=1, report=True)
    assert (result.folder / "figures" / "convergence.png").exists()


def test_an_older_run_gets_the_built_in_notes_and_styles():
    old = ob.load("paper")
    assert "notes" not in json.dumps(old.manifest["methods"])
    assert "Warning: dvtv has the paper's radius" in old.table()
    assert looks(old)["opp1p"]["color"] == "#332288"


def test_a_users_method_can_be_the_default_and_keep_the_known_pixels():
    @ob.method("grey", priority=lambda task, noise: 3 * (task == "inpaint"), automatic=True)
    def grey(problem):
        return np.full(problem.shape, 0.5)

    image, missing = picture(16, 20), np.eye(16, 20, dtype=bool)
    result = ob.restore(image, sigma=0, mask=missing)
    np.testing.assert_allclose(result, np.where(missing[..., None], 0.5, image), atol=1e-6)
    assert default_method(ob.Problem(image, 20)) == "opp-auto"


@pytest.mark.parametrize(
    ("noise", "params", "expected"),
    [("rgb", [], "opp-auto"), ("rgb", ["strength"], "photo"), ("correlated", [], "photo")],
)
def test_the_default_denoiser_follows_the_noise_and_the_parameters(noise, params, expected):
    assert default_method(ob.Problem(picture(8, 8), 20, ob.NoiseModel(noise)), params) == expected


def test_a_replaceable_method_gives_way_only_once():
    source = "import opp_bench as ob\nob.method('photo', replaceable=True)(lambda p: p.observed)"
    write("methods/first.py", source)
    assert discover()["photo"].file.name == "first.py"
    measured = ob.Problem(picture(8, 8), 20, ob.NoiseModel("correlated"))
    assert default_method(measured) == "opp-auto"
    write("methods/second.py", source)
    with pytest.raises(ob.InputError, match="Two methods are named 'photo'"):
        discover()


@pytest.mark.slow
def test_a_plug_in_can_leave_the_choice_to_restore(images):
    write(
        "methods/lazy.py",
        "import opp_bench as ob\n"
        "ob.method('lazy')(lambda p: ob.restore(p.observed, sigma=p.sigma, noise='opponent'))",
    )
    psnr = run(images, ["lazy", "opp-auto"], limit=1).trials.set_index("method").psnr
    assert psnr["lazy"] == pytest.approx(psnr["opp-auto"], abs=0.01)


@pytest.mark.parametrize(
    "keywords",
    [{"style": "red"}, {"notes": [{"txt": "a"}]}, {"priority": 3}, {"convergence": True}],
    ids=lambda keywords: next(iter(keywords)),
)
def test_a_malformed_keyword_is_refused(keywords):
    with pytest.raises(ob.InputError, match=next(iter(keywords)).rstrip("s")):
        ob.method("mine", **keywords)
