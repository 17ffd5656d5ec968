"""Getting the restored images that a report shows, and then making the report.

A run stores scores but no images. So they come from the cache, or are solved again.
"""

import json
import math
import warnings
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from opp_bench.errors import InputError
from opp_bench.execution import kept_results
from opp_bench.execution.executor import Executor
from opp_bench.execution.repeats import Repeats
from opp_bench.execution.replay import Replay, variant_of
from opp_bench.execution.workers.pool import kept_workers
from opp_bench.experiment.file import resolve_dataset
from opp_bench.imaging.arrays import Image, quantised
from opp_bench.imaging.blocks import central_crop
from opp_bench.kernels.threads import thread_count, thread_limit
from opp_bench.metrics.scoring import Scorer
from opp_bench.metrics.standard import METRICS
from opp_bench.plugins.loading import describe
from opp_bench.plugins.method import NOISY
from opp_bench.plugins.registry import discover
from opp_bench.report.figures.examples import Curve, Example, choose_images, featured
from opp_bench.report.html.viewer import LISTED, places_from_the_ends
from opp_bench.runs.head_to_head import HeadToHead, against_best_baseline
from opp_bench.runs.results import Results

SHOWN_IMAGES = 3
_CURVE_ITERATIONS, _MOST_LEVELS = 30, 6
_SAME_RESULT_PSNR = 1e-4
_MOST_FURTHER, _FURTHER_SECONDS = 40, 10
_PIXELS_OF_LISTED, _PIXELS_OF_ANY = 8_000_000, 2_000_000
"""Further examples end at the first count of pixels, and all but the listed ones at the second."""


