"""The content of a run's manifest.json, as typed dictionaries.

A key is `NotRequired` if runs of an earlier release lack it, or if only some runs need it.
"""

from typing import TYPE_CHECKING, Any, NotRequired, TypedDict

if TYPE_CHECKING:
    from opp_bench.options.typed import StoredExperiment


class Machine(TypedDict):
    """The computer on which a run was started."""

    system: str
    """The operating system and the processor's architecture."""
    processor: str
    """The processor's model."""
    cores: int | None
    """The number of logical cores."""


class Origin(TypedDict):
    """The stored run from which a method's trials were taken."""

    run: str
    """The name of that run's folder."""
    started: str
    """When that run started, which identifies it."""
    machine: Machine
    """Where that run was made, since its timings do not compare with this run's."""
    images: int
    """The number of images in that run."""


class RecordedReads(TypedDict):
    """The files, variables and other inputs that a user's method read besides its arguments."""

    workspace: str
    """The current folder during the run."""
    names: list[list[str]]
    """The kind and the name of each thing that was read."""
    checksum: str
    """One checksum of all their values."""


class Formula(TypedDict):
    """The energy that a regularizer stated in one trial."""

    text: str
    """The formula and the meaning of its symbols, as `print` writes them."""
    params: str
    """The trial's setting, as the JSON text in the `params` column of trials.csv."""
    image: str
    """The name of the trial's image."""
    variant: str
    """The variant's name if the run has several, and otherwise an empty text."""
    sigma: float
    """The noise level, in 8-bit units."""
    selected: bool
    """The experiment's selection rule picked this trial."""


class TrainedProblem(TypedDict):
    """One kind of degradation on which weights were trained."""

    task: str
    """The restoration task, such as "denoise"."""
    noise: str
    """The name of the kind of noise."""
    sigmas: list[float]
    """The lowest and the highest noise level, in 8-bit units."""


class WeightsEntry(TypedDict):
    """One set of trained weights that a method's trials used."""

    file: str
    """The name of the weights file, or an empty text for the untrained starting values."""
    checksum: str
    """A checksum of the values."""
    trainings: list[dict[str, Any]]
    """The `command`, `dataset`, `steps` and validation `score` of each training, oldest first."""
    setting: NotRequired[dict[str, str]]
    """The parameter and the value that select these weights, unless every trial uses them."""
    problems: NotRequired[list[TrainedProblem]]
    """What all those trainings were for, if that is known and the weights are the method's own."""


class MethodEntry(TypedDict):
    """What a run records about one method."""

    label: str
    """The method's name in tables and figures."""
    method: NotRequired[str]
    """The method that it runs, if it is an ablation and so has a name of the experiment's own."""
    citation: str
    """The method's paper, or an empty text."""
    style: NotRequired[str]
    """The colour and marker for plots, which the method declares with `ob.method(style=...)`."""
    notes: NotRequired[list[Any]]
    """The footnotes that the method declares with `ob.method(notes=...)`."""
    code: dict[str, str]
    """A checksum of the method's code for each engine. Without engines, the one key is empty."""
    revision: NotRequired[int]
    """The revision of the solvers, from runs/changed_methods.toml. Runs before 3 lack it."""
    closed_ends: NotRequired[dict[str, list[bool]]]
    """For each parameter, whether its lowest and its highest value are the limits that the method
    allows. A best value at such an end is no reason to widen the grid."""
    plug_in: NotRequired[bool]
    """The method is the user's, and not built in."""
    trained_on: NotRequired[list[str]]
    """The run's images of scenes that the method saw in training."""
    weights: NotRequired[list[WeightsEntry]]
    """The weights of a learned regularizer, or of one that the method calls."""
    reads: NotRequired[RecordedReads]
    """What a user's method read, so that a later run can tell whether its trials still hold."""
    formulas: NotRequired[list[Formula]]
    """A regularizer's formula, once for each form that it took. Selected trials come first."""
    warnings: NotRequired[list[str]]
    """Sentences that say that an energy of the method is wrong, or is probably not as meant."""
    elsewhere: NotRequired[str]
    """The folder of the results, if another program made them."""
    taken_from: NotRequired[Origin]
    """The stored run that supplied the trials, if this run did not solve them."""


