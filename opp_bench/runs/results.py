"""The selection of parameters, the statistics and the verdicts of a finished run."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import permutations, product

import pandas as pd

from opp_bench.errors import InputError, check_choice
from opp_bench.imaging.writing import write_file
from opp_bench.metrics.margins import Margins, checked_margins
from opp_bench.metrics.metric import Score
from opp_bench.metrics.standard import STANDARD
from opp_bench.runs import checksums, selection, statistics, tuning, verdicts
from opp_bench.runs import folder as files
from opp_bench.runs.selection import NOISY, RULES, parameters_in
from opp_bench.runs.stored_run import StoredRun
from opp_bench.runs.tuning import Tried, Tuning


@dataclass(eq=False, repr=False)
class Results(StoredRun):
    """A run's manifest and trials, with the selection, statistics and verdicts made from them.

    Wherever `select`, `select_by` or `by` is None, the experiment's value is used.
    """

    _chosen: dict[object, pd.DataFrame] = field(default_factory=dict)
    _summaries: dict[object, pd.DataFrame] = field(default_factory=dict)
    _paired: dict[object, pd.DataFrame] = field(default_factory=dict)
    _verdicts: dict[object, pd.DataFrame] = field(default_factory=dict)
    _tunings: dict[object, dict[tuple[str, float], Tuning]] = field(default_factory=dict)

    def save(self) -> None:
        """Write the run's files. The manifest is marked complete only once the others exist."""
        self.manifest["trials"] = len(self.trials)
        files.write_manifest(self.folder, self.manifest | {"complete": False})
        write_file(self.folder / "trials.csv", files.as_csv(self.trials))
        if self.search_trials is not None:
            write_file(self.folder / "search.csv", files.as_csv(self.search_trials))
        self.save_summary()
        files.write_manifest(self.folder, self.manifest)
        checksums.record(self.folder, checksums.PRIMARY)

    def summary_csv(self) -> str:
        """Return the text of summary.csv."""
        summary = self.summary(by="")
        decimals = max(each.decimals for each in self.scores.values())
        return files.as_csv(summary.round(decimals).assign(sigma=summary.sigma))

    def save_summary(self) -> None:
        write_file(self.folder / files.SUMMARY, self.summary_csv())
        checksums.record(self.folder, [files.SUMMARY])

    def shown(self, metric: str | None = None) -> dict[str, Score]:
        """Return the scores to show, by name: the experiment's, and `metric`, which selects.

        A score that only the selected trials have is left out if another score selects.
        """
        metric = self.resolve("oracle", metric, "")[1]
        absent = self.partial_scores if metric != self.experiment["metric"] else []
        names = [name for name in self.experiment.get("scores", STANDARD) if name not in absent]
        return {name: self.scores[name] for name in [*names, metric]}

    @cached_property
    def folds(self) -> dict[str, int]:
        """The cross-validation fold of each image: that of the search, or else one of five."""
        if "search" in self.manifest:
            return dict(self.manifest["search"]["folds"])
        stored = self.manifest["images"]
        sums = {name: stored.get(name, name) for name in self.trials.image.unique()}
        return selection.assign_folds(sums, selection.FOLDS, self.scenes)

    @property
    def rules(self) -> list[str]:
        """The selection rules that this run has enough images for."""
        return [rule for rule in RULES if rule != "cv" or len(set(self.folds.values())) > 1]

    def resolve(
        self, select: str | None, metric: str | None, by: str | None
    ) -> tuple[str, str, str | None]:
        """Return the selection rule, score and `by`, checked and with the experiment's defaults."""
        rule = check_choice(select or self.experiment["select"], RULES, "selection rule")
        if rule not in self.rules:
            if select or not self.scenes:
                raise InputError(
                    "cv selection needs at least two different images, of different scenes. Use "
                    "oracle or global."
                )
            rule = "global"  # all images are of one scene, and the table's notes say so
        if by is None:
            grids, own = self.experiment["methods"].values(), parameters_in(self.experiment["by"])
            by = ",".join(name for name in own if any(name in grid for grid in grids))
        metric = check_choice(metric or self.experiment["metric"], self.scores, "score")
        return rule, metric, ",".join(parameters_in(by)) or None

    def selected(
        self,
        select: str | None = None,
        metric: str | None = None,
        by: str | None = None,
        *,
        select_by: str | None = None,
    ) -> pd.DataFrame:
        """Return the selected trial for each method, σ, image and seed.

        Copies of an image count once.

        Args:
            select: The rule that picks parameters: `oracle`, `global` or `cv`.
            select_by, metric: The score by which they are picked. The two names mean the same.
            by: Parameters, such as `beta,mu`. Each combination of their values counts as a method.

        >>> import opp_bench as ob
        >>> ob.load("paper-p").selected("global", by="").query("sigma == 20").image.nunique()
        100
        """
        metric = select_by or metric
        key = rule, metric, by = self.resolve(select, metric, by)
        if key not in self._chosen:
            self._chosen[key] = self.choose_among(self.distinct, rule, metric, by)
        return self._chosen[key]

    def choose_among(
        self, trials: pd.DataFrame, rule: str, metric: str, by: str | None = None
    ) -> pd.DataFrame:
        """Return the rows of `trials`, a part of `distinct`, that a selection rule picks.

        Every table and figure selects through this method, so that they agree.
        """
        searched = {(w["method"], w["level"], w["fold"]): w["params"] for w in self.winners}
        if by or metric != self.experiment["metric"] or len(trials) < len(self.distinct):
            # The winners were picked by the experiment's score, from all settings. Where a whole
            # grid was scored on every image, the choice can be made again for this request.
            whole = {place for place, tried in self.searches.items() if tried[0].is_whole_grid}
            searched = {key: text for key, text in searched.items() if key[:2] not in whole}
        self.check_scored(trials, [metric])
        trials = selection.with_columns(trials, by)
        chosen = selection.choose(trials, rule, self.scores[metric], self.folds, searched)
        # A score that some of them lack is emptied, so that no mean is taken over the others.
        lacking = self.lacking_scores(chosen)
        return chosen.assign(**dict.fromkeys(lacking, float("nan"))) if lacking else chosen

    def columns(self, chosen: pd.DataFrame) -> list[str]:
        """Return the table columns in `chosen`, ordered by method and then by their values."""

        def size(value: str) -> float:
            try:
                return float(value)
            except ValueError:
                return 0

        def place(row: tuple[str, str]) -> tuple[float, ...]:
            values = re.split(r" \w+=", row[1].removeprefix(row[0]))[1:]
            return self.methods.index(row[0]), *map(size, values)

        pairs = chosen[["method", "column"]].drop_duplicates().itertuples(index=False)
        return [column for _, column in sorted(pairs, key=place)]

    def behind_means(self, chosen: pd.DataFrame) -> pd.DataFrame:
        """Return those of the selected trials over which means are taken.

        They are on the images that every method has, and that no method restores exactly.
        """
        common = selection.on_common_images(chosen, self.trials.seed.nunique())
        return selection.without_exact(common)

    def summary(
        self,
        select: str | None = None,
        metric: str | None = None,
        by: str | None = None,
        scores: Iterable[str] | None = None,
        *,
        select_by: str | None = None,
    ) -> pd.DataFrame:
        """Return each score's mean, standard deviation and 95% interval for each method and σ.

        They are taken over the images that all methods have. The column `n` counts the scenes. If
        any scene has several images, a column `images` counts those.

        Args:
            select: The rule that picks parameters: `oracle`, `global` or `cv`.
            select_by, metric: The score by which they are picked. The two names mean the same.
            by: Parameters, such as `beta,mu`. Each combination of their values counts as a method.
            scores: The scores to summarise. By default they are the experiment's, except any that
                was added later and that these trials lack.

        >>> import opp_bench as ob
        >>> ob.load("paper-p").summary().columns.tolist()
        ['method', 'sigma', 'metric', 'mean', 'std', 'n', 'ci_low', 'ci_high']
        """
        metric = select_by or metric
        names = [check_choice(each, self.scores, "score") for each in scores or self.shown(metric)]
        chosen = self.selected(select, metric, by)
        self.check_scored(chosen, names if scores else ())
        names = [name for name in names if name not in self.lacking_scores(chosen)]
        key = *self.resolve(select, metric, by), *names
        if key not in self._summaries:
            self._summaries[key] = statistics.summarise(
                self.behind_means(chosen), self.columns(chosen), names, self.scenes
            )
        return self.levels.spelt_out(self._summaries[key])

    @cached_property
    def unit(self) -> str:
        """The independent unit of the statistics: "scene", "image", or "seed" for one image."""
        if self.scenes:
            return "scene"
        one_image = self.distinct.image.nunique() == 1
        return "seed" if one_image and self.trials.seed.nunique() > 1 else "image"

    def paired_scores(
        self,
        select: str | None = None,
        metric: str | None = None,
        by: str | None = None,
        *,
        select_by: str | None = None,
    ) -> pd.DataFrame:
        """Return the selected scores of every image, with a column for each score and method.

        There is a row for each σ and image, averaged over the seeds. A run on a single image has a
        row for each σ and seed instead. In a run with variants, `level` takes the place of σ.

        Args:
            select: The rule that picks parameters: `oracle`, `global` or `cv`.
            select_by, metric: The score by which they are picked. The two names mean the same.
            by: Parameters, such as `beta,mu`. Each combination of their values counts as a method.

        >>> import opp_bench as ob
        >>> ob.load("paper-p").paired_scores(by="")["psnr"]["opp1p"].index.names
        FrozenList(['sigma', 'image'])
        """
        if (key := self.resolve(select, select_by or metric, by)) not in self._paired:
            self._paired[key] = self._paired_among(self.selected(select, select_by or metric, by))
        return self._paired[key].copy()

    def _paired_among(self, chosen: pd.DataFrame) -> pd.DataFrame:
        chosen = selection.without_exact(chosen)
        unit = "seed" if self.unit == "seed" else "image"
        if unit == "image":
            seeds = chosen.groupby(["column", "level", "image"]).seed.transform("size")
            chosen = chosen[seeds == self.trials.seed.nunique()]
        scores = statistics.by_unit(chosen, list(self.scores), unit)
        return scores if "variant" in chosen else scores.rename_axis(index={"level": "sigma"})

    @cached_property
    def searches(self) -> dict[tuple[str, float], list[Tried]]:
        """The settings that each fold's search tried, by method and level."""
        found: dict[tuple[str, float], list[Tried]] = {}
        if self.search_trials is not None:
            specs, metric = self.experiment["methods"], self.experiment["metric"]
            trials = self.levels.added(self.search_trials)
            for (method, level, _), rows in trials.groupby(["method", "level", "fold"]):
                tried = Tried.of(rows, specs[method], metric, self.scores)
                found.setdefault((method, level), []).append(tried)
        return found

    def tunings(
        self, select: str | None = None, metric: str | None = None
    ) -> dict[tuple[str, float], Tuning]:
        """Return the uncertainty of tuning for each method and level with several settings."""
        key = rule, metric, _ = self.resolve(select, metric, "")
        if key not in self._tunings:
            chosen, found = self.selected(rule, metric, ""), {}
            picked = dict(list(chosen.groupby(["method", "level"])))
            for place, rows in self.distinct.groupby(["method", "level"]):
                if place in picked and (place in self.searches or rows.params.nunique() > 1):
                    spec = self.experiment["methods"].get(place[0], {})
                    tried = self.searches.get(place) or [Tried.of(rows, spec, metric, self.scores)]
                    own = picked[place]
                    winners = list(own.params.groupby(own.image.map(self.folds)).first())
                    has_folds = rule == "cv" and len(winners) == len(set(self.folds.values()))
                    by_fold = tuning.fold_gains(rows, winners, self.scores) if has_folds else None
                    found[place] = Tuning.of(tried, by_fold)
            self._tunings[key] = found
        return self._tunings[key]

    def tuning(self) -> pd.DataFrame:
        """Return a table that shows how far each search has converged.

        Its columns are method, sigma, fold, settings, curve, regret and settled. `curve` is the
        best mean on the tuning images after each setting, and `regret` estimates what further
        tuning might still gain. A search has `settled` if that is at most half of the margin.

        >>> import opp_bench as ob
        >>> ob.load("fair").tuning().settings.max().item()
        32
        """
        rows, margin = [], self.margins()[self.experiment["metric"]]
        for (method, level), searches in self.searches.items():
            for fold, tried in enumerate(searches):
                if not tried.is_whole_grid:
                    regret = tried.regret()[0][tried.metric]
                    figures = len(tried.settings), list(tried.curve), regret, regret <= margin / 2
                    rows.append((method, level, fold, *figures))
        columns = ["method", "level", "fold", "settings", "curve", "regret", "settled"]
        return self.levels.spelt_out(pd.DataFrame(rows, columns=columns).astype({"settled": bool}))

    def margins(self, given: Margins = None) -> dict[str, float]:
        """Return, for each score, the largest difference that counts as a tie.

        Those `given` override the experiment's, which override each score's default.
        """
        stated = self.experiment.get("margins", {})
        usual = {name: each.margin for name, each in self.scores.items()}
        return usual | stated | checked_margins(given, self.scores)

    def verdicts(
        self,
        pairs: Iterable[tuple[str, str]],
        select: str | None = None,
        metric: str | None = None,
        margins: Margins = None,
    ) -> pd.DataFrame:
        """Return the verdict columns of `compare` for many pairs of methods at once."""
        pairs, limits = tuple((a, b) for a, b in pairs), self.margins(margins)
        key = pairs, self.resolve(select, metric, ""), *limits.items(), self.is_in_print
        if key not in self._verdicts:
            rows = product(pairs, self.levels.all, self.shown(metric))
            scores = self.paired_scores(select, metric, "")
            gaps = statistics.samples(scores, ((*pair, s, m) for pair, s, m in rows), self.scenes)
            how = self.tunings(select, metric), limits, self.unit, self.scores
            self._verdicts[key] = self.levels.spelt_out(verdicts.decide(gaps, *how, self.called))
        return self._verdicts[key].copy()

    def compare(
        self,
        a: str,
        b: str,
        select: str | None = None,
        metric: str | None = None,
        margins: Margins = None,
        *,
        select_by: str | None = None,
    ) -> pd.DataFrame:
        """Return the difference a − b with a verdict, for each σ and score.

        Only the images that both methods have are used. `verdict` says whether a is better, worse,
        the same or undecided, and `needs` says what would settle an undecided row. `ci_low` and
        `ci_high` are the 95% interval from the choice of scenes, and `low` and `high` add the
        uncertainty of tuning. The verdict rests on `low`, `high` and `p_verdict`. It does not use
        `p`, which is from Wilcoxon's signed-rank test, nor `p_holm`, which is that adjusted over
        the rows. `n`, `wins` and `losses` count scenes.

        Args:
            a, b: Two methods of the run.
            select: The rule that picks parameters: `oracle`, `global` or `cv`.
            select_by, metric: The score by which they are picked. The two names mean the same.
            margins: The largest differences that count as ties, such as `{"ssim": 0.001}`. A number
                alone is for PSNR.

        >>> import opp_bench as ob
        >>> ob.load("paper-p").compare("opp1p", "noisy").verdict[0]
        'better'
        """
        metric = select_by or metric
        a, b = self.method_named(a), self.method_named(b)
        if a == b:
            raise InputError(f"Name two different methods, not {a} twice.")
        pairs = product([a], [b], self.levels.all, self.shown(metric))
        scores = self.paired_scores(select, metric, "")
        result = self.levels.spelt_out(statistics.compare(scores, pairs, self.scores, self.scenes))
        if result.empty:
            raise InputError(f"{a} and {b} have no image in common. See the status in trials.csv.")
        judged = self.verdicts([(a, b)], select, metric, margins)
        return result.join(judged.drop(columns=result.columns, errors="ignore"))

    def ranking(
        self,
        select: str | None = None,
        metric: str | None = None,
        margins: Margins = None,
        *,
        select_by: str | None = None,
    ) -> pd.DataFrame:
        """Return the methods at each σ, best first, as sigma, rank, method, mean and tie.

        A method shares the rank above it unless the first method of that rank has the verdict
        `better` against it. `tie` then holds their verdict, `same` or `undecided`.

        Args:
            select: The rule that picks parameters: `oracle`, `global` or `cv`.
            select_by, metric: The score by which they are picked, and by which the methods are
                ranked. The two names mean the same.
            margins: The largest differences that count as ties, such as `{"ssim": 0.001}`. A number
                alone is for PSNR.

        >>> import opp_bench as ob
        >>> ob.load("paper-p").ranking().columns.tolist()
        ['sigma', 'rank', 'method', 'mean', 'tie']
        """
        metric = select_by or metric
        rule, metric, _ = self.resolve(select, metric, "")
        summary = self.summary(rule, metric, "")
        means = summary[(summary.metric == metric) & (summary.method != NOISY)]
        judged = self.verdicts(permutations(means.method.unique(), 2), rule, metric, margins)
        means, judged = map(self.levels.added, (means, judged[judged.metric == metric]))
        return self.levels.spelt_out(verdicts.rank(means, judged, self.scores[metric]))
