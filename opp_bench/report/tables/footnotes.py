"""The title and footnotes of a run's tables: how parameters were chosen, and what is missing.

A function whose note may not apply returns a list or yields. `chosen` is always the selected
trials, as `Results.selected` returns them. A note that could change a conclusion is a `Caveat`.
"""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Container, Iterable, Iterator
from typing import Any

import pandas as pd

from opp_bench.metrics.luma import LUMA_SCORES
from opp_bench.metrics.margins import Margins
from opp_bench.problems.built_in_noises import WHITE_GAUSSIAN
from opp_bench.report.declared import declared
from opp_bench.report.tables.addition_notes import later_method_notes, partial_labels
from opp_bench.report.tables.caveats import Caveat, Gravity, about
from opp_bench.report.tables.task_words import TASK_WORDS
from opp_bench.report.tables.weights_notes import weights_notes
from opp_bench.runs.edges import edge_winners
from opp_bench.runs.results import Results
from opp_bench.runs.selection import EXACT_PSNR, copies, exact_images, parameters_in, split_scenes
from opp_bench.runs.statistics import FEWEST
from opp_bench.runs.stored_run import ELSEWHERE, TRAINED
from opp_bench.support.phrases import counted, is_warning, listed, named_seeds, show

FOR_EACH_VALUE = "For each value of"
"""The start of the `by_note`."""


def _called(run: Results, names: Iterable[str], most: int = 4) -> str:
    return listed(map(run.called, names), most)


def _about_method(run: Results, method: str, text: str) -> str:
    """Return a stored text about a method, with methods called as on the rest of the page."""
    # Another method's name is replaced only if it cannot be an ordinary word.
    names = [method, *(name for name in run.methods if not name.isalpha())]
    pattern = rf"(?<![\w./`-])({'|'.join(map(re.escape, names))})(?![\w`-]|\.\w)"
    return re.sub(pattern, lambda match: run.called(match[0]), text)


def _options_text(options: dict[str, list[Any]]) -> str:
    """Return the options that have one value, in brackets. The others head the table's blocks."""
    fixed = [f"{name} = {show(values[0])}" for name, values in options.items() if len(values) == 1]
    return f" ({', '.join(fixed)})" if fixed else ""


def _noise_text(run: Results, is_plain: bool) -> str:
    """Return the title's words for the noise, such as "clipped opponent noise", with its seeds."""
    experiment = run.experiment
    if experiment.get("paired"):
        return "paired, with no noise added"
    if experiment["noise"] in WHITE_GAUSSIAN and not any(experiment["sigmas"]):
        return "no noise"
    clipping = "clipped" if experiment["clip"] else "unclipped"
    clipping = "declipped" if experiment.get("declip") and not is_plain else clipping
    is_grey_gaussian = experiment.get("grey") and experiment["noise"] == "rgb"
    kind = "Gaussian" if is_grey_gaussian else experiment["noise"]
    options = _options_text(experiment.get("noise_options", {}))
    return f"{clipping} {kind} noise{options}, {named_seeds(experiment['seeds'])}"


def circumstances(run: Results, is_plain: bool = False) -> str:
    """Return a phrase that counts the images and names their degradation.

    With `is_plain`, it avoids the word "declipped", which needs its footnote.
    """
    experiment = run.experiment
    unit = "grey image" if experiment.get("grey") else "image"
    images, options = counted(len(run.manifest["images"]), unit), experiment.get("operator_options")
    operator = (experiment.get("operator") or "") + _options_text(options or {})
    is_named = experiment["task"] not in ("denoise", "invert")
    task = [
        TASK_WORDS.get(experiment["task"]) if is_named else "",
        operator and f"operator {operator}",
    ]
    rounded = "8-bit input" if experiment.get("quantise_input") else ""
    return ", ".join(filter(None, [images, *task, rounded, _noise_text(run, is_plain)]))


