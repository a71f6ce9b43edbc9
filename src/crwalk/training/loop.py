"""Train until the last step, from wherever the run stopped before."""

import os
import time
from collections.abc import Generator
from contextlib import ExitStack, closing

import torch
from torch.utils.data import DataLoader

from crwalk.encoders.weights import save_weights
from crwalk.runtime.console import log, progress
from crwalk.runtime.errors import Diverged, RunError
from crwalk.runtime.storage import exclusive
from crwalk.training.batches import Batches
from crwalk.training.checkpoints import load_checkpoint, save_checkpoint
from crwalk.training.distributed import ProcessGroup, ignore_signals, process_group
from crwalk.training.earlier_formats import upgraded_history
from crwalk.training.events import event_writer
from crwalk.training.fine_tuning import checked_init, with_init_network
from crwalk.training.history import History
from crwalk.training.job import LOG, TrainJob, check_batch_size, snapshot_name
from crwalk.training.objectives import Batch
from crwalk.training.outputs import check_folders, export, record_start
from crwalk.training.preflight import checked_device
from crwalk.training.state import TrainState


def train(run: TrainJob) -> None:
    config = run.config
    if run.earlier:
        config = config.replace(train=config.train.replace(init=run.earlier.as_posix()))
    with checked_init(run):
        config = config.replace(train=with_init_network(config.train))
    run = run.replace(config=config)
    with checked_device(run), process_group(run.compute.device) as group, ExitStack() as stack:
        check_batch_size(run.name, config.train, group.world_size)
        if group.is_main:
            stack.enter_context(exclusive(run.workdir))
            check_folders(run)
        state = TrainState(config.train, config.seed, group.device, run.compute)
        history = History(group.device)
        if saved := load_checkpoint(run.workdir):
            state.load_state_dict(saved)
            history.load_state_dict(upgraded_history(saved, config.train))
            log.info("%s: resuming from step %d of %d.", run.name, state.step, config.train.steps)
        if state.step < config.train.steps:
            _learn(run, group, state, history)
        if group.is_main:
            export(run, state, history, group.world_size)


def _learn(run: TrainJob, group: ProcessGroup, state: TrainState, history: History) -> None:
    config, compute, steps = run.config, run.compute, run.config.train.steps
    place = group.rank, group.world_size
    batches = Batches(
        run.shard_files, config.train, config.shards, config.seed, *place, run.mixture
    )
    if group.is_main:
        record_start(run, batches, group.device, group.world_size, state.step)
        history.write(run.workdir / LOG)
    snapshots = {number: config.snapshot_step(number) for number in range(1, config.snapshots + 1)}
    saved_step, saved_time, note = state.step, time.monotonic(), ""

    with (
        closing(_stream(batches, range(state.step, steps), compute.workers, group)) as stream,
        progress(f"Training {run.name}", steps, state.step) as advance,
        event_writer(run.workdir, state.step, group.is_main) as write_events,
    ):
        for clips in stream:
            history.add(state.update(clips))
            step = state.step
            asked, stop = group.take_signals()
            overdue = time.monotonic() - saved_time > 60 * compute.checkpoint_minutes
            save, stop = group.any(asked or overdue, stop)
            save |= step % compute.checkpoint_steps == 0 or step == steps
            new_row = step % compute.log_every == 0 or step == steps

            # Only these steps wait for the device.
            if save or new_row:
                history.reduce(group)
                if any(group.any(not (history.is_finite() and state.is_finite()))):
                    raise Diverged(
                        f"{run.name}: the loss is not finite by step {step}. The last good state, "
                        f"at step {saved_step}, is kept in {run.workdir}. "
                        "Try a lower learning rate."
                    )
            if new_row:
                history.close_row(step)
                note = _describe(history.last)
            if group.is_main:
                advance(note=note)
                if new_row:
                    history.append_last(run.workdir / LOG)
                    write_events(history.last)
                for number in (number for number, due in snapshots.items() if due == step):
                    save_weights(
                        run.workdir / snapshot_name(number), state.encoder.config, state.weights
                    )
                if save:
                    save_checkpoint(
                        run.workdir, state.state_dict() | {"history": history.state_dict()}
                    )
            if save:
                saved_step, saved_time = step, time.monotonic()
            if stop and step < steps:
                raise RunError(
                    f"{run.name}: saved and stopped at step {step}. Run again to resume."
                )


def _describe(row: dict[str, float]) -> str:
    accuracy = f", accuracy {row['accuracy']:.1%}" if "accuracy" in row else ""
    return f"loss {row['loss']:.3f}{accuracy}"


def _stream(batches: Batches, steps: range, workers: int, group: ProcessGroup) -> Generator[Batch]:
    """A generator, so that closing it ends the workers."""
    yield from DataLoader(
        batches,
        batch_size=None,
        sampler=steps,
        num_workers=min(workers, (os.cpu_count() or 1) - 1),
        pin_memory=group.device.type == "cuda",
        worker_init_fn=ignore_signals,
        generator=torch.Generator(),  # unused, but it would draw a seed from the global one
    )
