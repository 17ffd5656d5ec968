"""The tutorial's code and the docstrings' examples run, and the docs' links lead somewhere."""

import ast
import doctest
import importlib
import importlib.util
import inspect
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import suppress
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest
from helpers import cli, write
from skimage.transform import resize

import opp_bench as ob
from opp_bench.cli import app
from opp_bench.data import datasets
from opp_bench.imaging import sample_images

ROOT = Path(__file__).parent.parent
TINY_TRAINING = shlex.split("--steps 2 --patch 16 --batch 2 --validation-patches 2")
WITH_EXAMPLES = sorted(
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in (ROOT / "opp_bench").rglob("*.py")
    if ">>> " in path.read_text(encoding="utf-8")
)


@pytest.mark.slow
@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_in_docstrings(module):
    if "network" in module or module.endswith(("training.implicit", ".api")):
        pytest.importorskip("torch", reason="needs the extra `learned`")
    with np.printoptions(legacy=False):  # another test may have imported colour-science
        failed, attempted = doctest.testmod(importlib.import_module(module))
    assert attempted and not failed


@pytest.mark.slow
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
    assert outputs[2].out.split("\n\n")[-2].startswith("In PSNR, chroma-tv is better than")
    assert (
        "chroma-tv kept its default plain"
        in cli("rank", "results/fair", "chroma-tv", "--notes").out
    )
    assert "Against opp11, chroma-tv is" in outputs[3].out
    result = ob.load("results/fair")
    assert result.tuning().settings.between(8, 32).all()
    assert {"opp11", "opp-learned", "opp-auto"} < set(result.ranking().method)


@pytest.mark.slow
def test_the_readmes_method_gets_the_verdicts_that_it_shows():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    code, shown = (re.search(rf"(?s)```{kind}\n(.*?)```", readme)[1] for kind in ("python", "text"))
    write(code.splitlines()[0].removeprefix("# "), code)
    done = cli(*re.search(r"opp-bench (judge .*?)`", readme)[1].split(), "--no-report")
    number = r"[+-]?\d+\.\d+"
    rows, printed = (re.findall(r"^\d+  .*", text, re.MULTILINE) for text in (shown, done.out))
    assert len(rows) == 4
    for row in rows:
        (found,) = (each for each in printed if each.split()[1] == row.split()[1])
        assert re.sub(number, "", found).split() == re.sub(number, "", row).split()
        values, expected = ([*map(float, re.findall(number, each))] for each in (found, row))
        assert values == pytest.approx(expected, abs=0.011)


@pytest.mark.slow
def test_the_tutorial_on_training(monkeypatch):
    """On thumbnails of its photographs, and with two steps."""
    pytest.importorskip("torch", reason="needs the extra `learned`")
    whole = sample_images.photograph
    monkeypatch.setattr(sample_images, "photograph", lambda name: whole(name)[::12, ::12])
    tutorial = (ROOT / "docs" / "tutorial-learning.md").read_text(encoding="utf-8")
    shorter = {"train": TINY_TRAINING, "judge": ["--budget", 2, "--no-report", "--jobs", 1]}
    for language, code in re.findall(r"```(sh|python|toml)\n(.*?)```", tutorial, re.DOTALL):
        if language != "sh":
            write(code.splitlines()[0].removeprefix("# "), code)
            continue
        words = shlex.split(code.replace("\\\n", ""))[1:]
        done = cli(*words, *shorter.get(words[0], []))
        assert done.code == 0, (code, done.err)
    assert done.out.split("\n\n")[-2].startswith("In PSNR, ridges is")
    result = ob.load("results/fair-gaussian")
    assert len(result.manifest["images"]) == 5 and "ridges" not in result.trained_on
    assert Path("results/training/ridges/filters.png").exists()


@pytest.mark.slow
def test_the_manual_on_training(capsys):
    pytest.importorskip("torch", reason="needs the extra `learned`")
    page = (ROOT / "docs" / "training.md").read_text(encoding="utf-8")
    for language, code in re.findall(r"```(sh|python|toml)\n(.*?)```", page, re.DOTALL):
        if language == "sh":
            done = cli(*shlex.split(code)[1:], *TINY_TRAINING, "--limit", 2)
            assert done.code == 0, (code, done.err)
        elif code.startswith("# "):
            write(code.splitlines()[0].removeprefix("# "), code)
        else:
            exec(code, {})
    assert all(f"{name} " in done.err for name in ("(rgb", "opponent", "deblur", "demosaic"))
    assert "opp-bench train smooth-tv --dataset embedded" in capsys.readouterr().out


