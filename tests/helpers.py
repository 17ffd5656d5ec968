"""Small inputs, ways to call the command, and dense matrices written from the definitions."""

import contextlib
import io
import json
import os
import subprocess
import sys
import textwrap
import time
import warnings
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.signal import convolve2d

import opp_bench as ob
from opp_bench.cli import main
from opp_bench.imaging.sample_images import photograph
from opp_bench.imaging.writing import write_file
from opp_bench.plugins.weights import Weights
from opp_bench.runs.folder import TRIAL_COLUMNS

COMMAND = [sys.executable, "-m", "opp_bench"]
C1 = np.array([[1, -1, 0], [0, 1, -1], [-1, 0, 1]])
SKEW_KERNEL = np.array([[0.1, 0.5, 0.0], [0.05, 0.2, 0.15]])


def picture(height, width, seed=0):
    """Coloured steps on a ramp, with a little texture."""
    random = np.random.default_rng(seed)
    y, x = np.mgrid[:height, :width]
    colours = random.random((2, 2, 3))[2 * y // height, 2 * x // width]
    image = 0.7 * colours + 0.25 * (x / width)[..., None] + 0.05 * random.random((height, width, 1))
    return np.rint(image * 255) / 255


def photo(index, side=48):
    """One of 16 textured crops of the embedded photographs, none of which overlaps another."""
    name = ["astronaut.png", "coffee.png", "chelsea.png", "ihc.png"][index % 4]
    top, left = 20 + 64 * (index // 4 % 2), 30 + 90 * (index // 8)
    return photograph(name)[top : top + side, left : left + side] / 255


def said(done):
    """All that a command printed, on one line."""
    return " ".join(f"{done.out} {done.err}".split())


def write(path, text):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text), encoding="utf-8")
    return path


def plug_in(name, body, grid=None, signature="k=0", head=""):
    """Write a method file whose function has the given body, with g for the observed image."""
    lines = [
        "import os, time, numpy as np, opp_bench as ob",
        textwrap.dedent(head).strip(),
        f"@ob.method({name!r}, grid={grid})",
        f"def solve(problem, {signature}):",
        "    g = problem.observed",
        textwrap.indent(textwrap.dedent(body).strip(), "    "),
    ]
    return write(f"methods/m{sum(name.encode())}.py", "\n".join(lines) + "\n")


def self_contained(path):
    """Let a `plug_in` run in the worker itself, where no call is repeated to find hidden state."""
    write(path, path.read_text().replace("import os, ", "import "))


def run(images, methods, **options):
    options = {"sigmas": [20], "jobs": 1, "report": False, "quiet": True} | options
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* of the trials failed")
        return ob.run(
            options.pop("experiment", "demo"),
            dataset=images,
            methods=methods,
            **{"limit": 100} | options,
        )


def cli(*arguments):
    """Run the command in this process. An uncaught exception fails the test."""
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch("sys.argv", ["opp-bench", *map(str, arguments)]),
        mock.patch("signal.signal"),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        warnings.catch_warnings(action="always", category=UserWarning),
    ):
        try:
            main()
            code = 0
        except SystemExit as stop:
            code = stop.code
    return SimpleNamespace(code=code, out=out.getvalue(), err=err.getvalue())


def start(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*COMMAND, *map(str, arguments)], **pipes | options)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)


def scores(result):
    """A run's trials without their timing, in a fixed order."""
    keys = ["image", "sigma", "seed", "method", "params"]
    return result.trials.drop(columns="seconds").sort_values(keys).reset_index(drop=True)


def made_up(psnrs, **experiment):
    """A run from {method: {k: [PSNR of each image, None for a failure]}}. SSIM prefers low PSNR."""
    rows = [
        (
            "set",
            f"i{i}",
            "denoise",
            20,
            0,
            method,
            json.dumps({"k": k}),
            psnr,
            psnr and 1 / psnr,
            psnr,
            1,
            0.1,
            "ok" if psnr else "failed: no",
            True,
        )
        for method, settings in psnrs.items()
        for k, values in settings.items()
        for i, psnr in enumerate(values)
    ]
    trials = pd.DataFrame(rows, columns=list(TRIAL_COLUMNS)).astype(TRIAL_COLUMNS)
    stated = {
        "name": "made-up",
        "task": "denoise",
        "noise": "rgb",
        "clip": True,
        "seeds": [0],
        "sigmas": [20],
    }
    stated |= {"select": "oracle", "metric": "psnr", "by": None, "published": None}
    manifest = {
        "experiment": stated
        | {"methods": {m: {"k": list(s)} for m, s in psnrs.items()}}
        | experiment,
        "methods": {m: {"label": m, "closed_ends": {"k": [False, False]}} for m in psnrs},
        "images": {name: name for name in trials.image},
        "dataset": "set",
        "skipped": {},
    }
    return ob.Run(Path("made-up"), manifest, trials)