class Pictures(Replay):
    """The source of a finished run's example images and convergence curves."""

    def _kept(self, trial: Any) -> Image | None:
        """Return the central part of a kept result that has this trial's PSNR, if there is one."""
        checksum = self._run.manifest["images"][trial.image]
        method = self._run.base_of(trial.method)
        name = checksum, float(trial.sigma), int(trial.seed), method, trial.params
        variant = self._variants[variant_of(trial)]
        for image in kept_results.candidates(name):
            clean = variant.degradation.reference(self._original(trial.image)[1][0])
            if image.shape == clean.shape:
                found = METRICS["psnr"].function(*Scorer(clean, variant.conventions).pair(image))
                if math.isclose(found, trial.psnr, abs_tol=_SAME_RESULT_PSNR):
                    return central_crop(image)
        return kept_results.recall_snapshot(kept_results.snapshot_path(name, trial.psnr))

    def _shown_levels(self) -> list[float]:
        """Return the levels that get pictures: every σ, but only the first few of many variants."""
        sigmas = self._run.trials.sigma.nunique()
        return self._run.levels.all[: max(_MOST_LEVELS // sigmas, 1) * sigmas]

    def shown_head_to_head(self) -> HeadToHead | None:
        """Return the run's `HeadToHead` of two methods, limited to the levels that get pictures."""
        if (found := against_best_baseline(self._run)) is None:
            return None
        leads = found.leads[found.leads.level.isin(self._shown_levels())]
        return found._replace(leads=leads) if len(leads) else None

    def examples(self, **how: Any) -> list[Example]:
        """Return a few images at each shown level, with every method's selected result.

        `how` holds the keywords of the `Executor` that solves again what the cache lacks.
        """
        best = self._run.selected()
        best = best[best.seed == self._experiment.seeds[0]]
        roles = choose_images(best, SHOWN_IMAGES, self.shown_head_to_head())
        shown = best[best.image.isin(list(roles)) & best.level.isin(self._shown_levels())]
        return self._with_pictures(shown, roles, self._all_kept(shown), how)

    def further_examples(self, examples: list[Example], **how: Any) -> list[Example]:
        """Return more images for the viewer, with only the two methods of `shown_head_to_head`.

        The largest wins and losses come first. The list ends before it would overfill the page, or
        take long to solve. `how` is as for `examples`.
        """
        if not examples or (pair := self.shown_head_to_head()) is None:
            return []
        leads = pair.leads.assign(depth=places_from_the_ends(pair))
        leads = leads[~leads.image.isin([example.image for example in examples])]
        pixels = 4 * max(example.clean[..., 0].size for example in examples)  # of four pictures
        count = max((leads.depth < LISTED).sum(), _PIXELS_OF_ANY // pixels)
        count = min(count, _PIXELS_OF_LISTED // pixels, _MOST_FURTHER)
        chosen = self._run.selected(by="")
        chosen = chosen[chosen.method.isin([NOISY, pair.subject, pair.rival])]
        chosen = chosen[chosen.seed == self._experiment.seeds[0]]
        kept: dict[int, Image | None] = {}
        taken, seconds = [], 0.0
        for case in leads.sort_values("depth", kind="stable").head(count).itertuples():
            rows = chosen[(chosen.image == case.image) & (chosen.level == case.level)]
            own = self._all_kept(rows)
            seconds += rows.seconds[[index for index in own if own[index] is None]].sum()
            if seconds > _FURTHER_SECONDS:
                break
            kept |= own
            taken += list(rows.index)
        shown = chosen.loc[taken]
        return self._with_pictures(shown, dict.fromkeys(shown.image, ""), kept, how)

    def _all_kept(self, trials: pd.DataFrame) -> dict[int, Image | None]:
        """Return the kept picture of each trial, by the trial's index.

        The degraded input is left out, unless it is declipped. That is slow, and the workers of the
        run have done it already.
        """
        if not self._experiment.is_declipped:
            trials = trials[trials.method != NOISY]
        return {trial.Index: self._kept(trial) for trial in trials.itertuples()}

    def _degraded(self, name: str, sigma: float, variant: str) -> Image:
        """Return the central part of a degraded image, with any missing pixels in red."""
        problem = self.problem(name, sigma, self._experiment.seeds[0], variant)[1]
        degraded = problem.operator.shown(problem.observed).copy()
        if (missing := getattr(problem.operator, "missing", None)) is not None:
            degraded[missing] = (1, 0, 0)
        return central_crop(degraded)

    def _with_pictures(
        self,
        shown: pd.DataFrame,
        roles: dict[str, str],
        kept: dict[int, Image | None],
        how: dict[str, Any],
    ) -> list[Example]:
        """Return the trials `shown` as examples, after solving again those that were not `kept`."""
        absent = shown.loc[[index for index, image in kept.items() if image is None]]
        if len(absent):
            kept |= self._solved_again(absent, how)
        examples = []
        for name, role in roles.items():
            for _, rows in shown[shown.image == name].groupby("level"):
                sigma, variant = rows.sigma.iloc[0], variant_of(next(rows.itertuples()))
                crop, found = central_crop(clean := self.clean(name, variant)), []
                for trial in rows.itertuples():
                    image = kept.get(trial.Index)
                    if trial.method == NOISY:
                        image = self._degraded(name, sigma, variant) if image is None else image
                        found.append((trial, np.clip(image, 0, 1)))
                    elif image is not None:
                        # In 8 bits, a snapshot and a kept result give the same report.
                        found.append((trial, np.clip(quantised(image), 0, 1)))
                examples.append(
                    Example(name, role, sigma, crop, crop.shape != clean.shape, found, variant)
                )
        return examples

    def _solved_again(self, trials: pd.DataFrame, how: dict[str, Any]) -> dict[int, Image]:
        """Return the central parts of the results that still score what the run recorded."""
        plan, wanted, _ = self.plan_again(trials)
        with Executor(plan, **how) as executor:
            executor.restore([request for _, request in wanted], central_crop)
        found, repeats = {}, Repeats(self._run, how)
        for repeat in wanted:
            trial, (case, (setting,)) = repeat
            outcome = executor.outcomes[case.key][setting.key]
            if repeats.accepts(plan, repeat, outcome):
                found[trial.Index] = outcome.result
        repeats.warn("The pictures")
        return found

    def curves(self, example: Example) -> list[Curve]:
        """Return the first iterations of each method that declares `convergence`, as selected."""
        seed = self._experiment.seeds[0]
        clean, problem = self.problem(example.image, example.sigma, seed, example.variant)
        scorer, curves = Scorer(clean, self._variants[example.variant].conventions), []
        methods, level = discover().methods, self._run.levels.of(example.variant, example.sigma)
        for trial, _ in example.results:
            method = methods.get(self._run.base_of(trial.method).lower())
            if method is None or method.convergence is None:
                continue
            try:
                params = method.defaults | method.checked_setting(json.loads(trial.params))
                with method.entered():
                    steps = islice(method.convergence(problem, params), _CURVE_ITERATIONS)
                    points = [(scorer(u)["psnr"], change, limit) for u, change, limit in steps]
                psnrs, changes, thresholds = zip(*points, strict=True)
            except Exception as error:  # a fault in a user's function must not cost the report
                warnings.warn(f"{trial.method} has no curve: {describe(error)}", stacklevel=2)
                continue
            stop = len(points) + 1 if pd.isna(trial.iterations) else trial.iterations
            curves.append(Curve(trial.method, level, changes, psnrs, stop, thresholds[-1]))
        return curves


@kept_workers()
def make_report(result: Results, dataset: str | None = None, **how: Any) -> Path:
    """Write the figures and report.html, and return the report's path.

    If the data set is no longer at hand, there is a warning and the report has no pictures.
    `dataset` is its new place, if it has moved. `how` holds keywords for `Executor`.
    """

    from opp_bench.report.outputs import write_report

    examples: list[Example] = []
    curves: list[Curve] = []
    shown_head_to_head = None
    reason = "No trial gave a picture."
    dataset = dataset and resolve_dataset(dataset, Path.cwd())
    try:
        pictures = Pictures(result, dataset)
        examples, shown_head_to_head = pictures.examples(**how), pictures.shown_head_to_head()
        if examples and "convergence" in result.experiment["figures"]:
            curves = [curve for example in featured(examples) for curve in pictures.curves(example)]
        with suppress(InputError):  # one of them has changed, and the report can do without
            examples += pictures.further_examples(examples, **how)
    except InputError as error:
        reason = "The images are no longer at hand, so there are no pictures."
        warnings.warn(f"{reason} {error} `opp-bench report` takes --dataset FOLDER.", stacklevel=2)
    with thread_limit(max(how.get("jobs") or 0, 0) or thread_count()):
        write_report(result, examples, curves, reason, shown_head_to_head)
    return result.folder / "report.html"
