"""Turning an experiment's `[methods.NAME]` tables and `--set` into the settings to try.

A table usually has the name of a method. An *ablation* has a name of the experiment's own, and says
with the key `method` which method it runs. It takes the values that this method has in the
experiment, except for the parameters that its own table states.
"""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from opp_bench.errors import InputError, suggest
from opp_bench.experiment.file import Experiment
from opp_bench.options.of_runs import Overrides
from opp_bench.plugins.grids import MAX_SETTINGS, Range
from opp_bench.plugins.method import NOISY, Method
from opp_bench.plugins.registry import Registry
from opp_bench.plugins.sweep import Sweep
from opp_bench.support.declarations import METHOD_NAME
from opp_bench.support.parameters import Params

METHOD, LABEL = "method", "label"


class MethodTable(NamedTuple):
    """What an experiment states under one name."""

    name: str
    method: Method
    values: Params
    """The values or the range of each parameter that the table states."""
    label: str = ""

    @property
    def is_ablation(self) -> bool:
        return self.name != self.method.name


def _key(name: str) -> str:
    return name.strip().lower()


def _has_parameter(method: Method, name: str) -> bool:
    return _key(name) in map(str.lower, method.parameters)


def _pop(table: dict[str, Any], key: str, name: str) -> Any:
    """Remove `key`, in any letter case, from the table `name`, and return its value."""
    found = [table.pop(each) for each in list(table) if _key(each) == key]
    if len(found) > 1:
        raise InputError(f"'{key}' is given twice in [methods.{name}]. Keep one.")
    return found[0] if found else None


def _checked_label(label: Any, name: str) -> str:
    if not (isinstance(label, str) and label.strip()):
        raise InputError(f"The label of {name} must be one text, such as label = 'Ours'.")
    if re.search(r"[\x00-\x1f\x7f]", label):
        raise InputError(
            f"The label of {name} has a line break or another control character. In double quotes, "
            r"TOML reads the \b of \beta, or \t or \n, as one. Write the label in single quotes."
        )
    return label.strip()


class MethodTables:
    """The methods that a run of an experiment can name: the registry's, and its own ablations."""

    def __init__(self, experiment: Experiment, registry: Registry) -> None:
        self._registry = registry
        self._stated = {_key(name): (name, table) for name, table in experiment.methods.items()}

    def __contains__(self, name: str) -> bool:
        """Tell whether the name is a method's, or that of an ablation of an available method."""
        base = _pop(dict(self._stated.get(_key(name), ("", {}))[1]), METHOD, name)
        return any(_key(str(each)) in self._registry.methods for each in (name, base or name))

    def __getitem__(self, given: str) -> MethodTable:
        """Return the checked table of a method or an ablation, named in any letter case."""
        name, stated = self._stated.get(_key(given), (given.strip(), {}))
        table = dict(stated)
        if method := self._registry.methods.get(_key(name)):
            base = None if _has_parameter(method, METHOD) else _pop(table, METHOD, name)
            if base is not None and _key(str(base)) != _key(name):
                raise InputError(
                    f"[methods.{name}] has method = {base!r}, but {method.name} is a method "
                    "itself. Give the ablation another name."
                )
            name = method.name
        else:
            method = self._base(name, _pop(table, METHOD, name))
        label = None if _has_parameter(method, LABEL) else _pop(table, LABEL, name)
        for key in table:
            if not _has_parameter(method, key):
                subject = name if name == method.name else f"{name}: {method.name}"
                choices = suggest(key, {*method.parameters, LABEL})
                raise InputError(f"{subject} has no parameter '{key}'. {choices}")
        label = "" if label is None else _checked_label(label, name)
        return MethodTable(name, method, method.named(table), label)

    def _base(self, name: str, base: Any) -> Method:
        """Return the method that the table `name`, which is no method's, gives as its `base`."""
        if base is None:
            raise InputError(self._unknown(name))
        if _key(name) == NOISY or not re.fullmatch(METHOD_NAME, name):
            raise InputError(
                f"An ablation cannot be named '{name}'. Choose a name other than '{NOISY}', "
                'without commas or "=".'
            )
        if not isinstance(base, str):
            raise InputError(f'[methods.{name}] takes the name of one method: method = "NAME".')
        if _key(base) not in self._registry.methods and base in self:
            raise InputError(
                f"[methods.{name}] has method = {base!r}, which is an ablation itself. Name its "
                "method, and repeat its values."
            )
        try:
            return self._registry[base]
        except InputError as error:
            raise InputError(f"[methods.{name}]: {error}") from None

    def _unknown(self, name: str) -> str:
        known = {*self._registry.methods, *(key for key in self._stated if key in self)}
        text = f"Unknown method '{_key(name)}'. {suggest(name, known)}"
        if table := self._stated.get(_key(name), ("", {}))[1]:
            text += f' If it is an ablation, add method = "NAME" to [methods.{name}].'
            if any(isinstance(each, Mapping) and METHOD in each for each in table.values()):
                text += ' A name with a point in it needs quotes: [methods."beta0.5"].'
        return "\n".join([text, *self._registry.broken])

    def reached_by(self, target: str, chosen: Iterable[MethodTable]) -> list[MethodTable]:
        """Return those of the `chosen` to which `--set TARGET=…` applies.

        What an ablation states is what defines it, so only its own name changes that.
        """
        name, _, parameter = map(_key, target.rpartition("."))

        def is_reached(each: MethodTable) -> bool:
            if name == _key(each.name):
                return True
            is_fixed = each.is_ablation and parameter in map(str.lower, each.values)
            is_named = name == _key(each.method.name)
            return not is_fixed and (is_named if name else _has_parameter(each.method, parameter))

        return list(filter(is_reached, chosen))

    def unused(self, target: str, chosen: list[MethodTable]) -> InputError:
        """Return the error for a `--set TARGET=…` that applies to none of the `chosen`."""
        name, _, parameter = target.rpartition(".")
        method = self[name] if name else None
        for each in chosen:
            is_meant = not method or method.name == each.method.name
            if is_meant and _has_parameter(each.method, parameter):
                return InputError(
                    f"--set {target} changes nothing, since the ablation {each.name} states its "
                    f"own {parameter}. To change that, write --set {each.name}.{parameter}=…"
                )
        if method or not chosen:
            return InputError(
                f"{method.name if method else f'A method with {parameter}'} is not in this run. "
                "Add it to --methods, or drop its --set."
            )
        known = {name for each in chosen for name in each.method.parameters}
        subject = f"{chosen[0].name} has no" if len(chosen) == 1 else "No method here has a"
        return InputError(f"{subject} parameter '{parameter}'. {suggest(parameter, known)}")


