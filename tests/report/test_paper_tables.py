"""The tables that a paper needs, checked against the trials by plain pandas."""

import io
import json
import re
import shutil
import subprocess
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import made_up, write

import opp_bench as ob

LABEL = r"Ours, $\beta = 0$ & 5%"


def psnr(method, k, m, image, seed):
    return 30 + image + (method == "a") - (k - 1 - image % 2) ** 2 - 0.1 * m + 0.2 * seed * k


@pytest.fixture
def swept():
    """Two methods with two parameters, on four images with three seeds."""
    result = made_up({name: {1: [30.0] * 4} for name in "ab"}, seeds=[0, 1, 2])
    rows = [
        result.trials.iloc[0].to_dict()
        | {"method": method, "image": f"i{image}", "seed": seed, "seconds": 0.0123 * k * 10**image}
        | {"params": json.dumps({"k": k, "m": m}), "psnr": psnr(method, k, m, image, seed)}
        for method, k, m, image, seed in product("ab", (1, 2, 10), (0.5, 2), range(4), range(3))
    ]
    result.experiment["methods"] = {name: {"k": [1, 2, 10], "m": [0.5, 2]} for name in "ab"}
    result.manifest["methods"]["a"]["label"] = LABEL
    result.manifest |= {"machine": {"processor": "Abacus"}, "versions": {"opp-bench": "1"}}
    return ob.Run(result.folder, result.manifest, pd.DataFrame(rows).astype(result.trials.dtypes))


def best(result, method="a"):
    trials = result.trials[result.trials.method == method]
    return trials.loc[trials.groupby(["image", "seed"]).psnr.idxmax()]


def csv(result, **options):
    return pd.read_csv(io.StringIO(result.table(format="csv", scores="psnr", **options)))


def row(text, head):
    return re.search(rf"(?m)^{re.escape(head)} +(.*)", text)[1].split()


def test_a_table_by_image_has_each_images_score_and_their_mean(swept):
    text, means = swept.table(by="image", scores="psnr"), best(swept).groupby("image").psnr.mean()
    for image, value in [*means.items(), ("Mean", means.mean())]:
        assert row(text, image) == [f"*{value:.2f}", f"{value - 1:.2f}"]
    np.testing.assert_allclose(csv(swept, by="image", methods="a").psnr, means)


def test_the_spread_over_seeds(swept):
    spread = best(swept).groupby("seed").psnr.mean().std()
    assert row(swept.table(spread="seeds"), "PSNR")[1] == f"±{spread:.3f}"
    assert csv(swept, spread="seeds")["a seed_std"][0] == pytest.approx(spread, abs=1e-6)
    one = best(swept).query("image == 'i1'").psnr.std()
    assert row(swept.table(spread="seeds", by="image", scores="psnr"), "i1")[1] == f"±{one:.3f}"
    with pytest.raises(ob.InputError, match="--seeds"):
        made_up({"a": {1: [30]}}).table(spread="seeds")


def test_times_are_those_of_the_selected_trials(swept):
    assert csv(swept, times=True)["a mean"][1] == pytest.approx(best(swept).seconds.mean(), 1e-6)
    text = swept.table(times=True, by="image", scores="psnr").partition("Time (s)")[2]
    assert [row(text, image)[0] for image in ("i0", "i1", "i3")] == ["0.012", "0.25", "25"]
    assert "on Abacus" in " ".join(text.split())
    swept.manifest["methods"]["b"]["elsewhere"] = "folder"
    assert row(ob.Run.of(swept).table(times=True), "Time (s)")[1] == "–"


def test_the_chosen_settings(swept):
    assert " ".join(row(swept.table(settings=True), "a")) == "k = 1 / 2, m = 0.5"
    assert " ".join(row(swept.table(settings=True, select="global"), "a")) == "k = 2, m = 0.5"
    stored = csv(swept, settings=True, methods="a").set_index("params").trials
    assert stored.to_dict() == best(swept).params.value_counts().to_dict()
    many = made_up({"a": {k: list(30 - abs(np.array([1, 2, 2, 2, 5]) - k)) for k in (1, 2, 5)}})
    assert " ".join(row(many.table(settings=True), "a")) == "k = 1 to 5 (2)"


def test_several_parameters_split_a_table_and_the_others_are_named(swept):
    both = swept.summary(by="K, m").query("metric == 'psnr'")
    assert list(both.method[:6]) == [f"a k={k} m={m}" for k in (1, 2, 10) for m in (0.5, 2)]
    assert both["mean"].iloc[1] == pytest.approx(
        np.mean([psnr("a", 1, 2, image, seed) for image in range(4) for seed in range(3)])
    )
    assert "other parameters" not in swept.table(by="k,m")
    said = " ".join(swept.table(by="k").split())
    assert "For each value of k, the best of the other parameters was selected (m of a, b)" in said


def test_without_notes_a_table_has_no_marks_that_need_them_but_still_warns(swept):
    swept.manifest["methods"]["b"]["trained_on"] = ["i0"]
    with pytest.warns(UserWarning) as raised:
        latex = swept.table(format="latex", notes=False)
    assert "was trained on 1 of these" in str(raised[0].message)
    assert r"\textbf" in latex
    assert not re.search("Selection|Bold|dagger", latex)
    assert r"\textbf" not in swept.table(format="latex", marks=False)


def test_mathematics_is_typeset_only_on_request_and_only_in_labels(swept):
    swept.manifest["dataset"] = "$set$"
    plain, typeset = (swept.table(format="latex", math=math) for math in (False, True))
    assert r"Ours, \$\textbackslash{}beta = 0\$ \& 5\%" in plain and r"$\beta" not in plain
    assert r"Ours, $\beta = 0$ \& 5\%" in typeset and "textbackslash" not in typeset
    assert r"\$set\$" in typeset
    assert r"| Ours, $\beta = 0$ &amp; 5% |" in swept.table(format="markdown", math=True)
    for bad, cause in [({"caption": "${a$"}, "braces"), ({"caption": "$\beta$"}, "single quotes")]:
        with pytest.raises(ob.InputError, match=cause):
            swept.table(format="latex", math=True, **bad)
    with pytest.raises(ob.InputError, match="LaTeX label"):
        swept.table(format="latex", label="a}b")


def test_the_protocol_states_what_was_done(swept):
    text = " ".join(swept.protocol().split())
    for words in ("4 images", "every channel", "3 draws", "grids of 6 settings", "the clean image"):
        assert words in text
    assert "too few images" in text and "t-test" not in text
    assert swept.protocol(methods="b").startswith("We evaluate b for")
    assert "at most 4 images" in " ".join(ob.load("fair-embedded").protocol().split())
    camera = " ".join(ob.load("fair-camera").protocol().split())
    for words in ("29 scenes", "add no noise", "on other scenes", "Holm's", "to train Photo"):
        assert words in camera


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_every_kind_of_table_compiles_and_can_be_referred_to(swept):
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex with booktabs")
    kinds = [{"by": "image"}, {"by": "k,m"}, {"settings": True}, {"times": True, "notes": False}]
    tables = [
        swept.table(format="latex", math=True, caption="At $λ ≤ 1%$", label=f"t:{at}", **options)
        + rf"\ref{{t:{at}}}"
        for at, options in enumerate(kinds)
    ]
    body = "\n".join([*tables, swept.protocol("latex", math=True)])
    head = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    write("t.tex", rf"{head}{body}\end{{document}}")
    for _ in range(2):
        command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "t"]
        subprocess.run(command, check=True, capture_output=True)
    assert "undefined" not in Path("t.log").read_text(errors="replace")
