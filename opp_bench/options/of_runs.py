# ruff: noqa: RUF012  (pydantic copies the mutable defaults)
"""Every key of an experiment file, and every option of `run`, `judge` and `inputs`.

To add one, declare it here with a docstring, which becomes its help. Then run
`python -m benchmarks.pages`, which updates the manual's tables and the types in `typed.pyi`.
"""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from opp_bench.options import parsing
from opp_bench.options.option import Option, options_of

Location = str | os.PathLike[str]
"""A name or a path. A `Run` serves as the path of its folder."""
Locations = Location | Sequence[Location]
PlugIns = str | Iterable[str | Callable[..., Any]]
"""Names with commas between them, or a list of names and declared functions."""
PlugInWithOptions = str | Mapping[str, Any] | Callable[..., Any]
"""The text `NAME OPTION=V1,V2`, a mapping with `name` and the options, or a declared function."""
Overrides = Mapping[str, Any]
"""Values by "METHOD.PARAM", or by "PARAM" for every method that has that parameter."""


class ExperimentKeys:
    """The keys of an experiment file, with their defaults and their types once they are checked.

    A key with an `Option` can be overridden by a flag or a keyword. `Experiment` inherits these
    fields, and adds the checks that need more than the standard library.
    """

    name: str = "experiment"
    """The name of the run folder and the report. By default it is the name of the file."""
    description: str = ""
    """One line for `opp-bench list` and the report."""
    dataset: Annotated[str, Option(Location, shapes_inputs=True)] = "embedded"
    """The name of a [data set](datasets.md), or a folder of images."""
    limit: Annotated[int | None, Option(shapes_inputs=True)] = None
    """Use only this many images, from the start of the data set."""
    data_range: Annotated[
        list[float] | None, Option(float | Sequence[float], parsing.values, shapes_inputs=True)
    ] = None
    """The [value of white](datasets.md#ranges-and-depths), such as 4095 for 12 bits; or the values
    of black and white, such as -1,1. By default the files tell."""
    task: str = "denoise"
    """The kind of problem. It follows from `operator`, `mask` or `kernel`."""
    mask: str | None = None
    """An image that is white where pixels are missing, or `text`. Alone, it means the operator
    `mask`."""
    kernel: Annotated[
        str | list[str] | None, Option(Locations, repeat=True, shapes_inputs=True)
    ] = None
    """One or several blur kernels, each a file, `FILE.mat:N`, `motion:LENGTH,ANGLE` or
    `shake:SIZE,SEED`. Alone, it means the operator `blur`."""
    kernel_per_image: Annotated[bool, Option(shapes_inputs=True)] = False
    """Blur each image with only one of the kernels, which its checksum picks. Otherwise each kernel
    is a variant of the problem, and blurs every image."""
    operator: Annotated[str | None, Option(PlugInWithOptions, shapes_inputs=True)] = None
    """A [forward operator](problems.md#operators) with any options, such as
    "downscale scale=2,4". Each value of an option gives one variant of the problem."""
    operator_options: dict[str, list[Any]] = {}
    """The operator's options as a table, if `operator` is only its name."""
    noise: Annotated[str, Option(PlugInWithOptions, shapes_inputs=True)] = "opponent"
    """A [kind of noise](problems.md#noises) with any options, such as "correlated width=1,2"."""
    noise_options: dict[str, list[Any]] = {}
    """The noise's options as a table, if `noise` is only its name."""
    clip: Annotated[bool, Option(shapes_inputs=True)] = True
    """Clip the noisy images to the range from black to white."""
    declip: Annotated[bool, Option(shapes_inputs=True)] = False
    """[Estimate the clipped samples](methods.md#declipping) before any method sees the image."""
    quantise_input: bool = False
    """Round the degraded images to 8 bits."""
    grey: Annotated[bool | None, Option(shapes_inputs=True)] = None
    """Treat the images as [grey](datasets.md#grey-sets). By default they are grey if all are stored
    with one channel."""
    paired: Annotated[bool | None, Option(shapes_inputs=True)] = None
    """Treat the folder as [pairs](datasets.md#paired-sets) of degraded and clean images. By default
    the names of the files tell."""
    degraded: Annotated[str | None, Option(shapes_inputs=True)] = None
    """Which degraded version of a paired set to restore, such as `blur_gamma`. With `none`, only
    its clean images are used."""
    group_by: Annotated[str | None, Option(metavar="REGEX", shapes_inputs=True)] = None
    """A regular expression, such as `^[^_]+`. Images whose names share its match count as one
    [scene](datasets.md#scenes), and so not as independent."""
    sigmas: Annotated[list[float], Option(Iterable[float], parsing.values, shapes_inputs=True)]
    """The noise levels in 8-bit units, from 0 to 255, such as 20,40."""
    seeds: Annotated[list[int], Option(Iterable[int], parsing.seeds, shapes_inputs=True)] = [0]
    """The noise seeds themselves, such as 0,1,2 for three draws of the noise."""
    methods: Annotated[dict[str, dict[str, Any]], Option(PlugIns)] = {}
    """The methods to run, such as opp11,pdvtv. A method uses its own grid of parameters unless the
    experiment has a table for it."""
    opponents: list[str] = []
    """The methods against which [`judge`](verdicts.md) sets yours, unless `--against` names others.
    By default they are all of the experiment's."""
    search: Any
    """A table that turns on the [search](experiments.md#searching) for parameters."""
    score_engine: str = "fast"
    """The implementation of the scores: `fast`, or `reference` for those of scikit-image and
    colour-science."""
    select: str = "oracle"
    """The [rule](verdicts.md#selection) that picks each method's parameters for the tables:
    `oracle`, `global` or `cv`. With a search the default is `cv`."""
    select_by: Annotated[str, Option(metavar="SCORE")] = "psnr"
    """The score by which the parameters are picked, and for which a search tunes."""
    scores: Annotated[list[str], Option(PlugIns)] = ["psnr", "ssim", "ciede2000"]
    """The [scores](problems.md#scores) to show, from `opp-bench list`. The standard three are
    psnr,ssim,ciede2000."""
    border: Annotated[int | Literal["scale"], Option(int | str)] = 0
    """The number of pixels on each side that the scores ignore, or `scale` for as many as the
    operator's scale factor."""
    quantise: Annotated[bool, Option()] = False
    """Round the results to 8 bits before they are scored."""
    round_luma: Annotated[bool, Option()] = False
    """Round luma to 8 bits for psnr-y and ssim-y, as MATLAB does."""
    by: str | None = None
    """A parameter, each of whose values gets its own column in the tables. For a column for each
    combination of several, write `["P", "Q"]` or `"P,Q"`."""
    margins: Annotated[
        dict[str, float],
        Option(Mapping[str, float] | float, parsing.margins, repeat=True, flag="--margin"),
    ] = {}
    """For each score, the [largest difference](verdicts.md#margins) that counts as a tie. A number
    alone is for PSNR. The defaults are psnr=0.1,ssim=0.002,ciede2000=0.05."""
    published: str | None = None
    """The published figures to compare with: `table1`, `table2`, `synthetic` or
    [`field`](benchmarks.md#ours-beside-the-published-figures)."""
    figures: list[str] = []
    """Further figures for the report: `convergence` and `colourfulness`."""
    results: Annotated[
        dict[str, str], Option(Mapping[str, Location] | Sequence[str] | str, repeat=True)
    ] = {}
    """[Another program's results](outside.md) for the images that `inputs` wrote, as NAME=FOLDER
    or as a table of folders by name."""
    trust_results: Annotated[bool, Option()] = False
    """Score another program's results even if they
    [seem to be saved wrongly](outside.md#mistakes-that-are-named)."""
    with_runs: Annotated[list[str], Option(Locations, repeat=True, flag="--with")] = []
    """[Stored runs](outside.md#baselines-from-stored-runs) to take baselines from, each a run
    folder or the name of a published run. If the first is a run of the same experiment, it supplies
    the options that you leave out."""


