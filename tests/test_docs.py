"""The tutorial's code and the docstrings' examples run, and the docs' links lead somewhere."""

import doctest
import importlib
import re
import shlex
from pathlib import Path

import pytest
from helpers import cli, write

import opp_bench as ob

ROOT = Path(__file__).parent.parent
WITH_EXAMPLES = sorted(
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in (ROOT / "opp_bench").rglob("*.py")
    if ">>> " in path.read_text(encoding="utf-8")
)


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_in_docstrings(module):
    failed, attempted = doctest.testmod(importlib.import_module(module))
    assert attempted and not failed


def test_the_tutorial_from_an_empty_folder():
    outputs = []
    tutorial = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", tutorial, re.DOTALL):
        if language == "python":
            write(code.splitlines()[0].removeprefix("# "), code)
            continue
        for line in code.replace("\\\n", "").splitlines():
            outputs.append(cli(*shlex.split(line)[1:]))
            assert outputs[-1].code == 0, line
    assert "Verdict: chroma-tv is better" in outputs[3].out
    assert "opp11 at its" in " ".join(outputs[3].out.split())
    first, second = (
        ob.load(name).compare("chroma-tv", "opp11", "cv") for name in ("first", "second")
    )
    assert second.difference[0] < first.difference[0] / 2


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
