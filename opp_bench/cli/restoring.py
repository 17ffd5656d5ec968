"""The command that restores image files."""

import sys
import warnings
from collections import Counter, defaultdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from opp_bench.cli.flags import flags_of_run
from opp_bench.errors import InputError
from opp_bench.options.parsing import single_values
from opp_bench.support.phrases import counted, listed


def _images_in(folder: Path, out: Path) -> list[str]:
    """Return the images to restore under a folder, and warn of the files that are skipped."""
    from opp_bench.data.datasets import image_names
    from opp_bench.imaging.files import FURTHER_SUFFIXES, SUFFIXES
    from opp_bench.imaging.raw_files import RAW_SUFFIXES

    # Results that lie within the folder are not restored again.
    inner = out.resolve() if folder.resolve() in out.resolve().parents else None
    readable, skipped = SUFFIXES | FURTHER_SUFFIXES, defaultdict(list)
    names = [
        n for n in image_names(folder, readable) if inner not in (folder / n).resolve().parents
    ]
    taken = {folder / name for name in names}
    for path in sorted(set(folder.rglob("*")) - taken):
        name, suffix = path.relative_to(folder), path.suffix.lower()
        is_hidden = any(part.startswith(".") for part in name.parts)
        if path.is_dir() or inner in path.resolve().parents or path.name.startswith("._"):
            continue
        if suffix in readable:
            skipped["hidden, or part of a run's folder"].append(name)
        elif suffix in RAW_SUFFIXES:
            skipped["raw, to be developed to TIFF first"].append(name)
        elif not is_hidden:
            skipped["not named as an image that opp-bench reads, such as .png or .tif"].append(name)
    for reason, files in skipped.items():
        count = counted(len(files), "file")
        warnings.warn(f"Skipped {count} ({reason}): {listed(files, 10)}.", stacklevel=1)
    if not names:
        raise InputError(f"{folder} holds no images.")
    return names


def _pairs(source: Path, out: Path, overwrite: bool) -> list[tuple[Path, Path]]:
    """Return each input file with the file for its result, and refuse names that clash."""
    from opp_bench.imaging.writing import WRITABLE

    if not source.is_dir():
        pairs = [(source, out / source.name if out.is_dir() else out)]
    elif (out.suffix.lower() in WRITABLE and not out.is_dir()) or out.is_file():
        raise InputError(f"{source} is a folder, so name a folder for the results, not {out}.")
    else:
        pairs = [(source / name, out / name) for name in _images_in(source, out)]
    if source.is_dir() or out.is_dir():
        pairs = [(a, b if b.suffix.lower() in WRITABLE else Path(f"{b}.png")) for a, b in pairs]
    for target, count in Counter(target for _, target in pairs).items():
        if count > 1:
            both = " and ".join(str(each) for each, result in pairs if result == target)
            raise InputError(f"{both} would both become {target}. Rename or move one.")
    inputs = {(s.st_dev, s.st_ino) for s in (each.stat() for each, _ in pairs if each.exists())}
    for target in (target for _, target in pairs if target.exists() and not overwrite):
        if (target.stat().st_dev, target.stat().st_ino) in inputs:
            raise InputError(
                f"{target} is the input, and would be lost. Choose another name for the result, "
                "or give --overwrite."
            )
    return pairs


@flags_of_run("data_range")
def restore(
    source: Annotated[Path, Argument(metavar="IN", help="The degraded image, or a folder.")],
    out: Annotated[Path, Argument(help="The image file to write, or a folder.")],
    method: Annotated[
        str | None,
        Option(
            help="Default: photo or opp-auto for noise alone, opp-learned for a mosaic, "
            "otherwise pnp."
        ),
    ] = None,
    sigma: Annotated[float | None, Option(help="8-bit noise level. Default: estimated.")] = None,
    noise: Annotated[str | None, Option(help="A noise from `list`. Default: estimated.")] = None,
    set_: Annotated[list[str] | None, Option("--set", help="Set a parameter: PARAM=V.")] = None,
    mask: Annotated[Path | None, Option(help="An image, white where pixels are missing.")] = None,
    kernel: Annotated[
        str | None,
        Option(
            help="An image, .npy, .txt, .csv, FILE.mat[:N], motion:LENGTH,ANGLE or shake:SIZE,SEED."
        ),
    ] = None,
    data_range: Any = None,
    declip: Annotated[
        bool, Option("--declip", help="Impute clipped samples first, as opp-auto does itself.")
    ] = False,
    strength: Annotated[
        float | None, Option(help="A factor on the noise level: 0.5 keeps grain, 2 smooths more.")
    ] = None,
    bayer: Annotated[str | None, Option(help="Demosaic: RGGB, BGGR, GRBG or GBRG.")] = None,
    scale: Annotated[int | None, Option(help="Enlarge by this factor, up to 32.")] = None,
    tile: Annotated[
        int | None, Option(help="The side of a tile, or 0. Default: 1600 for the default methods.")
    ] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Let a result take the place of its input.")
    ] = False,
) -> None:
    """Denoise, inpaint, deblur, demosaic or enlarge an image or a folder, on all cores."""
    from opp_bench.photo.preparation import operator_from
    from opp_bench.photo.restore_files import Treatment
    from opp_bench.plugins import energy_warnings

    params = single_values(set_) | ({} if strength is None else {"strength": strength})
    pairs, operator = _pairs(source, out, overwrite), operator_from(mask, kernel, bayer, scale)
    treatment = Treatment(method, params, sigma, noise, operator, data_range, declip, tile)
    treatment.check()
    is_folder, failed = source.is_dir(), 0
    with energy_warnings.collected(show=True):  # once for all files and tiles
        for index, (each, target) in enumerate(pairs, 1):
            title = f"{each.name} ({index} of {len(pairs)})" if is_folder else each.name
            try:
                print(f"Wrote {target}: {treatment.apply(each, target, title)}", flush=True)
            except (InputError, OSError, MemoryError) as error:
                if not is_folder or isinstance(error, BrokenPipeError):
                    raise
                named = str(error) if str(each) in str(error) else f"{each}: {error or 'no memory'}"
                print(f"Error: {named}", file=sys.stderr)
                failed += 1
    if failed:
        print(f"{failed} of {len(pairs)} images were not restored.", file=sys.stderr)
        raise Exit(1)
