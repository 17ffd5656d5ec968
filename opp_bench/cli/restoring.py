"""The command that restores image files."""

import warnings
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from opp_bench.cli.values import Range, single_values, values
from opp_bench.errors import InputError


def restore(
    source: Annotated[Path, Argument(metavar="IN", help="The degraded image.")],
    out: Annotated[Path, Argument(help="The image file to write.")],
    method: Annotated[
        str | None, Option(help="Default: opp-auto; with a mask or kernel, opp11.")
    ] = None,
    sigma: Annotated[float | None, Option(help="In 8-bit units. Default: estimated.")] = None,
    noise: Annotated[str | None, Option(help="From `list`. Default: estimated.")] = None,
    set_: Annotated[list[str] | None, Option("--set", help="PARAM=V")] = None,
    mask: Annotated[Path | None, Option(help="An image, white where pixels are missing.")] = None,
    kernel: Annotated[
        str | None, Option(help="An image, .npy, .txt, .csv, FILE.mat[:N] or motion:LENGTH,ANGLE.")
    ] = None,
    data_range: Range = None,
    declip: Annotated[
        bool, Option("--declip", help="Impute clipped samples first, as opp-auto does itself.")
    ] = False,
) -> None:
    """Denoise, inpaint or deblur one image, on all cores."""
    from opp_bench.execution.restore import default_method, pose, solve_with
    from opp_bench.imaging.files import read_samples
    from opp_bench.imaging.writing import check_holds, check_suffix, encode_like, write_file
    from opp_bench.plugins.loading import describe

    suffix, samples = check_suffix(out), read_samples(source)
    if out.exists() and out.samefile(source):
        raise InputError(
            f"{out} is the input, and would be lost. Choose another name for the result."
        )
    problem, bounds = pose(samples, sigma, noise, mask, kernel, values(data_range), str(source))
    check_holds(out, bounds, samples)
    if declip:
        from opp_bench.solvers.auto import clipping

        problem = clipping.declip(problem)
    name = method or default_method(problem)
    params = {key.removeprefix(f"{name}."): value for key, value in single_values(set_).items()}
    try:
        solution = solve_with(name, problem, params)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{name} failed with {describe(error)}") from error
    write_file(out, encode_like(solution.image, suffix, bounds, samples))
    if not solution.converged:
        warnings.warn(f"{name} stopped before converging.", stacklevel=1)
    level = f"σ = {problem.sigma:.3g} (estimated)" if sigma is None else f"σ = {sigma:.3g}"
    kind = "grey" if problem.noise.grey else problem.noise.kind
    steps = f", {solution.iterations} iterations" if solution.iterations else ""
    print(f"Wrote {out}: {name}, {kind} noise, {level}{steps}")
