"""What a method is, and the decorators that declare one."""

import inspect
import json
import math
import os
import re
import sys
import typing
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pydantic

from opp_bench.errors import InputError, UnavailableError, suggest
from opp_bench.plugins.code import module_state, session
from opp_bench.plugins.code.module_space import ModuleSpace
from opp_bench.plugins.code.origins import is_built_in
from opp_bench.problems.operators import TASKS
from opp_bench.problems.problem import Problem, Solution
from opp_bench.support.option_values import Word
from opp_bench.support.toml_files import explain, is_too_deep, lower_keys

Params = dict[str, Any]
Files = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
_Function = TypeVar("_Function", bound=Callable[..., Any])

NOISY = "noisy"
"""The name under which the degraded input is scored."""
_STOP_PARAMETERS = {"tolerance": pydantic.PositiveFloat, "max_iterations": pydantic.PositiveInt}
_CHECKS = pydantic.ConfigDict(arbitrary_types_allowed=True)

declared: list["Method"] = []
"""Methods that were declared and that the registry has not yet sorted by origin."""


class BadResultError(InputError):
    """A method returned something that is not a restored image."""


def params_text(params: Params) -> str:
    """The canonical JSON of a setting."""
    return json.dumps(params, sort_keys=True, ensure_ascii=False)


