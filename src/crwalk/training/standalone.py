"""One training outside the workflow: resample and train, all within one folder."""

from pathlib import Path

from crwalk.data.resample import resample_source
from crwalk.data.shards import shard_name
from crwalk.media.folders import check_outside
from crwalk.runtime.errors import InputError
from crwalk.runtime.storage import digest, exclusive
from crwalk.settings import Settings
from crwalk.training.folder import claim
from crwalk.training.loop import train
from crwalk.training.rehearsal import rehearse
from crwalk.training.run import LOG, MODEL, PROVENANCE, Recipe, Run, is_small


def train_on(videos: Path, fingerprint: str, out: Path, settings: Settings) -> Path:
    """Train the preset's main run with its first seed. Returns the model's path."""
    check_outside(out, videos)
    if not (out / PROVENANCE).exists() and not (out / "scratch" / PROVENANCE).exists():
        for taken in filter(Path.exists, (out / MODEL, out / LOG)):
            raise InputError(f"{taken} exists already. Choose another folder.")
    main, shards = settings.runs["main"], settings.shards
    rate = shards.rate(main)
    folder = out / "scratch" / f"videos-{digest(fingerprint, shards.changes('max_skipped'))}"
    run = Run(
        name="main",
        recipe=Recipe(
            train=main,
            shards=shards,
            data=fingerprint,
            seed=settings.seeds[0],
            snapshots=settings.snapshots,
        ),
        compute=settings.compute,
        shard_files=(folder / shard_name(rate),),
        state=out / "scratch",
        out=out,
    )
    claim(run)
    if settings.compute.preflight and not run.shard_files[0].exists() and not is_small(main):
        rehearse({"main": main}, settings.compute.but(gpus=1))
    with exclusive(folder):
        if not run.shard_files[0].exists():
            resample_source(videos, folder, [rate], shards)
    train(run)
    return out / MODEL