def title(run: Results, is_plain: bool = False) -> str:
    """Return a line that names the experiment and its data set, and then the `circumstances`."""
    dataset = f"{run.manifest['dataset']}, " if run.heading == run.experiment["name"] else ""
    return f"{run.heading}: {dataset}{circumstances(run, is_plain)}"


def border_text(run: Results) -> str:
    """Return a phrase such as "without a border of 4 pixels", or "" if whole images are scored."""
    if not (border := run.experiment.get("border")):
        return ""
    width = "as wide as the scale" if border == "scale" else f"of {counted(border, 'pixel')}"
    return f"without a border {width}"


def conventions_note(run: Results, metrics: Iterable[str]) -> str:
    """Say how results are cropped and rounded for scoring, and how these scores are defined."""
    area = border_text(run) or "on whole images"
    rounding = "rounded to 8 bits" if run.experiment.get("quantise") else "not rounded"
    scores = [run.scores[name] for name in metrics]
    if run.experiment.get("round_luma") and any(s.name in LUMA_SCORES for s in scores):
        rounding += "; for the luma scores, RGB and then luma are rounded to 8 bits, as in MATLAB"
    defined = [f"{s.label}: {s.definition.rstrip('.')}." for s in scores if s.definition]
    return " ".join([f"Scored {area}, clipped and {rounding}.", *defined])


def input_notes(run: Results) -> Iterator[str]:
    """Yield notes on what the methods were given, where a reader would not expect it."""
    yield from (note for note in run.manifest.get("data_notes", ()) if not is_warning(note))
    if run.experiment.get("declip"):
        yield "Declipped: clipped samples were imputed before any method saw them, untimed."
    if run.experiment.get("paired"):
        yield "σ is only what the methods were told, as the level of white RGB noise."
    if "quality" in run.experiment.get("noise_options", {}) and run.experiment["noise"] == "jpeg":
        yield "σ is only what the methods were told; the quality sets the compression."
    if run.experiment["task"] in ("upscale", "invert"):
        yield "noisy is the input, spread over the clean image's pixels if it has another shape."


def search_candidates(run: Results) -> str:
    """Say what `oracle` and `global` choose from, or return "" if that is every setting tried."""
    if all(tried[0].is_whole_grid for tried in run.searches.values()):
        return ""
    folds = len(set(run.folds.values()))
    return f"a searched method has only its {counted(folds, 'fold winner')} to choose from"


def selection_note(run: Results, rule: str, metric: str) -> str:
    """Say how each method's setting was chosen."""
    name, folds = run.scores[metric].label, len(set(run.folds.values()))
    others = "scenes" if run.scenes and not split_scenes(run.folds, run.scenes) else "images"
    text = {
        "oracle": f"for each image, the setting with the best {name} against the clean image",
        "global": f"for each σ, the one setting with the best mean {name} on these images",
        "cv": f"chosen by {name} on other {others}, scored on held-out ones ({folds} folds)",
    }[rule]
    if "search" in run.manifest:
        search = run.search_rules
        label = run.scores[run.experiment["metric"]].label
        if candidates := search_candidates(run):
            if rule != "cv":
                text += f"; {candidates}, not every setting that was tried"
            elif label != name:
                text += f"; but a searched method keeps its winners by {label}"
        text += (
            f"; each fold's winner comes from a search by {label}"
            f" of at most {counted(search['budget'], 'setting')}"
        )
    return f"Selection: {rule} ({text})."


def engine_note(run: Results, methods: Container[str] | None = None) -> list[str]:
    """Name the implementation that ran, for each method that has several."""
    used = {m: names for m, names in run.engines().items() if methods is None or m in methods}
    engines = [f"{run.called(method)} {' and '.join(names)}" for method, names in used.items()]
    return [f"Engines: {', '.join(engines)}."] if engines else []


def margin_note(run: Results, margins: Margins, metrics: Collection[str]) -> str:
    """Say how small a gap counts as none, and what the verdicts allow for."""
    stated = ", ".join(f"{run.margins(margins)[m]:g} in {run.scores[m].label}" for m in metrics)
    but = f", except in {listed(partial)}," if (partial := partial_labels(run, metrics)) else ""
    return (
        f"Gaps within the margin ({stated}) count as the same. "
        f"Intervals allow for the choice of images and{but} for the tuning. "
        "Verdicts are also corrected for each pair's several scores and σ."
    )