@dataclass(frozen=True)
class RunControls:
    """The options of `run` that are not keys of an experiment file."""

    budget: Annotated[int | None, Option()] = None
    """[Search](experiments.md#searching) for parameters, with up to this many settings of every
    method. A larger budget tunes better and takes longer."""
    timeout: Annotated[float | None, Option()] = None
    """The seconds allowed for one trial, not counting compilation and set-up."""
    set: Annotated[Overrides | None, Option(parse=parsing.assignments, repeat=True)] = None
    """Other values for parameters: `METHOD.PARAM=V1,V2` or `METHOD.PARAM=log:FROM,TO,COUNT`, and in
    Python `{"METHOD.PARAM": [V1, V2]}`. Without METHOD, it sets every method that has PARAM."""
    jobs: Annotated[int | None, Option(recorded=False)] = None
    """The number of worker processes. By default there is one for each core."""
    scheduler: Annotated[str | None, Option(recorded=False)] = None
    """The address of a dask scheduler, to run on a [cluster](experiments.md#clusters)."""
    out: Annotated[Location | None, Option(recorded=False)] = None
    """The [run folder](results.md) to write. By default it is results/EXPERIMENT."""
    report: Annotated[bool, Option(recorded=False)] = True
    """Make the figures and report.html."""
    trace: Annotated[bool, Option(recorded=False)] = False
    """Also record [energy and PSNR against time](plots.md#traces) for the selected trials."""
    force: Annotated[bool, Option(recorded=False)] = False
    """Compute [cached](cache.md) trials again."""
    dry_run: Annotated[bool, Option(recorded=False)] = False
    """Check the run and count its trials, but solve nothing and write nothing."""
    quiet: Annotated[bool, Option(recorded=False, shapes_inputs=True)] = False
    """Print no progress."""


KEY_OPTIONS = options_of(ExperimentKeys, overriding=True)
"""The options that override a key of the experiment file."""
_ALL = KEY_OPTIONS | options_of(RunControls)
_MOST_USED = "dataset", "methods", "sigmas", "seeds", "limit"

RUN_OPTIONS = {name: _ALL[name] for name in (*_MOST_USED, *_ALL)}
JUDGE_OPTIONS = {name: each for name, each in RUN_OPTIONS.items() if name != "methods"}
INPUT_OPTIONS = {name: each for name, each in RUN_OPTIONS.items() if each.shapes_inputs}