@dataclass(eq=False)
class PlugIn:
    """A method file or an installed module, as it was loaded. Our own files need no `space`."""

    file: Path | None = None
    module: str = ""
    source: bytes = b""
    space: ModuleSpace | None = None
    methods: list["Method"] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Method:
    """A function from a `Problem` and parameters to an image, or to a regularizer."""

    name: str
    function: Callable[..., Any]
    is_regularizer: bool = False
    grid: Mapping[str, Any] = field(default_factory=dict)
    label: str = ""
    tasks: tuple[str, ...] = TASKS
    citation: str = ""
    engines: Mapping[str, str] = field(default_factory=dict)
    files: tuple[str, ...] = ()
    setup: Callable[[], object] | None = None
    file: Path | None = None
    """With `line`, where it was declared: a factory's function may be from anywhere."""
    line: int = 0
    plug_in: PlugIn | None = None
    """None for a method that a running script or notebook has declared."""

    @property
    def space(self) -> ModuleSpace | None:
        return self.plug_in.space if self.plug_in else None

    @property
    def is_built_in(self) -> bool:
        return self.plug_in is not None and self.space is None

    @property
    def _inner_function(self) -> Callable[..., Any]:
        return self.function.func if isinstance(self.function, partial) else self.function

    @property
    def summary(self) -> str:
        return (inspect.getdoc(self._inner_function) or "").partition("\n")[0]

    def set_up(self) -> None:
        """Call `setup`, unless this process has."""
        if self.setup and "_is_set_up" not in vars(self):
            with self.space.loading() if self.space else nullcontext():
                self.setup()
            vars(self)["_is_set_up"] = True

    @cached_property
    def _signature(self) -> dict[str, inspect.Parameter]:
        return dict(inspect.signature(self.function).parameters)

    @cached_property
    def parameters(self) -> dict[str, inspect.Parameter]:
        """What a user may set, with defaults and annotations."""
        own = list(self._signature.values())
        own = [p for p in own if p.name != "problem"] if self.is_regularizer else own[1:]
        found = {p.name: p for p in own if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
        keyword = inspect.Parameter.KEYWORD_ONLY
        if any(p.kind == p.VAR_KEYWORD for p in own):
            found = {n: inspect.Parameter(n, keyword, default=None) for n in self.grid} | found
        for name, kind in _STOP_PARAMETERS.items() if self.is_regularizer else ():
            found.setdefault(name, inspect.Parameter(name, keyword, default=None, annotation=kind))
        return found

    @property
    def defaults(self) -> Params:
        return {name: p.default for name, p in self.parameters.items() if p.default is not p.empty}

    @property
    def tunable(self) -> list[str]:
        """The parameters that take numbers, apart from those that say when to stop."""

        def takes_numbers(name: str) -> bool:
            examples = {type(each) for each in self._examples[name]} - {type(None)}
            return bool(examples & {int, float}) or not examples

        return [n for n in self.parameters if n not in _STOP_PARAMETERS and takes_numbers(n)]

    def parameter_named(self, name: str) -> str:
        """The parameter that `name` means, in any letter case."""
        matches = [known for known in self.parameters if known.lower() == name.strip().lower()]
        if name not in self.parameters and len(matches) != 1:
            raise InputError(
                f"{self.name} has no parameter '{name}'. {suggest(name, self.parameters)}"
            )
        return name if name in self.parameters else matches[0]

    def named(self, table: Mapping[str, Any]) -> Params:
        """`table` with its keys as the method spells them."""
        renamed = {self.parameter_named(name): value for name, value in table.items()}
        if len(renamed) < len(table):
            lower_keys(table, self.name)
        return renamed

    @cached_property
    def _adapters(self) -> dict[str, pydantic.TypeAdapter[Any]]:
        adapters = {}
        for name, parameter in self.parameters.items():
            kind = parameter.annotation
            if kind is parameter.empty:
                kind = float if isinstance(parameter.default, float) else Any
            try:
                if isinstance(kind, str):
                    kind = typing.get_type_hints(self._inner_function, include_extras=True)[name]
                adapters[name] = pydantic.TypeAdapter(kind, config=_CHECKS)
            except (NameError, KeyError, TypeError):  # a type that we cannot check
                adapters[name] = pydantic.TypeAdapter(Any)
        return adapters

    def checked(self, name: str, value: Any) -> Any:
        """`value` as the parameter's type, or an error that says what is allowed."""
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, Word):
            return self._read(name, value)
        if value is None and (self._is_open(name) or any(v is None for v in self._examples[name])):
            return None
        if is_too_deep(value):
            raise InputError(f"{self.name}.{name} nests lists too deeply. Flatten it.")
        if isinstance(value, float) and math.isnan(value):
            raise InputError(f"{self.name}.{name} should be a finite number or inf, not nan.")
        examples = self._examples[name]
        if self._is_open(name) and isinstance(value, str):
            if {type(each) for each in examples} - {type(None)} == {bool}:
                return self._validated(name, value, pydantic.TypeAdapter(bool))
        elif isinstance(value, list) and any(isinstance(each, tuple) for each in examples):
            value = tuple(value)  # files and run folders have lists only
        return self._validated(name, value, self._adapters[name])

    def allows(self, name: str, value: Any) -> bool:
        try:
            self.checked(name, value)
        except InputError:
            return False
        return True

    @cached_property
    def _examples(self) -> dict[str, list[Any]]:
        """Each parameter's default, and the values that the method's own grid lists."""
        grid, examples = self.named(self.grid), {}
        for name in self.parameters:
            listed = grid[name] if isinstance(grid.get(name), list | tuple) else []
            given = [*listed, *([self.defaults[name]] if name in self.defaults else [])]
            # One of each kind will do, except for words.
            examples[name] = list({v if type(v) is str else type(v): v for v in given}.values())
        return examples

    def _is_open(self, name: str) -> bool:
        """Whether only its examples tell the parameter's type."""
        parameter = self.parameters[name]
        return parameter.annotation is parameter.empty and not isinstance(parameter.default, float)

    def _read(self, name: str, word: Word) -> Any:
        """A word from the command line is text wherever the parameter takes it as that."""
        text, examples = str(word), self._examples[name]
        strings = [each for each in examples if isinstance(each, str)]
        only_text = self._is_open(name) and strings and len(strings) == len(examples)
        # With a capital, None is Python's own, as in the command that a run records.
        is_keyword = isinstance(word.value, bool | None) and text != "None"
        if text in strings or (only_text and is_keyword):
            return self.checked(name, text)
        try:
            return self.checked(name, word.value)
        except InputError as error:
            with suppress(InputError):
                if not self._is_open(name) and isinstance(as_text := self.checked(name, text), str):
                    return as_text
            raise error

    def _validated(self, name: str, value: Any, adapter: pydantic.TypeAdapter[Any]) -> Any:
        for candidate in (value, value.lower()) if isinstance(value, str) else (value,):
            try:
                return adapter.validate_python(candidate)
            except pydantic.ValidationError as error:
                reason = explain(error).rpartition(": it should")[2].removeprefix("it should")
        raise InputError(f"{self.name}.{name} should{reason}")

    def checked_setting(self, params: Mapping[str, Any]) -> Params:
        """A whole setting, with its names and types as the method has them."""
        setting = {name: self.checked(name, value) for name, value in self.named(params).items()}
        self.check_complete(setting)
        return setting

    def check_complete(self, given: Iterable[str]) -> None:
        """Refuse a setting that leaves out a parameter without a default."""
        for name in sorted(self.parameters.keys() - self.defaults.keys() - set(given)):
            raise InputError(f"{self.name} needs a value for '{name}', which has no default.")

    def check_task(self, task: str) -> None:
        if task not in self.tasks:
            raise UnavailableError(
                f"{self.name} cannot {task}; it can only {', '.join(self.tasks)}"
            )

    def regularizer(self, problem: Problem, params: Params) -> Any:
        """What a regularizer's function returns for `params`."""
        stop = _STOP_PARAMETERS.keys() - self._signature.keys()
        own = {name: value for name, value in params.items() if name not in stop}
        self.set_up()
        with self.space.entered() if self.space else nullcontext():
            return self.function(
                **own, **({"problem": problem} if "problem" in self._signature else {})
            )

    def __call__(self, problem: Problem, params: Params) -> Solution:
        """Solve `problem`, and make sure that the result is a finite image of its size."""
        self.check_task(problem.task)
        self.set_up()
        with self.space.entered() if self.space else nullcontext():
            return self._solve(problem, params)

    def _solve(self, problem: Problem, params: Params) -> Solution:
        if self.is_regularizer:
            from opp_bench.solvers.compiler.generic import solve

            stop = {
                n: params[n] for n in _STOP_PARAMETERS if params.get(n) and n not in self._signature
            }
            result = solve(problem, self.regularizer(problem, params), **stop)
        else:
            result = self.function(problem, **params)
        solution = result if isinstance(result, Solution) else Solution(result)
        count = None if solution.iterations is None else int(solution.iterations)
        return Solution(self._image(solution.image, problem), count, bool(solution.converged))

    def _image(self, result: Any, problem: Problem) -> Any:
        image = np.asarray(result)
        if image.shape != problem.observed.shape:
            what = f"shape {image.shape}" if image.ndim else type(result).__name__
            raise BadResultError(f"{self.name} returned {what}, not shape {problem.observed.shape}")
        if image.dtype in (np.uint8, np.uint16):
            return image / np.iinfo(image.dtype).max
        if image.dtype.kind != "f":
            raise BadResultError(f"{self.name} returned {image.dtype}, not floats in [0, 1]")
        with np.errstate(all="ignore"):
            mean = image.mean(dtype=np.float32 if image.itemsize < 4 else None)
        if not np.isfinite(mean):
            raise BadResultError(f"{self.name} returned NaN or infinite values")
        if abs(mean) > 4:
            raise BadResultError(f"{self.name} returned a mean of {mean:.3g}; the scale is [0, 1]")
        return image