def copies_note(run: Results) -> list[str]:
    """Name the images that are copies of others."""
    pairs = [f"{copy} = {first}" for copy, first in copies(run.manifest["images"]).items()]
    return [f"Copies of an image count once: {listed(pairs)}."] if pairs else []


def scene_notes(run: Results) -> Iterator[str]:
    """Yield how the images form scenes, and any doubt that they are independent or held out."""
    if run.scenes:
        images = run.distinct.image.unique()
        scenes = counted(len({run.scenes.get(name, name) for name in images}), "scene")
        yield (
            f"The {len(images):,} images show {scenes}. n counts scenes, and folds, intervals and "
            "verdicts go by scene."
        )
    if run.scenes and run.experiment["select"] not in run.rules:
        yield Caveat(
            "Warning: with only one scene nothing can be held out, so cv selection is not used.",
            Gravity.MISLEADING,
            "With one scene, methods are tuned on the scored images. Add other scenes.",
        )
    if split := split_scenes(run.folds, run.scenes):
        yield (
            f"Warning: this run's search put images of {counted(len(split), 'scene')} in several "
            "folds, so its scores are not held out. Repeat the run."
        )
    yield from filter(is_warning, run.manifest.get("data_notes", ()))


def too_few_note(counts: pd.Series, unit: str, lacking: str) -> list[str]:
    """Say that the table has no `lacking`, if any of the `counts` is too small for statistics."""
    text = f"With so few {unit}s (under {FEWEST}) there are no {lacking}."
    return [text] if (counts < FEWEST).any() else []


def pairing_notes(run: Results, counts: pd.Series) -> Iterator[str]:
    """Yield what the n of a paired comparison counts, and whether its values, `counts`, suffice."""
    yield from scene_notes(run)
    yield from copies_note(run)
    if run.unit == "seed":
        yield Caveat(
            "Seeds are paired, so this holds for the one image only.",
            Gravity.UNFAIR,
            "This holds for the one image only. For a general claim, use more images.",
        )
    yield from too_few_note(counts, run.unit, "intervals or verdicts")


def widening_note(run: Results, methods: Container[str]) -> list[str]:
    """Name the parameters whose best value a search found outside their stated range."""
    grown: dict[str, set[str]] = {}
    for winner in (each for each in run.winners if each["method"] in methods):
        for name in winner.get("ranges", {}):
            ((low, high),) = run.experiment["methods"][winner["method"]][name].values()
            if not low <= json.loads(winner["params"])[name] <= high:
                grown.setdefault(winner["method"], set()).add(name)
    parts = [
        f"{run.called(method)}.{name}" for method, names in grown.items() for name in sorted(names)
    ]
    text = f"Winners lie beyond the stated range, which was widened: {listed(parts, 20)}."
    return [text] if parts else []


def unsettled_note(run: Results, methods: Iterable[str]) -> list[str]:
    """Warn of the methods whose search might still have gained when its budget ran out."""
    searches = run.levels.added(run.tuning())
    rows = searches[~searches.settled & searches.method.isin(list(methods))]
    if rows.empty:
        return []
    levels = {run.called(m): run.levels.listed(own.level, 8) for m, own in rows.groupby("method")}
    parts = [f"{method} ({where})" for method, where in levels.items()]
    text = (
        f"Warning: searches had not settled, so a larger budget may do better: {'; '.join(parts)}."
    )
    advice = f"More tuning may improve {{}}. Raise --budget (now {run.search_rules['budget']})."
    return [Caveat(text, Gravity.TUNING, about(levels, advice))]


