"""The class of a restoration method, and the decorators that declare one."""

import inspect
import json
import os
import re
import shlex
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from importlib.util import find_spec
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, get_origin

import numpy as np
import pydantic

from opp_bench.errors import InputError, UnavailableError, suggest
from opp_bench.imaging.arrays import Image
from opp_bench.plugins import energy_warnings
from opp_bench.plugins.learned import Learned
from opp_bench.plugins.weights import START, WEIGHTS, Weights, read_weights
from opp_bench.problems.iterate import Callback, Iterate
from opp_bench.problems.noise import NoiseModel
from opp_bench.problems.operators import TASKS
from opp_bench.problems.problem import Problem, Solution
from opp_bench.support.declarations import Files, Function, declare
from opp_bench.support.installing import pip_command
from opp_bench.support.parameters import Parameterised, Params
from opp_bench.support.phrases import counted, listed
from opp_bench.tracking.origins import is_library

NOISY = "noisy"
"""The name under which the degraded input is scored."""
CALLBACK = "callback"
STOP_PARAMETERS = {
    "tolerance": pydantic.PositiveFloat,
    "max_iterations": pydantic.PositiveInt,
    "device": str,
}
"""The arguments of `solve` that every regularizer takes as parameters."""
_STYLE = r"#[0-9a-fA-F]{6} [.ov^<>12348spP*hH+xXDd|_]"

Note = Mapping[str, Any]
"""A footnote for tables: its `text`, and optionally the conditions `when` and `unless`."""
Tolerance = float | Callable[[Problem], float]
Priority = Callable[[str, NoiseModel], float]
Convergence = Callable[[Problem, Params], Iterator[tuple[Image, float, float]]]


class BadResultError(InputError):
    """A method returned something that is not a restored image."""


def params_text(params: Params) -> str:
    """Return a setting as JSON with sorted keys, so that equal settings give equal text."""
    return json.dumps(params, sort_keys=True, ensure_ascii=False)


def _as_optional_number(parameter: inspect.Parameter) -> inspect.Parameter:
    """Return a learned number as a parameter whose default, None, means the trained value."""
    kind = parameter.annotation
    if get_origin(kind) is not Annotated:
        kind = pydantic.NonNegativeFloat if parameter.default.positive else float
    return parameter.replace(default=None, annotation=kind)


