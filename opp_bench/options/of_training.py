# ruff: noqa: RUF012  (pydantic copies the mutable defaults)
"""Every key of a recipe file, and every option of `train`.

To add one, declare it here with a docstring, which becomes its help. Then run
`python -m benchmarks.pages`, which updates the manual's table and the types in `typed.pyi`.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from opp_bench.options import parsing
from opp_bench.options.of_runs import Location, Locations, PlugInWithOptions
from opp_bench.options.option import Option, options_of


def usual_sigmas(has_operator: bool) -> Any:
    """Return the noise levels of a problem that states none.

    Weights files do not record this default, so it is part of the meaning of their recipes.
    """
    return [2.55] if has_operator else {"log": [5, 50]}


class ProblemKeys:
    """The keys that say how patches are degraded. A recipe's `[[problems]]` can override each."""

    noise: Annotated[Any, Option(PlugInWithOptions)] = None
    """A [kind of noise](problems.md#noises) with any options, such as rgb. As in `run`, the default
    is opponent."""
    sigmas: Annotated[Any, Option(Iterable[float] | Mapping[str, Any], parsing.values_or_range)] = (
        None
    )
    """The noise levels in 8-bit units: a list such as 15,25,50, or a range such as log:5,50, which
    a recipe or Python writes as a table of log and [5, 50]. Each patch draws one. The default is
    log:5,50, or 2.55 with an operator."""
    operator: Annotated[Any, Option(PlugInWithOptions)] = None
    """A [forward operator](problems.md#operators) with any options, such as
    "downscale scale=2,4". Each patch draws one value of each option."""
    kernel: Annotated[Any, Option(Locations, repeat=True)] = None
    """One or several blur kernels, as in `run`. Each patch draws one."""
    clip: Annotated[bool | None, Option()] = None
    """Clip the noisy patches to the range from black to white. As in `run`, this is the default."""
    declip: Annotated[bool | None, Option()] = None
    """[Estimate the clipped samples](methods.md#declipping) before the solve."""
    grey: Annotated[bool | None, Option()] = None
    """Turn the patches into [grey](datasets.md#grey-sets) ones. By default they are grey if all
    images are stored with one channel."""


class RecipeKeys:
    """The other keys of a recipe file, with their defaults and their checked types."""

    dataset: Annotated[str, Option(Location)]
    """The clean images to learn from: the name of a [data set](datasets.md), or a folder."""
    minutes: Annotated[float | None, Option()] = None
    """Train for this long. The schedule then follows the clock, so the result does not repeat
    exactly. The default is 10 minutes."""
    steps: Annotated[int | None, Option()] = None
    """Train for this many steps, in place of a time. The result then repeats exactly on one
    machine."""
    seed: Annotated[int, Option()] = 0
    """The seed of the training patches and their noise. The default is 0."""
    limit: Annotated[int | None, Option()] = None
    """Use only this many images, from the start of the data set."""
    data_range: Annotated[Any, Option(float | Sequence[float], parsing.values)] = None
    """The [value of white](datasets.md#ranges-and-depths), or those of black and white."""
    group_by: Annotated[str | None, Option(metavar="REGEX")] = None
    """A regular expression. Images whose names share its match are one [scene](datasets.md#scenes),
    and are held out for validation together."""
    patch: Annotated[tuple[int, int], Option(int | str | Sequence[int], metavar="N|HxW")] = 48, 48
    """The size of a patch in pixels, such as 48 or 64x128. The default is 48."""
    batch: Annotated[int, Option()] = 8
    """The number of patches in each step. Larger values give steadier steps. The default is 8."""
    validation_patches: Annotated[int, Option()] = 20
    """The number of patches on which each problem is validated. Larger values give a surer score,
    less often. The default is 20."""
    rate: Annotated[float, Option()] = 0.02
    """Adam's largest step, relative to the size of each parameter. Larger values learn faster, and
    less steadily. The default is 0.02."""
    tolerance: Annotated[float | None, Option()] = None
    """The tolerance of the solves that give gradients. Smaller values are slower and more exact.
    By default it is the method's own, which validation always uses."""
    start: Annotated[str | None, Option(Location)] = None
    """A weights file to begin from, in place of the function's starting values."""
    only: Annotated[list[str] | None, Option(str | Iterable[str])] = None
    """Learn only these parameters, such as taps,weight. The others keep their starting values."""
    set: Annotated[
        dict[str, Any], Option(Mapping[str, Any], parsing.single_values, repeat=True)
    ] = {}
    """A value for another parameter of the method: `PARAM=V`, and in a recipe or in Python a table.
    A learned number that is set is not learned."""
    shrink_share: Annotated[float, Option()] = 0
    """The share of the patches, from 0 to 1, that come from shrunk images, which have finer detail
    and fewer traces of compression. The default is 0."""
    shrink_by: Annotated[list[int], Option(int | Iterable[int], parsing.values)] = [2]
    """The whole factors by which those images are shrunk, such as 2,3. The default is 2."""
    recolour_share: Annotated[float, Option()] = 0
    """The share of the patches, from 0 to 1, whose hue is rotated by a random angle and whose
    chroma is amplified. The default is 0."""
    chroma_gain: Annotated[float, Option()] = 2
    """The chroma of those patches is multiplied by a random factor between 1 and this, as far as
    the RGB cube allows. The default is 2."""


@dataclass(frozen=True)
class TrainingControls:
    """The options of `train` that are not keys of a recipe."""

    recipe: Annotated[Location | None, Option()] = None
    """A [TOML file](training.md#recipes) with these options as keys, and any number of
    `[[problems]]` to mix. An option that is given overrides its key."""
    out: Annotated[Location | None, Option()] = None
    """The weights file to write. By default it is NAME.npz beside the method's file."""
    jobs: Annotated[int | None, Option(recorded=False)] = None
    """The number of threads that share a batch. The result does not depend on it. By default there
    is one for each core."""
    device: Annotated[str | None, Option()] = None
    """The PyTorch device that computes the gradients, such as cuda. The default is cpu. No GPU
    has been tried."""
    force: Annotated[bool, Option(recorded=False)] = False
    """Train from the beginning, even if this training was interrupted or has finished."""
    quiet: Annotated[bool, Option(recorded=False)] = False
    """Print no progress."""


PROBLEM_OPTIONS = options_of(ProblemKeys, overriding=True)
RECIPE_OPTIONS = options_of(RecipeKeys, overriding=True) | PROBLEM_OPTIONS
"""The options that override a key of the recipe."""
_ALL = RECIPE_OPTIONS | options_of(TrainingControls)
_MOST_USED = "dataset", "noise", "sigmas", "minutes", "steps", "seed", "recipe", "out"

TRAIN_OPTIONS = {name: _ALL[name] for name in (*_MOST_USED, *_ALL)}
