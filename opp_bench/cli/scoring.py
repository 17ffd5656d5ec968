"""The command that scores image files."""

import json
import math
import warnings
from collections.abc import Callable
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from opp_bench.cli.flags import flags_of_run
from opp_bench.errors import InputError

if TYPE_CHECKING:
    from opp_bench.data.score_sets import Match


def _as_json(scores: dict[str, float]) -> dict[str, Any]:
    return {name: json.dumps(v) if math.isinf(v) else v for name, v in scores.items()}


def _as_text(scores: dict[str, float]) -> str:
    from opp_bench.metrics.metric import Metric

    parts = []
    for name, value in scores.items():
        each = Metric.find(name).score
        digits = each.digits + (each.unit != "dB")  # a digit more than in tables, except for dB
        parts.append(f"{each.label} {value:.{digits}f} {each.unit}".rstrip())
    return "   ".join(parts)


def _scored(
    matches: list["Match"], data_range: Any, score_pair: Callable[..., dict[str, float]]
) -> dict[str, dict[str, float]]:
    """Return the scores of each pair, and warn of any result that seems to be saved wrongly."""
    from opp_bench.data.likeness import closer_image, thumbnail_of
    from opp_bench.imaging.arrays import as_image, as_samples
    from opp_bench.imaging.exchange import without_batch_axis
    from opp_bench.imaging.mix_ups import check_result
    from opp_bench.imaging.ranges import bounds_of

    found, cleans, results, hints = {}, {}, {}, {}
    for name, (read_clean, clean_name), (read, result_name) in matches:
        clean = as_samples(read_clean(), clean_name)
        result = without_batch_axis(read(), clean.shape[:2])
        try:
            found[name] = score_pair((clean, clean_name), (result, result_name))
        except InputError as error:
            if not name or name in str(error):
                raise
            raise InputError(f"{result_name}: {error}") from None
        with warnings.catch_warnings(action="ignore"):  # scoring has already warned
            bounds = None if data_range is None else bounds_of(data_range, clean)
            clean, result = (as_image(each, result_name, bounds) for each in (clean, result))
        try:
            check_result(result, clean, result_name)
        except InputError as hint:
            hints[name] = str(hint)
        cleans[name] = thumbnail_of(clean)
        results[name] = thumbnail_of(result.clip(0, 1)), result_name
    for name, (thumbnail, result_name) in results.items():
        if other := closer_image(thumbnail, name, cleans):
            hints[name] = f"{result_name} seems to be a result for {other}."
        if name in hints:
            warnings.warn(hints[name], stacklevel=2)
    return found


@flags_of_run("scores", "data_range", "round_luma")
def score(
    reference: Annotated[Path, Argument(help="The clean image, or a folder of them.")],
    image: Annotated[Path, Argument(help="The image to score, or a folder of them.")],
    as_json: Annotated[
        bool, Option("--json", help='Print JSON. An infinite PSNR is the string "Infinity".')
    ] = False,
    metrics: Annotated[
        str,
        Option(
            "--engine",
            "--metrics",
            help="The implementation of the scores: fast, or reference for those of scikit-image "
            "and colour-science.",
        ),
    ] = "fast",
    data_range: Any = None,
    scores: str | None = None,
    border: Annotated[int, Option(help="Ignore this many pixels on each side.")] = 0,
    quantise: Annotated[bool, Option("--quantise", help="Round to 8 bits first.")] = False,
    round_luma: bool | None = None,
) -> None:
    """Print PSNR, SSIM and CIEDE2000, or other scores, for two images or two folders."""
    from opp_bench.data.score_sets import matches
    from opp_bench.metrics.conventions import Conventions
    from opp_bench.metrics.scoring import score_named
    from opp_bench.plugins.loading import describe
    from opp_bench.support.phrases import listed

    def score_pair(*pair: Any) -> dict[str, float]:
        conventions = Conventions(border, quantise, bool(round_luma))
        try:
            return score_named(pair[0], pair[1], metrics, data_range, scores, conventions)
        except (InputError, MemoryError):
            raise
        except Exception as error:
            raise InputError(f"A score failed with {describe(error)}") from error

    pairs, surplus = matches(reference, image)
    if surplus:
        warnings.warn(f"Surplus files are not scored: {listed(surplus, 20)}.", stacklevel=2)
    found = _scored(pairs, data_range, score_pair)
    if "" in found:
        print(json.dumps(_as_json(found[""])) if as_json else _as_text(found[""]))
        return
    means = {name: fmean(each[name] for each in found.values()) for name in found[pairs[0].name]}
    if as_json:
        images = {name: _as_json(each) for name, each in found.items()}
        print(json.dumps({"images": images, "mean": _as_json(means)}))
    else:
        rows = [*found.items(), (f"Mean of {len(found):,}", means)]
        width = max(len(name) for name, _ in rows)
        print("\n".join(f"{name:{width}}   {_as_text(each)}" for name, each in rows))