@dataclass(frozen=True, eq=False)
class Method(Parameterised):
    """A registered function from a `Problem` and parameters to an image, or to a regularizer.

    The fields hold the keywords of the decorator `method`, which documents them.
    """

    kind = "method"
    is_regularizer: bool = False
    label: str = ""
    tasks: tuple[str, ...] = TASKS
    citation: str = ""
    engines: Mapping[str, str] = field(default_factory=dict)
    colour_only: bool = False
    trained_on: tuple[str, ...] = ()
    requires: Mapping[str, str] = field(default_factory=dict)
    calls: tuple[str, ...] = ()
    style: str = ""
    notes: tuple[Note, ...] = ()
    convergence: Convergence | None = None
    priority: Priority | None = None
    automatic: bool = False
    tolerance: Tolerance | None = None

    @property
    def installation(self) -> str:
        """The command that installs the modules that it requires and lacks here, or "" if none."""
        lacking = {wanted for module, wanted in self.requires.items() if not find_spec(module)}
        return pip_command(lacking) if lacking else ""

    @property
    def takes_callback(self) -> bool:
        """Whether it can call a `callback` with each `Iterate`."""
        own = self._signature.get(CALLBACK)
        return self.is_regularizer or bool(
            own and own.default is None and CALLBACK not in self.grid
        )

    @cached_property
    def learned(self) -> dict[str, Learned]:
        """The parameters whose default is a `Learned`, by name."""
        defaults = {name: each.default for name, each in self._signature.items()}
        return {name: each for name, each in defaults.items() if isinstance(each, Learned)}

    def _settable(self) -> list[inspect.Parameter]:
        """Return the parameters that a user may set.

        A regularizer gains the stopping criteria and `device`. A learned one gains `weights`, and
        loses its learned arrays.
        """
        if not self.is_regularizer:
            if self.learned:
                raise InputError(
                    f"{self.name} has a Learned parameter, but only a stated energy can be "
                    "trained. Declare it with @ob.regularizer."
                )
            own = super()._settable()
            return [p for p in own if p.name != CALLBACK or not self.takes_callback]
        own = [
            _as_optional_number(p) if p.name in self.learned else p
            for p in self._signature.values()
            if p.name != "problem" and not (p.name in self.learned and p.default.start.ndim)
        ]
        gained: dict[str, Any] = {
            name: kind for name, kind in STOP_PARAMETERS.items() if name not in self._signature
        }
        if self.learned:
            if any(p.name == WEIGHTS for p in own):
                raise InputError(
                    f"{self.name} is learned, so its parameter '{WEIGHTS}' must be free to name a "
                    "weights file. Rename the function's own."
                )
            gained[WEIGHTS] = str
        keyword = inspect.Parameter.KEYWORD_ONLY
        return own + [
            inspect.Parameter(name, keyword, default=None, annotation=kind)
            for name, kind in gained.items()
        ]

    def parameter_named(self, name: str) -> str:
        if name in self.learned and name not in self.parameters:
            raise InputError(
                f"{self.name}.{name} is a learned array, so it cannot be set. Train it, or choose "
                f"a weights file with the parameter '{WEIGHTS}'."
            )
        return super().parameter_named(name)

    def checked(self, name: str, value: Any) -> Any:
        is_file = name == WEIGHTS and self.learned and isinstance(value, os.PathLike)
        return super().checked(name, os.fspath(value) if is_file else value)

    @property
    def weights_file(self) -> Path:
        """Its own weights file: beside the file that declares it, or else in the current folder."""
        name = re.sub(r"[^\w.+-]", "_", self.name.lower()) + ".npz"
        if self.file and (self.plug_in or not is_library(str(self.file))):
            return self.file.with_name(name)
        return Path(name)

    def weights(self, choice: str | None = None) -> Weights:
        """Return the weights that a value of the parameter `weights` selects, checked to fit."""
        if choice == START:
            return Weights({name: each.start for name, each in self.learned.items()})
        path = self.weights_file if choice is None else Path(choice).expanduser()
        if (found := read_weights(path)) is None:
            if choice is not None:
                raise InputError(f"There is no weights file {choice}. Check the path.")
            raise InputError(
                f"{self.name} has not been trained: there is no {path}. Run `opp-bench train "
                f"{shlex.quote(self.name)} --dataset FOLDER`. To try its untrained values, use "
                f"--set {WEIGHTS}={START}."
            )
        if misfit := found.misfit(self.learned):
            if (owner := found.record.method) and owner.lower() != self.name.lower():
                raise InputError(
                    f"{path} holds the weights of the method {owner}, and does not fit "
                    f"{self.name}: {misfit}. Use a file that was trained for {self.name}."
                )
            raise InputError(
                f"{path} does not fit {self.name}: {misfit}. Train it again, or undo the change to "
                "its function."
            )
        return found

    def training_state(self) -> str:
        """Return a sentence on how many numbers it learns, and on its own weights if it has any."""
        size = f"It learns {counted(sum(p.start.size for p in self.learned.values()), 'number')}"
        if read_weights(self.weights_file) is None:
            return f"{size}, and has not been trained."
        try:
            sets = dict.fromkeys(each.dataset for each in self.weights().record.trainings)
        except InputError as error:
            return f"{size}. {error}"
        return f"{size}, and was trained on {listed(sets)}."

    @property
    def tunable(self) -> list[str]:
        """The parameters that take numbers, apart from the stopping criteria and learned ones."""

        def takes_numbers(name: str) -> bool:
            examples = {type(each) for each in self._examples[name]} - {type(None)}
            return bool(examples & {int, float}) or not examples

        settled = {*STOP_PARAMETERS, *self.learned, *([WEIGHTS] if self.learned else [])}
        return [n for n in self.parameters if n not in settled and takes_numbers(n)]

    def check_task(self, task: str, grey: bool = False) -> None:
        """Raise `UnavailableError` unless it can do this task, on these images, as installed."""
        if task not in self.tasks:
            what = "invert this operator" if task == "invert" else task
            raise UnavailableError(
                f"{self.name} cannot {what}; it can only {', '.join(self.tasks)}"
            )
        if grey and self.colour_only:
            raise UnavailableError(f"{self.name} needs colour, and these images are grey")
        if command := self.installation:
            raise UnavailableError(f"{self.name} is not installed; run: {command}")

    def arguments(self, params: Params) -> Params:
        """Return what a regularizer's function gets for a setting, with the learned values."""
        stop = STOP_PARAMETERS.keys() - self._signature.keys()
        own = {name: value for name, value in params.items() if name not in stop}
        if self.learned:
            values = self.weights(own.pop(WEIGHTS, None)).values
            own |= {name: value for name, value in values.items() if own.get(name) is None}
        return own

    def stopping(self, params: Params, problem: Problem) -> Params:
        """Return the stopping criteria and device of a regularizer's solve, if not the usual."""
        given = {
            n: params[n] for n in STOP_PARAMETERS if params.get(n) and n not in self._signature
        }
        if "tolerance" in given or not (own := self.tolerance):
            return given
        tolerance = _checked_tolerance(self.name, own(problem) if callable(own) else own)
        return given | {"tolerance": tolerance}

    def energy_for(self, problem: Problem, arguments: Params) -> Any:
        """Return what a regularizer's function returns for these `arguments`."""
        with self.entered():
            return self.function(
                **arguments, **({"problem": problem} if "problem" in self._signature else {})
            )

    def regularizer(self, problem: Problem, params: Params) -> Any:
        """Return the energy that a regularizer's function states for this problem and setting."""
        return self.energy_for(problem, self.arguments(params))

    def __call__(
        self,
        problem: Problem,
        params: Params,
        callback: Callback = None,
        stated: list[Any] | None = None,
    ) -> Solution:
        """Return the solution of `problem`, checked to be a finite image of the right size.

        If `stated` is given, a regularizer appends to it the energy that it minimises.
        """
        self.check_task(problem.task, problem.grey)
        for text in self.warnings:
            energy_warnings.warn(text)

        def show(step: Iterate) -> None:
            assert callback
            lazy = (lambda: self._image(step.image, problem)), (lambda: step.energy)
            callback(Iterate(step.iteration, *lazy))

        with self.entered():
            return self._solve(problem, params, {CALLBACK: show} if callback else {}, stated)

    def _solve(
        self, problem: Problem, params: Params, watching: dict[str, Any], stated: list[Any] | None
    ) -> Solution:
        """Call the function, or minimise the energy that it states. `watching` has any callback."""
        if self.is_regularizer:
            from opp_bench.energy.solver import solve

            energy = self.regularizer(problem, params)
            result = solve(problem, energy, **self.stopping(params, problem), **watching)
            if stated is not None:
                stated.append(energy)
        else:
            result = self.function(problem, **params, **watching)
        solution = result if isinstance(result, Solution) else Solution(result)
        count = None if solution.iterations is None else int(solution.iterations)
        return Solution(self._image(solution.image, problem), count, bool(solution.converged))

    def _image(self, result: Any, problem: Problem) -> Any:
        """Return a method's result as H×W×3 floats, or raise `BadResultError`.

        Unsigned integers are scaled to [0, 1]. For a grey problem, the channels are averaged.
        """
        image = np.asarray(result)
        if problem.grey and image.shape in (problem.shape[:2], (*problem.shape[:2], 1)):
            image = np.atleast_3d(image).repeat(3, axis=2)
        if image.shape != problem.shape:
            what = f"shape {image.shape}" if image.ndim else type(result).__name__
            raise BadResultError(f"{self.name} returned {what}, not shape {problem.shape}")
        if image.dtype in (np.uint8, np.uint16):
            image = image / np.iinfo(image.dtype).max
        if image.dtype.kind != "f":
            raise BadResultError(f"{self.name} returned {image.dtype}, not floats in [0, 1]")
        with np.errstate(all="ignore"):
            mean = float(image.mean(dtype=np.float32 if image.itemsize < 4 else None))
        if not np.isfinite(mean):
            raise BadResultError(f"{self.name} returned NaN or infinite values")
        if abs(mean) > 4:
            raise BadResultError(f"{self.name} returned a mean of {mean:.3g}; the scale is [0, 1]")
        return image.mean(axis=2, keepdims=True).repeat(3, axis=2) if problem.grey else image


