"""Sets that hold each degraded image beside its clean one."""

import re
from collections.abc import Iterable
from pathlib import PurePosixPath

from opp_bench.errors import InputError
from opp_bench.support.phrases import listed

_DEGRADED = ("real", "noisy", "degraded", "input", "lq")
_CLEAN = (
    "mean",
    "gt",
    "clean",
    "target",
    "hq",
    "reference",
    "groundtruth",
    "ground_truth",
    "ground-truth",
)
_WORDS = "|".join(_DEGRADED + _CLEAN)
_IN_STEM = re.compile(rf"(?i)[-_. ]({_WORDS})(?=\.[^./]+$)")
_IN_FOLDER = re.compile(rf"(?i)(?:^|(?<=/))({_WORDS})/")
_FORMS = "NAME_real beside NAME_mean, or the same names in folders such as noisy/ and gt/"


def _role(name: str) -> tuple[bool, str] | None:
    """Whether the file is the clean one, and its name without the words that say so."""
    words = _IN_STEM.findall(name) or _IN_FOLDER.findall(name)
    return (
        (words[-1].lower() in _CLEAN, _IN_FOLDER.sub("", _IN_STEM.sub("", name))) if words else None
    )


def look_paired(names: list[str]) -> bool:
    """Whether most of the names tell a role, and both roles occur."""
    roles = [role[0] for role in map(_role, names) if role]
    return len(set(roles)) == 2 and 2 * len(roles) > len(names)


def pair_up(names: Iterable[str], where: str) -> dict[str, tuple[str, str]]:
    """The clean and the degraded file, by the pair's name. Case and file type may differ."""
    sides: dict[str, dict[bool, list[str]]] = {}
    titles, unmatched = {}, []
    for name in names:
        if (role := _role(name)) is None:
            unmatched.append(name)
            continue
        key = str(PurePosixPath(role[1]).with_suffix("")).lower()
        sides.setdefault(key, {True: [], False: []})[role[0]].append(name)
        if role[0]:
            titles[key] = role[1]
    for files in sides.values():
        if not all(files.values()):
            unmatched += files[True] + files[False]
        elif twins := next((each for each in files.values() if len(each) > 1), None):
            raise InputError(f"In {where}, {listed(twins)} stand for the same image. Keep one.")
    if unmatched:
        raise InputError(
            f"In {where}, these have no partner: {listed(unmatched, 20)}. A paired set has "
            f"{_FORMS}. To take every file as a clean image, use --no-paired."
        )
    return {title: (sides[key][True][0], sides[key][False][0]) for key, title in titles.items()}
