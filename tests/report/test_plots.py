"""`opp-bench plot` and `Run.plot`: their numbers, their captions and their layout."""

import json
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import PIL.Image
import pytest
from helpers import cli, made_up, plug_in, run, write
from matplotlib.text import Text
from scipy import stats

import opp_bench as ob
from opp_bench.report.figures import comparison, style
from opp_bench.report.figures.crops import Box

PSNRS = np.array([20.0, 23, 21, 26, 24, 22])


def at_sigmas(sigmas, images=6, labels=("A", "B")):
    """A run in which method m<i> scores PSNRS + i − σ/10."""
    parts = [
        made_up({f"m{i}": {1: PSNRS[:images] + i - s / 10} for i in range(len(labels))})
        for s in sigmas
    ]
    trials = [each.trials.assign(sigma=float(s)) for each, s in zip(parts, sigmas, strict=True)]
    for i, label in enumerate(labels):
        parts[0].manifest["methods"][f"m{i}"]["label"] = label
    return ob.Run(Path("made-up"), parts[0].manifest, pd.concat(trials, ignore_index=True))


def texts(figure):
    return [" ".join(each.get_text().split()) for each in figure.findobj(Text) if each.get_text()]


def bars(figure):
    """The lower and upper ends of the first method's error bars."""
    return np.array(figure.axes[0].containers[0].lines[2][0].get_segments())[:, :, 1]


def test_error_bars_are_what_the_caption_says():
    figure = at_sigmas([10, 30]).plot()
    interval = stats.t.interval(0.95, 5, PSNRS.mean(), stats.sem(PSNRS))
    np.testing.assert_allclose(bars(figure), np.array(interval) - [[1], [3]])
    assert "95% confidence intervals of the mean" in figure.get_label()
    few = at_sigmas([10, 30], images=3)
    ends = PSNRS[:3].mean() + np.array([-1, 1]) * PSNRS[:3].std(ddof=1)
    np.testing.assert_allclose(bars(few.plot()), ends - [[1], [3]])
    assert "one standard deviation" in few.plot().get_label()
    with pytest.raises(ob.InputError, match="at least 5 scenes"):
        few.plot(bars="interval")


def test_one_noise_level_gives_a_row_for_each_method_and_no_curve():
    (axes,) = at_sigmas([10, 30]).plot(sigmas=30, methods="m1,m0").axes
    assert [tick.get_text() for tick in axes.get_yticklabels()] == ["B", "A"]
    means = [line.get_xdata()[0] for line in axes.lines if line.get_marker() in "os"]
    assert sorted(means) == pytest.approx([PSNRS.mean() - 3, PSNRS.mean() - 2])


@pytest.mark.parametrize(("count", "width"), [(1, 1.5), (3, 3.3), (5, 3.3), (7, 6.9)])
def test_panels_fill_the_width_and_nothing_overlaps_or_is_cut_off(count, width):
    labels = ["A label that is far too long for a narrow figure, by any measure", *"BCDEF"]
    figure = at_sigmas(range(10, 10 + count), labels=labels).plot("against-time", width=width)
    with style.house_style():
        figure.draw_without_rendering()
        boxes = [each.get_tightbbox() for each in [*figure.axes, *figure.legends]]
    assert len(figure.axes) == count and figure.get_figwidth() == pytest.approx(width, abs=1e-5)
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max) for box in boxes)
    rows = pd.DataFrame([axes.get_position().extents for axes in figure.axes]).groupby(1)
    assert np.ptp(rows[0].min()) < 1e-9 and np.ptp(rows[2].max()) < 1e-9
    assert count == 1 or figure.get_figheight() < 1.6 * width


@pytest.mark.parametrize("count", range(3, 13))
def test_the_comparison_figure_is_compact_and_legible_for_any_count(count):
    tile = comparison.Tile("DVTV true radius", ["28.12", "0.912", "13.45"], np.zeros((48, 48, 3)))
    with style.house_style():
        figure = comparison.comparison([tile] * count, Box(0, 0, 12, 8), 3.3)
    assert figure.get_figheight() < 1.65 * 3.3
    assert min(each.get_fontsize() for each in figure.findobj(Text)) >= 6
    across = pd.DataFrame(t.get_position() for t in figure.findobj(Text) if "28.12" in t.get_text())
    assert np.ptp(across.groupby(1)[0].mean()) <= 1  # every row is centred
    assert count != 5 or across[1].nunique() == 1


