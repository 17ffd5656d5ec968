"""The manual's tables of options and keys, and their static types, from their declarations."""

import ast
import json
from typing import Any

from opp_bench.experiment.file import ALWAYS_STORED, STORED_AS, Experiment, Search
from opp_bench.options import of_runs
from opp_bench.options.of_runs import KEY_OPTIONS, RUN_OPTIONS, ExperimentKeys, RunControls
from opp_bench.options.of_training import TRAIN_OPTIONS, ProblemKeys, RecipeKeys, TrainingControls
from opp_bench.options.option import Options, declarations_in

_KEYS = declarations_in(ExperimentKeys)
_DECLARED = _KEYS | declarations_in(RunControls)
_OF_TRAINING = {
    name: declaration
    for owner in (ProblemKeys, RecipeKeys, TrainingControls)
    for name, declaration in declarations_in(owner).items()
}


def _table(head: list[str], rows: list[list[str]]) -> None:
    for cells in (head, ["---"] * len(head), *rows):
        print(f"| {' | '.join(cells)} |".replace("(experiments.md#", "(#"))


def _default(key: str) -> str:
    field = Experiment.model_fields[key]
    if field.is_required():
        return "required"
    return "–" if field.default in (None, "", [], {}) else f"`{json.dumps(field.default)}`"


def of_run() -> None:
    """Print the table of `run`'s options."""
    rows = [
        [
            f"`{each.flag}`",
            f"`{name}`",
            _default(name) if name in KEY_OPTIONS else "not a key",
            _DECLARED[name][1],
        ]
        for name, each in RUN_OPTIONS.items()
    ]
    _table(["Flag", "Keyword", "Default of the key", "Meaning"], rows)


def of_files() -> None:
    """Print the table of the keys that only an experiment file has."""
    rows = [[f"`{k}`", _default(k), text] for k, (_, text) in _KEYS.items() if k not in KEY_OPTIONS]
    _table(["Key", "Default", "Meaning"], rows)


def of_train() -> None:
    """Print the table of `train`'s options."""
    rows = [[f"`{each.flag}`", _OF_TRAINING[name][1]] for name, each in TRAIN_OPTIONS.items()]
    _table(["Flag", "Meaning"], [[cell.replace("(training.md#", "(#") for cell in r] for r in rows])


def _types(name: str, declared: dict[str, Any] = _DECLARED) -> tuple[str, str]:
    """Return the source of a declaration's checked type, and of the type that its keyword takes."""
    annotation = declared[name][0].annotation
    match annotation:
        case ast.Subscript(ast.Name("Annotated"), ast.Tuple([checked, ast.Call(args=arguments)])):
            return ast.unparse(checked), ast.unparse(arguments[0] if arguments else checked)
    return ast.unparse(annotation), ""


def _typed_dict(title: str, fields: dict[str, str]) -> None:
    print(f"class {title}:")
    for name, kind in fields.items():
        print(f"    {name}: {kind}".replace("'", '"'))
    print()


def _keywords(title: str, options: Options, *omitted: str) -> None:
    fields, declared = {}, _OF_TRAINING if options is TRAIN_OPTIONS else _DECLARED
    for name in (name for name in options if name not in omitted):
        kind, may_be_none = _types(name, declared)[1], options[name].default is None
        fields[name] = f"{kind.removesuffix(' | None')} | None" if may_be_none else kind
    _typed_dict(f"{title}, total=False)", fields)


def types() -> None:
    """Print the classes of opp_bench/options/typed.pyi."""
    shared = [name for name in of_runs.INPUT_OPTIONS if name != "quiet"]
    _keywords("InputKeywords(TypedDict", of_runs.INPUT_OPTIONS, "quiet")
    # A dry run returns a text, so callers with checked types may not ask for one.
    _keywords("JudgeKeywords(InputKeywords", of_runs.JUDGE_OPTIONS, *shared, "dry_run")
    _keywords("RunKeywords(JudgeKeywords", RUN_OPTIONS, *of_runs.JUDGE_OPTIONS)
    _keywords("TrainKeywords(TypedDict", TRAIN_OPTIONS)
    rules = {name: type(each.default).__name__ for name, each in Search.model_fields.items()}
    optional = dict.fromkeys(["widen", "stop_early"], "NotRequired[bool]")
    _typed_dict("StoredSearch(TypedDict)", rules | optional)
    stored = {name: _types(name)[0] for name in _KEYS} | {"search": "StoredSearch | None"}
    del stored["opponents"]
    always = {
        STORED_AS.get(name, name): stored.pop(name) for name in _KEYS if name in ALWAYS_STORED
    }
    _typed_dict("_AlwaysStored(TypedDict)", always)
    _typed_dict("StoredExperiment(_AlwaysStored, total=False)", stored)
