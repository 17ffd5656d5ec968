"""Reading and checking what a training is asked to do, from its options and its recipe file."""

import json
import os
import re
import shlex
import warnings
from collections.abc import Mapping
from pathlib import Path, PureWindowsPath
from typing import Annotated, Any, Self

from pydantic import Field, TypeAdapter, field_validator, model_validator

from opp_bench.errors import InputError
from opp_bench.experiment.file import resolve_dataset
from opp_bench.options.of_training import (
    PROBLEM_OPTIONS,
    RECIPE_OPTIONS,
    TRAIN_OPTIONS,
    ProblemKeys,
    RecipeKeys,
)
from opp_bench.options.option import as_text
from opp_bench.plugins.method import Method
from opp_bench.plugins.registry import Registry
from opp_bench.plugins.weights import WEIGHTS
from opp_bench.problems.downscale import LARGEST_SCALE
from opp_bench.support.phrases import listed
from opp_bench.support.toml_files import Table, lower_keys, read_toml

_USUAL_MINUTES = 10
_SMALLEST_SIDE = 8
_SYNONYMS = {"sigma": "sigmas", "kernels": "kernel", "gray": "grey"}


def _limits(keys: str, kind: Any, **limits: Any) -> Any:
    """Return a validator that holds these keys, unless they are None, within pydantic's limits."""
    check = TypeAdapter(Annotated[kind, Field(**limits)]).validate_python
    validator: Any = field_validator(*keys.split())
    return validator(lambda value: None if value is None else check(value))


class ProblemTable(ProblemKeys, Table):
    """One of a recipe's `[[problems]]`. A key that it lacks has the value of the recipe's own."""

    name: str = ""
    """The label of its validation score. By default it follows from the task and the noise."""
    share: Annotated[float, Field(gt=0)] = 1
    """Its part of the patches, relative to the shares of the other problems."""


class Recipe(RecipeKeys, ProblemKeys, Table):
    """The checked options of a training. `RecipeKeys` and `ProblemKeys` document them."""

    problems: list[ProblemTable] = []  # noqa: RUF012  (pydantic copies it)

    _positive = _limits("minutes rate tolerance", float, gt=0)
    _counts = _limits("steps batch validation_patches limit", int, ge=1)
    _seed = _limits("seed", int, ge=0, lt=2**63)
    _shares = _limits("shrink_share recolour_share", float, ge=0, le=1)
    _gain = _limits("chroma_gain", float, ge=1)
    _factors = _limits(
        "shrink_by", list[Annotated[int, Field(ge=2, le=LARGEST_SCALE)]], min_length=1
    )

    @field_validator("shrink_by", mode="before")
    @classmethod
    def _one_or_more(cls, factors: Any) -> Any:
        return [factors] if isinstance(factors, int | float) else factors

    @field_validator("only", mode="before")
    @classmethod
    def _names(cls, names: Any) -> Any:
        return re.findall(r"[^,\s]+", names) if isinstance(names, str) else names

    @field_validator("patch", mode="before")
    @classmethod
    def _sides(cls, size: Any) -> tuple[int, int]:
        sides = re.fullmatch(r"(\d+)(?:\s*[xX×,]\s*(\d+))?", as_text(size).strip())
        if not sides or min(found := (int(sides[1]), int(sides[2] or sides[1]))) < _SMALLEST_SIDE:
            raise InputError(
                f"it is a side such as 48, or a height and width such as 64x128, of at least "
                f"{_SMALLEST_SIDE} pixels; not {size!r}."
            )
        return found

    @model_validator(mode="after")
    def _one_length(self) -> Self:
        if self.minutes and self.steps:
            raise InputError("minutes and steps both say how long to train. Give only one.")
        return self

    def problem_tables(self) -> list[ProblemTable]:
        """Return each problem with the recipe's own keys filled in. There is at least one."""
        shared = {key: getattr(self, key) for key in PROBLEM_OPTIONS}
        return [
            each.model_copy(update={k: v for k, v in shared.items() if getattr(each, k) is None})
            for each in self.problems or [ProblemTable()]
        ]

    def as_stored(self) -> dict[str, Any]:
        """Return the recipe as a weights file records it, in the form of a recipe file."""
        return _without_folders(self.model_dump(exclude_none=True))


def _without_folders(value: Any) -> Any:
    """Return plain lists and tables, with only the last part of each path that leaves the folder.

    Weights files are passed on, and such a path would tell the names of a user and a machine.
    """

    def shortened(text: str) -> str:
        path = PureWindowsPath(text)  # which knows the separators of every system
        return path.name if path.anchor or text.startswith("~") or ".." in path.parts else text

    if isinstance(value, str | os.PathLike):
        return re.sub(r"[^=,]+", lambda part: shortened(part[0]), shortened(os.fspath(value)))
    if isinstance(value, Mapping):
        return {key: _without_folders(each) for key, each in value.items()}
    if hasattr(value, "tolist"):
        return value.tolist()
    return [*map(_without_folders, value)] if isinstance(value, list | tuple | range) else value


