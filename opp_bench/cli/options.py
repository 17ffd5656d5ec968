"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Folder = Annotated[Path, Argument(metavar="DIR", help="A run folder.")]
Select = Annotated[str | None, Option(help="oracle, global or cv. Default: the experiment's.")]
Metric = Annotated[str | None, Option(help="Select by psnr, ssim or ciede2000.")]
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
Budget = Annotated[int | None, Option(help="Search, with this many settings for every method.")]
Jobs = Annotated[int | None, Option(help="Worker processes. Default: all cores.")]
Timeout = Annotated[float | None, Option(help="Seconds allowed for one trial.")]
Out = Annotated[Path | None, Option(help="The run folder. Default: results/EXPERIMENT.")]
Report = Annotated[bool, Option(help="Make the figures and report.html.")]
