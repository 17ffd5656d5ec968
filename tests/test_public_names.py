"""Today's public names are documented, and suffice for the method files of every release."""

import ast
import inspect
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import picture, run, scores, write
from public_names import public_callables, public_members

import opp_bench as ob
from opp_bench.plugins.registry import discover

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures" / "format-1"
RELEASED_METHODS = sorted((FIXTURES / "methods").glob("*.txt"))


def test_copies_of_the_released_method_files_work(images):
    assert len(RELEASED_METHODS) == 11
    for path in RELEASED_METHODS:
        text = path.read_text("utf-8").replace('(\n    "', '("').replace('method("', 'method("old-')
        write(f"methods/old_{path.stem}.py", text.replace('regularizer("', 'regularizer("old-'))
    noisy = ob.add_noise(picture(16, 18), 20)
    for name in (
        "opp1p",
        "opp2p",
        "opp11",
        "opp",
        "pdvtv",
        "dvtv",
        "tgv",
        "tv",
        "opp-auto",
        "bm3d-opp",
    ):
        # Three of the copies have a default tolerance of their own.
        stop = {"tolerance": 1e-3} if name in ("opp11", "dvtv", "tgv") else {}
        found = (ob.restore(noisy, each, 20, **stop) for each in (name, f"old-{name}"))
        assert np.array_equal(*found)
    trials = scores(run(images, ["bm3d", "old-bm3d"], set={"engine": "native"}))
    assert list(trials.psnr[trials.method == "bm3d"]) == list(
        trials.psnr[trials.method == "old-bm3d"]
    )


@pytest.mark.parametrize("newline", ["\n", "\r\n"], ids=["LF", "CRLF"])
@pytest.mark.parametrize("release", ["methods", "methods-1.0.0"], ids=["0.1.0", "1.0.0"])
def test_a_workspace_that_holds_the_released_method_files_unchanged_still_runs(newline, release):
    noisy = ob.add_noise(picture(16, 18), 20)
    expected = ob.restore(noisy, "opp11", 20)
    for path in (FIXTURES / release).glob("*.txt"):
        write(f"methods/{path.stem}.py", path.read_text("utf-8").replace("\n", newline))
    assert np.array_equal(ob.restore(noisy, "opp11", 20), expected)
    assert not discover().replaced

    # An edit must never be passed over in silence.
    edited = Path("methods/opp11.py")
    write(edited, edited.read_text("utf-8") + "EDITED = True\n")
    with pytest.raises(ob.InputError, match="Two methods are named 'opp11'"):
        ob.restore(noisy, "opp11", 20)


@pytest.mark.parametrize(
    "path", sorted((ROOT / "methods").glob("*.py")), ids=lambda path: path.name
)
def test_built_in_method_files_use_public_names_only(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.ImportFrom):
            assert not node.module.startswith("opp_bench")
        elif isinstance(node, ast.Attribute) and (text := ast.unparse(node)).startswith("ob."):
            owner = ob
            for name in text.partition("(")[0].split(".")[1:]:
                owner = public_members(owner)[name]


def test_each_public_name_documents_its_arguments_and_has_an_example():
    found = dict(public_callables(ob, "ob"))
    assert len(found) > 50
    faults = []
    for name, value in found.items():
        described = (value.__doc__ or "").partition("Args:")[2].partition(">>>")[0]
        named = re.findall(r"\w+", " ".join(re.findall(r"^ +([\w, ]+):", described, re.MULTILINE)))
        arguments = ["args"] if value is ob.InputError else inspect.signature(value).parameters
        named.append("self")
        faults += [f"{name}: {each}" for each in arguments if each[0] != "_" and each not in named]
        faults += [f"{name}: example"] * (">>>" not in (value.__doc__ or ""))
    assert not faults
