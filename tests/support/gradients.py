"""`python -m support.gradients RUN.json OUT` saves the gradient of the run's first batch."""

import sys
from pathlib import Path

import torch

from crwalk.training.batches import Batches
from crwalk.training.distributed import process_group
from crwalk.training.job import TrainJob
from crwalk.training.state import TrainState


def first_gradient(run):
    config = run.config
    with process_group(run.compute.device) as group:
        batches = Batches(
            run.shard_files, config.train, config.shards, 0, group.rank, group.world_size
        )
        state = TrainState(config.train, 0, group.device)
        state.update(batches[0])
        return group.rank, torch.cat([p.grad.flatten().cpu() for p in state.encoder.parameters()])


if __name__ == "__main__":
    rank, gradient = first_gradient(TrainJob.model_validate_json(Path(sys.argv[1]).read_text()))
    torch.save(gradient, f"{sys.argv[2]}{rank}")