def _checked_notes(name: str, notes: str | Iterable[str | Note]) -> tuple[Note, ...]:
    """Return the notes in the form that a run's manifest stores, or refuse them."""
    notes = [notes] if isinstance(notes, str | Mapping) else notes
    conditions: Any = dict[str, str | bool | float | None], {}
    fields: dict[str, Any] = {"text": (str, ...), "when": conditions, "unless": conditions}
    model = pydantic.create_model("Note", __config__={"extra": "forbid"}, **fields)
    try:
        found = [model.model_validate({"text": n} if isinstance(n, str) else n) for n in notes]
    except pydantic.ValidationError:
        raise InputError(
            f'{name}: each note is text, or like {{"text": "…", "when": {{"sigma": 0}}}}.'
        ) from None
    return tuple(note.model_dump(exclude_defaults=True) for note in found)


def _checked_tolerance(name: str, tolerance: Any) -> float:
    if not (isinstance(tolerance, Real) and float(tolerance) > 0):
        raise InputError(f"{name}: tolerance= takes a number above 0, not {tolerance!r}.")
    return float(tolerance)


def _as_tuple(values: Any) -> tuple[str, ...]:
    return tuple(map(str, [values] if isinstance(values, str | os.PathLike) else values))


def _declare(name: str, files: Files, setup: Any, **given: Any) -> Callable[[Function], Function]:
    """Check the arguments of `method` or `regularizer`, and return the decorator."""
    details = {key: value for key, value in given.items() if value is not None}
    for key in details.keys() & {"tasks", "trained_on", "calls"}:
        details[key] = _as_tuple(details[key])
    if str(name).lower() == NOISY:
        raise InputError(f"The name '{NOISY}' is kept for the degraded input. Choose another.")
    for task in set(details.get("tasks", ())) - set(TASKS):
        raise InputError(f"{name}: unknown task '{task}'. {suggest(task, TASKS)}")
    if details.get("style") and not re.fullmatch(_STYLE, str(details["style"])):
        raise InputError(f'{name}: style is a colour and a matplotlib marker, such as "#CC3311 o".')
    for key in ("convergence", "priority"):
        if key in details and not callable(details[key]):
            raise InputError(f"{name}: {key}= takes a function. See help(ob.method).")
    if not callable(tolerance := details.get("tolerance", 1)):
        _checked_tolerance(name, tolerance)
    details["notes"] = _checked_notes(name, notes) if (notes := details.get("notes")) else ()
    return declare(Method, name, files, setup, **details)


