"""Reading and checking an experiment's TOML file."""

import math
import os
import re
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, TypeAdapter, field_validator, model_validator

from opp_bench.data.datasets import is_named
from opp_bench.data.scenes import checked_pattern
from opp_bench.errors import InputError, suggest
from opp_bench.imaging.ranges import bounds_of
from opp_bench.metrics.margins import checked_margins
from opp_bench.options.of_runs import ExperimentKeys, Location
from opp_bench.plugins.grids import Range, expand
from opp_bench.plugins.method import NOISY
from opp_bench.problems.built_in_operators import TEXT_MASK
from opp_bench.problems.noise import can_declip, check_sigma
from opp_bench.problems.number_files import split_selection
from opp_bench.problems.operator_files import OnePerImage, is_kernel_formula
from opp_bench.problems.operators import SAME_LAYOUT, TASKS
from opp_bench.support.declarations import METHOD_NAME
from opp_bench.support.locations import named_files, published_runs
from opp_bench.support.option_values import words_of
from opp_bench.support.toml_files import Table, lower_keys, read_toml

if TYPE_CHECKING:
    from opp_bench.options.typed import StoredExperiment


def _one_of(*choices: str) -> Callable[[Any], str]:
    def check(word: Any) -> str:
        if (name := str(word).strip().lower()) not in choices:
            raise InputError(f"unknown value '{word}'. {suggest(name, choices)}")
        return name

    return check


def _within(kind: type, **limits: Any) -> Callable[[Any], Any]:
    limited: Any = Annotated[kind, Field(**limits)]
    return TypeAdapter(limited).validate_python


def _each_once(check: Callable[[Any], Any]) -> Callable[[list[Any]], list[Any]]:
    return lambda values: list(dict.fromkeys(map(check, values)))


def _as_list(values: Any) -> list[Any]:
    values = (
        list(values) if hasattr(values, "__iter__") and not isinstance(values, str) else [values]
    )
    if not values:
        raise InputError("it is empty. Give at least one value.")
    if any(isinstance(value, bool) for value in values):
        raise InputError("true and false are not values here.")
    return values


def _method_tables(methods: Any) -> Any:
    if isinstance(methods, str | list | tuple):
        methods = {name: {} for name in _as_list(methods)}
    if not isinstance(methods, Mapping):
        return methods
    lower_keys(methods, "methods")  # refuses a name that is given twice
    return {str(name).strip(): table for name, table in methods.items()}


ALWAYS_STORED = {
    *("name", "description", "dataset", "limit", "task", "mask", "kernel", "noise", "clip"),
    *("sigmas", "seeds", "methods", "search", "score_engine", "select", "select_by", "by"),
    *("published", "figures"),
}
"""The keys that the first release stored. Any other is stored only by a run that uses it."""
STORED_AS = {"select_by": "metric", "score_engine": "metrics"}
"""The keys that a manifest stores under the names that the first release gave them."""
_MOST_VARIANTS = 1000
_SYNONYMS = {
    "sigma": "sigmas",
    "seed": "seeds",
    "kernels": "kernel",
    "scales": "scale",
    "gray": "grey",
    "quantize": "quantise",
    "with": "with_runs",
    "group-by": "group_by",
    "select-by": "select_by",
    "score-engine": "score_engine",
    **{stored: key for key, stored in STORED_AS.items()},
}


def _without_synonyms(table: Mapping[str, Any], source: str) -> dict[str, Any]:
    table = dict(table)
    for other, key in _SYNONYMS.items():
        if other in table and key in table:
            raise InputError(f"{source} has both '{other}' and '{key}'. Keep one.")
        if other in table:
            table[key] = table.pop(other)
    return table


def _names(names: Any) -> list[Any]:
    return (
        [name.strip() for name in names.split(",")] if isinstance(names, str) else _as_list(names)
    )


def _with_commas(names: Any) -> str:
    """Return parameters' names, from a list or from a text with commas, as one text like "P,Q"."""
    if not all(isinstance(name, str) for name in _names(names)):
        raise InputError('it takes the names of parameters, such as "mu" or ["mu", "beta"].')
    return ",".join(dict.fromkeys(filter(None, _names(",".join(_names(names))))))


def _pixels_or_scale(value: Any) -> Any:
    if str(value).strip().lower() == "scale":
        return "scale"
    if not str(value).isdecimal():
        raise InputError(f'it is a whole number of pixels from 0, or "scale"; not {value!r}.')
    return int(value)


