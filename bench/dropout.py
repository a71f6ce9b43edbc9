"""What edge dropout does to the embeddings, in the models that the `small` preset trained."""

from collections.abc import Iterator

import torch
from torch import Tensor

from crwalk.data.clips import Clip
from crwalk.encoders.weights import read_safetensors, rebuild
from crwalk.pipeline.plan import load_plan
from crwalk.training.batches import Batches
from crwalk.training.job import MODEL, TrainJob
from crwalk.walk.loss import walk
from crwalk.walk.objective import WalkObjective

BATCHES, SEED = 25, 1000  # no run trained with this seed, so the clips are drawn afresh
PAIRS = (("main", "dropout_10"), ("long", "long_dropout_10"), ("released_dropout_0", "released"))
MEASURES = (
    "Similarity of the best match, minus that of the second best",
    "Share of walkers that return from one hop, with no edge dropped",
)


def margins() -> Iterator[str]:
    plan = load_plan({"preset": "small"})
    runs = {name: [plan.runs[n] for n in plan.trained(name)] for pair in PAIRS for name in pair}
    trained = [
        pair
        for pair in PAIRS
        if all((run.out / MODEL).exists() for name in pair for run in runs[name])
    ]
    if not trained:
        yield "| Edge dropout | | | | Run the small preset first |"
        return
    job = runs["main"][0]
    source = Batches(job.shard_files, job.config.train, job.config.shards, SEED)
    batches = [source[step] for step in range(BATCHES)]
    for without, with_ in trained:
        means = (
            torch.stack([_measure(run, batches) for run in runs[name]]).mean(0)
            for name in (without, with_)
        )
        for measure, a, b in zip(MEASURES, *means, strict=True):
            yield f"| {measure} | {a:.3f} | {b:.3f} | | {without}, then {with_} |"


@torch.no_grad()
def _measure(run: TrainJob, batches: list[Clip]) -> Tensor:
    state, config = read_safetensors(run.out / MODEL)
    assert config
    train, rows = run.config.train, []
    objective = WalkObjective(rebuild(config, state, run.out / MODEL), train).eval()
    for clips in batches:
        nodes = objective.walk(clips).nodes  # [B,T,N,D]
        best, second = (nodes[:, :-1] @ nodes[:, 1:].mT).topk(2).values.unbind(-1)
        _, accuracy = walk(nodes, train.temperature)
        rows.append(torch.stack([(best - second).mean(), accuracy[0]]))
    return torch.stack(rows).mean(0)
