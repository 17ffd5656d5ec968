"""The tutorial's code and the docstrings' examples run, and the docs' links lead somewhere."""

import doctest
import importlib
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from helpers import cli, write
from skimage.transform import resize

import opp_bench as ob
from opp_bench.data import datasets

ROOT = Path(__file__).parent.parent
WITH_EXAMPLES = sorted(
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in (ROOT / "opp_bench").rglob("*.py")
    if ">>> " in path.read_text(encoding="utf-8")
)


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_in_docstrings(module):
    with np.printoptions(legacy=False):  # another test may have imported colour-science
        failed, attempted = doctest.testmod(importlib.import_module(module))
    assert attempted and not failed


def test_the_tutorial_from_an_empty_folder():
    """On thumbnails of its photographs, to be quick."""
    for name, read in datasets.readers("embedded").items():
        ob.write_image(f"small/{name}.png", resize(read(), (32, 32), anti_aliasing=True))
    outputs = []
    tutorial = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", tutorial, re.DOTALL):
        if language == "python":
            write(code.splitlines()[0].removeprefix("# "), code)
            continue
        for line in code.replace("embedded", "small").splitlines():
            outputs.append(cli(*shlex.split(line)[1:]))
            assert outputs[-1].code == 0, line
    assert outputs[2].out.split("\n\n")[-1].startswith("In PSNR, chroma-tv is better than")
    assert "chroma-tv kept its default plain" in outputs[2].out
    assert "Verdict: chroma-tv is" in outputs[3].out
    result = ob.load("results/fair")
    assert set(result.tuning().settings) == {20}
    assert {"chroma-blur", "chroma-guided", "opp-auto"} < set(result.ranking().method)


def test_links_lead_to_files_and_headings():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    links = [
        (p, link)
        for p in pages
        for link in re.findall(r"\]\((?!http)(.*?)\)", p.read_text("utf-8"))
    ]
    assert len(links) > 20
    for page, link in links:
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), f"{page.name}: {link}"
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs, f"{page.name}: {link}"


def test_the_examples_of_the_language(capsys):
    page = (ROOT / "docs" / "language.md").read_text(encoding="utf-8")
    first, second = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    write("methods/first.py", first.partition("print(")[0])
    assert "term 1 is compiled; it is not convex" in cli("check", "sparse-chroma").out
    exec(second, {})
    energies = [float(line.split()[1]) for line in capsys.readouterr().out.splitlines()]
    assert len(energies) > 1 and energies == sorted(energies, reverse=True)
