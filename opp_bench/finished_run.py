"""The `Run` class, which adds tables and figures to a finished run's results."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from opp_bench.metrics.margins import Margins
from opp_bench.options.of_runs import Location
from opp_bench.report.html import notebook
from opp_bench.report.tables.formats import render
from opp_bench.report.tables.protocol import protocol_text
from opp_bench.report.tables.request import Names, Request
from opp_bench.report.tables.side_by_side import table_of
from opp_bench.runs.results import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Run(Results):
    """A finished run, as `run`, `judge` and `load` return it.

    Wherever `select`, `select_by` or `by` is None, the experiment's value is used.

    Args:
        folder: The run folder.
        manifest: The content of manifest.json.
        trials: The rows of trials.csv.
        search_trials: The rows of search.csv, or None if the run had no search.
        computed: The number of trials that the call to `run` or `judge` computed.
        cached: The number of trials that it took from the cache.

    >>> import opp_bench as ob
    >>> run = ob.run(methods="tv", set={"weight": 0.1}, limit=1, report=False, quiet=True)
    >>> run.summary().metric.unique().tolist()
    ['psnr', 'ssim', 'ciede2000']
    """

    @classmethod
    def of(cls, results: Results) -> Self:
        """Return a `Run` with the same content as `results`."""
        return cls(*(getattr(results, each.name) for each in fields(results)))

    def _repr_html_(self) -> str:
        return notebook.run_html(self)

    @wraps(Results.compare)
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
        metric = select_by or metric
        tests = super().compare(a, b, select, metric, margins)
        return notebook.shown_as_comparison(self, tests, select, metric, margins)

    def table(
        self,
        select: str | None = None,
        metric: str | None = None,
        by: str | None = None,
        format: str = "text",
        intervals: bool = False,
        *,
        methods: Names = None,
        scores: Names = None,
        sigmas: Sequence[float] | float | None = None,
        variants: Names = None,
        std: bool = True,
        layout: str = "auto",
        width: str | float | None = None,
        cite: bool = False,
        beside: Location | Sequence[Location] = (),
        select_by: str | None = None,
        caption: str | None = None,
        label: str | None = None,
        math: bool = False,
        notes: bool = True,
        marks: bool = True,
        times: bool = False,
        spread: str = "images",
        settings: bool = False,
    ) -> str:
        """Return the table of mean scores as text. A notebook shows the format `text` as HTML.

        Args:
            select: The rule that picks parameters: `oracle`, `global` or `cv`.
            select_by, metric: The score by which they are picked. The two names mean the same.
            by: Parameters, such as `beta,mu`, each combination of whose values gets its own column.
                With `image`, each image gets its own row.
            format: `text`, `markdown`, `csv` or `latex`. With `bibtex`, the result is instead the
                references for the methods and data shown.
            intervals: Show 95% intervals in place of standard deviations.
            methods, scores, sigmas, variants: The ones to show, in this order. By default all are.
            std: Show standard deviations.
            layout: Whether the methods are `rows` or `columns`. With `auto`, they are rows if there
                are many.
            width: The width of a LaTeX table: `column`, `page` or a number of inches. By default it
                is the text width of the class `article`.
            cite: In LaTeX, cite the references that the format `bibtex` gives.
            beside: Further runs to show side by side, each a `Run`, a folder or a published name.
            caption: The caption, in place of the run's title.
            label: The key by which a LaTeX document refers to the table.
            math: Typeset what stands between $ signs in the caption and in labels as mathematics.
            notes: Show the footnotes. Without them, their warnings are raised as Python warnings.
            marks: Mark the best score, the second best, and the ties.
            times: Add the mean time of one solve.
            spread: What the standard deviations are over: `images`, or noise `seeds`.
            settings: Show the settings that were chosen, in place of the scores.

        >>> import opp_bench as ob
        >>> table = ob.load("paper-p").table(format="csv", by="", methods="opp1p", std=False)
        >>> table.splitlines()[0].split(",")[:4]
        ['"sigma"', '"metric"', '"n"', '"opp1p mean"']
        """
        others = [beside] if isinstance(beside, str | os.PathLike) else beside
        runs = [self, *(r if isinstance(r, Results) else Run.named(r) for r in others)]
        request = Request(
            select=select,
            metric=select_by or metric,
            by=by,
            intervals=intervals,
            methods=methods,
            scores=scores,
            sigmas=sigmas,
            variants=variants,
            std=std,
            layout=layout,
            width=width,
            cite=cite,
            math=math,
            caption=caption,
            label=label,
            notes=notes,
            marks=marks,
            times=times,
            spread=spread,
            settings=settings,
        )

        def html() -> str:
            return notebook.table_html(table_of(runs, request, "markdown"))

        text = render(table_of(runs, request, format), format)
        return notebook.TableText.of(text, html) if format.lower() == "text" else text

    def protocol(
        self,
        format: str = "text",
        *,
        methods: Names = None,
        math: bool = False,
        select: str | None = None,
        select_by: str | None = None,
        margins: Margins = None,
    ) -> str:
        """Return a paragraph for a paper, which states the run's protocol and statistics.

        Args:
            format: `text`, `markdown` or `latex`.
            methods: The methods to cover, in this order. By default all are covered.
            math: Typeset what stands between $ signs in labels as mathematics.
            select, select_by, margins: As for `compare`.

        >>> import opp_bench as ob
        >>> "cross-validation" in ob.load("fair").protocol("latex")
        True
        """
        return protocol_text(self, format, math, select, select_by, margins, methods)

    def plot(
        self,
        name: str = "against-sigma",
        *,
        methods: Names = None,
        scores: Names = None,
        sigmas: Sequence[float] | float | None = None,
        variant: Names = None,
        select: str | None = None,
        select_by: str | None = None,
        width: str | float = "column",
        math: bool = False,
        bars: str | None = None,
        parameters: Names = None,
        set: Mapping[str, Any] | None = None,
        image: str | None = None,
        against: str | None = None,
        curves: Names = None,
        dataset: str | Path | None = None,
    ) -> "Figure":
        """Return a plot as a matplotlib figure. Its `get_label()` is a caption for it.

        Args:
            name: The plot, which is one of against-sigma, against-time, paired, tuning,
                parameters-METHOD, convergence, trace-psnr and trace-energy. Only convergence
                solves anything, and it keeps the traces in the run folder.
            methods, sigmas, variant: The ones to show, in this order. By default all are, but
                convergence shows only the middle noise level and variant.
            scores: The scores that get a panel each. By default it is the one that selects.
            select: The rule that picks parameters: `oracle`, `global` or `cv`.
            select_by: The score by which they are picked.
            width: The figure's width: `column`, `page` or a number of inches.
            math: Typeset what stands between $ signs in labels as mathematics.
            bars: The error bars of against-sigma: `interval`, `std` or `none`. By default they are
                95% intervals, or standard deviations if there are fewer than five scenes.
            parameters: The one or two parameters on the axes of parameters-METHOD.
            set: The values at which that plot holds other parameters, such as `{"alpha": 1}`. By
                default each point takes their best values.
            image: The image of convergence, or `all`. By default it is the median by PSNR.
            against: Its x axis: `iterations`, which is the default, or `seconds`.
            curves: Its panels: `energy`, `psnr` or by default both.
            dataset: The folder of the run's images, if they have moved.

        >>> import opp_bench as ob
        >>> figure = ob.load("paper-p").plot("against-time", sigmas=20)
        >>> figure.savefig("time.pdf")
        >>> figure.get_label()[:25]
        'Mean PSNR over 100 images'
        """
        from opp_bench.report.catalogue import plot
        from opp_bench.report.figures.view import PlotRequest

        request = PlotRequest(
            select=select,
            metric=select_by,
            methods=methods,
            scores=scores,
            sigmas=sigmas,
            variants=variant,
            width=width,
            math=math,
            bars=bars,
            parameters=parameters,
            set=set,
            image=image,
            against=against,
            curves=curves,
            dataset=dataset,
        )
        return plot(self, name, request).labelled()

    def figure(
        self,
        image: str | None = None,
        sigma: float | None = None,
        methods: Names = None,
        crop: Sequence[int] | str | None = None,
        *,
        variant: str | None = None,
        errors: bool = False,
        width: str | float = "page",
        select: str | None = None,
        select_by: str | None = None,
        metric: str | None = None,
        dataset: str | Path | None = None,
        math: bool = False,
    ) -> "Figure":
        """Return a matplotlib figure that shows the methods' results on one image side by side.

        Each result is made with the parameters that the table selects.

        Args:
            image: The image's name. By default it is the median image by the methods' mean PSNR.
            sigma, variant: The noise level and the variant. The default is the middle one.
            methods: The methods to show, in this order. By default all are shown.
            crop: The x, y, width and height of the region to enlarge, in pixels. By default it is
                where the methods differ most.
            errors: Add maps of the CIEDE2000 error.
            width: The figure's width: `column`, `page` or a number of inches.
            select: The rule that picks parameters: `oracle`, `global` or `cv`.
            select_by: The score by which they are picked.
            metric: Another name for `select_by`.
            dataset: The folder of the run's images, if they have moved.
            math: Typeset what stands between $ signs in labels as mathematics.

        >>> import opp_bench as ob
        >>> run = ob.run(methods="chroma-blur", limit=1, report=False, quiet=True)
        >>> run.figure(crop=(150, 100, 60, 40), width="column").savefig("panel.pdf")
        """
        from opp_bench.report.comparison_figure import panel

        shown: dict[str, Any] = {"methods": methods, "sigmas": sigma, "variants": variant}
        request = Request(select, select_by or metric, **shown, width=width, math=math)
        return panel(self, request, image, crop, errors, dataset).labelled()
