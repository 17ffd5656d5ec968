"""The pictures and captions that the report's image viewer shows."""

import base64
import math
from typing import Any

import pandas as pd

from opp_bench.imaging.arrays import Image
from opp_bench.imaging.writing import encode_image
from opp_bench.kernels.threads import run_each
from opp_bench.report.figures.crops import most_different
from opp_bench.report.figures.examples import Example, featured
from opp_bench.report.html import wording
from opp_bench.runs.head_to_head import HeadToHead
from opp_bench.runs.results import Results
from opp_bench.runs.selection import NOISY
from opp_bench.support.phrases import counted

LISTED = 3
"""The number of wins, and of losses, that the report lists for each level."""
CLEAN = "clean image"
_CAPTION_BYTES = 1000  # more than the text of a picture takes


def data_url(png: bytes) -> str:
    """Return a PNG file as an address that holds the file itself."""
    return "data:image/png;base64," + base64.b64encode(png).decode()


def places_from_the_ends(pair: HeadToHead) -> pd.Series:
    """Return each lead's place among its level's wins, or among its losses. The largest has 0."""
    leads = pair.leads
    sizes = leads.lead.abs().groupby([leads.level, leads.lead > 0])
    return sizes.rank(method="first", ascending=False) - 1


def _level(run: Results, example: Example) -> float:
    return run.levels.of(example.variant, example.sigma)


def _by_priority(run: Results, examples: list[Example], pair: HeadToHead | None) -> list[Example]:
    """Return the examples in the order in which they get room in the file.

    The viewer opens on the first. Then come the listed wins and losses, and then the other images
    that have every method.
    """
    opening = (levels := featured(examples))[(len(levels) - 1) // 2]
    places = {}
    if pair:
        cases = zip(pair.leads.image, pair.leads.level, strict=True)
        places = dict(zip(cases, places_from_the_ends(pair), strict=True))

    def priority(example: Example) -> float:
        place = places.get((example.image, _level(run, example)), LISTED)
        return -1 if example is opening else min(place, LISTED - 0.5) if example.role else place

    return sorted(examples, key=priority)


def _telling_point(example: Example, methods: list[str]) -> list[float]:
    """Return where the first two of `methods` differ most, as shares of the width and height."""
    results = {trial.method: image for trial, image in example.results}
    both = [*(results[name] for name in methods if name in results), example.clean][:2]
    if len(both) < 2:
        return [0.5, 0.5]
    box, (height, width, _) = most_different(both), example.clean.shape
    return [(box.x + box.width / 2) / width, (box.y + box.height / 2) / height]


def _layer(run: Results, trial: Any) -> dict[str, Any]:
    """Return the name and caption of one trial's picture, and the scores from which gaps follow."""
    values = [float(run.trials.at[trial.Index, name]) for name in run.shown()]
    scores = zip(run.shown().values(), values, strict=True)
    label = wording.labels(run)[trial.method]
    return {
        "name": label if trial.column == trial.method else run.label(trial.column),
        "method": label,
        # Only under these rules do the bars have this picture's scores, and so may link to it.
        "rules": [rule for rule in run.rules if trial.Index in run.selected(rule, by="").index],
        "scores": [f"{score.label} {score.text(value)}" for score, value in scores],
        "values": [value if math.isfinite(value) else None for value in values],
        "params": "the input" if trial.method == NOISY else wording.setting(trial.params),
    }


def views(
    run: Results, examples: list[Example], pair: HeadToHead | None, opening: list[str], room: int
) -> dict[str, list[Any]]:
    """Return the data of viewer.js, for as many of the examples as fit in `room` bytes.

    `views` has an entry for each image and level, with a layer for each picture, the clean first. A
    layer holds an index into `pictures`, so that a clean image is stored once for all levels.
    `opening` names the methods that the viewer shows at first.
    """
    found: list[dict[str, Any]] = []
    pictures: dict[str, int] = {}
    for example in _by_priority(run, examples, pair) if examples else ():
        images: list[Image] = [example.clean, *(image for _, image in example.results)]
        urls = list(map(data_url, run_each(encode_image, zip(images))))
        size = sum(map(len, {*urls} - {*pictures})) + _CAPTION_BYTES * len(urls)
        if size > room:
            continue
        room -= size
        layers = [{"name": CLEAN}, *(_layer(run, trial) for trial, _ in example.results)]
        for layer, url in zip(layers, urls, strict=True):
            layer["picture"] = pictures.setdefault(url, len(pictures))
        found.append(
            {
                "image": example.image,
                "role": example.role,
                "level": wording.level_name(run, _level(run, example)),
                "order": _level(run, example),
                "centre": _telling_point(example, opening),
                "layers": layers,
            }
        )
    return {"views": found, "pictures": list(pictures)}


def notes(run: Results, examples: list[Example], shown: list[dict[str, Any]]) -> list[str]:
    """Return the sentences that say which pictures the viewer holds. `shown` has its views."""
    total, count = run.distinct.image.nunique(), len({view["image"] for view in shown})
    held = "every image" if count == total else f"{count} of the {total} images"
    found = [f"This file holds {held}, as lossless 8-bit pictures."]
    if any(view["role"] for view in shown) and not all(view["role"] for view in shown):
        found.append(
            "Those with a remark in brackets have every method. The others have only the two that "
            "the viewer opens on, and may lack some noise levels."
        )
    if left_out := len(examples) - len(shown):
        found.append(f"The pictures of {counted(left_out, 'further case')} did not fit in it.")
    if (count := len({example.variant for example in examples})) < len(run.levels.variants):
        found.append(f"These are the first {count} of {len(run.levels.variants)} variants.")
    if any(example.cropped for example in examples):
        found.append("Large images are cut to their centre; the scores are of the whole.")
    if len(seeds := run.experiment["seeds"]) > 1:
        found.append(f"The pictures and their scores are for seed {seeds[0]} alone.")
    return found