def missing_notes(run: Results, chosen: pd.DataFrame, summary: pd.DataFrame) -> Iterator[str]:
    """Yield notes on methods that were left out, and on failed, missing or unconverged trials."""
    for reason in run.manifest["skipped"].values():
        yield Caveat(f"Left out: {reason}.", Gravity.INCOMPLETE)
    absent = run.trials[run.trials.status.str.startswith("unavailable")]
    for method, rows in absent.groupby("method", sort=False):
        reason = rows.status.iloc[0].partition(": ")[2].rstrip(".")
        yield Caveat(f"Left out: {run.called(method)}, since {reason}.", Gravity.INCOMPLETE)
    for method, rows in run.failures.groupby("method", sort=False):
        count, status = counted(len(rows), "trial"), rows.status.iloc[0]
        text = f"{run.called(method)}: {count} did not finish ({status})."
        yield Caveat(text, Gravity.INCOMPLETE, f"{text} Mend that, and run again.")
    images, seeds = list(run.distinct.image.unique()), run.trials.seed.nunique()
    counts: dict[str, Counter[tuple[float, str]]] = defaultdict(Counter)
    for column, level, image in chosen[["column", "level", "image"]].to_numpy().tolist():
        counts[column][level, image] += 1
    for column, own in counts.items():
        present = dict.fromkeys(level for level, _ in own)
        lacking = [(s, i) for s in present for i in images if own[s, i] != seeds]
        if lacking:
            names = listed(dict.fromkeys(image for _, image in lacking))
            levels = run.levels.listed(level for level, _ in lacking)
            shown = (summary.method == column).any()
            outcome = "all methods are compared without" if shown else "it is left out"
            text = f"{run.called(column)} has no result for {names} ({levels}); {outcome}."
            yield Caveat(text, Gravity.INCOMPLETE)
    unconverged = chosen[~chosen.converged.fillna(True)]
    advice = "{} stopped before converging. Allow more iterations."
    for method, rows in unconverged.groupby("method", sort=False):
        count = counted(len(rows), "chosen trial")
        yield Caveat(
            f"{run.called(method)}: {count} stopped before converging.",
            Gravity.UNFAIR,
            about(map(run.called, unconverged.method), advice),
        )


def exact_notes(run: Results, chosen: pd.DataFrame) -> Iterator[str]:
    """Yield notes on images that a method restored exactly, whose PSNR would swamp any mean."""

    def named(rows: pd.DataFrame) -> str:
        return (
            f"{_called(run, rows.method.unique())} restored {listed(rows.image.unique())} exactly "
            f"({EXACT_PSNR} dB or more; {run.levels.listed(rows.level)})"
        )

    if not (run.all_trials.psnr >= EXACT_PSNR).any():
        return
    exact = chosen[chosen.psnr >= EXACT_PSNR]
    whole = exact_images(chosen).groupby(chosen.level).transform("all")[exact.index].astype(bool)
    if not whole.all():
        text = f"{named(exact[~whole])}; all methods are compared without."
        yield Caveat(text, Gravity.INCOMPLETE)
    if whole.any():
        text = f"{named(exact[whole])}; beside inexact results, that counts as {EXACT_PSNR} dB."
        yield Caveat(text, Gravity.INCOMPLETE)
    every = run.levels.added(run.all_trials)
    others = every[(every.psnr >= EXACT_PSNR) & every.method.isin(chosen.method.unique())]
    if len(others := others[~others.image.isin(exact.image)]):
        yield f"A setting of {named(others)}; that has no vote in choosing one for all images."


def method_notes(run: Results, chosen: pd.DataFrame) -> list[str]:
    """Return the `notes` that the methods declared, where they apply to the `chosen` trials."""
    remarks, tallies = list[str](), list[str]()
    for method, rows in chosen.groupby("method"):
        if not (notes := declared(run, method, "notes")):
            continue
        trials = [run.experiment | t | json.loads(t["params"]) for t in rows.to_dict("records")]
        for note in notes:
            count = sum(
                note.get("when", {}).items() <= trial.items()
                and not any(pair in trial.items() for pair in note.get("unless", {}).items())
                for trial in trials
            )
            text = _about_method(run, method, note["text"].replace("{count}", str(count)))
            if note.keys() & {"when", "unless"} and not is_warning(text):
                text = Caveat(text, Gravity.UNFAIR)  # it tells of something unusual in this run
            (tallies if "{count}" in note["text"] else remarks).extend([text] if count else [])
    return [*remarks, *tallies]


