"""A paragraph for a paper, which states a run's data, tuning, scores and statistics."""

from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

from opp_bench.errors import check_choice
from opp_bench.metrics.luma import LUMA_SCORES
from opp_bench.metrics.margins import Margins
from opp_bench.problems.built_in_noises import WHITE_GAUSSIAN
from opp_bench.report.tables import footnotes
from opp_bench.report.tables.addition_notes import partial_labels
from opp_bench.report.tables.brief import has_chroma_noise
from opp_bench.report.tables.excerpt_of_run import labels_with_formulas
from opp_bench.report.tables.fairness import settings_tried
from opp_bench.report.tables.request import Names, Request
from opp_bench.report.tables.task_words import TASK_WORDS
from opp_bench.report.tables.terminal import wrapped
from opp_bench.runs.results import Results
from opp_bench.runs.selection import NOISY, split_scenes
from opp_bench.runs.statistics import FEWEST
from opp_bench.support import escaping, typesetting
from opp_bench.support.phrases import counted, joined_with_and, show


def _joined(items: Any) -> str:
    words = [show(each) for each in items]
    if len(words) > 2 and any("," in word for word in words):
        return f"{'; '.join(words[:-1])}; and {words[-1]}"
    return joined_with_and(words)


def _with_options(name: str, options: dict[str, list[Any]]) -> str:
    stated = "; ".join(f"{key} = {_joined(values)}" for key, values in options.items())
    return f"{name} ({stated})" if stated else name


def _methods(run: Results, rule: str, metric: str, asked: Names) -> list[str]:
    (request := Request(methods=asked)).check([run])
    present = run.summary(rule, metric, "").method.unique()
    return request.columns(run, [name for name in present if name != NOISY])


def _data(run: Results, methods: list[str]) -> Iterator[str]:
    """Yield the sentences on the images and their degradation."""
    experiment, images = run.experiment, run.distinct.image.unique()
    count = counted(len(images), "grey image" if experiment.get("grey") else "image")
    scenes = len({run.scenes.get(name, name) for name in images})
    shown = f", which show {counted(scenes, 'scene')}" * bool(run.scenes)
    names = _joined(map(run.called, methods)) if methods else "no method"
    yield (
        f"We evaluate {names} for {TASK_WORDS[experiment['task']]} on {count} of the data set "
        f"{run.manifest['dataset']}{shown}."
    )
    if experiment.get("paired"):
        yield "The set supplies the degraded images, and we add no noise."
        return
    if operator := experiment.get("operator"):
        described = _with_options(operator, experiment.get("operator_options", {}))
        yield f"The forward operator is {described}."
    for key, files in {"kernel": experiment.get("kernel"), "mask": experiment.get("mask")}.items():
        if files:
            paths = [files] if isinstance(files, str) else files
            yield f"As the {key} we use {_joined(PurePath(path).name for path in paths)}."
    if experiment.get("kernel_per_image") and isinstance(experiment["kernel"], list):
        yield "Each image is blurred with one of these kernels, drawn at random."
    if experiment["noise"] in WHITE_GAUSSIAN and not any(experiment["sigmas"]):
        yield "No noise is added."
    else:
        yield from _noise(run)
    if experiment.get("quantise_input"):
        yield "The degraded images are rounded to 8 bits."


def _noise(run: Results) -> Iterator[str]:
    experiment = run.experiment
    level = f"σ = {_joined(experiment['sigmas'])} on a scale of 0 to 255"
    if has_chroma_noise(run):
        noise = f"white Gaussian noise of {level} to the two opponent chroma channels"
    elif experiment["noise"] == "rgb":
        noise = f"white Gaussian noise of {level} to every channel"
    else:
        kind = _with_options(f"{experiment['noise']} noise", experiment.get("noise_options", {}))
        noise = f"{kind} at {level}"
    yield f"We add {noise}, and {'clip' if experiment['clip'] else 'do not clip'} the result."
    if experiment.get("declip"):
        yield "The clipped samples are estimated before any method sees the image."
    if (seeds := len(experiment["seeds"])) > 1:
        yield f"Each image's scores are averaged over {seeds} draws of the noise."


def _tuning(run: Results, methods: list[str], rule: str, metric: str) -> Iterator[str]:
    """Yield the sentences on how each method's parameters were chosen."""
    sizes = settings_tried(run, methods, rule, metric)
    label, folds = run.scores[metric].label, len(set(run.folds.values()))
    if sizes:
        least, most = min(sizes.values()), max(sizes.values())
        amount = counted(most, "setting") if least == most else f"{least} to {most} settings"
        if run.search_trials is not None:
            used = run.search_trials.groupby("fold").image.nunique().max()
            yield (
                f"Parameters are tuned for {run.scores[run.experiment['metric']].label} by a "
                f"search that tries {amount} for each method, noise level and fold, on at most "
                f"{counted(int(used), 'image')} of the other folds."
            )
            if run.search_rules.get("stop_early"):
                yield (
                    f"Every search may try {counted(run.search_rules['budget'], 'setting')}, and "
                    "ends earlier once its four best settings score alike."
                )
        else:
            yield f"Parameters are tuned on grids of {amount}."
        among = " among the winners of the folds" * bool(footnotes.search_candidates(run))
        is_held_out = not split_scenes(run.folds, run.scenes)
        yield {
            "oracle": f"For each image we report the setting with the best {label}{among}, which "
            "needs the clean image.",
            "global": f"For each noise level we report the setting with the best mean {label}"
            f"{among}, on the same images that are scored.",
            "cv": f"We use {folds}-fold cross-validation, so each image is scored with a setting "
            f"that was chosen {'' if among else f'by {label} '}on other "
            f"{'scenes' if run.scenes and is_held_out else 'images'}.",
        }[rule]
    groups = {
        "One fixed setting is used for {}.": [
            name for name in methods if name not in (*sizes, *run.made_elsewhere)
        ],
        "The results of {} were made by another program, with unknown tuning.": [
            name for name in methods if name in run.made_elsewhere
        ],
        "Some of these images were used to train {}.": [n for n in methods if n in run.trained_on],
    }
    for sentence, names in groups.items():
        if names:
            yield sentence.replace("{}", _joined(map(run.called, names)))


