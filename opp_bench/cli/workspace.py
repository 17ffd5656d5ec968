"""Commands about plug-ins, data sets and experiments."""

import textwrap
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from opp_bench.errors import InputError, suggest
from opp_bench.support.announcements import each_once


def _section(title: str, things: Mapping[str, Any], describe: Callable[[Any], list[str]]) -> None:
    """Print a title, and under it each thing's name with the lines that describe it."""
    print(title)
    for name, thing in things.items():
        try:
            lines = describe(thing)
        except InputError as error:
            lines = [f"Broken: {error}"]
        for index, line in enumerate(lines):
            head = f"  {'' if index else name:19} "
            print(textwrap.fill(line or "–", 80, initial_indent=head, subsequent_indent=" " * 22))
    print()


def list_all() -> None:
    """List the plug-ins, data sets and experiments that are available here."""
    from opp_bench.data import datasets
    from opp_bench.plugins.method import Method
    from opp_bench.plugins.registry import discover
    from opp_bench.plugins.sweep import Sweep
    from opp_bench.problems.operators import TASKS
    from opp_bench.solvers.networks.weights import PUBLISHED, stored
    from opp_bench.support.declarations import Declaration
    from opp_bench.support.locations import home, named_files
    from opp_bench.support.toml_files import lower_keys, read_toml

    def of_method(method: Method) -> list[str]:
        tasks = "every task" if method.tasks == TASKS else ", ".join(method.tasks)
        facts = f"{tasks}; grid of {Sweep.of(method, {}).size}"
        lacking = [f"To install: {command}"] if (command := method.installation) else []
        settable = ", ".join(method.parameters) or "nothing"
        state = [method.training_state()] if method.learned else []
        return [method.summary, f"{facts}; set {settable}", *state, *lacking]

    def of_other(each: Declaration) -> list[str]:
        options = ", ".join(getattr(each, "parameters", ()))
        return [each.summary, *([f"options: {options}"] if options else [])]

    def of_dataset(name: str) -> list[str]:
        state = "ready" if datasets.is_ready(name) else "downloads on first use"
        return [f"{datasets.manifest_of(name).description} ({state})"]

    def of_weights(name: str) -> list[str]:
        is_ready = all(stored(name, file) for file in PUBLISHED[name].files)
        return [f"{PUBLISHED[name].credit} ({'ready' if is_ready else 'downloads on first use'})"]

    def of_experiment(path: Path) -> list[str]:
        return [str(lower_keys(read_toml(path), str(path)).get("description", ""))]

    registry = discover()
    titles = {"method": "Methods", "metric": "Scores", "noise": "Noises", "operator": "Operators"}
    for kind, title in titles.items():
        own = {d.name: d for _, d in sorted(registry.declarations.items()) if d.kind == kind}
        _section(title, own, of_method if kind == "method" else of_other)
    sets = {name: name for name in named_files("datasets")}
    _section("Data sets (any folder of images works too)", sets, of_dataset)
    _section("Weights of networks", {name: name for name in PUBLISHED}, of_weights)
    _section("Experiments", dict(sorted(named_files("experiments").items())), of_experiment)
    print(f"Downloads and the trial cache are in {home()}")
    for fault in registry.broken:
        warnings.warn(fault, stacklevel=1)


def fetch(
    name: Annotated[str, Argument(help="A data set or a network from `list`.")],
    origin: Annotated[
        Path | None, Option("--from", help="An archive or folder that you have.")
    ] = None,
) -> None:
    """Download and verify a data set or a network's weights, or take them from your own copy."""
    from opp_bench.data import datasets
    from opp_bench.data.fetch import fetch as complete
    from opp_bench.data.weights import fetch_weights
    from opp_bench.solvers.networks.weights import PUBLISHED
    from opp_bench.support.locations import named_files

    if not datasets.is_named(name):
        if not (weights := PUBLISHED.get(name.lower())):
            hint = suggest(name, [*named_files("datasets"), *PUBLISHED])
            raise InputError(f"There is no data set or network to fetch as '{name}'. {hint}")
        print(f"The weights of {name} are verified, in {fetch_weights(name.lower(), origin)}")
        print(f"Credit: {weights.credit}\nTerms: {weights.terms}")
        return
    folder, manifest = complete(name, origin), datasets.manifest_of(name)
    where = "need no download" if manifest.embedded else f"are verified, in {folder}"
    print(f"The {len(manifest.images)} images of {name} {where}\nCredit: {manifest.credit}")


def new(
    name: Annotated[str, Argument(help="The plug-in's name, such as my-tv.")],
    function: Annotated[bool, Option("--function", help="A method with its own solver.")] = False,
    metric: Annotated[bool, Option("--score", "--metric", help="A score.")] = False,
    noise: Annotated[bool, Option("--noise", help="A noise.")] = False,
    operator: Annotated[bool, Option("--operator", help="A forward operator.")] = False,
    learned: Annotated[bool, Option("--learned", help="A regularizer to train.")] = False,
) -> None:
    """Write a working regularizer or other plug-in to methods/, as a start for your own."""
    from opp_bench.plugins.scaffold import new_method

    if function + metric + noise + operator + learned > 1:
        raise InputError("Give only one of --function, --score, --noise, --operator, --learned.")
    kind = "metric" if metric else "noise" if noise else "operator" if operator else "method"
    uses = {
        "method": [f"run --methods {name},opp11", f"judge {name} --dataset embedded --sigmas 30"],
        "metric": [f"run --scores psnr,{name}"],
        "noise": [f"run --noise {name}"],
        "operator": [f"run --operator {name} --methods pdvtv,opp11"],
    }
    if learned:
        problem = "--noise rgb --sigmas 25"
        uses["method"] = [
            f"train {name} --dataset FOLDER {problem} --minutes 3",
            f"judge {name} --dataset embedded {problem}",
        ]
    print(f"Wrote {new_method(name, function, kind, learned)}. Edit it, then:")
    print("\n".join(f"  opp-bench {use}" for use in [f"check {name}", *uses[kind]]))


def check(
    name: Annotated[str, Argument(help="A method, score, noise or operator from `list`.")],
) -> None:
    """Run the conformance checks on a plug-in."""
    from opp_bench.plugins import conformance, energy_warnings
    from opp_bench.plugins.registry import discover

    registry, failed = discover(), False
    known = registry.declarations.values()
    if not (found := [each for each in known if each.name.lower() == name.strip().lower()]):
        hint = suggest(name, {each.name.lower() for each in known})
        unknown = f"Unknown method, score, noise or operator '{name}'. {hint}"
        raise InputError("\n".join([unknown, *registry.broken]))
    for each in found:
        if len(found) > 1:
            print(f"The {each.kind} {each.name}")
        with each_once(quiet=False), energy_warnings.collected(show=True):
            for what, fault in conformance.check(each):
                print(f"FAIL  {what}: {fault}" if fault else f"ok    {what}", flush=True)
                failed |= fault is not None
            for note in [] if failed else conformance.notes(each):
                print(f"note  {note}".replace("\n", "\n      "))
    raise typer.Exit(int(failed))