def choose_sweeps(
    experiment: Experiment,
    registry: Registry,
    methods: Iterable[str] | None = None,
    overrides: Overrides | None = None,
    elsewhere: Collection[str] = (),
) -> list[Sweep]:
    """Return each method to run, with the values or ranges of its parameters.

    Args:
        experiment: The experiment, whose tables override the methods' own grids.
        registry: The available methods.
        methods: The names of the methods and ablations to run. By default they are the
            experiment's.
        overrides: Other values for parameters, by "METHOD.PARAM" or "PARAM".
        elsewhere: The lower-case names of methods that already have results, and so need not be in
            the registry.
    """
    tables = MethodTables(experiment, registry)
    for name in filter(tables.__contains__, experiment.methods):
        tables[name]  # a mistake is reported even in a table that this run does not use
    names = experiment.methods if methods is None else methods
    names = [name for name in names if name in tables or _key(name) not in elsewhere]
    chosen = list({each.name: each for each in map(tables.__getitem__, names)}.values())
    if not (chosen or elsewhere):
        raise InputError("No method is named. Add a [methods.NAME] table, or pass --methods.")
    stated = {each.name: tables[each.method.name].values | each.values for each in chosen}
    for target, values in (overrides or {}).items():
        reached = tables.reached_by(target, chosen)
        if not reached and (chosen or "." in target):
            raise tables.unused(target, chosen)
        for each in reached:
            stated[each.name] |= each.method.named({target.rpartition(".")[2]: values})
    return [_sweep(each, stated[each.name], experiment) for each in chosen]


def _sweep(table: MethodTable, stated: Params, experiment: Experiment) -> Sweep:
    try:
        sweep = Sweep.of(table.method, stated)
    except InputError as error:
        raise InputError(f"{table.name}: {error}") if table.is_ablation else error from None
    sweep = replace(sweep, own_label=table.label)
    if table.is_ablation:
        sweep = replace(sweep, own_name=table.name, own_parameters=tuple(table.values))
    return _for_search(sweep, experiment, stated)


def _for_search(sweep: Sweep, experiment: Experiment, stated: Params) -> Sweep:
    """Return the sweep, adapted to a search if there is one, and otherwise checked as a grid.

    In a search, a method's own grid of real numbers becomes the range that it spans. Values that
    the experiment has `stated` stay as they are.
    """
    if experiment.search is None:
        if sweep.size > MAX_SETTINGS:
            raise InputError(
                f"The grid of {sweep.name} has {sweep.size:,} settings; the limit is "
                f"{MAX_SETTINGS:,}. Thin it out, or use a search."
            )
        for name in sweep.ranges:
            raise InputError(
                f"{sweep.name}.{name} is a range without a count. "
                "Write [from, to, count], or add a [search] table."
            )
        return sweep
    for name, values in list(sweep.grid.items()):
        kinds = set(map(type, values))
        is_real = float in kinds and kinds <= {int, float} and all(map(math.isfinite, values))
        if name not in stated and is_real and min(values) < max(values):
            low, high = float(min(values)), float(max(values))
            sweep.ranges[name] = Range("log" if low > 0 else "linear", low, high)
            del sweep.grid[name]
    return sweep
