"""BibTeX for the methods and data that a table shows."""

import hashlib
import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

from opp_bench.data import datasets
from opp_bench.runs.results import Results
from opp_bench.support import escaping

_KEY = re.compile(r"@\w+\s*\{\s*([\w:./+-]+)\s*,")


class Reference(NamedTuple):
    key: str
    entry: str


@cache
def known() -> dict[str, list[Reference]]:
    """Return the entries of references.bib, by the citations in the comment lines above each."""
    found: dict[str, list[Reference]] = {}
    for part in Path(__file__).with_name("references.bib").read_text("utf-8").split("\n\n"):
        if key := _KEY.search(part):
            for text in re.findall(r"^% (.*)", part[: key.start()], re.MULTILINE):
                found.setdefault(text, []).append(Reference(key[1], part[key.start() :].strip()))
    return found


def references(citation: str) -> list[Reference]:
    """Return the BibTeX for a citation.

    That is the citation itself if it is BibTeX, or else our entries for it, or else a `@misc`
    with the text as its note.
    """
    if key := _KEY.match(citation := citation.strip()):
        return [Reference(key[1], citation)]
    name = "note" + hashlib.sha256(citation.encode()).hexdigest()[:6]
    # BibTeX counts even escaped braces, and pdfLaTeX has no `\oppchar` without our table.
    text = (
        escaping.latex(citation)
        .replace(r"\{", r"\textbraceleft{}")
        .replace(r"\}", r"\textbraceright{}")
    )
    text = escaping.LATEX_FALLBACK * (r"\oppchar" in text) + text
    entry = f"@misc{{{name},\n  key = {{{name}}},\n  note = {{{text}}},\n}}"
    return known().get(citation) or [Reference(name, entry)]


def of_method(run: Results, name: str) -> list[Reference]:
    """Return the references of one of the run's methods, or an empty list if it has none."""
    citation = run.entries[name].get("citation") if name in run.entries else None
    return references(citation) if citation else []


def of_data(run: Results) -> list[Reference]:
    """Return the references of the run's images, and of any named set of blur kernels."""
    stated = run.experiment.get("kernel") or []
    kernels = [
        str(each).partition(":")[0] for each in (stated if isinstance(stated, list) else [stated])
    ]
    credits = [datasets.manifest_of(name).credit for name in kernels if datasets.is_named(name)]
    texts = filter(None, [run.manifest.get("credit"), *credits])
    return [each for text in texts for each in references(text)]