def method(
    name: str,
    grid: Mapping[str, Any] | None = None,
    *,
    tasks: Iterable[str] = TASKS,
    label: str = "",
    citation: str = "",
    engines: Mapping[str, str] | None = None,
    colour_only: bool = False,
    files: Files = (),
    setup: Callable[[], object] | None = None,
    trained_on: str | Iterable[str] = (),
    requires: Mapping[str, str] | None = None,
    calls: str | Iterable[str] = (),
    style: str = "",
    notes: str | Iterable[str | Note] = (),
    convergence: Convergence | None = None,
    priority: Priority | None = None,
    automatic: bool = False,
    replaceable: bool = False,
) -> Callable[[Function], Function]:
    """Return a decorator that registers `function(problem, **parameters)` as a method.

    The function returns the restored image or a `Solution`. If it has a parameter `callback=None`,
    a run can trace it: when a callback is given, call it with an `Iterate` after each iteration.

    Args:
        name: The name by which `--methods` and `restore` call it.
        grid: The values of each parameter that a run tries by default, such as `{"size": [3, 5]}`.
        tasks: The tasks that it can do, among denoise, inpaint, deblur, demosaic, upscale and
            invert.
        label: The name to print in tables and figures.
        citation: The paper to credit, as text or as a BibTeX entry.
        engines: The values of an `engine` parameter, each with the module that implements it. A
            run's manifest lists those that it used.
        colour_only: Leave it out on grey sets.
        files: The files that native code or another program opens for it, so that the cache notices
            edits to them. Give patterns relative to the method's file or the current folder. Files
            that are read through Python are found without this.
        setup: A function without arguments for slow loading. It is called before a worker's first
            trial, and is not timed.
        trained_on: The data sets or folders that it has learnt from. Tables mark scores on them.
        requires: The package to give `pip install`, by the name of each module that it needs. If
            one is missing, a run leaves the method out and prints that command.
        calls: The parameters whose value is the name of another method that it runs. It then counts
            as trained on that method's data too.
        style: The colour and matplotlib marker for plots, such as "#CC3311 o".
        notes: Footnotes for the tables that show it. Each is text, or a dictionary with `text`,
            `when` and `unless`. It is printed if a selected trial has all the values in `when` and
            none of those in `unless`. Their keys are parameters, columns of trials.csv or keys of
            the experiment. `{count}` in the text becomes the number of such trials.
        convergence: A generator `function(problem, params)` for the report's convergence figure.
            For each iteration, also past the usual stop, it yields the image, the relative change
            ‖uᵏ − uᵏ⁺¹‖² / ‖uᵏ⁺¹‖², and the change below which the method stops.
        priority: A `function(task, noise)` that returns a number. Unless `restore` is given a
            method, it takes the one with the highest number above 0 that has the parameters asked
            for. Ours return at most 2, and win ties.
        automatic: Declare that it needs no tuning and looks no further than 64 pixels. `restore`
            then solves large images in tiles, solves again if an estimated σ did harm, and keeps
            the known pixels when it inpaints an image without noise.
        replaceable: Let a method of the same name that loads later take its place, with a warning.
            Otherwise two of one name are an error.

    >>> import functools, opp_bench as ob
    >>> gain = functools.cache(lambda: 0.5)  # stands for a slow load
    >>> @ob.method("dim", setup=gain)
    ... def dim(problem):
    ...     return gain() * problem.observed
    >>> float(ob.restore([[1.0]], "dim", sigma=5).max())
    0.5
    """
    return _declare(**locals())


