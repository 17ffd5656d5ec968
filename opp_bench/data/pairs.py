"""Sets that hold each degraded image beside its clean one."""

from collections.abc import Iterable, Sequence

from opp_bench.data.layouts import layout_of


def look_paired(names: list[str]) -> bool:
    """Whether most of these relative paths are clean and degraded versions of some pictures."""
    return layout_of(names).is_certain


def pair_up(names: Iterable[str], where: str) -> dict[str, tuple[str, ...]]:
    """Return the clean and the degraded file by each pair's name. Case and file type may differ."""
    return layout_of(names).pairs(None, where)


def scale_between(clean: Sequence[int], degraded: Sequence[int]) -> int | None:
    """Return the whole factor by which the second shape is smaller, or None if there is none.

    A side that the factor does not divide may be rounded either way.
    """
    scale = max(round(max(clean[:2]) / max(degraded[:2])), 1)
    sides = zip(clean[:2], degraded[:2], strict=True)
    return scale if all(abs(large - scale * small) < scale for large, small in sides) else None
