"""Find outputs that the current settings no longer ask for, and that nothing else needs."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from crwalk.pipeline.keys import KEYED, NAME, Key
from crwalk.pipeline.older import older_results
from crwalk.pipeline.plan import Plan
from crwalk.pipeline.workspace.migration import check_migrated
from crwalk.runtime.console import log
from crwalk.runtime.folders import entries
from crwalk.runtime.text import parse_yaml, read_text
from crwalk.settings.params import ParamsFiles

# What a training or a resampling writes into its folder.
WRITTEN = re.compile(
    r"(model|snapshot-\d+)\.safetensors|(log|skipped|left-out)\.csv|(provenance|run)\.json"
    r"|checkpoint-.*\.pt|tensorboard|([\d.e+-]+fps|clips)\.(shard|json)"
)


def superseded(plan: Plan) -> list[Path]:
    """Only keyed names in the workflow's own folders: what a user put there is never listed."""
    check_migrated(plan)
    paths, named = plan.paths, _named_paths(plan)
    needed = _needed(plan, named)
    trainings = (paths.videos, paths.datasets, paths.training, paths.replaced, paths.models)
    others = [paths.benchmarks, paths.weights, paths.generated, paths.replacements]
    others += [paths.predictions, paths.scores, paths.curves, paths.examples]
    found = []
    for path in (path for folder in (*trainings, *others) for path in sorted(folder.glob("*"))):
        keyed = KEYED.fullmatch(path.name)
        if not keyed or (keyed[1] in needed and path.parent != paths.replaced):
            continue
        if path.parent in trainings and (own := _files_of_the_users(path)):
            log.warning("%s is kept, because crwalk did not write its %s.", path, own[0].name)
        elif not any(file.is_relative_to(path.resolve()) for file in named):
            found.append(path)
    return found


def _needed(plan: Plan, named: set[Path]) -> set[str]:
    """The names of today's jobs, of results that may yet be accepted, and in any preset's paths."""
    needed = {name for names in plan.names.values() for name in names}
    for each in older_results(plan):
        needed.update(each.stored)
        if each.rule == "resample":
            parts = (plan.paths.data.glob(f"*/*-{Key.parse(name)}") for name in each.stored)
            needed.update(folder.name for found in parts for folder in found)
    return needed | {part for path in named for part in path.parts if re.fullmatch(NAME, part)}


def _named_paths(plan: Plan) -> set[Path]:
    """Whatever a string in the settings may name, in this preset or in any other."""
    file = ParamsFiles().params
    values = [parse_yaml(read_text(file), file), plan.settings.model_dump(mode="json")]
    texts = {text.partition("#")[0].removeprefix("hf:") for text in _strings(values)}
    return {Path(os.path.expanduser(text)).resolve() for text in texts if "\0" not in text}  # noqa: PTH111


def _strings(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _strings(item)


def _files_of_the_users(folder: Path) -> list[Path]:
    files = entries(folder) if folder.is_dir() else [folder]
    return [file for file in files if not WRITTEN.fullmatch(file.name)]
