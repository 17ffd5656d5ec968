"""Programs written for a release keep working. `released/freeze.py` lists what each promised."""

import inspect
from importlib import import_module
from pathlib import Path

import pytest
from released.freeze import attributes, command_lines, signature

from opp_bench.compat.modules import MOVED

LISTS = Path(__file__).with_name("released")
RELEASES = ["0.1.0", "1.0.0", "1.1.0"]
WITHDRAWN = set((LISTS / "withdrawn.txt").read_text("utf-8").splitlines())
ADVICE = (
    "A module that moved or was merged needs a row in opp_bench/compat/moved_modules.toml. "
    "A deleted module that had no public name goes into tests/released/withdrawn.txt."
)


def promises(release):
    return (LISTS / f"{release}.txt").read_text("utf-8").splitlines()


def parsed(arguments):
    return inspect.signature(eval(f"lambda {arguments}: None"))


def accepts_every_call(now, released):
    """Tell whether each call that fits the released signature means the same under today's."""
    now, released = (list(each.parameters.values()) for each in (now, released))
    by_name = {each.name: each for each in now}
    matched = []
    for position, old in enumerate(released):
        if old.kind in (old.VAR_POSITIONAL, old.VAR_KEYWORD):
            new = next((each for each in now if each.kind == old.kind), None)
        elif old.kind == old.POSITIONAL_ONLY:
            new = now[position] if position < len(now) else None
        else:
            new = by_name.get(old.name)
        if new is None or new.kind not in (old.kind, old.POSITIONAL_OR_KEYWORD):
            return False
        if old.kind < old.KEYWORD_ONLY and now.index(new) != position:
            return False
        if old.default is old.empty:
            matched.append(new)
    return all(
        each in matched
        or each.default is not each.empty
        or each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        for each in now
    )


def breach(promise):
    """Return how today's code breaks a promise about a module or a name, or None."""
    name, is_callable, arguments = promise.removesuffix(")").partition("(")
    module, _, path = name.partition(":")
    try:
        value = import_module(module)
        for part in filter(None, path.split(".")):
            on_instances = inspect.isclass(value) and part in attributes(value)
            value = getattr(value, part, None) if on_instances else getattr(value, part)
    except (ImportError, AttributeError) as error:
        # A module that needs the extra `learned` is there, and is checked where that is installed.
        return None if error.name == "torch" else str(error)
    now = signature(value) if is_callable else None
    if is_callable and not (now and accepts_every_call(now, parsed(arguments))):
        return f"it now takes {now}"
    return None


@pytest.mark.parametrize("release", RELEASES)
def test_released_modules_names_and_arguments_still_work(release):
    breaches = [
        f"{promise}: {how}"
        for promise in promises(release)
        if promise.startswith("opp_bench") and promise not in WITHDRAWN and (how := breach(promise))
    ]
    assert not breaches, "\n".join([*breaches, ADVICE])


@pytest.mark.parametrize("release", RELEASES)
def test_released_commands_and_flags_still_work(release):
    released = {promise for promise in promises(release) if promise.startswith("opp-bench")}
    assert "opp-bench run --sigmas VALUE" in released
    assert not released - set(command_lines())


def test_only_modules_without_public_names_are_withdrawn():
    promised = {promise for release in RELEASES for promise in promises(release)}
    with_names = {promise.partition(":")[0] for promise in promised if ":" in promise}
    withdrawn = {line for line in WITHDRAWN if line and not line.startswith("#")}
    assert withdrawn <= {promise for promise in promised if ":" not in promise} - with_names


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_shares_the_new_modules_objects_and_does_not_rename_them(old):
    module = import_module(f"opp_bench.{old}")
    for new in MOVED[old].split():
        home = import_module(f"opp_bench.{new}")
        assert {name for name in vars(home) if name[0] != "_"} <= vars(module).keys()
        assert home.__spec__.name == home.__name__ == f"opp_bench.{new}"


@pytest.mark.parametrize(
    ("released", "now", "accepted"),
    [
        ("a, b=1", "a, b=1, c=1, *, d=1", True),
        ("a, *, b", "a=1, b=1", True),
        ("a, /, *rest, **more", "b, /, *others, c=1, **options", True),
        ("a, b=1", "a, c=1", False),
        ("a, b=1", "a, c=1, b=1", False),
        ("a, b=1", "a, *, b=1", False),
        ("a, b=1", "a, b", False),
        ("a", "a, /", False),
        ("a", "a, *, b", False),
        ("*, a=1", "**options", False),
        ("*rest", "a=1, *rest", False),
        ("**options", "a=1", False),
    ],
)
def test_the_comparison_of_signatures(released, now, accepted):
    assert accepts_every_call(parsed(now), parsed(released)) == accepted


@pytest.mark.parametrize(
    "promise",
    ["opp_bench.gone", "opp_bench:gone", "opp_bench:Problem.gone", "opp_bench:score(gone)"],
)
def test_a_broken_promise_is_noticed(promise):
    assert breach(promise)
