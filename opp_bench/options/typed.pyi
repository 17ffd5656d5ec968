"""Static types for editors and mypy, which `python -m benchmarks.pages` writes.

They are the keywords of `inputs`, `judge`, `run` and `train`, and the experiment as a manifest
stores it. of_runs.py and of_training.py document each key.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, NotRequired, TypedDict

from opp_bench.options.of_runs import Location, Locations, Overrides, PlugIns, PlugInWithOptions

# [[[cog options.types() ]]]
class InputKeywords(TypedDict, total=False):
    dataset: Location | None
    sigmas: Iterable[float] | None
    seeds: Iterable[int] | None
    limit: int | None
    data_range: float | Sequence[float] | None
    kernel: Locations | None
    kernel_per_image: bool | None
    operator: PlugInWithOptions | None
    noise: PlugInWithOptions | None
    clip: bool | None
    declip: bool | None
    grey: bool | None
    paired: bool | None
    degraded: str | None
    group_by: str | None

class JudgeKeywords(InputKeywords, total=False):
    select_by: str | None
    scores: PlugIns | None
    border: int | str | None
    quantise: bool | None
    round_luma: bool | None
    margins: Mapping[str, float] | float | None
    results: Mapping[str, Location] | Sequence[str] | str | None
    trust_results: bool | None
    with_runs: Locations | None
    budget: int | None
    timeout: float | None
    set: Overrides | None
    jobs: int | None
    scheduler: str | None
    out: Location | None
    report: bool
    trace: bool
    force: bool
    quiet: bool

class RunKeywords(JudgeKeywords, total=False):
    methods: PlugIns | None

class TrainKeywords(TypedDict, total=False):
    dataset: Location | None
    noise: PlugInWithOptions | None
    sigmas: Iterable[float] | Mapping[str, Any] | None
    minutes: float | None
    steps: int | None
    seed: int | None
    recipe: Location | None
    out: Location | None
    limit: int | None
    data_range: float | Sequence[float] | None
    group_by: str | None
    patch: int | str | Sequence[int] | None
    batch: int | None
    validation_patches: int | None
    rate: float | None
    tolerance: float | None
    start: Location | None
    only: str | Iterable[str] | None
    set: Mapping[str, Any] | None
    shrink_share: float | None
    shrink_by: int | Iterable[int] | None
    recolour_share: float | None
    chroma_gain: float | None
    operator: PlugInWithOptions | None
    kernel: Locations | None
    clip: bool | None
    declip: bool | None
    grey: bool | None
    jobs: int | None
    device: str | None
    force: bool
    quiet: bool

class StoredSearch(TypedDict):
    budget: int
    folds: int
    images: int
    widen: NotRequired[bool]
    stop_early: NotRequired[bool]

class _AlwaysStored(TypedDict):
    name: str
    description: str
    dataset: str
    limit: int | None
    task: str
    mask: str | None
    kernel: str | list[str] | None
    noise: str
    clip: bool
    sigmas: list[float]
    seeds: list[int]
    methods: dict[str, dict[str, Any]]
    search: StoredSearch | None
    metrics: str
    select: str
    metric: str
    by: str | None
    published: str | None
    figures: list[str]

class StoredExperiment(_AlwaysStored, total=False):
    data_range: list[float] | None
    kernel_per_image: bool
    operator: str | None
    operator_options: dict[str, list[Any]]
    noise_options: dict[str, list[Any]]
    declip: bool
    quantise_input: bool
    grey: bool | None
    paired: bool | None
    degraded: str | None
    group_by: str | None
    scores: list[str]
    border: int | Literal["scale"]
    quantise: bool
    round_luma: bool
    margins: dict[str, float]
    results: dict[str, str]
    trust_results: bool
    with_runs: list[str]

# [[[end]]]