def edge_note(run: Results, chosen: pd.DataFrame, by: str | None) -> list[str]:
    """Warn of the parameters whose best value is mostly the lowest or highest of their grid."""
    found: dict[str, list[str]] = {}
    for edge in edge_winners(chosen, run.manifest, by):
        where = f"{edge.side} {edge.parameter} ({run.levels.listed(edge.levels, 8)})"
        found.setdefault(run.called(edge.method), []).append(where)
    parts = [f"{method} at its {', '.join(edges)}" for method, edges in found.items()]
    if not parts:
        return []
    text = (
        f"Warning: winners sit on a grid's edge, so a wider grid may do better: {'; '.join(parts)}."
    )
    advice = "A wider grid may improve {}. Widen it with --set."
    return [Caveat(text, Gravity.TUNING, about(found, advice))]


def by_note(run: Results, chosen: pd.DataFrame, by: str | None) -> list[str]:
    """Say which parameters were still tuned within each column of a table that is split `by`."""
    split, parts = parameters_in(by and by.lower()), dict[str, list[str]]()
    for method in chosen.method[chosen.column != chosen.method].unique():
        tried = run.trials.params[run.trials.method == method].unique()
        counts = pd.DataFrame(map(json.loads, tried)).astype(str).nunique()
        if others := [name for name in counts.index[counts > 1] if name.lower() not in split]:
            parts.setdefault(listed(others, 8), []).append(method)
    each = "; ".join(f"{names} of {_called(run, methods, 8)}" for names, methods in parts.items())
    text = (
        f"{FOR_EACH_VALUE} {listed(parameters_in(by), 8)}, the best of the other parameters was "
        f"selected ({each})."
    )
    return [Caveat(text, Gravity.TUNING)] if parts else []


def origin_notes(run: Results, methods: Collection[str], chosen: pd.DataFrame) -> Iterator[str]:
    """Yield notes on methods that have a faulty energy, saw these images, or were not run here."""
    for name in methods:
        for text in run.energy_warnings([name]):
            yield f"Warning: {_about_method(run, name, text)}"
    total = len(run.manifest["images"])
    trained = [name for name in methods if name in run.trained_on]
    advice = f"Training on these images flatters {{}} ({TRAINED}). Use other images."
    for name in trained:
        yield Caveat(
            f"Warning: {TRAINED} {run.called(name)} was trained on {len(run.trained_on[name])} of "
            f"these {total} images, which flatters it.",
            Gravity.MISLEADING,
            about(map(run.called, trained), advice),
        )
    yield from dict.fromkeys(weights_notes(run, methods, chosen))
    if names := [name for name in methods if name in run.made_elsewhere]:
        advice = f"The tuning of {{}} ({ELSEWHERE}) is unknown. Check that it used other images."
        yield Caveat(
            f"{ELSEWHERE} Made elsewhere, with unknown tuning and time: {_called(run, names, 30)}.",
            Gravity.UNFAIR,
            about(map(run.called, names), advice),
        )
        if run.experiment.get("trust_results"):
            yield "Warning: those results were scored even if they seemed to be saved wrongly."
    sources: dict[str, list[str]] = {}
    for name in methods:
        if origin := run.taken.get(name):
            machine = origin["machine"]["processor"]
            text = f"{origin['run']} ({origin['started'][:10]}; timed on {machine}"
            if origin["images"] != total and any(w["method"] == name for w in run.winners):
                text += f"; tuned on folds of its {origin['images']} images"
            sources.setdefault(text, []).append(name)
    for text, names in sources.items():
        yield f"Taken from the run {text}): {_called(run, names, 30)}."
    yield from later_method_notes(run, methods)