def regularizer(
    name: str,
    grid: Mapping[str, Any] | None = None,
    *,
    label: str = "",
    citation: str = "",
    colour_only: bool = False,
    files: Files = (),
    setup: Callable[[], object] | None = None,
    trained_on: str | Iterable[str] = (),
    requires: Mapping[str, str] | None = None,
    style: str = "",
    notes: str | Iterable[str | Note] = (),
    replaceable: bool = False,
    priority: Priority | None = None,
    automatic: bool = False,
    tolerance: Tolerance | None = None,
) -> Callable[[Function], Function]:
    """Return a decorator that registers `function(**parameters)` as a method for all tasks.

    The function returns a `Regularizer` R, and the method minimises ½‖Ku − g‖² + R(u) for the
    observed image g and the forward operator K, unless R brings a data term of its own. The
    function also gets the `Problem` if it has a parameter named `problem`. A parameter whose
    default is a `Learned` gets the value that `train` has found.

    Args:
        name, grid, label, citation, colour_only, files: As for `method`.
        setup, trained_on, requires, style, notes: As for `method`.
        replaceable, priority, automatic: As for `method`.
        tolerance: The tolerance of its solves, as in `solve`, unless a run sets another. Larger
            values stop sooner. It is a number, or a function that returns one for a `Problem`. By
            default it is that of `solve`.

    >>> import opp_bench as ob
    >>> @ob.regularizer("anisotropic-tv")
    ... def anisotropic_tv(weight=0.25):
    ...     return weight * ob.norms.l1(ob.Differences(1))
    >>> ob.restore([[0.0, 1.0]], "anisotropic-tv", sigma=20)[0, :, 0].round(2).tolist()
    [0.25, 0.75]
    """
    return _declare(**locals(), is_regularizer=True)