def test_links_lead_to_files_and_headings():
    pages = [*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md")]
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


@pytest.mark.slow
def test_the_examples_of_the_language(capsys):
    page = (ROOT / "docs" / "language.md").read_text(encoding="utf-8")
    first, guided, gradients, second = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    write("methods/first.py", first.partition("print(")[0])
    assert "term 1 is compiled; it is not convex" in cli("check", "sparse-chroma").out
    write("methods/guided.py", guided)
    assert "(Gu)(x) is a 9×3 matrix" in cli("check", "my-nltv").out
    exec(second, {})
    energies = [float(line.split()[1]) for line in capsys.readouterr().out.splitlines()]
    assert len(energies) > 1 and energies == sorted(energies, reverse=True)
    if importlib.util.find_spec("torch"):
        exec(gradients, {})
        assert capsys.readouterr().out.startswith("True (tensor(-")


@pytest.fixture
def thumbnails(workspace):
    """The demo on small copies of its photographs."""
    for name, read in datasets.readers("embedded-2").items():
        ob.write_image(f"small/{name}", resize(read(), (32, 40), anti_aliasing=True))
    return ["--dataset", "small"]


@pytest.mark.slow
def test_each_command_has_examples_that_run(thumbnails):
    for command in app.registered_commands:
        examples = cli(command.name, "--help").out.partition("Example:")[2].strip().splitlines()
        assert examples
        for words in (shlex.split(line.replace("embedded", "small"))[1:] for line in examples):
            words += thumbnails * (command.name in ("run", "inputs"))
            if command.name == "train":
                if not importlib.util.find_spec("torch"):
                    continue
                words += TINY_TRAINING
            done = cli(*words, *["--no-report"] * (command.name in ("run", "judge")))
            is_download = command.name == "fetch" and "No such file" in done.err
            assert done.code == 0 or is_download, (words, done.err)


@pytest.mark.slow
def test_one_script_makes_a_two_page_experiments_section():
    """On thumbnails of its photographs, and with a small budget."""
    if not all(map(shutil.which, ("bash", "pdflatex", "bibtex"))):
        pytest.skip("needs bash, pdflatex with booktabs, and bibtex")
    for name, read in datasets.readers("embedded").items():
        ob.write_image(f"small/{Path(name).stem}.png", resize(read(), (32, 48), anti_aliasing=True))
    page = (ROOT / "docs" / "experiments-section.md").read_text(encoding="utf-8")
    script = re.search(r"```sh\n(.*?)```", page, re.DOTALL)[1]
    script = script.replace('"embedded"', '"small"').replace("budget = 16", "budget = 3")
    command = f'opp-bench() {{ {shlex.quote(sys.executable)} -m opp_bench "$@"; }}\n'
    done = subprocess.run(["bash", "-c", command + script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    log = Path("paper.log").read_text(errors="replace")
    assert "(2 pages" in log and not re.findall(r"Overfull.*|.* undefined", log)


@pytest.mark.slow
def test_the_manuals_way_from_outside_results_to_a_paper(thumbnails):
    for page in ("outside", "printing"):
        text = (ROOT / "docs" / f"{page}.md").read_text("utf-8")
        for language, code in re.findall(r"```(sh|python)\n(.*?)```", text, re.DOTALL):
            if language == "python" and not code.startswith("# methods/"):
                exec(code, {})
            for line in code.splitlines() * (language == "sh"):
                words = shlex.split(line.partition(" > ")[0])[1:]
                done = cli(
                    *words,
                    *[*thumbnails, "--no-report"][: {"run": 3, "inputs": 2}.get(words[0], 0)],
                )
                assert done.code == 0, (line, done.err)
        cli("run", *thumbnails, "--methods", "opp11,pdvtv,bm3d", "--no-report")
    assert ob.load("second").methods == ["noisy", "chroma-blur", "blur", "tv"]
    assert Path("panel.pdf").exists() and Path("time.pdf").exists()


def public_functions(name):
    """Return what a name may stand for. The tables of norms and data terms leave out the module."""
    found = []
    for owner in (ob, ob.norms, ob.data_terms):
        with suppress(AttributeError):
            found.append(attrgetter(name.removeprefix("ob."))(owner))
    assert found or not re.fullmatch(r"ob\.[.\w]+", name), f"There is no {name}."
    return [each for each in found if each.__module__.startswith("opp_bench")]


def misfit(call, function, is_signature):
    """Return how a call in the manual contradicts the function's signature, or None."""
    signature = inspect.signature(function)
    parameters = signature.parameters
    arguments = [each for each in call.args if ast.unparse(each) != "..."]
    try:
        signature.bind_partial(*arguments, **{each.arg: each.value for each in call.keywords})
    except TypeError as error:
        return str(error)
    order = [name for name, each in parameters.items() if each.kind == each.POSITIONAL_OR_KEYWORD]
    for name, node in zip(order, arguments, strict=False):
        if name != ast.unparse(node) in parameters:
            return f"{node.id} stands in the place of {name}"
    keywords = [each for each in call.keywords if each.arg in order and is_signature]
    for name, each in zip(order[len(arguments) :], keywords, strict=False):
        if (each.arg, ast.literal_eval(each.value)) != (name, parameters[name].default):
            return f"that argument is {parameters[name]}"
    return None


def misfits_in(text):
    """Yield each call between backticks that fits no public function of its name.

    One that heads a row of a table reads as a signature, with its order and its defaults.
    """
    prose = re.sub(r"```.*?```", "", text, flags=re.DOTALL)
    for row, code in re.findall(r"(^\| )?`([^`\n]+)`", prose, re.MULTILINE):
        with suppress(SyntaxError):
            tree = ast.parse(code.replace("…", "...").replace("=)", "=...)"), mode="eval")
            for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
                is_signature = bool(row) and call is tree.body
                functions = public_functions(ast.unparse(call.func))
                faults = [misfit(call, each, is_signature) for each in functions]
                if faults and all(faults):
                    yield f"{code}: {faults[0]}"


def test_the_calls_in_the_prose_fit_the_code():
    wrong = "| `power(L, p, epsilon=0)` | `ob.solve(R, problem)` `ob.Patches(w, joins=1)`"
    assert len(list(misfits_in(wrong))) == 3
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        assert not list(misfits_in(page.read_text("utf-8"))), page.name
