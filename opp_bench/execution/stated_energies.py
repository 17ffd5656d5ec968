"""Recording in a run's manifest which energies its trials stated, and what they warned of."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

from opp_bench.execution.batch import Outcome
from opp_bench.execution.executor import Executor, Request
from opp_bench.experiment.plan import Case
from opp_bench.plugins.energy_warnings import subject_of
from opp_bench.plugins.sweep import Setting
from opp_bench.runs.manifest import Formula
from opp_bench.runs.results import Results
from opp_bench.support.phrases import counted, setting_text

_NUMBER = re.compile(r"(?<![\w×.])-?\d+(\.\d+)?(e[-+]\d+)?(?![\d×])( · )?")
"""A weight or another number in a formula, but not the shape of a matrix."""


def _trials(
    requests: Iterable[Request], executor: Executor
) -> Iterator[tuple[Case, Setting, Outcome]]:
    for case, settings in requests:
        outcomes = executor.outcomes[case.key]
        yield from ((case, setting, outcomes[setting.key]) for setting in settings)


def record_warnings(run: Results, requests: Iterable[Request], executor: Executor) -> None:
    """Give each method's entry one sentence for each subject on which these trials warned.

    The sentence names a setting, unless the warning arose with all of them.
    """
    found: dict[tuple[str, str], tuple[str, dict[bytes, Setting]]] = {}
    tried: dict[str, set[bytes]] = defaultdict(set)
    for _, setting, outcome in _trials(requests, executor):
        tried[setting.name].add(setting.key)
        for text in outcome.warnings:
            _, settings = found.setdefault((setting.name, subject_of(text)), (text, {}))
            settings[setting.key] = setting
    for (method, _), (text, settings) in found.items():
        first, *others = settings.values()
        where = f" with {setting_text(first.params)}" if first.params else ""
        where += f" and {counted(len(others), 'other setting')}" if others else ""
        where = "" if len(settings) == len(tried[method]) else where
        run.manifest["methods"][method].setdefault("warnings", []).append(
            f"{method}{where}: {text}"
        )


def record_formulas(run: Results, requests: Iterable[Request], executor: Executor) -> None:
    """Give each regularizer's entry one formula for each form that its energy took in these trials.

    Formulas have the same form if they differ only in numbers. A selected trial stands for its
    form where there is one, and otherwise the first trial does.
    """
    if not (stated := [each for each in _trials(requests, executor) if each[2].formula]):
        return
    chosen = run.selected(by="")
    variants = chosen.variant if "variant" in chosen else [""] * len(chosen)
    places = chosen.method, chosen.params, chosen.image, variants, chosen.sigma, chosen.seed
    selected = set(zip(*places, strict=True))
    forms = {text: _NUMBER.sub("", text) for text in {each[2].formula for each in stated}}
    found: dict[tuple[str, str], Formula] = {}
    for case, setting, outcome in stated:
        variant = case.variant.name if "variant" in chosen else ""
        place = setting.name, setting.text, case.picture.name, variant, case.sigma, case.seed
        key, is_selected = (setting.name, forms[outcome.formula]), place in selected
        if key not in found or (is_selected and not found[key]["selected"]):
            found[key] = {
                "text": outcome.formula,
                "params": setting.text,
                "image": case.picture.name,
                "variant": variant,
                "sigma": case.sigma,
                "selected": is_selected,
            }
    for (method, _), formula in sorted(found.items(), key=lambda item: not item[1]["selected"]):
        run.manifest["methods"][method].setdefault("formulas", []).append(formula)
