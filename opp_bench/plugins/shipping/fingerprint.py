"""The part of a trial's key that is known before the method runs.

Our own methods read nothing, so their imports say it all. For any other, the rest is observed.
"""

from opp_bench.plugins.code.object_digest import digest_of
from opp_bench.plugins.code.provenance import computing_digest
from opp_bench.plugins.method import Method
from opp_bench.support.sources import Closure, source_digest


def closure_of(method: Method, engine: str | None = None) -> Closure:
    """The files and libraries that a built-in method uses."""
    assert method.plug_in and method.plug_in.file
    others = {module for name, module in method.engines.items() if engine not in (None, name)}
    closure = Closure(excluded=frozenset(others))
    closure.add_file(method.plug_in.file)
    if method.is_regularizer:
        closure.add_import("opp_bench.solve")
    return closure


def definition_of(method: Method) -> object:
    return method.function, method.setup, method.is_regularizer, method.files


def fingerprint(method: Method, engine: str | None = None) -> str:
    """The same wherever the files lie."""
    if method.is_built_in:
        return closure_of(method, engine).digest(method.name)
    if method.plug_in is None:
        code = definition_of(method)
    else:
        code = method.plug_in.module or source_digest(method.plug_in.source)
    return digest_of((method.name, code, computing_digest()))
