"""`crwalk init --upgrade`: renew a workspace's files, and migrate what it has stored."""

import io
import re
from collections.abc import Mapping
from contextlib import ExitStack, chdir
from itertools import count
from pathlib import Path
from tokenize import TokenError
from typing import Any

from configobj import ConfigObj
from ruamel.yaml import YAML

from crwalk.pipeline.paths import SOURCES
from crwalk.pipeline.workspace import own_rules
from crwalk.pipeline.workspace.create import ORIGIN, SNAKEFILE, copy_examples, renewed_files
from crwalk.pipeline.workspace.migration import earlier_releases, migrate, move_dvc_outputs
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError
from crwalk.runtime.storage import copy, digest, exclusive, read_record, write_record, write_text
from crwalk.runtime.template import RULES, template
from crwalk.runtime.text import parse_yaml, read_text
from crwalk.settings.params import PARAMS

RETIRED_STAGES = ("sources", "baselines")  # of dvc.yaml
SHIPPED_ENTRY = re.compile(r"results/(\$\{preset\}/(keys|report)|sources/watched)")
ADVICE = "A rule can use `rules`, `all_of`, `plan`, `settings` and `paths`."


def upgrade_workspace(folder: Path, changes: Mapping[str, Any]) -> None:
    """`changes` are settings that results were made with, beside those of params.yaml."""
    if not all((folder / name).is_file() for name in (SNAKEFILE, PARAMS)):
        raise InputError(f"{folder} is no workspace: it needs {SNAKEFILE} and {PARAMS}.")
    is_clone = (folder / RULES).exists()
    with chdir(folder):
        with ExitStack() as locks:
            for lock in Path().glob("scratch/*/.lock"):  # a cluster's jobs read the rules again
                locks.enter_context(exclusive(lock.parent))
            if not is_clone:  # whose files git renews
                _renew_files()
                copy_examples(Path())
                _link_dvc_cache()
            move_dvc_outputs()
        _migrate_presets(changes)
    log.info("%s is up to date. `snakemake --dry-run` shows what it has left to do.", folder)


def _migrate_presets(changes: Mapping[str, Any]) -> None:
    if changes:
        migrate(changes)
    for preset in map(str, parse_yaml(read_text(Path(PARAMS)), PARAMS).get("presets") or ()):
        if any(Path(top, preset).exists() for top in ("data", "results", "scratch")):
            try:
                migrate({"preset": preset})
            except InputError as error:
                log.warning("The results of %s are not migrated yet: %s", preset, error)


def _renew_files() -> None:
    new, origin = renewed_files(), _origin()
    backups = (Path(f"before-upgrade-{n}") for n in count(1))
    backup = next(path for path in backups if not path.exists())
    mine = {name: read_text(Path(name)) for name in origin["files"] | new if Path(name).is_file()}
    edited = {
        name: text for name, text in mine.items() if digest(text) != origin["files"].get(name)
    }
    has_old_rules = any(name.endswith(".smk") for name in origin["files"])
    texts: dict[str, str] = _with_own_rules(new[SNAKEFILE], edited, origin) if has_old_rules else {}
    for name, text in new.items():
        if name not in texts:
            is_renewed = digest(text) != origin["files"].get(name)
            texts[name] = _kept(name, edited[name], text, is_renewed) if name in edited else text

    for name in sorted(mine.keys() | texts.keys()):
        if texts.get(name) == mine.get(name):
            continue
        if name in edited:
            copy(Path(name), backup / name)
            log.info("%s: you had edited this file. Your version is %s.", name, backup / name)
        if name in texts:
            write_text(Path(name), texts[name])
        else:
            Path(name).unlink()
            if not any(Path(name).parent.iterdir()):
                Path(name).parent.rmdir()
    write_record(Path(ORIGIN), "origin", {"files": new})
    for path in (*SOURCES.glob("*.baselines"), SOURCES / "watched.yaml"):  # which dvc.yaml read
        path.unlink(missing_ok=True)
    for path in (Path(SNAKEFILE), *sorted(Path().glob("workflow/**/*.smk"))):
        if used := sorted(set(own_rules.RETIRED.findall(read_text(path)))):
            log.warning("%s uses %s, which the new rules lack. %s", path, ", ".join(used), ADVICE)


