"""The commands that look after a workspace."""

from pathlib import Path

from crwalk.cli.options import (
    Changes,
    Preset,
    overrides,
)
from crwalk.runtime.console import log


def init(folder: Path, /, *, upgrade: bool = False) -> None:
    """Make a workspace with params.yaml, dvc.yaml and workflow/.

    Args:
        folder: Where to make it.
        upgrade: Renew the workflow of an existing one. Settings, results and your edits are kept.
    """
    from crwalk.workspace.create import create_workspace
    from crwalk.workspace.upgrade import upgrade_workspace

    if upgrade:
        upgrade_workspace(folder)
    else:
        create_workspace(folder)
        log.info("Made %s. In it, `snakemake --cores 2` runs the demo.", folder)


def plan(*, preset: Preset = None, changes: Changes = None) -> None:
    """Say what a preset still has to download, store and compute, and whether this machine can."""
    from crwalk.experiments.plan import load_plan
    from crwalk.forecast.left import jobs_left
    from crwalk.forecast.preflight import check_settings

    planned = load_plan(overrides(preset, changes))
    check_settings(planned, pending := jobs_left(planned))
    from crwalk.forecast.summary import forecast

    for line in forecast(planned, pending):
        print(line, flush=True)


def prune(*, preset: Preset = None, changes: Changes = None, delete: bool = False) -> None:
    """List the outputs that a preset's settings no longer ask for.

    Args:
        delete: Delete them too.
    """
    from rich.filesize import decimal

    from crwalk.experiments.plan import load_plan
    from crwalk.runtime.storage import exclusive, remove, size_of
    from crwalk.workspace.prune import superseded

    planned = load_plan(overrides(preset, changes))
    sizes = {path: size_of(path) for path in superseded(planned)}
    for path, size in sizes.items():
        print(f"{decimal(size):>10}  {path}")
    if delete:
        with exclusive(planned.places.scratch):
            for path in sizes:
                remove(path)
    outcome = "deleted" if delete else "nothing was deleted; --delete does that"
    log.info("%d superseded, %s: %s.", len(sizes), decimal(sum(sizes.values())), outcome)