def _name_and_options(key: str, spec: Any) -> dict[str, Any]:
    """Return the keys for a noise or operator given as `NAME OPTION=V1,V2`, or as a table."""
    if isinstance(spec, str):
        name, *words = spec.split() or [""]
        options = dict(word.partition("=")[::2] for word in words)
        spec = {"name": name} | {n: [w.value for w in words_of(v)] for n, v in options.items()}
    if not isinstance(spec, Mapping):
        raise InputError(f'Give one {key}, by its name: {key} = "NAME".')
    spec = lower_keys(spec, key)
    if not isinstance(name := spec.pop("name", None), str):
        raise InputError(f'The table {key} needs a name: {key} = {{ name = "NAME", … }}.')
    return {key: name, f"{key}_options": spec}


def _option_lists(options: Any) -> dict[str, list[Any]]:
    lists = {}
    for name, spec in dict(options).items():
        if isinstance(values := expand(spec, name), Range):
            raise InputError(f"{name} is a range without a count. Write [from, to, count].")
        lists[name] = list({repr(value): value for value in values}.values())
    return lists


def _check(keys: str, check: Callable[[Any], Any], mode: Literal["before", "after"]) -> Any:
    """Return a validator that applies `check` to these keys, before or after their type's check."""
    validator: Any = field_validator(*keys.split(), mode=mode)
    return validator(lambda value: None if value is None else check(value))


class Search(Table):
    """An experiment's `[search]` table.

    Args:
        budget: The number of settings to try for each method, σ and fold.
        folds: The number of folds for cross-validation.
        images: The most images to tune on, all from the other folds.
        widen: Extend a range when the best setting lies at its end.
        stop_early: End a search before its budget is spent, once its best settings score alike.
    """

    budget: Annotated[int, Field(ge=1, le=10_000)] = 24
    folds: Annotated[int, Field(ge=2, le=100)] = 2
    images: Annotated[int, Field(ge=1)] = 8
    widen: bool = True
    stop_early: bool = False


class Experiment(ExperimentKeys, Table):
    """An experiment whose keys have been checked. `ExperimentKeys` documents each of them."""

    search: Search | None = None

    _lists = _check("sigmas seeds data_range", _as_list, "before")
    _options = _check("operator_options noise_options", _option_lists, "before")
    _methods = _check("methods", _method_tables, "before")
    _scores = _check("scores", _names, "before")
    _opponents = _check("opponents", lambda names: names and _names(names), "before")
    _border = _check("border", _pixels_or_scale, "before")
    _margins = _check("margins", checked_margins, "before")
    _task = _check("task", _one_of(*TASKS), "before")
    _by = _check("by", _with_commas, "before")
    _score_engine = _check("score_engine", _one_of("fast", "reference"), "before")
    _select = _check("select", _one_of("oracle", "global", "cv"), "before")
    _published = _check("published", _one_of("table1", "table2", "synthetic", "field"), "before")
    _figures = _check("figures", _each_once(_one_of("convergence", "colourfulness")), "after")
    _dataset = _check("dataset", _within(str, min_length=1), "after")
    _limit = _check("limit", _within(int, ge=1), "after")
    _data_range = _check("data_range", lambda ends: list(bounds_of(ends)), "after")
    _group_by = _check("group_by", checked_pattern, "after")
    _sigmas = _check("sigmas", _each_once(check_sigma), "after")
    _seeds = _check("seeds", _each_once(_within(int, ge=0, lt=2**63)), "after")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for task, key in () if self.operator else (("inpaint", "mask"), ("deblur", "kernel")):
            if (self.task == task) != bool(getattr(self, key)):
                raise InputError(f'task = "{task}" and a {key} go together. Give both, or neither.')
        if self.task not in SAME_LAYOUT and not self.operator:
            raise InputError(f'task = "{self.task}" needs an operator. `opp-bench list` has them.')
        if self.variant_count > _MOST_VARIANTS:
            raise InputError(f"its options make over {_MOST_VARIANTS:,} variants. List fewer.")
        return self

    @property
    def metric(self) -> str:
        """The released name of `select_by`."""
        return self.select_by

    @property
    def metrics(self) -> str:
        """The released name of `score_engine`."""
        return self.score_engine

    @property
    def operator_name(self) -> str | None:
        return self.operator or ("mask" if self.mask else "blur" if self.kernel else None)

    @property
    def all_operator_options(self) -> dict[str, list[Any]]:
        files = {"mask": self.mask, "kernel": self.kernel}
        return _option_lists({k: v for k, v in files.items() if v}) | self.operator_options

    @property
    def operator_variants(self) -> dict[str, list[Any]]:
        """The values of each operator option, one for each variant that the option makes."""
        options = self.all_operator_options
        if self.kernel_per_image and len(options.get("kernel", ())) > 1:
            options["kernel"] = [OnePerImage(options["kernel"])]
        return options

    @property
    def variant_count(self) -> int:
        lists = [*self.operator_variants.values(), *self.noise_options.values()]
        return math.prod(map(len, lists))

    @property
    def is_declipped(self) -> bool:
        return self.declip and can_declip(self.noise, self.clip, self.task) and not self.paired

    @classmethod
    def from_stored(cls, stored: "StoredExperiment", source: str) -> Self:
        """Return the experiment of a stored run. An error names the `source`."""
        # A run without these keys was neither grey nor paired, so its images must not decide them.
        table = _without_synonyms({"grey": False, "paired": False, **stored}, source)
        return cls.checked(table, source)

    def as_stored(self) -> dict[str, Any]:
        """Return the experiment as a manifest stores it.

        Keys added since the first release are left out unless they are used, so that a repeat of an
        older run is recognised as the same run.
        """
        # `opponents` only chooses among the methods, and the manifest lists those that ran.
        table = self.model_dump(exclude={"opponents"})
        table["declip"] = self.is_declipped
        for key in ("widen", "stop_early") if self.search else ():
            if table["search"][key] == Search.model_fields[key].default:
                del table["search"][key]
        # A key that the images decide, such as `grey`, counts as unused when it comes out false.
        return {
            STORED_AS.get(key, key): value
            for key, value in table.items()
            if key in ALWAYS_STORED or (value or None) != (getattr(ExperimentKeys, key) or None)
        }

    def changed(
        self, budget: int | None = None, margins: Any = None, **changes: Any
    ) -> "Experiment":
        """Return a copy with the changes that are not None. A `budget` turns on the search."""
        changes = {key: value for key, value in changes.items() if value is not None}
        table = self.model_dump()
        if "operator" in changes:
            table["mask"] = None
        elif "kernel" in changes and not self.operator:
            table["task"] = "deblur"
        table |= _spelt_out(changes, Path.cwd())
        table["margins"] |= checked_margins(margins)
        if budget is not None:
            table["select"] = self.select if self.search else "cv"
            table["search"] = (table["search"] or {}) | {"budget": budget}
        if "select_by" in changes:  # the score that selects is always shown
            table["scores"] = _names(table["scores"])
            if str(changes["select_by"]).strip().lower() not in map(str.lower, table["scores"]):
                table["scores"].append(changes["select_by"])
        return Experiment.checked(table, "Options")


