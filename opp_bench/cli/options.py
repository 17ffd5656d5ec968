"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Folder = Annotated[Path, Argument(metavar="DIR", help="A run folder, or a published run's name.")]
Select = Annotated[str | None, Option(help="oracle, global or cv. Default: the experiment's.")]
Metric = Annotated[str | None, Option(help="The score that selects. Default: the experiment's.")]
Clip = Annotated[bool | None, Option(help="Clip the noisy images. Default: as the experiment.")]
Declip = Annotated[
    bool | None, Option(help="Impute clipped samples for all methods. Default: as the experiment.")
]
Moved = Annotated[str | None, Option(help="Where the images are now, if they have moved.")]
Dataset = Annotated[str | None, Option(help="A data set's name, or a folder of images.")]
Sigmas = Annotated[str | None, Option(help="Noise levels in 8-bit units, such as 20,40.")]
Limit = Annotated[int | None, Option(help="Use only the first images.")]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set", help="METHOD.PARAM=V1,V2 or =log:FROM,TO,COUNT. Without METHOD: all that have it."
    ),
]
Noise = Annotated[str | None, Option(help='From `list`, with any options: "correlated width=1,2".')]
Operator = Annotated[
    str | None, Option(help='From `list`, with any options: "downscale scale=2,4".')
]
Kernels = Annotated[
    list[str] | None,
    Option("--kernel", help="A file, FILE.mat:N or motion:LENGTH,ANGLE. Repeat it for several."),
]
Scores = Annotated[str | None, Option(help="From `list`. Default: psnr,ssim,ciede2000.")]
Border = Annotated[str | None, Option(help="The pixels on each side that no score sees.")]
Quantise = Annotated[bool | None, Option(help="Round to 8 bits before scoring.")]
RoundLuma = Annotated[
    bool | None, Option(help="Round luma to 8 bits for psnr-y and ssim-y, as MATLAB does.")
]
Grey = Annotated[bool | None, Option(help="Take the images as grey. Default: if stored so.")]
Paired = Annotated[
    bool | None, Option(help="The folder has degraded and clean images. Default: if named so.")
]
Degraded = Annotated[
    str | None,
    Option(help="Which degraded version of the set to take, such as blur_gamma; or none of them."),
]
GroupBy = Annotated[
    str | None,
    Option(metavar="REGEX", help="Images whose names share the match are one scene: '^[^_]+'."),
]
Budget = Annotated[int | None, Option(help="Search, with this many settings for every method.")]
Jobs = Annotated[int | None, Option(help="Worker processes. Default: all cores.")]
Timeout = Annotated[float | None, Option(help="Seconds allowed for one trial.")]
Out = Annotated[Path | None, Option(help="The run folder. Default: results/EXPERIMENT.")]
Report = Annotated[bool, Option(help="Make the figures and report.html.")]
Experiment = Annotated[str, Argument(help="A name from `list`, or a TOML file.")]
Seeds = Annotated[str | None, Option(help="The noise seeds themselves, such as 0,1,2.")]
With = Annotated[
    list[str] | None,
    Option("--with", help="A run folder or a published run's name, to take baselines from."),
]
ResultFolders = Annotated[
    list[str] | None,
    Option("--results", help="NAME=FOLDER of what another program made of `inputs`."),
]
TrustResults = Annotated[
    bool | None, Option(help="Score the --results even if they seem to be saved wrongly.")
]
Shown = Annotated[str | None, Option(help="Those to show, in this order. Default: all.")]