def _link_dvc_cache() -> None:
    """Or the files in store/ would be a third copy. A type that the user has chosen stays."""
    config = Path(".dvc/config")
    settings, shipped = (ConfigObj(str(root / config)) for root in (Path(), template()))
    if config.exists() and "type" not in settings.get("cache", {}):
        settings.merge({"cache": shipped["cache"]})
        settings.write()
        log.info("%s: DVC now links store/ to its cache.", config)


def _origin() -> dict[str, Any]:
    """What crwalk wrote here: each file's hash, and the blocks of its rules with their names."""
    if not Path(ORIGIN).exists():
        return earlier_releases()["first_workspace"]
    return describe_files(read_record(Path(ORIGIN), "origin")["files"])


def describe_files(files: Mapping[str, str]) -> dict[str, Any]:
    rules = (text for name, text in files.items() if name == SNAKEFILE or name.endswith(".smk"))
    blocks = [block for text in rules for block in own_rules.blocks(text)]
    return {
        "files": {name: digest(text) for name, text in files.items()},
        "blocks": sorted(set(map(own_rules.identify, blocks))),
        "names": sorted(set(filter(None, map(own_rules.defined, blocks)))),
    }


def _with_own_rules(snakefile: str, edited: Mapping[str, str], origin: Any) -> dict[str, str]:
    """The new Snakefile with the user's additions, and the files of rules that have any."""
    texts, own = {}, list[str]()
    for name in sorted(edited, key=lambda name: name == SNAKEFILE):
        if name != SNAKEFILE and not name.endswith(".smk"):
            continue
        try:
            added, lost = own_rules.split(edited[name], origin["blocks"], origin["names"])
        except (SyntaxError, TokenError) as error:
            raise InputError(f"{name} cannot be read as rules: {error.args[0]}.") from None
        if "all" in lost:  # which stays the workspace's own rule
            rule = next(b for b in own_rules.blocks(edited[name]) if own_rules.defined(b) == "all")
            if not own_rules.RETIRED.search(rule):
                snakefile = snakefile.partition("\n\nrule all:")[0]
                lost.remove("all")
                added.append(rule)
        if lost:
            log.warning("%s: the new rules are WITHOUT your edits to %s.", name, ", ".join(lost))
        if name == SNAKEFILE:
            own += added
        elif added:  # they stay in their file, since the paths of scripts are relative to it
            texts[name] = "\n\n".join(added)
            own.append(f'include: "{name.removeprefix("workflow/")}"\n')
    return texts | {SNAKEFILE: "\n\n".join([snakefile, *own])}


def _kept(name: str, mine: str, new: str, is_renewed: bool) -> str:
    """What becomes of a file that the user has edited."""
    if not is_renewed or name == SNAKEFILE or "/slurm/" in name:
        return mine
    if name.endswith("ignore"):
        added = [line for line in new.splitlines() if line not in mine.splitlines()]
        return "\n".join([mine.rstrip("\n"), *added]) + "\n"
    if name == "dvc.yaml":
        return _with_own_stages(mine, new)
    log.warning("%s: the new file is WITHOUT your edits.", name)
    return new


def _with_own_stages(mine: str, new: str) -> str:
    yaml, text = YAML(), io.StringIO()
    old, pipeline = yaml.load(mine), yaml.load(new)
    for name, stage in old.get("stages", {}).items():
        if name not in (*pipeline["stages"], *RETIRED_STAGES):
            pipeline["stages"][name] = stage
    for key in ("params", "metrics", "plots", "vars"):
        own = [entry for entry in old.get(key, ()) if not SHIPPED_ENTRY.search(str(entry))]
        if own:
            pipeline.setdefault(key, []).extend(own)
    yaml.dump(pipeline, text)
    log.warning("dvc.yaml: your own stages are kept, and crwalk's are WITHOUT your edits.")
    return text.getvalue()
