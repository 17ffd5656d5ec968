"""The file names under which degraded images leave, and their results come back."""

import hashlib
import json
import re
import unicodedata
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from opp_bench.experiment.plan import Case
from opp_bench.imaging.arrays import pixel_checksum, quantised

_TAG_DIGITS = 8


def _plain(text: str) -> str:
    """Safe on any file system, in any shell, and for scripts that cut a name at its first dot."""
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub(r"[^a-z0-9]+", "-", letters.lower()).strip("-")[:40]


def _stable(value: Any) -> Any:
    """The last bits of a computed kernel differ between processors."""
    is_array = isinstance(value, np.ndarray)
    return pixel_checksum(np.round(value.astype(float), 6)) if is_array else repr(value)


def _tag(case: Case) -> str:
    degradation, picture = case.variant.degradation, case.picture
    *operator, noise = (getattr(each, "defaults", {}) for each in degradation.sources())
    facts = [
        [picture.name, picture.checksum, case.sigma, case.seed],
        [degradation.noise.kind, degradation.noise.clip, noise | dict(degradation.noise.options)],
        [degradation.operator, dict(*operator) | degradation.options],
        [degradation.declip, degradation.quantise, degradation.grey],
    ]
    if degradation.plug_ins:  # their code may change under one name
        facts.append([quantised(case.problem(case.images()).observed)])
    text = json.dumps(facts, default=_stable, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:_TAG_DIGITS]


def stem_of(case: Case) -> str:
    """It ends in a checksum of the input, so that a result of another is never taken for it."""
    image = _plain(str(PurePosixPath(case.picture.name).with_suffix(""))) or "image"
    sigma = f"{case.sigma:g}".replace(".", "p")
    parts = image, _plain(case.variant.name), f"sigma{sigma}", f"seed{case.seed}", _tag(case)
    return "_".join(filter(None, parts))


def without_tag(stem: str) -> str:
    return stem[: -_TAG_DIGITS - 1]


def endings_in(text: str) -> list[str]:
    """Return each seed and checksum in a file's name, as they end the stem of an input."""
    return re.findall(rf"_seed\d+_[0-9a-f]{{{_TAG_DIGITS}}}", text)
