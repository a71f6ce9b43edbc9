"""Write the small files that DVC's stages depend on, and refuse a layout that DVC cannot record."""

import os
from collections.abc import Mapping
from pathlib import Path

from ruamel.yaml import YAML

from crwalk.pipeline.inputs import Inputs
from crwalk.pipeline.paths import SOURCES, Paths
from crwalk.report.ablation import differences
from crwalk.report.study import describe
from crwalk.runtime.errors import InputError
from crwalk.runtime.privacy import public
from crwalk.runtime.storage import atomic, update_text, write_text
from crwalk.runtime.text import read_text
from crwalk.settings.params import PARAMS, parse_yaml
from crwalk.settings.preset import Settings
from crwalk.settings.runs import section

STAGES = {"data": ("resample", "download_benchmark", "download_weights"), "models": ("train",)}
NOT_SHOWN = ("preset", "local", "download", "sources", "baselines", "report", "compute")
WATCHED = SOURCES / "watched.yaml"
UNRECORDED = "# Until `dvc repro` records these results.\n*\n"  # as the Makefile writes it


def list_outputs(paths: Paths, inputs: Inputs) -> None:
    """List the files of DVC's two large stages, which then depend on these lists alone."""
    for stage, rules in STAGES.items():
        getattr(paths, stage).mkdir(parents=True, exist_ok=True)  # even if it stays empty
        files = "".join(f"{path.as_posix()}\n" for path in inputs.every(*rules))
        write_text(paths.keys / f"{stage}.txt", files)
    if (ignore := paths.results / ".gitignore").exists() and ignore.read_text() == UNRECORDED:
        ignore.unlink()


def list_settings(paths: Paths, settings: Settings) -> None:
    """Write the parameters that DVC shows, which are those that differ from the paper's."""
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


def record_watched(preset: str, fingerprints: Mapping[str, str]) -> None:
    """Record the user's own modules and weights, which may lie where DVC cannot see."""
    if (listed := SOURCES / f"{preset}.baselines").exists() or fingerprints:
        update_text(listed, "".join(f"{name} {id_}\n" for name, id_ in fingerprints.items()))
    list_watched(Path())


def list_watched(workspace: Path) -> None:
    """Name the preset that DVC runs, if it has such files. dvc.yaml then makes a stage for it."""
    presets = sorted(p.stem for p in (workspace / SOURCES).glob("*.baselines") if p.read_text())
    if presets and (params := workspace / PARAMS).exists():
        chosen = section(parse_yaml(read_text(params), params), PARAMS).get("preset")
        presets = [name for name in presets if name == str(chosen)]
    update_text(workspace / WATCHED, f"# crwalk writes this for dvc.yaml.\nwatched: {presets}\n")


def check_links(paths: Paths) -> None:
    """DVC would do all of a stage's work, and only then find that git cannot reach its output."""
    for folder in (paths.data.parent, paths.results.parent, paths.results):
        is_outside = not folder.resolve().is_relative_to(Path.cwd().resolve())
        if "DVC_ROOT" in os.environ and folder.is_symlink() and is_outside:
            raise InputError(
                f"{folder} is a link to another place, and DVC cannot record what lies below it. "
                f"Make it an ordinary folder, and link {paths.data} and {paths.models} instead."
            )