class ScoreEntry(TypedDict):
    """The fields of `opp_bench.metrics.metric.Score` other than its name."""

    label: str
    higher_is_better: bool
    digits: int
    margin: float
    unit: str
    definition: str


class Winner(TypedDict):
    """The best setting that a search found for one method, variant, σ and fold."""

    method: str
    """The method's name."""
    variant: NotRequired[str]
    """The variant's name, if the run has several."""
    sigma: float
    """The noise level, in 8-bit units."""
    fold: int
    """The fold that was held out, and on which this setting is reported."""
    params: str
    """The setting, as the JSON text in the `params` column of trials.csv."""
    ranges: NotRequired[dict[str, list[float]]]
    """The two ends of each parameter's range, after any widening."""
    edges: NotRequired[list[list[str]]]
    """Each parameter, with "lowest" or "highest", at an end beyond which the score may improve."""
    level: NotRequired[float]
    """The number that stands for the variant and σ. `Run.winners` adds it, and it is not stored."""


class SearchEntry(TypedDict):
    """The outcome of a run's searches."""

    folds: dict[str, int]
    """The fold of each image."""
    winners: list[Winner]
    """One winner for each searched method, variant, σ and fold."""


class Addition(TypedDict):
    """One later `opp-bench run RUN_FOLDER`. Its other keys mean what they do in a `Manifest`."""

    methods: list[str]
    """The methods that it added, or solved again."""
    scores: list[str]
    """The scores that it added."""
    started: str
    code: str
    commit: str | None
    versions: dict[str, str]
    machine: Machine
    computed: int
    seconds: float


class Manifest(TypedDict):
    """Everything that a run records about itself besides its trials."""

    format: int
    """The version of the run folder's layout."""
    complete: bool
    """All files are written. The keys from `search` on are present only then."""
    command: str
    """The command line that repeats the run."""
    experiment: "StoredExperiment"
    """The experiment with all options applied, and with each method's full grid or ranges."""
    dataset: str
    """The name of the data set, or of its folder."""
    credit: str
    """The source of a named data set, or an empty text."""
    images: dict[str, str]
    """A checksum of each image's pixels, by its name."""
    scenes: NotRequired[dict[str, str]]
    """The scene of each image that shares one with another image. Releases to 1.0.0 lack it."""
    checksums: NotRequired[str]
    """The name of the file with the checksums of the run's files. Releases to 1.0.0 lack it."""
    degradation: str
    """For each variant, a checksum of the code and data that degrade the images."""
    methods: dict[str, MethodEntry]
    """The methods of the run, by name."""
    tunable: NotRequired[dict[str, list[str]]]
    """The parameters of each method that could have been tuned."""
    skipped: dict[str, str]
    """The reason why a method was left out, by its name."""
    code: str
    """A checksum of the package and its built-in methods."""
    commit: NotRequired[str | None]
    """The package's git commit, if that is known."""
    versions: dict[str, str]
    """The versions of opp-bench, Python and the main libraries."""
    machine: Machine
    """The computer on which the run was started."""
    started: str
    """The time of the start, in UTC and ISO 8601."""
    scores: NotRequired[dict[str, ScoreEntry]]
    """The scores that the trials have besides PSNR, SSIM and CIEDE2000, by name."""
    variants: NotRequired[list[str]]
    """The names of the variants, if there are several."""
    data_notes: NotRequired[list[str]]
    """Sentences on what was found in the data set, and any warnings about it."""
    search: NotRequired[SearchEntry]
    """The folds and winners, if any method was searched."""
    seconds: NotRequired[float]
    """The run's elapsed time."""
    computed: NotRequired[int]
    """The number of trials that did not come from the cache."""
    solve_seconds: NotRequired[float]
    """The sum of the seconds of the run's own trials, cached ones included."""
    workers: NotRequired[int]
    """The number of worker processes."""
    trials: NotRequired[int]
    """The number of rows in trials.csv."""
    additions: NotRequired[list[Addition]]
    """What was added to the run later, oldest first. The manifest's own `started`, `code`,
    `versions`, `machine` and the like then describe the methods that no addition names."""
    partial_scores: NotRequired[list[str]]
    """The scores that were added later, and that some trials lack since no table selects them."""


def winners_in(manifest: Manifest) -> list[Winner]:
    """Return the winners of a run's searches, or an empty list if it had none."""
    return manifest["search"]["winners"] if "search" in manifest else []