def _beside(folder: Path, text: str) -> str:
    """Return the absolute form of a path that is given relative to `folder`."""
    path = folder / Path(text).expanduser()
    if not path.exists() and (folder / text.replace("\\", "/")).exists():
        path = folder / text.replace("\\", "/")  # the path was written on Windows
    return str(path.resolve())


def resolve_dataset(dataset: Location, folder: Path) -> str:
    """Return a named data set's name, or else the absolute path of one relative to `folder`."""
    text = os.fspath(dataset).strip()
    path = _beside(folder, text)
    if isinstance(dataset, str) and is_named(text):
        if Path(path).is_dir():
            warnings.warn(
                f"'{text}' means the named data set; the folder is ./{text}", stacklevel=2
            )
        return text.lower()
    if not text or Path(path).exists():
        return text and path
    known = named_files("datasets")
    raise InputError(
        f"'{text}' is not a data set, and there is no folder {path}. {suggest(text, known)}"
    )


def _with_task(table: dict[str, Any]) -> dict[str, Any]:
    """Return `table` with the task that its mask or kernel implies, unless it states one."""
    for key, task in (("mask", "inpaint"), ("kernel", "deblur")):
        table = ({"task": task} if table.get(key) else {}) | table
    return table


def experiment_from(table: dict[str, Any], folder: Path, source: str) -> Experiment:
    """Return the experiment with these keys. Errors name `source`, and paths start at `folder`."""
    return Experiment.checked(_with_task(_spelt_out(table, folder)), source)