def test_labels_are_text_unless_math_is_asked_for():
    result = at_sigmas([10, 20], labels=[r"Ours, $\beta = 0$", r"_costs \$5"])
    assert {r"Ours, \$\beta = 0\$", r"_costs \\$5"} <= set(texts(result.plot()))
    figure = result.plot(math=True)
    assert {r"Ours, $\beta = 0$", r"_costs \$5"} <= set(texts(figure))
    assert not any("m0" in text for text in [*texts(figure), figure.get_label()])
    faulty = at_sigmas([10, 20], labels=[r"$\nosuch{x}$", "B"])
    faulty.plot().savefig("plain.png")
    with pytest.raises(ob.InputError, match=r"Cannot typeset \$\\nosuch.*leave out --math"):
        faulty.plot("paired", math=True)


def test_methods_that_declare_one_style_still_differ_without_colour():
    result = at_sigmas([10, 20], labels="ABCD")
    for entry in result.manifest["methods"].values():
        entry["style"] = "#0077BB D"
    lines = result.plot().legends[0].legend_handles
    assert len({line.get_marker() for line in lines}) == len({x.get_color() for x in lines}) == 4


@pytest.fixture
def three_parameters():
    """A run whose PSNR is 20 + a + b/10 + c, but for the setting that fails on the hard image."""
    grid = {"a": [1, 2, 3], "b": [1, 2, 3], "c": [0, 5]}
    settings = [{"a": a, "b": b, "c": c} for a in grid["a"] for b in grid["b"] for c in grid["c"]]
    psnrs = [20 + s["a"] + s["b"] / 10 + s["c"] for s in settings]
    scores = {k: [psnr + 4, None if k == 1 else psnr - 4] for k, psnr in enumerate(psnrs)}
    result = made_up({"m": scores})
    result.trials["params"] = [json.dumps(each) for each in settings for _ in range(2)]
    result.experiment["methods"]["m"] = grid
    return result


def test_a_heat_map_says_what_it_does_with_a_third_parameter(three_parameters):
    figure = three_parameters.plot("parameters-m")
    expected = 25 + np.arange(1, 4) + np.arange(1, 4)[:, None] / 10
    expected[0, 0] -= 5  # the mean of the setting that failed would be of one image
    np.testing.assert_allclose(figure.axes[0].images[0].get_array(), expected)
    for said in ("Not shown: c (0, 5). Each point has its best", "failed on some image"):
        assert said in figure.get_label() and said in " ".join(texts(figure))
    figure = three_parameters.plot("parameters-m", parameters="c,a", set={"b": 2})
    expected = 20.2 + np.array([0, 5]) + np.arange(1, 4)[:, None]
    np.testing.assert_allclose(figure.axes[0].images[0].get_array(), expected)
    assert "With b = 2." in figure.get_label() and "Not shown" not in figure.get_label()


def test_the_command_writes_the_exact_width_and_refuses_what_does_not_apply():
    done = cli("plot", "paper-p", "against-sigma", "p.png", "--methods", "opp2p")
    assert (done.code, done.out.count("\n")) == (0, 1) and "over 100 images" in done.out
    assert PIL.Image.open("p.png").width == 3.3 * 300
    for arguments, said in [
        (["heat", "p.pdf"], "convergence"),
        (["paired", "p.svg"], ".pdf or .png"),
        (["paired", "p.pdf", "--bars", "std"], "takes no --bars"),
        (["tuning", "p.pdf"], "needs a search"),
        (["parameters-opp1p", "p.pdf", "--parameters", "nu"], "mu, p"),
    ]:
        done = cli("plot", "paper-p", *arguments)
        assert (done.code, said in done.err) == (2, True), done.err


@pytest.mark.slow
def test_ablations_are_plotted_and_the_report_gets_narrow_plots(images, monkeypatch):
    plug_in("gain", "return g * k", {"k": [0.8, 0.9]})
    tables = (
        f"[methods.{n}]\nmethod = 'gain'\nlabel = '${n}_1$'\nk = [0.7, {k}]\n"
        for n, k in [("x", 0.8), ("y", 0.9)]
    )
    write("two.toml", "".join(["sigmas = [20]\n", *tables]))
    handed = {}
    monkeypatch.setattr(
        "opp_bench.report.html.page.page", lambda _, f, *r: handed.update(f()) or ""
    )
    result = run(images, None, experiment="two.toml", report=True, limit=2)
    assert "against-sigma" not in handed  # one noise level makes no curve
    for name in ("against-time", "paired", "parameters-x", "parameters-y"):
        Path("n.png").write_bytes(handed[f"{name}-narrow"])
        assert (png := PIL.Image.open("n.png")).width / png.info["dpi"][0] == pytest.approx(
            3.3, 0.01
        )
    assert "$x_1$" in texts(result.figure(math=True, select_by="ssim"))
    assert r"\$x_1\$" in texts(result.figure())
