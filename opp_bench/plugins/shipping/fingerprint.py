"""The part of a trial's key that is known before the plug-in runs.

Everything else that a plug-in depends on, such as its helpers and weights, is observed as it runs.
"""

from opp_bench.plugins.method import Method
from opp_bench.support.declarations import Declaration
from opp_bench.support.sources import code_digest, source_digest
from opp_bench.tracking.object_digest import digest_of


def definition_of(each: Declaration) -> object:
    """Return the objects that decide what a plug-in from a script or notebook computes."""
    solved = isinstance(each, Method) and each.is_regularizer and (each.tolerance or True)
    return each.function, each.setup, solved, each.files


def fingerprint(each: Declaration) -> str:
    """Return a digest of the plug-in's own code and of the package, wherever the files lie."""
    if each.plug_in is None:
        code = definition_of(each)
    else:
        code = each.plug_in.module or source_digest(each.plug_in.source)
    return digest_of((each.name, code, code_digest()))
