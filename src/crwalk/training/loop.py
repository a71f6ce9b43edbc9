"""Train until the last step, from wherever the run stopped before."""

import os
import time
from collections.abc import Generator
from contextlib import ExitStack, closing

import torch
from torch.utils.data import DataLoader

from crwalk.data.clips import Batches, Clip
from crwalk.data.views import Views
from crwalk.model.weights import save_weights
from crwalk.runtime.console import log, progress
from crwalk.runtime.errors import Diverged, InputError, RunError
from crwalk.runtime.storage import exclusive
from crwalk.training.checkpoints import load_checkpoint, save_checkpoint
from crwalk.training.folder import claim, export, record_data
from crwalk.training.history import History
from crwalk.training.learner import Learner
from crwalk.training.rehearsal import EMULATED, explained, is_emulated
from crwalk.training.run import LOG, Run, snapshot_name
from crwalk.training.team import Team, assemble, ignore_signals


def train(run: Run) -> None:
    recipe = run.recipe
    with explained(run), assemble(run.compute.device) as team, ExitStack() as stack:
        if recipe.train.batch_size % team.size:
            raise InputError(f"train.batch_size must be a multiple of the {team.size} processes.")
        if team.leads:
            stack.enter_context(exclusive(run.state))
            claim(run)
        learner = Learner(recipe.train, recipe.seed, team.device, run.compute)
        history = History(recipe.train, team.device)
        if state := load_checkpoint(run.state):
            learner.load_state_dict(state)
            history.load_state_dict(state["history"])
            log.info("%s: resuming from step %d of %d.", run.name, learner.step, recipe.train.steps)
        if learner.step < recipe.train.steps:
            if is_emulated(recipe.train, team.device):
                log.warning(EMULATED)
            _learn(run, team, learner, history)
        if team.leads:
            export(run, learner, history, team.size)


def _learn(run: Run, team: Team, learner: Learner, history: History) -> None:
    recipe, compute, steps = run.recipe, run.compute, run.recipe.train.steps
    batches = Batches(
        run.shard_files, recipe.train, recipe.shards, recipe.seed, team.rank, team.size
    )
    if team.leads:
        record_data(run, batches)
        history.write(run.state / LOG)
    snapshots = {number: recipe.snapshot_step(number) for number in range(1, recipe.snapshots + 1)}
    saved_step, saved_time, note = learner.step, time.monotonic(), ""

    with (
        closing(_stream(batches, range(learner.step, steps), compute.workers, team)) as stream,
        progress(f"Training {run.name}", steps, learner.step) as advance,
    ):
        for clips in stream:
            history.add(learner.update(clips))
            step = learner.step
            asked, stop = team.take_signals()
            overdue = time.monotonic() - saved_time > 60 * compute.checkpoint_minutes
            save, stop = team.any(asked or overdue, stop)
            save |= step % compute.checkpoint_steps == 0 or step == steps
            new_row = step % compute.log_every == 0 or step == steps

            # Only these steps wait for the device.
            if save or new_row:
                team.average(history.total)
                if any(team.any(not (history.total.isfinite().all() and learner.is_finite()))):
                    raise Diverged(
                        f"{run.name}: the loss is not finite by step {step}. The last good state, "
                        f"at step {saved_step}, is kept in {run.state}. Try a lower learning rate."
                    )
            if new_row:
                note = "loss {1:.3f}, accuracy {2:.1%}".format(*history.close_row(step))
            if team.leads:
                advance(note=note)
                if new_row:
                    history.append_last(run.state / LOG)
                for number in (number for number, due in snapshots.items() if due == step):
                    save_weights(
                        run.state / snapshot_name(number), learner.phi.spec, learner.weights
                    )
                if save:
                    save_checkpoint(
                        run.state, learner.state_dict() | {"history": history.state_dict()}
                    )
            if save:
                saved_step, saved_time = step, time.monotonic()
            if stop and step < steps:
                raise RunError(
                    f"{run.name}: saved and stopped at step {step}. Run again to resume."
                )


def _stream(batches: Batches, steps: range, workers: int, team: Team) -> Generator[Clip | Views]:
    """A generator, so that closing it ends the workers."""
    yield from DataLoader(
        batches,
        batch_size=None,
        sampler=steps,
        num_workers=min(workers, (os.cpu_count() or 1) - 1),
        pin_memory=team.device.type == "cuda",
        worker_init_fn=ignore_signals,
        generator=torch.Generator(),  # unused, but it would draw a seed from the global one
    )
