"""`crwalk train`: resample the videos and train, outside the workflow and within one folder."""

from pathlib import Path

from crwalk.data.resample import resample_source
from crwalk.data.shards import shard_name
from crwalk.media.folders import check_outside
from crwalk.runtime.errors import InputError
from crwalk.runtime.gpus import visible_gpus
from crwalk.runtime.storage import digest, exclusive
from crwalk.settings import Settings
from crwalk.training.fine_tuning import load_init, with_init_network
from crwalk.training.job import LOG, MODEL, PROVENANCE, TrainConfig, TrainJob, is_small
from crwalk.training.outputs import claim
from crwalk.training.preflight import try_one_step
from crwalk.training.torchrun import train_in_processes


def train_on(videos: Path, fingerprint: str, out: Path, settings: Settings) -> Path:
    """Train the preset's main run with its first seed. Returns the model's path."""
    check_outside(out, videos)
    if not (out / PROVENANCE).exists() and not (out / "scratch" / PROVENANCE).exists():
        for taken in filter(Path.exists, (out / MODEL, out / LOG)):
            raise InputError(f"{taken} exists already. Choose another folder.")
    main, shards = with_init_network(settings.runs["main"]), settings.shards
    rate, gpus = shards.rate(main), settings.compute.gpus
    if main.batch_size % gpus:
        raise InputError(
            f"A batch_size of {main.batch_size} does not divide over compute.gpus: {gpus}."
        )
    if 0 < len(visible_gpus()) < gpus and settings.compute.device != "cpu":
        raise InputError(f"compute.gpus is {gpus}, but {len(visible_gpus())} are visible.")
    folder = out / "scratch" / f"videos-{digest(fingerprint, shards.changes('max_skipped'))}"
    run = TrainJob(
        name="main",
        config=TrainConfig(
            train=main,
            shards=shards,
            data=fingerprint,
            seed=settings.seeds[0],
            snapshots=settings.snapshots,
            processes=gpus if main.batch_norm == "per_process" else 1,
            init=main.init and load_init(main.init).sha256,
        ),
        compute=settings.compute,
        shard_files=(folder / shard_name(rate),),
        workdir=out / "scratch",
        out=out,
    )
    claim(run)
    if settings.compute.preflight and not run.shard_files[0].exists() and not is_small(main):
        try_one_step({"main": main}, settings.compute)
    with exclusive(folder):
        if not run.shard_files[0].exists():
            resample_source(videos, folder, [rate], shards)
    train_in_processes(run, gpus)
    return out / MODEL