def _scores(run: Results, rule: str, metric: str) -> Iterator[str]:
    experiment, scores = run.experiment, run.shown(metric).values()
    border = footnotes.border_text(run)
    rounding = "rounded to 8 bits" if experiment.get("quantise") else "not rounded"
    yield (
        f"We report the mean {_joined(score.label for score in scores)} of the results, which are "
        f"clipped and {rounding}{border and f', {border}'}."
    )
    if experiment.get("round_luma") and any(score.name in LUMA_SCORES for score in scores):
        yield "Luma is rounded to 8 bits, as in MATLAB."
    summary = run.summary(rule, metric, "")
    counts = summary.get("images", summary.n)
    if (fewest := min(counts, default=0)) < (total := run.distinct.image.nunique()):
        yield (
            "An image that one method failed on, or restored exactly, is left out for all methods, "
            f"which leaves at least {fewest} of the {total}."
        )


def _statistics(run: Results, rule: str, metric: str, margins: Margins) -> Iterator[str]:
    units = (
        run.trials.seed.nunique() if run.unit == "seed" else run.summary(rule, metric, "").n.max()
    )
    if not units >= FEWEST:
        yield f"There are too few {'scenes' if run.scenes else 'images'} for a statistical test."
        return
    stated = _joined(
        f"{run.margins(margins)[name]:g} {score.unit}".strip() + f" in {score.label}"
        for name, score in run.shown(metric).items()
    )
    paired = {
        "image": "image by image",
        "scene": "image by image, with standard errors clustered by scene",
        "seed": "over the draws of the noise",
    }[run.unit]
    tests = len(run.levels.all) * len(run.shown(metric))
    holm = f", with Holm's correction over the {tests} comparisons of that pair" * (tests > 1)
    is_tuned = bool(run.tunings(rule, metric))
    less = ", less an estimate of what further tuning could gain the other," * is_tuned
    yield f"Two methods are compared by their mean difference, paired {paired}."
    yield (
        f"We call one better if its lead{less} exceeds a margin ({stated}) and passes a two-sided "
        f"t-test at 5%{holm}."
    )
    yield (
        "We call them the same if the whole 95% confidence interval"
        f"{', widened by the uncertainty of tuning,' * is_tuned} lies within that margin, and "
        "otherwise leave the comparison undecided."
    )
    if is_tuned and (partial := partial_labels(run, run.shown(metric))):
        yield (
            f"We computed {_joined(partial)} for the selected settings only, so those comparisons "
            "make no allowance for tuning."
        )


def protocol_paragraph(
    run: Results,
    select: str | None = None,
    metric: str | None = None,
    margins: Margins = None,
    methods: Names = None,
) -> str:
    """Return a paragraph of plain text on how the run's numbers were made.

    It covers the `methods`, by default all, and calls them by their labels. The other arguments
    are those of `Run.compare`.
    """
    run = run.in_print()
    rule, metric, _ = run.resolve(select, metric, "")
    names = _methods(run, rule, metric, methods)
    parts = [run.manifest, *run.manifest.get("additions", ())]
    versions = dict.fromkeys(part["versions"]["opp-bench"] for part in parts)
    sentences = [
        *_data(run, names),
        *_tuning(run, names, rule, metric),
        *_scores(run, rule, metric),
        *(_statistics(run, rule, metric, margins) if len(names) > 1 else ()),
        f"The numbers were computed with opp-bench {_joined(versions)}.",
    ]
    return " ".join(sentences)


def protocol_text(run: Results, format: str, math: bool, *how: Any) -> str:
    """Return the paragraph as `text`, `markdown` or `latex`.

    `how` holds the further arguments of `protocol_paragraph`. With `math`, what stands between
    $ signs in the labels of methods and scores is typeset as mathematics.
    """
    text, formulas = protocol_paragraph(run, *how), labels_with_formulas(run) if math else []
    format = check_choice(format, ("text", "markdown", "latex"), "format")
    if format == "text":
        return wrapped(text, indent="")
    if format == "markdown":
        return typesetting.markdown(text, formulas)
    text = typesetting.latex(text, formulas)
    return f"{escaping.LATEX_FALLBACK}\n{text}" if r"\oppchar" in text else text
