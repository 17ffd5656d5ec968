"""Convergence plots, checked against energies and minima that are computed independently."""

import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import cli, differences, picture, plug_in, run, self_contained

import opp_bench as ob
from opp_bench.execution.replay import Replay

HALVING = """
    for step in range(iterations + 1):
        if callback:
            callback(ob.Iterate(step, g * (1 - 0.5**step), ENERGY))
    return g * (1 - 0.5**iterations)
    """


def halving(name, energy, signature="iterations=6, callback=None"):
    body = HALVING.replace("ENERGY", energy)
    body = body if "iterations" in signature else body.replace("iterations", "6")
    self_contained(plug_in(name, body, signature=signature))


@pytest.mark.slow
def test_the_gap_of_tv_is_from_its_minimum_and_starts_at_the_noisy_image(workspace):
    cp = pytest.importorskip("cvxpy")
    ob.write_image("set/a.png", picture(12, 14))
    result = run("set", ["tv"], set={"weight": 0.1})
    gap, psnr = (axes.lines[0] for axes in result.plot("convergence").axes)
    clean, problem = Replay(result).problem("a.png", 20, 0)
    g, (dx, dy) = problem.observed.reshape(-1, 3), differences(12, 14)
    u = cp.Variable(g.shape)
    sizes = (cp.norm(cp.vstack([dx @ u[:, c], dy @ u[:, c]]), axis=0) for c in range(3))
    least = cp.Problem(
        cp.Minimize(cp.sum_squares(u - g) / 2 + 0.1 * sum(map(cp.sum, sizes)))
    ).solve()
    traces = ob.load(result.folder).traces
    assert traces.reference[0] == pytest.approx(least, rel=2e-6)
    assert gap.get_xdata()[0] == psnr.get_xdata()[0] == 0
    start = 0.1 * np.hypot(dx @ g, dy @ g).sum()
    assert gap.get_ydata()[0] == pytest.approx(start / least - 1, rel=1e-4)
    assert psnr.get_ydata()[0] == pytest.approx(ob.score(clean, problem.observed)["psnr"], abs=1e-3)
    trial = result.selected().iloc[-1]
    assert psnr.get_xydata()[-1] == pytest.approx([trial.iterations, trial.psnr], abs=1e-3)


@pytest.mark.slow
def test_only_a_settled_reference_gives_a_gap_and_what_was_solved_is_kept(images):
    halving("sound", "2 + 0.5**step")
    halving("restless", "2 + 0.5**step + step % 2")
    halving("short", "2 + 0.5**step", "callback=None")
    result = run(images, ["sound", "restless", "short", "chroma-blur"], limit=2)
    with pytest.warns(UserWarning, match="chroma-blur has no trace"):
        figure = result.plot("convergence", image="all")
    (line,) = figure.axes[0].lines
    np.testing.assert_allclose(line.get_xydata(), [(k, 0.5**k / 2) for k in range(7)])
    assert "No gap is drawn for restless and short" in figure.get_label()
    mean = result.summary().query("method == 'sound' and metric == 'psnr'")["mean"].item()
    assert [each.get_ydata()[-1] for each in figure.axes[1].lines] == pytest.approx([mean] * 3)
    shutil.rmtree(images)  # so nothing can be solved again
    done = cli("plot", result.folder, "convergence", "c.pdf", "--methods", "sound", "--image", "a")
    assert (done.code, done.err) == (0, "") and "on a.png" in done.out


@pytest.mark.slow
def test_times_leave_out_recording_and_the_last_iteration_is_kept(images):
    slow = "lambda: time.sleep(0.02 * (step < 20)) or 2 + 0.5**step"
    halving("mine", slow, "iterations=23, callback=None")
    traces = run(images, ["mine"], limit=1, trace=True).traces
    assert traces.iteration.iloc[[0, -1]].tolist() == [0, 23] and len(traces) < 24
    assert traces.seconds.max() < 0.15  # reading the energies took over 0.3 s


@pytest.mark.slow
def test_traces_of_an_earlier_release_have_no_gap_until_they_are_made_again(images):
    halving("mine", "2 + 0.5**step")
    result = run(images, ["mine"], limit=2, trace=True)
    old = pd.read_csv(result.folder / "traces.csv").query("iteration > 0")
    old.loc[:, :"psnr"].to_csv(result.folder / "traces.csv", index=False)
    assert "Iteration 0 was not recorded for mine" in result.plot("trace-psnr").get_label()
    with pytest.raises(ob.InputError, match="earlier release"):
        result.plot("trace-energy")
    result.plot("convergence", image="a")
    known = result.traces.groupby("image").reference.count()
    assert known["a.png"] == 7 and known.sum() == 7 and len(known) == 2


@pytest.mark.slow
def test_a_method_that_has_changed_gets_no_trace(images):
    halving("mine", "2 + 0.5**step")
    result = run(images, ["mine"], limit=1)
    halving("mine", "2 + 0.5**step", "iterations=2, callback=None")
    with pytest.raises(ob.InputError, match=r"now scores .* Repeat the run"):
        result.plot("convergence")
    assert not (result.folder / "traces.csv").exists()