def read_experiment(name: Location, dataset: Location | None = None) -> Experiment:
    """Return the experiment in a TOML file, or the workspace's experiment of that name.

    If `dataset` is given, it replaces the experiment's own.
    """
    path, known = Path(name), named_files("experiments")
    if not path.is_file():
        if (path / "manifest.json").exists() and str(name).lower() not in known:
            raise InputError(
                f"{name} is a run folder, and not an experiment. To add to it, use `opp-bench run "
                f"{name} --methods NAME`; to take baselines from it, use --with."
            )
        if str(name).lower() not in known:
            raise InputError(
                f"'{name}' is neither a file nor an experiment. {suggest(path.stem, known)}"
            )
        path = known[str(name).lower()]
    table = {"name": path.stem} | lower_keys(read_toml(path), str(path))
    table = _without_synonyms(table, str(path))
    try:
        table = _spelt_out(table, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    table = _with_task(table)
    if table.get("operator") or table.get("paired") is True:
        table.setdefault("sigmas", [0])
    if dataset is not None:
        table["dataset"] = resolve_dataset(dataset, Path.cwd())
    elif isinstance(table.get("dataset"), str):
        table["dataset"] = resolve_dataset(str(table["dataset"]), path.parent)
    if table.get("search") is not None:
        table.setdefault("select", "cv")
    stated = Experiment.checked(table, str(path))
    return stated.changed(select_by=stated.select_by) if "select_by" in table else stated


def read_quietly(name: Location) -> Experiment:
    """Return an experiment without warnings, and even if its data set has moved.

    Use it to look up an experiment's keys. To run the experiment, use `read_experiment`.
    """
    with warnings.catch_warnings(action="ignore"):
        try:
            return read_experiment(name)
        except InputError:
            return read_experiment(name, ExperimentKeys.dataset)


def is_named_kernel(spec: str) -> bool:
    """Tell whether `spec` has the form `NAME:N`, where NAME is a named data set."""
    return bool(re.fullmatch(r"[\w-]+:[\d-]+", spec)) and is_named(spec.partition(":")[0])


def _operator_files(folder: Path, spec: Any) -> Any:
    """Return masks or kernels with absolute paths. `FILE.mat:1-8` expands to eight kernels."""
    if isinstance(spec, list | tuple):
        return [one for each in spec for one in _as_list(_operator_files(folder, each))]
    if not isinstance(spec, str | os.PathLike):
        return spec
    if span := re.fullmatch(r"(.*):(\d{1,3})-(\d{1,3})", text := os.fspath(spec)):
        numbers = range(int(span[2]), int(span[3]) + 1)
        return _operator_files(folder, [f"{span[1]}:{number}" for number in numbers] or [span[1]])
    if text.lower() == TEXT_MASK or is_kernel_formula(text) or is_named_kernel(text):
        return text.lower()
    file, selection = split_selection(text)
    return _beside(folder, file) + (selection and f":{selection}")


def _result_folders(folder: Path, spec: Any) -> dict[str, str]:
    """Return the absolute folder for each name, from a table or from texts `NAME=FOLDER`."""
    words = [] if isinstance(spec, Mapping) or not spec else _as_list(spec)
    pairs = [str(word).partition("=")[::2] for word in words] or list(dict(spec or {}).items())
    found: dict[str, str] = {}
    for name, place in ((str(name).strip(), place) for name, place in pairs):
        is_named_well = re.fullmatch(METHOD_NAME, name) and name.lower() != NOISY
        if not (is_named_well and place and isinstance(place, str | os.PathLike)):
            raise InputError(
                f"Give results as NAME=FOLDER, such as theirs=out, with a name that has no comma "
                f"and is not '{NOISY}'; not '{name}'."
            )
        if name.lower() in map(str.lower, found):
            raise InputError(f"Two folders of results are named {name}. Rename one.")
        found[name] = _beside(folder, os.fspath(place).strip())
    return found


def stored_runs(folder: Path, spec: Any) -> list[str]:
    """Return each stored run as the absolute path of its folder, or as a published run's name."""
    found = []
    for each in _as_list(spec) if spec else ():
        text = (os.fspath(each) if isinstance(each, os.PathLike) else str(each)).strip()
        path = _beside(folder, text)
        is_published = text.lower() in published_runs() and not Path(path, "manifest.json").exists()
        found.append(text.lower() if is_published else path)
    return list(dict.fromkeys(found))


def _spelt_out(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return `table` with its short forms expanded, and its paths resolved from `folder`."""
    table = dict(table)
    if (scale := table.pop("scale", None)) is not None:
        table |= _name_and_options("operator", table.get("operator", "downscale"))
        table["operator_options"]["scale"] = scale
    for key in ("noise", "operator"):
        if key in table and f"{key}_options" not in table:
            table |= _name_and_options(key, table[key])
    for key in ("mask", "kernel"):
        if key in table.get("operator_options", {}):
            table[key] = table["operator_options"].pop(key)
        if key in table:
            found = _operator_files(folder, table[key])
            table[key] = found[0] if isinstance(found, list) and len(found) == 1 else found
    if "results" in table:
        table["results"] = _result_folders(folder, table["results"])
    if "with_runs" in table:
        table["with_runs"] = stored_runs(folder, table["with_runs"])
    return table
