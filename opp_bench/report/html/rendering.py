"""Filling in the HTML templates, which escape every value."""

from functools import cache
from typing import Any

from opp_bench.support.phrases import is_warning


@cache
def _environment() -> Any:
    import jinja2  # not at the top, since loading a run should not wait for it

    loader = jinja2.PackageLoader(__package__)
    found = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    found.tests["warning"] = is_warning
    return found


def rendered(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)
