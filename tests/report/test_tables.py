import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import cli, made_up, write

import opp_bench as ob
from opp_bench.data import datasets
from opp_bench.plugins.registry import discover
from opp_bench.report.tables import bibliography

BASE = 30 + np.arange(8.0)
WOBBLE = np.array([1, -1] * 4)


@pytest.fixture
def field():
    gaps = {"low": -3, "best": 0, "same": -0.02, "unsure": WOBBLE - 0.3}
    return made_up({name: {1: list(BASE + gap)} for name, gap in gaps.items()})


def test_methods_and_scores_are_chosen_and_ordered(field):
    lines = field.table(methods="SAME,low", scores=["ssim", "psnr"], std=False).splitlines()
    rows = [line.split() for line in lines]
    assert ["same", "low"] in rows
    assert [row for row in rows if row[:1] in (["SSIM"], ["PSNR"])][1] == [
        "PSNR",
        "*33.48",
        "30.50",
    ]
    for bad in ({"methods": "bets"}, {"scores": "mae"}, {"sigmas": 30}, {"layout": "up"}):
        with pytest.raises(ob.InputError, match="Choose from"):
            field.table(**bad)


def test_best_second_and_ties_are_marked(field):
    assert [field.compare("best", b).verdict[0] for b in ("low", "same", "unsure")] == [
        "better",
        "same",
        "undecided",
    ]
    options = {"scores": "psnr", "std": False}
    assert "PSNR 30.50 *33.50 =^33.48 ?33.20" in " ".join(field.table(**options).split())
    assert "| 30.50 | **33.50** | = *33.48* | ? 33.20 |" in field.table(
        format="markdown", **options
    )
    latex = r"30.50 & \textbf{33.50} & $^{=}$\underline{33.48} & $^{?}$33.20"
    assert latex in field.table(format="latex", **options)
    assert "same 33.48" not in field.table(**options)
    assert "low 30.50 best *33.50" in " ".join(field.table(layout="rows", **options).split())


@pytest.mark.slow
def test_runs_stand_side_by_side():
    names, options = ["paper-p", "paper-p-msra"], ["--scores", "psnr", "--sigmas", 20, "--by", ""]
    done = cli("table", *names, *options, "--methods", "opp2p,opp1p", "--no-std")
    means = [ob.load(n).summary(by="").query("method == 'opp1p'")["mean"].iloc[0] for n in names]
    assert re.search(rf"\nopp1p +\D*{means[0]:.2f} +\D*{means[1]:.2f}\n", done.out)
    assert "weizmann" in done.out and "msra-100" in done.out
    assert cli("table", *names, "--format", "csv").out.startswith('"run","sigma"')
    assert "named twice" in cli("table", "paper-p", "paper-p").err


def test_every_built_in_method_and_set_has_a_reference():
    texts = {method.citation for method in discover().methods.values()}
    sets = (Path(__file__).parents[2] / "datasets").glob("*.toml")
    texts |= {datasets.manifest_of(path.stem).credit for path in sets}
    assert texts - {""} <= bibliography.known().keys()
    own = ob.load("paper-p").table(format="bibtex", methods="opp1p")
    assert re.findall(r"@\w+\{(\w+)", own) == ["alpert2007", "astrom2016", "astrom2017"]
    for method, keys in {"bm3d": "dabov2007 makinen2020", "dncnn": "zhang2017 pesquet2021"}.items():
        found = bibliography.references(discover()[method].citation)
        assert [each.key for each in found] == keys.split()


def test_wide_and_long_tables_fit_their_pages_with_their_references():
    if not (shutil.which("pdflatex") and shutil.which("bibtex")):
        pytest.skip("needs pdflatex with booktabs, and bibtex")
    many = made_up({f"method_{i} 5% $<\"'": {1: list(BASE + i / 20)} for i in range(70)})
    for index, entry in enumerate(many.manifest["methods"].values()):
        entry["citation"] = ["A_b & {C, 100% 猫", "@misc{own, note={Mine}}"][index % 2]
    fair = ob.load("fair")
    tables = [
        many.table(format="latex", cite=True, methods=many.methods),
        fair.table(format="latex", cite=True),
        fair.table(format="latex", layout="columns", intervals=True),
        fair.table(format="latex", beside="paper-p", std=False),
    ]
    every = [each.entry for some in bibliography.known().values() for each in some]
    write("r.bib", "\n".join(dict.fromkeys(every)) + many.table(format="bibtex"))
    body = "\\clearpage\n".join(tables) + r"\nocite{*}\bibliographystyle{plain}\bibliography{r}"
    write(
        "t.tex",
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}",
    )
    latex = ["pdflatex", "-halt-on-error", "-interaction=batchmode"]
    for command in (latex, ["bibtex"], latex, latex):
        subprocess.run([*command, "t"], check=True, capture_output=True)
    log = Path("t.log").read_text(errors="replace")
    assert not re.findall(r"Overfull.*|Float too large.*|Citation .* undefined", log)
