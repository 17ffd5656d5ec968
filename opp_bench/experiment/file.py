"""An experiment, as a TOML file states it."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from opp_bench.data.datasets import is_named
from opp_bench.errors import InputError, suggest
from opp_bench.experiment.degradation import MOTION, TEXT_MASK
from opp_bench.imaging.ranges import bounds_of
from opp_bench.metrics.margins import checked_margins
from opp_bench.problems.noise import NOISE_KINDS, check_sigma
from opp_bench.problems.number_files import split_selection
from opp_bench.problems.operators import TASKS
from opp_bench.support.locations import named_files
from opp_bench.support.toml_files import Table, lower_keys, read_toml


def _one_of(*choices: str) -> BeforeValidator:
    def check(word: Any) -> str:
        if (name := str(word).strip().lower()) not in choices:
            raise InputError(f"unknown value '{word}'. {suggest(name, choices)}")
        return name

    return BeforeValidator(check)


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
    return lower_keys(methods, "methods") if isinstance(methods, Mapping) else methods


_MANY = BeforeValidator(_as_list), AfterValidator(lambda values: list(dict.fromkeys(values)))
Seed = Annotated[int, Field(ge=0, lt=2**63)]
Figure = Annotated[str, _one_of("convergence", "colourfulness")]


class Search(Table):
    """`budget` settings are tried for each method, σ and fold, on `images` of the other folds.

    With `widen`, a range grows where its winner sits on its end.
    """

    budget: Annotated[int, Field(ge=1, le=10_000)] = 24
    folds: Annotated[int, Field(ge=2, le=100)] = 2
    images: Annotated[int, Field(ge=1)] = 8
    widen: bool = True


class Experiment(Table):
    name: str = "experiment"
    description: str = ""
    dataset: Annotated[str, Field(min_length=1)] = "embedded"
    limit: Annotated[int, Field(ge=1)] | None = None
    data_range: (
        Annotated[
            list[float], BeforeValidator(_as_list), AfterValidator(lambda v: list(bounds_of(v)))
        ]
        | None
    ) = None
    task: Annotated[str, _one_of(*TASKS)] = "denoise"
    mask: str | None = None
    kernel: str | None = None
    noise: Annotated[str, _one_of(*NOISE_KINDS)] = "opponent"
    clip: bool = True
    declip: bool = False
    sigmas: Annotated[list[Annotated[float, AfterValidator(check_sigma)]], *_MANY]
    seeds: Annotated[list[Seed], *_MANY] = [0]  # noqa: RUF012  (pydantic copies it)
    methods: Annotated[dict[str, dict[str, Any]], BeforeValidator(_method_tables)] = {}  # noqa: RUF012
    search: Search | None = None
    metrics: Annotated[str, _one_of("fast", "reference")] = "fast"
    select: Annotated[str, _one_of("oracle", "global", "cv")] = "oracle"
    metric: Annotated[str, _one_of("psnr", "ssim", "ciede2000")] = "psnr"
    by: str | None = None
    margins: Annotated[dict[str, float], BeforeValidator(checked_margins)] = {}  # noqa: RUF012
    published: (
        Annotated[
            Literal["table1", "table2", "synthetic"], _one_of("table1", "table2", "synthetic")
        ]
        | None
    ) = None
    figures: list[Figure] = []  # noqa: RUF012

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for task, key in (("inpaint", "mask"), ("deblur", "kernel")):
            if (self.task == task) != bool(getattr(self, key)):
                raise InputError(f'task = "{task}" and a {key} go together. Give both, or neither.')
        return self

    @property
    def is_declipped(self) -> bool:
        return self.declip and self.clip and self.noise != "impulse"

    def as_stored(self) -> dict[str, Any]:
        """Later keys are left out unless used, so that an older folder's repeat is recognised."""
        table: dict[str, Any] = self.model_dump() | {"declip": self.is_declipped}
        if self.search and self.search.widen:
            del table["search"]["widen"]
        return {k: v for k, v in table.items() if v or k not in ("data_range", "declip", "margins")}

    def changed(
        self, budget: int | None = None, margins: Any = None, **changes: Any
    ) -> "Experiment":
        """A copy with the changes that are not None. A `budget` makes it a search."""
        table = self.model_dump() | {k: v for k, v in changes.items() if v is not None}
        table["margins"] |= checked_margins(margins)
        if budget is not None:
            table["select"] = self.select if self.search else "cv"
            table["search"] = (table["search"] or {}) | {"budget": budget}
        return Experiment.checked(table, "Options")


def _beside(folder: Path, text: str) -> str:
    path = folder / Path(text).expanduser()
    if not path.exists() and (folder / text.replace("\\", "/")).exists():
        path = folder / text.replace("\\", "/")  # a file that was written on Windows
    return str(path.resolve())


def resolve_dataset(dataset: str | os.PathLike[str], folder: Path) -> str:
    """A set's name, or the absolute path of a folder that is given relative to `folder`."""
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


def read_experiment(
    name: str | os.PathLike[str], dataset: str | os.PathLike[str] | None = None
) -> Experiment:
    """Read a TOML file, or the workspace's experiment of that name, perhaps for other images."""
    path, known = Path(name), named_files("experiments")
    if not path.is_file():
        if str(name).lower() not in known:
            raise InputError(
                f"'{name}' is neither a file nor an experiment. {suggest(path.stem, known)}"
            )
        path = known[str(name).lower()]
    table = {"name": path.stem} | lower_keys(read_toml(path), str(path))
    for one, many in (("sigma", "sigmas"), ("seed", "seeds")):
        if one in table and many in table:
            raise InputError(f"{path} has both '{one}' and '{many}'. Keep one.")
        if one in table:
            table[many] = table.pop(one)
    for key, task in (("mask", "inpaint"), ("kernel", "deblur")):
        if isinstance(text := table.get(key), str):
            built_in = text.lower() == TEXT_MASK or text.lower().startswith(MOTION)
            table = {"task": task} | table
            file, selection = split_selection(text)
            place = _beside(path.parent, file) + (selection and f":{selection}")
            table[key] = text.lower() if built_in else place
    if dataset is not None:
        table["dataset"] = resolve_dataset(dataset, Path.cwd())
    elif isinstance(table.get("dataset"), str):
        table["dataset"] = resolve_dataset(str(table["dataset"]), path.parent)
    if table.get("search") is not None:
        table.setdefault("select", "cv")
    return Experiment.checked(table, str(path))