def _declaring_line() -> tuple[Path | None, int]:
    """The line of a module's or script's own body that is running."""
    frame = sys._getframe()
    while frame.f_back and frame.f_code.co_name != "<module>":
        frame = frame.f_back
    file = frame.f_globals.get("__file__")
    return Path(file).resolve() if file else None, frame.f_lineno


def _declare(
    name: str, tasks: Iterable[str], files: Files, setup: object, **details: Any
) -> Callable[[_Function], _Function]:
    if not isinstance(name, str) or not re.fullmatch(r"[^\s,=]([^\n,=]*[^\s,=])?", name):
        raise InputError('A method needs a name without commas or "=": @ob.method("my-method").')
    if name.lower() == NOISY:
        raise InputError(f"The name '{NOISY}' is kept for the degraded input. Choose another.")
    tasks = (tasks,) if isinstance(tasks, str) else tuple(tasks)
    for task in set(tasks) - set(TASKS):
        raise InputError(f"{name}: unknown task '{task}'. {suggest(task, TASKS)}")
    if setup is not None and not callable(setup):
        raise InputError(f"{name}: give setup= the function itself, without calling it.")
    patterns = [files] if isinstance(files, str | os.PathLike) else files
    details |= {"tasks": tasks, "files": tuple(map(str, patterns)), "setup": setup}

    def register(function: _Function) -> _Function:
        file, line = _declaring_line()
        declared.append(Method(name, function, file=file, line=line, **details))
        if not (session.active() or (file and is_built_in(file))):
            module_state.remember_files()
        return function

    return register


def method(
    name: str,
    grid: Mapping[str, Any] | None = None,
    *,
    tasks: Iterable[str] = TASKS,
    label: str = "",
    citation: str = "",
    engines: Mapping[str, str] | None = None,
    files: Files = (),
    setup: Callable[[], object] | None = None,
) -> Callable[[_Function], _Function]:
    """Register `function(problem, **parameters)`, which returns an image or a `Solution`.

    `grid` is what a run sweeps unless told otherwise. `engines` maps each value of an `engine`
    parameter to the module that only it uses; editing one of ours keeps the others' trials.

    What the function reads through Python is observed. `files` lists what native code or another
    program opens, as patterns relative to the method's file or the current folder. `setup` is
    called without arguments before the first trial of each worker, and is not timed.

    >>> import functools, opp_bench as ob
    >>> gain = functools.cache(lambda: 0.5)  # stands for a slow load
    >>> @ob.method("dim", setup=gain)
    ... def dim(problem):
    ...     return gain() * problem.observed
    >>> float(ob.restore([[1.0]], "dim", sigma=5).max())
    0.5
    """
    details = {"grid": grid or {}, "label": label, "citation": citation, "engines": engines or {}}
    return _declare(name, tasks, files, setup, **details)


def regularizer(
    name: str,
    grid: Mapping[str, Any] | None = None,
    *,
    label: str = "",
    citation: str = "",
    files: Files = (),
    setup: Callable[[], object] | None = None,
) -> Callable[[_Function], _Function]:
    """Register `function(**parameters)`, which returns a `Regularizer`, as a method for all tasks.

    The function also gets the `Problem` if it has a parameter named `problem`. The other
    arguments are those of `method`.
    """
    details = {"grid": grid or {}, "label": label, "citation": citation}
    return _declare(name, TASKS, files, setup, is_regularizer=True, **details)
