"""Building report.html, a single file with its pictures and scripts embedded."""

import base64
import json
import math
from contextlib import suppress
from itertools import permutations
from typing import Any

import pandas as pd

from opp_bench.errors import InputError
from opp_bench.imaging.writing import encode_image
from opp_bench.metrics.metric import Score
from opp_bench.paper import claims
from opp_bench.report.figures import parameter_plots
from opp_bench.report.figures.examples import Example
from opp_bench.report.figures.style import looks
from opp_bench.report.html.answer import answer, wins_and_losses
from opp_bench.report.html.rendering import rendered
from opp_bench.report.tables import footnotes
from opp_bench.report.tables.formats import render
from opp_bench.report.tables.published import comparison_table
from opp_bench.report.tables.request import Request
from opp_bench.report.tables.scores import score_table
from opp_bench.report.tables.standings import Standings, standings
from opp_bench.runs.head_to_head import HeadToHead, against_best_baseline, by_merit, subject_of
from opp_bench.runs.results import Results
from opp_bench.runs.selection import NOISY
from opp_bench.support.phrases import counted, listed, setting_text, show

_PAGE_BYTES = 24_000_000  # the largest size of the file
_TEXT_BYTES = 1_500_000  # the part of that which is set aside for all but pictures
_LISTED_TRIALS = 200
_PAIRED_IMAGES = 1000


