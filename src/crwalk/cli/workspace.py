"""The commands that create and maintain a workspace."""

from pathlib import Path

from crwalk.cli.options import (
    Changes,
    Preset,
    overrides,
)
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError


def init(
    folder: Path, /, *, upgrade: bool = False, preset: Preset = None, changes: Changes = None
) -> None:
    """Make a workspace with params.yaml, dvc.yaml and workflow/.

    Args:
        folder: The folder to create the workspace in.
        upgrade: Bring a workspace or a clone of an earlier crwalk up to date. Your settings,
            results and rules are kept. If you made results with `snakemake --config`, give the
            same through --preset and --set.
    """
    from crwalk.pipeline.workspace.create import create_workspace
    from crwalk.pipeline.workspace.upgrade import upgrade_workspace

    if upgrade:
        upgrade_workspace(folder, overrides(preset, changes))
    elif preset or changes:
        raise InputError("--preset and --set apply only with --upgrade.")
    else:
        create_workspace(folder)
        log.info("Made %s. In it, `snakemake --cores 2` runs the demo.", folder)


def plan(*, preset: Preset = None, changes: Changes = None, gpus: int | None = None) -> None:
    """Estimate the downloads, disk space and hours that a preset still needs.

    Args:
        gpus: The number of GPUs to give the wall time for. The default is those that are visible.
    """
    from crwalk.pipeline.checks import check_settings
    from crwalk.pipeline.older import describe_older, older_results
    from crwalk.pipeline.plan import load_plan
    from crwalk.pipeline.workspace.dry_run import pending_jobs

    check_settings(planned := load_plan(overrides(preset, changes)))
    if gpus is not None and gpus < (each := planned.settings.compute.gpus):
        raise InputError(f"--gpus is {gpus}, but each training takes {each}: see compute.gpus.")
    from crwalk.pipeline.estimate import estimate

    for line in estimate(planned, pending_jobs(overrides(preset, changes)), gpus):
        print(line, flush=True)
    if older := older_results(planned):
        print(f"\n{describe_older(planned, older, overrides(preset, changes))}")


def redo(*names: str, preset: Preset = None, changes: Changes = None, cores: str = "all") -> None:
    """Make the results that older code made again, with all that follows from them.

    Args:
        names: The runs and baselines whose results to redo. The default is all of them.
        cores: The number of cores that Snakemake may use.
    """
    from crwalk.pipeline.workspace.redo import redo

    redo(overrides(preset, changes), names, cores)


def accept(*names: str, preset: Preset = None, changes: Changes = None) -> None:
    """Declare that the results of older code still hold, and record that for git.

    Args:
        names: The runs and baselines whose results to accept. The default is all of them.
    """
    from crwalk.pipeline.workspace.accept import accept

    accept(overrides(preset, changes), names)


def prune(*, preset: Preset = None, changes: Changes = None, delete: bool = False) -> None:
    """List the outputs that a preset's settings no longer ask for.

    Args:
        delete: Delete these outputs as well as listing them.
    """
    from rich.filesize import decimal

    from crwalk.pipeline.plan import load_plan
    from crwalk.pipeline.store import forget
    from crwalk.pipeline.workspace.prune import superseded
    from crwalk.runtime.storage import exclusive, size_of
    from crwalk.runtime.temporary import remove

    planned = load_plan(overrides(preset, changes))
    sizes = {path: size_of(path) for path in superseded(planned)}
    for path, size in sizes.items():
        print(f"{decimal(size):>10}  {path}")
    if delete:
        with exclusive(planned.paths.scratch):
            for path in sizes:
                forget(planned.paths, path)
                remove(path)
    outcome = "deleted" if delete else "nothing was deleted; --delete does that"
    log.info("%d superseded, %s: %s.", len(sizes), decimal(sum(sizes.values())), outcome)
