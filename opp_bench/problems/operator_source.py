"""What declares a forward operator, and the operators that users declare."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from opp_bench.errors import InputError, check_choice
from opp_bench.imaging.arrays import Image
from opp_bench.problems.general_operator import GeneralOperator
from opp_bench.problems.operators import TASKS, Operator, Shape
from opp_bench.support.declarations import Files, Function, declare, in_package
from opp_bench.support.parameters import Parameterised


@dataclass(frozen=True, eq=False)
class OperatorSource(Parameterised):
    """A function from a clean image's shape to a linear map."""

    kind = "operator"
    task: str = "invert"

    def make(self, shape: Shape, options: dict[str, Any]) -> Any:
        with self.entered():
            return self.function(shape, **deepcopy(options))

    def __call__(self, shape: Shape, options: dict[str, Any]) -> Operator:
        if self.key in in_package:
            return self.make(shape, options)
        return PlugInOperator(self, shape, options)


class PlugInOperator(GeneralOperator):
    """It travels by name, and each process makes the map anew."""

    def __init__(self, source: OperatorSource, shape: Shape, options: dict[str, Any]) -> None:
        self.task, self._recipe, self._imports_late = source.task, (source.name, options), False
        super().__init__(source.make(shape, options), shape, f"the operator {source.name}")
        probe = np.random.default_rng(0).random(shape)
        first, self._map = self.apply(probe), source.make(shape, options)
        if not np.allclose(first, self.apply(probe), atol=1e-6):
            raise InputError(
                f"the operator {source.name} differs between two calls; draw its random numbers "
                "from a generator with a fixed seed"
            )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_map": None}

    def _call(self, name: str, values: Image) -> Any:
        source, options = self._recipe
        if self._map is None:
            self._map = OperatorSource.find(source).make(self._shape, options)
        # Entering its module space costs more than most maps do, so only one that needs it pays.
        if not self._imports_late:
            try:
                return super()._call(name, values)
            except ImportError:
                self._imports_late = True
        with OperatorSource.find(source).entered():
            return super()._call(name, values)


def operator(
    name: str,
    *,
    task: str = "invert",
    files: Files = (),
    setup: Callable[[], object] | None = None,
) -> Callable[[Function], Function]:
    """Register `function(shape, **options)`, which returns the `LinearMap` K for such images.

    `shape` is the clean image's height, width and 3. K may give real floats of any shape.

    Args:
        name: As `--operator` and an experiment's `operator` have it.
        task: Only the methods that do this task are run.
        files, setup: As for `method`.

    >>> import opp_bench as ob
    >>> @ob.operator("upside-down")
    ... def upside_down(shape):
    ...     return ob.LinearMap(np.flipud, np.flipud)
    >>> ob.Problem(np.zeros((2, 1, 3)), sigma=0, operator=upside_down((2, 1, 3))).task
    'invert'
    """
    task = check_choice(task, TASKS[1:], "task of an operator")
    return declare(OperatorSource, name, files, setup, task=task)
