"""Write the small files that DVC's stages depend on, and refuse what DVC would record wrongly."""

import os
import re
import subprocess
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import psutil
from ruamel.yaml import YAML

from crwalk.pipeline import store
from crwalk.pipeline.graph import Graph
from crwalk.pipeline.paths import Paths
from crwalk.pipeline.plan import Plan
from crwalk.pipeline.reruns import TARGETS
from crwalk.report.ablation import differences
from crwalk.report.study import describe
from crwalk.runtime.errors import InputError
from crwalk.runtime.privacy import public
from crwalk.runtime.storage import atomic, write_record, write_text
from crwalk.runtime.temporary import remove
from crwalk.runtime.text import parse_yaml, read_text
from crwalk.settings.params import PARAMS, ParamsFiles, lineage
from crwalk.settings.preset import Settings

NOT_SHOWN = ("preset", "local", "download", "sources", "baselines", "report", "compute")
UNRECORDED = "# Until `dvc repro` records these results.\n*\n"  # as the Makefile writes it
ASSIGNMENT = re.compile(r"(?:-S|--set-param=)?(?:params\.yaml:)?\+{0,2}([\w.]+)=.*")
NULLS = ("", "null", "~")  # which DVC spells anew even where it sets nothing
BASELINE = "DVC_EXP_BASELINE_REV"  # the commit that an experiment starts from


def write_keys(plan: Plan, graph: Graph) -> None:
    """List what each stage is to make. A stage then runs only if its list or its output changes."""
    paths = plan.paths
    for stage, (folder, stored) in paths.stored.items():
        files, listed = graph.every(*TARGETS[stage]), paths.keys / f"{stage}.txt"
        text = "".join(f"{path.as_posix()}\n" for path in files)
        is_unchanged = listed.exists() and listed.read_text() == text
        if not (is_unchanged and store.is_saved(folder, stored)):
            # DVC would copy every link before it runs the stage. All of them have been restored.
            remove(stored)
        write_text(listed, text)
    write_text(paths.keys / "report.txt", "".join(f"{key}\n" for key in plan.report_keys.values()))
    _write_settings(paths, plan.settings)
    if not paths.sources.exists():  # which the stage lists as an output
        write_record(paths.sources, "sources", {"sources": {}})
    if (ignore := paths.results / ".gitignore").exists() and ignore.read_text() == UNRECORDED:
        ignore.unlink()


def save_stage(paths: Paths) -> None:
    """Fill the output of the DVC stage that has started this run, if it is one of the large two."""
    if folders := paths.stored.get(os.environ.get("DVC_STAGE", "").partition("@")[0]):
        store.save(*folders)


def check_links(paths: Paths) -> None:
    """DVC would do all of a stage's work, and only then find that git cannot reach its output."""
    for folder in (paths.results.parent, paths.results, paths.store.parent, paths.store):
        is_outside = not folder.resolve().is_relative_to(Path.cwd().resolve())
        if "DVC_ROOT" in os.environ and folder.is_symlink() and is_outside:
            raise InputError(
                f"{folder} is a link to another place, and DVC cannot record what lies below it. "
                f"Make it an ordinary folder, and link {paths.data} and {paths.models} instead."
            )


def check_experiment(settings: Settings, files: ParamsFiles) -> None:
    """Refuse an experiment that sets a value at the top of params.yaml which the preset hides."""
    if BASELINE not in os.environ:
        return
    values = parse_yaml(text := read_text(files.params), files.params)
    hiding = dict[str, tuple[str, Any]]()
    for preset, overrides in lineage(settings.preset, values.get("presets") or {}).items():
        hiding |= {key: (preset, value) for key, value in _leaves(overrides)}
    top = dict(_leaves(values))
    for key in sorted(_set_by_experiment(text, files.params)):
        if key in hiding and key in top and hiding[key][1] != top[key]:
            raise InputError(
                f"{key} would have no effect, because the preset overrides it. "
                f"Set presets.{hiding[key][0]}.{key} instead."
            )


def _set_by_experiment(text: str, file: Path) -> set[str]:
    """DVC tells a stage nothing of -S, and the new value may equal the old one."""
    words = [word for parent in psutil.Process().parents() for word in _command_line(parent)]
    named = {found[1] for word in words if (found := ASSIGNMENT.fullmatch(word))}
    # A queued experiment has no such parent. DVC writes a value that it sets in its own spelling.
    command = ["git", "show", f"{os.environ[BASELINE]}:./{PARAMS}"]
    committed = subprocess.run(command, cwd=file.parent, capture_output=True).stdout
    before, now = (dict(_leaves(YAML(typ="base").load(each) or {})) for each in (committed, text))
    respelt = {key for key, value in now.items() if before.get(key, value) != value}
    return named | {key for key in respelt if not (before[key] in NULLS and now[key] in NULLS)}


def _command_line(process: psutil.Process) -> list[str]:
    try:
        words = process.cmdline()
    except psutil.Error:
        return []
    return words if "exp" in words or "experiments" in words else []


def _leaves(values: Mapping[str, Any], start: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _leaves(value, f"{start}{key}.")
        else:
            yield f"{start}{key}", value


def _write_settings(paths: Paths, settings: Settings) -> None:
    """The parameters that DVC shows, which are those that differ from the paper's."""
    runs = {name: run.public() for name, run in settings.runs.items()}
    main = runs["main"]
    others = {name: describe(differences(run, main)) for name, run in runs.items()}
    shown = {
        "train": main.changes(),
        "runs": {name: changes for name, changes in others.items() if changes},
        **public(settings.changes("train", "runs", *NOT_SHOWN)),
    }
    yaml = YAML(typ="safe", pure=True)
    with atomic(paths.keys / "settings.yaml") as temporary:
        yaml.dump({key: value for key, value in shown.items() if value != {}}, temporary)
