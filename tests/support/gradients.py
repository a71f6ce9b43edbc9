"""`python -m support.gradients RUN.json OUT` saves the gradient of the run's first batch."""

import sys
from pathlib import Path

import torch

from crwalk.data.clips import Batches
from crwalk.training.learner import Learner
from crwalk.training.run import Run
from crwalk.training.team import assemble


def first_gradient(run):
    recipe = run.recipe
    with assemble("cpu") as team:
        batches = Batches(run.shard_files, recipe.train, recipe.shards, 0, team.rank, team.size)
        learner = Learner(recipe.train, 0, team.device)
        learner.update(batches[0])
        return team.rank, torch.cat([p.grad.flatten() for p in learner.phi.parameters()])


if __name__ == "__main__":
    rank, gradient = first_gradient(Run.model_validate_json(Path(sys.argv[1]).read_text()))
    torch.save(gradient, f"{sys.argv[2]}{rank}")
