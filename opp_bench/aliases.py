"""Modules of earlier releases, which still import under their old names."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_PREFIX = "opp_bench."
MOVED = {
    "analysis": "",
    "analysis.claims": "paper.claims",
    "analysis.edges": "runs.edges",
    "analysis.escaping": "support.escaping",
    "analysis.figures": "report.figures.panels",
    "analysis.folder": "runs.folder",
    "analysis.formats": "report.tables.formats",
    "analysis.gallery": "report.figures.gallery",
    "analysis.notes": "report.tables.footnotes",
    "analysis.outputs": "report.outputs",
    "analysis.paper": "paper.published report.tables.published",
    "analysis.parameter_plots": "report.figures.parameter_plots",
    "analysis.plots": "report.figures.plots",
    "analysis.report": "report.html.page",
    "analysis.results": "report.run runs.results",
    "analysis.selection": "runs.selection",
    "analysis.statistics": "runs.statistics",
    "analysis.style": "report.figures.style",
    "analysis.tables": "report.tables.scores report.tables.table",
    "analysis.texts": "report.tables.comparison report.tables.files",
    "harness": "",
    "harness.batch": "execution.batch",
    "harness.cache": "execution.cache",
    "harness.cluster": "execution.workers.cluster",
    "harness.conformance": "plugins.conformance",
    "harness.datasets": "data.datasets",
    "harness.degradation": "experiment.degradation problems.operator_files",
    "harness.executor": "execution.executor",
    "harness.experiment": "experiment.file",
    "harness.fetch": "data.fetch",
    "harness.fingerprint": "plugins.shipping.fingerprint",
    "harness.forecast": "execution.dry_run",
    "harness.grids": "plugins.grids",
    "harness.method": "plugins.method support.declarations",
    "harness.parcel": "plugins.shipping.shipment",
    "harness.pictures": "report.pictures",
    "harness.places": "support.locations",
    "harness.plan": "experiment.plan plugins.sweep",
    "harness.plugins": "plugins.loading",
    "harness.pool": "execution.workers.pool",
    "harness.progress": "support.progress",
    "harness.provenance": "plugins.code.provenance",
    "harness.registry": "plugins.registry",
    "harness.restore": "execution.restore",
    "harness.runner": "execution.runner",
    "harness.scaffold": "plugins.scaffold",
    "harness.search": "execution.search.studies",
    "harness.snapshots": "execution.snapshots",
    "harness.sources": "support.sources",
    "harness.supervisor": "execution.workers.supervisor",
    "harness.typed_files": "support.toml_files",
    "harness.worker": "execution.workers.worker",
    "imaging.ciede2000": "metrics.ciede2000_kernels",
    "imaging.errors": "errors",
    "imaging.estimate": "problems.estimate",
    "imaging.jit": "kernels.jit",
    "imaging.metrics": "metrics.scoring",
    "imaging.noise": "problems.noise",
    "imaging.operators": "problems.operators",
    "imaging.planes": "kernels.planes",
    "imaging.problem": "problems.problem",
    "imaging.simd": "kernels.simd",
    "imaging.ssim": "metrics.ssim_kernels",
    "solvers.bm3d_kernels": "solvers.bm3d.fused",
    "solvers.bm3d_native": "solvers.bm3d.native",
    "solvers.bm3d_reference": "solvers.bm3d.reference",
    "solvers.bregman_kernels": "solvers.bregman.fused",
    "solvers.convex": "solvers.compiler.convex",
    "solvers.generic": "solvers.compiler.generic",
    "solvers.guided": "solvers.auto.guided",
    "solvers.guided_kernels": "solvers.auto.fused",
    "solvers.linear": "solvers.conjugate_gradients",
    "solvers.linear_maps": "solvers.language.maps",
    "solvers.norms": "solvers.language.norms",
    "solvers.primal_dual": "solvers.compiler.primal_dual",
    "solvers.primal_dual_kernels": "solvers.compiler.stages",
    "solvers.regularizer": "solvers.language.terms",
    "solvers.threads": "kernels.threads",
}
"""Each old module, with those that hold its content now. A package that is gone has none."""


class AliasFinder(MetaPathFinder, Loader):
    """A module that moved whole is the same object under both names."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        homes = MOVED.get(name.removeprefix(_PREFIX)) if name.startswith(_PREFIX) else None
        return None if homes is None else ModuleSpec(name, self, is_package=not homes)

    def exec_module(self, module: ModuleType) -> None:
        names = MOVED[module.__name__.removeprefix(_PREFIX)].split()
        homes = [import_module(_PREFIX + name) for name in names]
        if len(homes) == 1:
            sys.modules[module.__name__] = homes[0]
            return
        for home in reversed(homes):
            vars(module).update({k: v for k, v in vars(home).items() if not k.startswith("__")})