def _spelt_alike(table: Any, where: str) -> Any:
    """Return a table with each key in the spelling of its declaration."""
    if not isinstance(table, Mapping):
        return table
    spelt: dict[str, Any] = {}
    for key, value in lower_keys(table, where).items():
        if (name := _SYNONYMS.get(key, key.replace("-", "_"))) in spelt:
            raise InputError(f"{where} has the key '{name}' in two spellings. Keep one.")
        spelt[name] = value
    return spelt


def _from_file(path: Path) -> dict[str, Any]:
    table = _spelt_alike(read_toml(path), str(path))
    if isinstance(table.get("problems"), list):
        table["problems"] = [_spelt_alike(each, str(path)) for each in table["problems"]]
    if isinstance(table.get("start"), str):
        table["start"] = str(path.parent / Path(table["start"]).expanduser())
    return table


def plain_options(options: Mapping[str, Any], registry: Registry) -> dict[str, Any]:
    """Return the options that are given, with names for functions and text for paths."""
    given = {key: value for key, value in options.items() if value is not None}
    for key, value in given.items():
        if callable(value):
            given[key] = registry.name_of(value)
        elif isinstance(value, os.PathLike) and key != "dataset":
            given[key] = os.fspath(value)
    return given


def _check_takes_effect(key: str, recipe: Recipe, file: Path | None) -> None:
    """Refuse an option that all of a recipe's problems override, and warn if some of them do."""
    numbered = enumerate(recipe.problems, 1)
    own = [each.name or f"number {n}" for n, each in numbered if getattr(each, key) is not None]
    flag = f"--no-{key}" if getattr(recipe, key) is False else f"--{key}"
    if own and len(own) == len(recipe.problems):
        raise InputError(f"Every problem in {file} has its own {key}. Drop {flag}.")
    if own:
        warnings.warn(
            f"{flag} does not apply to the problems in {file} that have their own {key}: "
            f"{listed(own, 20)}. To change those, edit the file.",
            stacklevel=2,
        )


def read_recipe(method: Method, options: Mapping[str, Any]) -> Recipe:
    """Return the recipe that the file `options["recipe"]`, if any, and the other options give."""
    file = Path(options["recipe"]) if "recipe" in options else None
    table = _from_file(file) if file else {}
    given = {key: value for key, value in options.items() if key in RECIPE_OPTIONS}
    if given.keys() & {"minutes", "steps"}:
        table = {key: value for key, value in table.items() if key not in ("minutes", "steps")}
    if isinstance(table.get("set"), Mapping) and isinstance(given.get("set"), Mapping):
        given["set"] = {**table["set"], **given["set"]}
    table |= given
    if not isinstance(table.get("dataset"), str | os.PathLike) or not table["dataset"]:
        raise InputError("Training needs clean images. Give --dataset with a data set or a folder.")
    folder = file.parent if file and "dataset" not in given else Path.cwd()
    table["dataset"] = resolve_dataset(table["dataset"], folder)
    if not table.keys() & {"minutes", "steps"}:
        table["minutes"] = _USUAL_MINUTES
    recipe = Recipe.checked(table, f"{file} with the options" if file else "Options")
    for key in filter(given.__contains__, PROBLEM_OPTIONS):
        _check_takes_effect(key, recipe, file)
    prefix = re.compile(f"^{re.escape(method.name)}\\.", re.IGNORECASE)
    setting = method.checked_setting({prefix.sub("", n): v for n, v in recipe.set.items()})
    if WEIGHTS in setting:
        raise InputError("To begin from a weights file, give it with --start, not with --set.")
    recipe = recipe.model_copy(update={"set": setting})
    try:
        json.dumps(recipe.as_stored())
    except TypeError as error:
        raise InputError(
            f"The weights file cannot record an option ({error}). Use numbers, text or lists."
        ) from None
    return recipe


def command_for(method: Method, options: Mapping[str, Any]) -> str:
    """Return the command line of a training, as its weights file records it."""
    words = ["opp-bench", "train", method.name]
    for key, option in TRAIN_OPTIONS.items():
        if option.recorded and key in options:
            value = _without_folders(options[key])
            if key in ("noise", "operator") and isinstance(value, Mapping):
                own = (f"{name}={as_text(each)}" for name, each in value.items() if name != "name")
                value = " ".join([value["name"], *own])
            words += option.words(value)
    return shlex.join(words)
