"""Checking all that a training needs before its first step."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from opp_bench.energy.algorithms.stopping import TOLERANCE
from opp_bench.errors import InputError, UnavailableError
from opp_bench.kernels.threads import thread_count
from opp_bench.options.of_training import RECIPE_OPTIONS, TrainingControls
from opp_bench.plugins.method import Method
from opp_bench.plugins.registry import discover
from opp_bench.plugins.shipping.fingerprint import definition_of
from opp_bench.plugins.weights import START, WEIGHTS, Weights
from opp_bench.problems.problem import Problem
from opp_bench.support.installing import pip_command
from opp_bench.support.parameters import Params
from opp_bench.support.sources import source_digest
from opp_bench.tracking.object_digest import digest_of
from opp_bench.training.coordinates import Coordinates
from opp_bench.training.images import Images, read_images
from opp_bench.training.places import BEST_SO_FAR, Places, places_for
from opp_bench.training.problems import ProblemKind, problem_kinds
from opp_bench.training.recipe import Recipe, command_for, plain_options, read_recipe

_MAX_ITERATIONS = 2000
"""A patch's solve gives up after this many iterations, unless `max_iterations` is set."""


@dataclass(frozen=True)
class Plan:
    """A checked training."""

    method: Method
    recipe: Recipe
    controls: TrainingControls
    command: str
    start: Weights
    coordinates: Coordinates
    images: Images
    kinds: list[ProblemKind]
    places: Places

    @property
    def jobs(self) -> int:
        return min(self.controls.jobs or thread_count(), self.recipe.batch)

    @property
    def arguments(self) -> Params:
        """The values that the recipe sets for the function's parameters that are not learned."""
        given = self.method.arguments({**self.recipe.set, WEIGHTS: START})
        return {name: value for name, value in given.items() if name not in self.method.learned}

    def own_stop(self, problem: Problem, tightening: int = 1) -> tuple[float, int]:
        """Return the tolerance of the method in a run, and the limit on a solve's iterations.

        The first is divided by `tightening`, and the second is multiplied by it.
        """
        stop = self.method.stopping(self.recipe.set, problem)
        limit = stop.get("max_iterations", _MAX_ITERATIONS)
        return stop.get("tolerance", TOLERANCE) / tightening, limit * tightening

    def gradient_stop(self, problem: Problem) -> tuple[float, int]:
        """Return those two numbers for a solve that gives a gradient."""
        tolerance, limit = self.own_stop(problem)
        return self.recipe.tolerance or tolerance, limit

    @cached_property
    def identity(self) -> str:
        """A digest of what decides the result. A checkpoint serves only a training that shares it.

        The package's own code is left out, so that a training can be resumed after an upgrade.
        """
        method, code = self.method, list[object]()
        if method.plug_in:
            helpers = method.space.sources.values() if method.space else ()
            code += sorted(map(source_digest, {method.plug_in.source, *helpers}))
        else:
            code.append(definition_of(method))
        problems = [
            (
                kind.share,
                repr(kind.sigmas),
                [(repr(v), digest_of(v.options)) for v in kind.variants],
            )
            for kind in self.kinds
        ]
        pixels = [[p.checksum for p in part] for part in (self.images.training, self.images.all)]
        recipe = repr(self.recipe.as_stored())
        return digest_of((method.name, code, recipe, self.start.checksum, repr(pixels), problems))


def _check_trainable(method: Method) -> None:
    if not (method.parameters and method.learned):
        raise InputError(
            f"{method.name} has nothing to train. In an @ob.regularizer function, give a parameter "
            "a default such as ob.Learned(0.1, positive=True). `opp-bench new NAME --learned` "
            "writes an example."
        )
    if not find_spec("torch"):
        raise UnavailableError(
            f"Training needs PyTorch. Run: {pip_command(['opp-bench[learned]'])}"
        )


def make_plan(subject: Any, options: Mapping[str, Any]) -> Plan:
    """Return the plan for a method, given by name or as its function, and `train`'s options."""
    registry = discover()
    method = registry[subject if isinstance(subject, str) else registry.name_of(subject)]
    for fault in registry.broken:
        warnings.warn(fault, stacklevel=2)
    _check_trainable(method)
    options = plain_options(options, registry)
    controls = TrainingControls(**{k: v for k, v in options.items() if k not in RECIPE_OPTIONS})
    if controls.jobs is not None and not (isinstance(controls.jobs, int) and controls.jobs >= 1):
        raise InputError(f"jobs is a whole number from 1, not {controls.jobs!r}.")
    recipe, places = read_recipe(method, options), places_for(method, controls.out)
    if recipe.start and Path(recipe.start).resolve() == (places.folder / BEST_SO_FAR).resolve():
        raise InputError(
            f"This training would overwrite {recipe.start}, and then could not resume. Copy that "
            "file, and give the copy to --start."
        )
    start = method.weights(recipe.start or START)
    coordinates = Coordinates.of(method, recipe, start.values)
    images = read_images(recipe, controls.quiet)
    folder = Path(controls.recipe).parent if controls.recipe else Path.cwd()
    kinds = problem_kinds(recipe, folder, options.keys(), images.are_grey, controls.quiet)
    for kind in kinds:
        method.check_task(kind.task, kind.variants[0].grey)
    command = command_for(method, options)
    return Plan(method, recipe, controls, command, start, coordinates, images, kinds, places)
