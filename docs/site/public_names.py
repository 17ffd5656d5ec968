"""The names that the reference describes."""

import inspect
from collections.abc import Iterator
from typing import Any

import opp_bench as ob

RUN_METHODS = "table figure plot summary selected paired_scores compare ranking tuning"


def public_members(owner: Any) -> dict[str, Any]:
    names = getattr(owner, "__all__", None) or [name for name in dir(owner) if name[0] != "_"]
    return {name: getattr(owner, name) for name in names}


def public_callables(owner: Any = ob, prefix: str = "ob") -> Iterator[tuple[str, Any]]:
    for name, value in public_members(owner).items():
        if inspect.ismodule(value) and value.__name__.startswith("opp_bench"):
            yield from public_callables(value, f"{prefix}.{name}")
        elif (inspect.isfunction(value) or inspect.isclass(value)) and (
            hasattr(owner, "__all__") or value.__module__ == owner.__name__
        ):
            yield f"{prefix}.{name}", value
            if value is ob.Run:
                yield from (
                    (f"ob.Run.{each}", getattr(value, each)) for each in RUN_METHODS.split()
                )