def gains(result, method):
    """For methods that return a flat image of the value g: each trial's g, on a black image."""
    rows = result.trials[result.trials.method == method]
    assert set(rows.status) == {"ok"}, list(rows.status)
    return [round(10 ** (-psnr / 20), 4) for psnr in rows.psnr]


def script(text, *arguments, **variables):
    """Run Python code as a script of its own, and return what it prints."""
    write("script.py", text)
    command = [sys.executable, "script.py", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | variables)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def differences(height, width):
    """Forward differences with Neumann borders, on one flattened channel."""

    def along(size):
        matrix = sp.lil_matrix((size, size))
        for i in range(size - 1):
            matrix[i, i], matrix[i, i + 1] = -1, 1
        return matrix

    return sp.kron(sp.eye(height), along(width)).tocsr(), sp.kron(
        along(height), sp.eye(width)
    ).tocsr()


def derivatives(height, width, order):
    dx, dy = differences(height, width)
    xx, yy = -dx.T @ dx, -dy.T @ dy
    third = [dx @ xx, *[dy @ xx] * 3, *[dx @ yy] * 3, dy @ yy]
    return {1: [dx, dy], 2: [xx, dx @ dy, dy @ dx, yy], 3: third}[order]


def small_problem(task, height=7, width=9, sigma=20):
    """A problem, its K as a matrix on one channel, the size of K's domain, and the part in view."""
    clean, count = picture(height, width), height * width
    operator, matrix, size, view = None, np.eye(count), (height, width), np.s_[:, :]
    if task == "inpaint":
        missing = np.zeros((height, width), bool)
        missing[2, 1:3] = missing[5, 6] = True
        operator, matrix = ob.Mask(missing), np.diag(~missing.ravel() * 1.0)
    elif task == "deblur":
        operator, size, view = ob.Blur(SKEW_KERNEL), (height + 1, width + 2), np.s_[:-1, 1:-1]
        units = np.eye(size[0] * size[1]).reshape(-1, *size)
        matrix = np.array([convolve2d(unit, SKEW_KERNEL, "valid").ravel() for unit in units]).T
    observed = ob.add_noise(operator.apply(clean) if operator else clean, sigma)
    return (
        ob.Problem(observed, sigma, **({"operator": operator} if operator else {})),
        matrix,
        size,
        view,
    )


def as_matrix(apply, shape):
    return np.array([apply(unit.reshape(shape)).ravel() for unit in np.eye(np.prod(shape))]).T


THREE_KINDS = {
    "methods": ["pdvtv", "chroma-tv"],
    "scores": "psnr,mae",
    "noise": "speckle",
    "operator": "half-width",
    "set": {"weight": 0.02},
}


def three_kinds():
    """Write the tutorial's regularizer, and the manual's file of a score, noise and operator."""
    docs = Path(__file__).parents[1] / "docs"
    for page, name in (("tutorial", "chroma_tv"), ("plugins", "three_kinds")):
        text = (docs / f"{page}.md").read_text("utf-8")
        path = write(
            f"methods/{name}.py", text.partition(f"# methods/{name}.py\n")[2].partition("```")[0]
        )
    return path


LEARNED = """
import opp_bench as ob

@ob.regularizer("tiny")
def tiny(taps=ob.Learned([[-1, 1]]), weight=ob.Learned(0.1, positive=True)):
    return weight * ob.norms.l1(ob.Stencil(taps))
"""


def write_weights(path, weight, taps=((-1, 1),)):
    """Write a weights file for the regularizer `LEARNED`."""
    write_file(Path(path), Weights.of({"taps": taps, "weight": weight}).as_bytes())
