"""A method with the parameter settings that a run tries, and each setting's key in the cache."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from opp_bench.errors import InputError
from opp_bench.plugins.grids import Range, expand
from opp_bench.plugins.method import NOISY, Method, params_text
from opp_bench.plugins.shipping.fingerprint import fingerprint
from opp_bench.support.parameters import Params


def cache_key(*parts: object) -> bytes:
    """Return a 16-byte digest of the parts' `repr`."""
    return hashlib.sha256(repr(parts).encode()).digest()[:16]


class Setting(NamedTuple):
    """One method with one value for each parameter."""

    method: str
    """The name under which the method is registered."""
    params: Params
    text: str
    """The parameters as JSON, as trials.csv stores them."""
    key: bytes
    """The digest of the method's code and of the parameters that differ from their defaults."""
    file: Path | None = None
    """The file that holds its result for one degraded image, if another program made that."""
    own_name: str = ""
    """The name of the ablation that it belongs to, if any. That is not part of the `key`."""

    @property
    def name(self) -> str:
        """The method's name in the run's trials."""
        return self.own_name or self.method


NOISY_SETTING = Setting(NOISY, {}, "{}", cache_key(NOISY))


@dataclass
class Sweep:
    """A method, with the values to try and the ranges to search."""

    method: Method
    grid: dict[str, list[Any]] = field(default_factory=dict)
    ranges: dict[str, Range] = field(default_factory=dict)
    own_name: str = ""
    """The name that the experiment gives it, if it is an ablation of the method."""
    own_parameters: tuple[str, ...] = ()
    """The parameters that an ablation's own table states."""
    own_label: str = ""
    """The label that the experiment gives it, if any."""

    @property
    def name(self) -> str:
        """The name under which a run records it."""
        return self.own_name or self.method.name

    @property
    def label(self) -> str:
        """The name to print in tables and figures."""
        return self.own_label or self.own_name or self.method.label or self.method.name

    @classmethod
    def of(cls, method: Method, chosen: Mapping[str, Any]) -> "Sweep":
        """Return the sweep over the method's own grid, which the values in `chosen` override."""
        sweep = cls(method)
        engine = {"engine": method.defaults["engine"]} if "engine" in method.defaults else {}
        for name, spec in (engine | method.named(method.grid) | method.named(chosen)).items():
            values = expand(spec, f"{method.name}.{name}")
            if isinstance(values, Range):
                for end in (values.low, values.high):
                    method.checked(name, end)
                sweep.ranges[name] = values
                continue
            checked = [method.checked(name, value) for value in values]
            try:
                sweep.grid[name] = list({params_text({"": v}): v for v in checked}.values())
            except TypeError:
                raise InputError(
                    f"{method.name}.{name}: use numbers, text or lists of them."
                ) from None
        method.check_complete([*sweep.grid, *sweep.ranges])
        return sweep

    @property
    def size(self) -> int:
        """The number of settings in the grid, ranges aside."""
        return math.prod(map(len, self.grid.values()))

    def exceeds(self, budget: int) -> bool:
        """Tell whether there are more settings than a search with this budget can try."""
        return bool(self.ranges) or self.size > budget

    @cached_property
    def fingerprint(self) -> str:
        """The digest of the method's code, which is part of the key of each setting."""
        return fingerprint(self.method)

    def setting(self, params: Params) -> Setting:
        # Spelling out a default is the same trial; the fingerprint covers the defaults.
        defaults = {name: repr(value) for name, value in self.method.defaults.items()}
        unusual = {
            name: value for name, value in params.items() if repr(value) != defaults.get(name)
        }
        key = cache_key(self.fingerprint, params_text(unusual))
        return Setting(self.method.name, params, params_text(params), key, own_name=self.own_name)

    def setting_from(self, text: str) -> Setting:
        """Return the setting whose JSON is a stored trial's `params`."""
        return self.setting(self.method.checked_setting(json.loads(text)))

    def settings(self) -> list[Setting]:
        """Return every combination of the grid's values."""
        points = product(*self.grid.values())
        return [self.setting(dict(zip(self.grid, point, strict=True))) for point in points]

    def as_table(self) -> dict[str, Any]:
        """Return the grid and ranges as an experiment file states them."""
        return self.grid | {name: span.as_table() for name, span in self.ranges.items()}
