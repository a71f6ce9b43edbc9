"""`crwalk train`: resample the videos and train, outside the workflow and within one folder."""

from pathlib import Path

from crwalk.data.local import video_files
from crwalk.data.media.listing import list_training_data
from crwalk.data.resample import resample_source
from crwalk.data.shards import shard_files
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError
from crwalk.runtime.fingerprints import files_fingerprint
from crwalk.runtime.folders import check_outside
from crwalk.runtime.gpus import visible_gpus
from crwalk.runtime.provenance.code import changed_files
from crwalk.runtime.provenance.records import codes_in, record_data, shard_record
from crwalk.runtime.storage import digest, exclusive, try_record
from crwalk.settings.datasets import Kind
from crwalk.settings.preset import Settings
from crwalk.training.continuation import prepare_continuation
from crwalk.training.earlier_formats import data_of_earlier_run, pin_init
from crwalk.training.fine_tuning import load_init, with_init_network
from crwalk.training.job import (
    LOG,
    MODEL,
    PROVENANCE,
    Share,
    TrainConfig,
    TrainJob,
    check_batch_size,
    is_small,
)
from crwalk.training.outputs import check_folders
from crwalk.training.preflight import try_one_step
from crwalk.training.torchrun import train_in_processes
from crwalk.training.trial import try_run


def train_on(videos: Path, out: Path, settings: Settings, name: str = "main") -> Path:
    """Train one of the preset's runs with its first seed. Returns the model's path."""
    check_outside(out, videos)
    records = (try_record(folder / PROVENANCE, "provenance") for folder in (out, out / "scratch"))
    before = next(filter(None, records), None)
    if not before:
        for taken in filter(Path.exists, (out / MODEL, out / LOG)):
            raise InputError(f"{taken} exists already. Choose another folder.")
    kind = _kind_of_data(name, settings)
    data = files_fingerprint(videos, video_files(videos, list_training_data(videos, kind)))
    if kind == "images":
        data = digest(data, kind)
    if before and before["identity"]["data"] != data:
        data = data_of_earlier_run(videos, before) or data
    train, shards = pin_init(settings.runs[name], before), settings.shards
    if train.targets and settings.compute.preflight:
        try_run(name, train, settings)
    train = with_init_network(train)
    rate, gpus = shards.rate(train, kind), settings.compute.gpus
    check_batch_size(name, train, gpus)
    if 0 < len(visible_gpus()) < gpus and settings.compute.device != "cpu":
        raise InputError(f"compute.gpus is {gpus}, but {len(visible_gpus())} are visible.")
    folder = out / "scratch" / f"videos-{digest(data, shards.changes('max_skipped'))}"
    files = shard_files(folder, [rate])
    run = TrainJob(
        name=name,
        config=TrainConfig(
            train=train,
            shards=shards,
            data=data,
            seed=settings.seeds[0],
            snapshots=settings.snapshots,
            processes=gpus if train.batch_norm == "per_process" else 1,
            init=train.init and load_init(train).sha256,
        ),
        compute=settings.compute,
        shard_files=tuple(files.values()),
        mixture=(Share(kind=kind, fingerprint=data, chance=1, parts=1),)
        if kind == "images"
        else (),
        workdir=out / "scratch",
        out=out,
    )
    check_folders(run := prepare_continuation(run))
    if before and (changed := changed_files(codes_in(before))):
        log.warning(
            "%s holds steps that older code made, before changes to %s. They are kept. To train "
            "from the start, choose another folder.", out, ", ".join(changed[:8]),
        )  # fmt: skip
    if settings.compute.preflight and not run.shard_files[0].exists() and not is_small(train):
        try_one_step({name: train}, settings.compute)
    with exclusive(folder):
        if not run.shard_files[0].exists():
            record_data(shard_record(run.shard_files[0]), ["resample"])
            resample_source(videos, files, shards, kind=kind)
    train_in_processes(run, gpus)
    return out / MODEL


def _kind_of_data(name: str, settings: Settings) -> Kind:
    """The path that the command gives stands for the run's one training set."""
    train = settings.runs[name]
    if not isinstance(train.data, str):
        raise InputError(f"runs.{name}.data is a mixture, which only `snakemake` can train.")
    if train.init in settings.runs:
        raise InputError(
            f"runs.{name}.init is the run {train.init}. Train that first and give its weights as "
            "--init, or use `snakemake`."
        )
    return settings.training_sets[train.data]