def _data_url(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


def _setting(text: str) -> str:
    """Return a trial's JSON parameters as text such as "mu = 30, p = 0.8"."""
    return setting_text(json.loads(text))


def _level_name(run: Results, level: float) -> str:
    """Return a level's name for use under the heading σ: its number, and any variant."""
    return run.levels.title(level).removeprefix("σ = ")


def _view(run: Results, example: Example) -> dict[str, Any]:
    """Return the image viewer's data for one example: a layer for each picture, the clean first."""
    layers = [
        {"name": "clean", "scores": "", "params": "", "url": _data_url(encode_image(example.clean))}
    ]
    for trial, image in example.results:
        scores = [
            f"{s.label} {s.text(run.trials.at[trial.Index, n])}" for n, s in run.shown().items()
        ]
        name = "degraded" if trial.method == NOISY else run.label(trial.column)
        layer = {"name": name, "scores": " · ".join(scores), "params": _setting(trial.params)}
        layers.append(layer | {"url": _data_url(encode_image(image))})
    best = max(range(len(example.results)), key=lambda i: example.results[i][0].psnr, default=-1)
    return {
        "image": example.image,
        "role": example.role,
        "level": _level_name(run, run.levels.of(example.variant, example.sigma)),
        "layers": layers,
        "best": best + 1,
    }


def _views(run: Results, examples: list[Example], room: int) -> list[dict[str, Any]]:
    """Return the viewer's data for the examples that fit in `room` bytes, the median first."""
    views = []
    for example in sorted(examples, key=lambda example: example.role != "median"):
        view = _view(run, example)
        room -= sum(len(layer["url"]) for layer in view["layers"])
        if room < 0:
            break
        views.append(view)
    return views


def _viewer_note(run: Results, examples: list[Example], views: list[dict[str, Any]]) -> str:
    """Return the sentences that say which pictures the viewer holds."""
    if not views:
        return "No picture fits in this file."
    total = len(run.manifest["images"])
    count = len({example.image for example in examples})
    text = f"{count} of the {total} images" if examples[0].role else "All images"
    rule = run.resolve(None, None, None)[0]
    text += f", each method at its setting under {rule} selection. Pictures are lossless 8-bit PNG."
    if len(views) < len(examples):
        text += (
            f" Only {len(views)} of these {len(examples)} pairs of image and σ fit in this file."
        )
    if (count := len({example.variant for example in examples})) < len(run.levels.variants):
        text += f" These are the first {count} of {len(run.levels.variants)} variants."
    if any(example.cropped for example in examples):
        text += " Large images are cut to their centre; the scores are of the whole."
    return text


def _verdicts(run: Results, rule: str) -> dict[float, dict[str, list[str]]]:
    """Return each pair's verdict, its interval, and what would decide it.

    The outer key is the level. The inner one is "SCORE A B", with the methods' indices for A and B.
    """
    found: dict[float, dict[str, list[str]]] = {}
    for row in run.levels.added(run.verdicts(permutations(run.methods, 2), rule)).itertuples():
        key = f"{row.metric} {run.methods.index(row.a)} {run.methods.index(row.b)}"
        bounds = run.scores[row.metric].interval_text(row.low, row.high, True)
        found.setdefault(row.level, {})[key] = [row.verdict, bounds, row.needs]
    return found


def _standings(run: Results) -> dict[str, Standings]:
    """Return the ranking under each selection rule."""
    found = {}
    for rule in run.rules:
        with suppress(InputError):  # fewer than two methods have results
            found[rule] = standings(run, subject_of(run), rule)
    return found


def _searches(run: Results) -> list[list[str]]:
    """Return the table of searches: method, level, settings tried, settled, regret and winners."""
    metric, rows = run.experiment["metric"], []
    for (method, level), folds in run.levels.added(run.tuning()).groupby(["method", "level"]):
        winners = [w for w in run.winners if w["method"] == method]
        settings = [_setting(w["params"]) for w in winners if w["level"] == level]
        state = "yes" if folds.settled.all() else "no"
        figures = [str(folds.settings.max()), state, run.scores[metric].text(folds.regret.max())]
        rows.append([method, _level_name(run, level), *figures, "; ".join(settings)])
    return rows


def _formulas(run: Results) -> dict[str, list[tuple[str, str]]]:
    """Return each regularizer's formulas, each after a sentence that says where it holds."""
    found: dict[str, list[tuple[str, str]]] = {}
    for name in (name for name in run.methods if name in run.manifest["methods"]):
        origin = f" in the run {run.taken[name]['run']}" if name in run.taken else ""
        for each in run.manifest["methods"][name].get("formulas", ()):
            case = ", ".join(filter(None, [each["variant"], f"σ = {show(each['sigma'])}"]))
            setting = _setting(each["params"]) or "its defaults"
            choice = "selected there" if each["selected"] else "not selected"
            caption = f"For {each['image']} at {case}{origin}, with {setting} ({choice}):"
            found.setdefault(name, []).append((caption, each["text"]))
    return found


def _paired(run: Results) -> dict[str, Any]:
    """Return each image's scores, by selection rule and level, for the chart in scores.js."""

    def plain(values: pd.Series, score: Score) -> list[float | None]:
        return [
            round(value, score.digits + 2) if math.isfinite(value) else None for value in values
        ]

    data: dict[str, Any] = {}
    for rule in run.rules if not run.selected(by="").empty else []:
        verdicts = _verdicts(run, rule)
        for level, block in run.paired_scores(rule, by="").groupby(level=0):
            block = block.head(_PAIRED_IMAGES)
            scores = {
                m: [plain(block[m][n], score) if n in block[m] else [] for n in run.methods]
                for m, score in run.shown().items()
            }
            units = [str(unit) for unit in block.index.get_level_values(1)]
            shown = {"units": units, "scores": scores, "verdicts": verdicts.get(level, {})}
            data.setdefault(rule, []).append({"level": _level_name(run, level)} | shown)
    return data


def _trial_rows(run: Results, trials: pd.DataFrame) -> list[list[str]]:
    """Return the table rows of the first of these failed or unconverged trials."""
    return [
        [
            t.method,
            t.image,
            _level_name(run, t.level),
            _setting(t.params),
            f"not converged after {t.iterations} iterations" if t.status == "ok" else t.status,
        ]
        for t in run.levels.added(trials.head(_LISTED_TRIALS)).itertuples()
    ]


def _provenance(run: Results) -> dict[str, str]:
    """Return what the run's manifest says of its data, machine and code, by heading."""
    manifest = run.manifest
    credit = f" ({manifest['credit']})" if manifest["credit"] else ""
    machine, commit = manifest["machine"], manifest.get("commit")
    return {
        "Data": f"{manifest['dataset']}{credit}; checksums are in manifest.json",
        "Noise seeds": listed(run.experiment["seeds"], 20),
        "Started": manifest["started"],
        "Work": f"{counted(manifest['computed'], 'trial')} computed in "
        f"{manifest['seconds']:g} s on "
        f"{counted(manifest['workers'], 'worker')}; any others came from the cache",
        "Machine": f"{machine['processor']}, {machine['cores']} cores, {machine['system']}",
        "Versions": ", ".join(
            f"{name} {version}" for name, version in manifest["versions"].items()
        ),
        "Code": manifest["code"][:16] + (f", commit {commit}" if commit else ""),
    }


def page(
    run: Results,
    figures: dict[str, bytes],
    examples: list[Example],
    no_pictures: str,
    shown_head_to_head: HeadToHead | None = None,
) -> str:
    """Return the text of report.html.

    `figures` holds each plot as PNG, by name. `outputs.write_report` documents the other arguments.
    """
    tables = {rule: score_table(run, Request(select=rule)) for rule in run.rules}
    urls = {
        name: _data_url(png)
        for name, png in figures.items()
        if name not in ("methods", "noise-levels")
    }
    views = _views(run, examples, _PAGE_BYTES - _TEXT_BYTES - sum(map(len, urls.values())))
    unconverged = run.trials[~run.trials.converged.fillna(True)]
    troubled = pd.concat([run.failures, unconverged])
    style, ranked = looks(run), [run.methods.index(name) for name in by_merit(run)]
    whole = against_best_baseline(run)
    return rendered(
        "report.html",
        answer=answer(run),
        duel=whole and wins_and_losses(run, whole, shown_head_to_head),
        traced=any(name.startswith("trace-") for name in figures),
        run=run,
        own_rule=run.resolve(None, None, None)[0],
        level_head="Case" if "variant" in run.trials else "σ",
        title=footnotes.title(run).removeprefix(f"{run.heading}: "),
        tables=tables,
        standings=_standings(run),
        searches=_searches(run),
        formulas=_formulas(run),
        published=comparison_table(run),
        verdicts=claims.verdicts(run),
        claims_method=claims.METHOD,
        figures=urls,
        parameter_key=parameter_plots.KEY,
        viewer_note=_viewer_note(run, examples, views) if examples else no_pictures,
        has_views=bool(views),
        failed=len(run.failures),
        unconverged=len(unconverged),
        troubled=_trial_rows(run, troubled),
        provenance=_provenance(run),
        grids={
            name: json.dumps(grid, ensure_ascii=False)
            for name, grid in run.experiment["methods"].items()
        },
        data={
            "latex": {rule: render(table, "latex") for rule, table in tables.items()},
            "views": views,
            "paired": _paired(run),
            "methods": [{"label": run.label(n), "colour": style[n]["color"]} for n in run.methods],
            "ranked": ranked,
            "metrics": [
                {"key": m, "label": s.label, "sign": s.sign, "digits": s.digits}
                for m, s in run.shown().items()
            ],
        },
    )
