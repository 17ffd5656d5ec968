"""Filling in the HTML templates. Every name passes through their escaping."""

from functools import cache
from typing import Any

import jinja2


@cache
def _environment() -> jinja2.Environment:
    loader = jinja2.PackageLoader(__package__)
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)


def rendered(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)
