"""What edge dropout does to the embeddings, in the models that the `small` preset trained."""

from collections.abc import Iterator

import torch
from torch import Tensor

from crwalk.data.clips import Batches
from crwalk.encoders.weights import read_safetensors, rebuild
from crwalk.pipeline.plan import load_plan
from crwalk.runtime.devices import to_images
from crwalk.training.job import MODEL, TrainJob
from crwalk.walk.loss import walk
from crwalk.walk.patches import jittered_patches

BATCHES, SEED = 25, 1000  # no run trained with this seed, so the clips are drawn afresh
MEASURES = (
    "Similarity of the best match, minus that of the second best",
    "Share of walkers that return from one hop, with no edge dropped",
    "Loss of that walk",
    "Loss of that walk with edges dropped",
)


def margins() -> Iterator[str]:
    plan = load_plan({"preset": "small"})
    without, with_ = ([plan.runs[n] for n in plan.trained(run)] for run in ("main", "dropout_10"))
    if not all((run.out / MODEL).exists() for run in (*without, *with_)):
        yield "| Edge dropout | | | | Run the small preset first |"
        return
    config = with_[0].config
    batches = Batches(with_[0].shard_files, config.train, config.shards, SEED)
    means = (torch.stack([_measure(r, batches) for r in runs]).mean(0) for runs in (without, with_))
    for name, a, b in zip(MEASURES, *means, strict=True):
        yield f"| {name} | {a:.3f} | {b:.3f} | | Trained without, then with dropout |"


@torch.no_grad()
def _measure(run: TrainJob, batches: Batches) -> Tensor:
    state, spec = read_safetensors(run.out / MODEL)
    assert spec
    phi, train, rows = rebuild(spec, state, run.out / MODEL).eval(), run.config.train, []
    for step in range(BATCHES):
        frames, frame_boxes, patch_boxes, _, dropped = batches[step]
        images = phi.normalise(to_images(frames.flatten(0, 1)))
        patches = jittered_patches(
            images, frame_boxes.flatten(0, 1), patch_boxes.flatten(0, 1), train
        )
        nodes = phi.project(phi.resnet(patches).mean(dim=(2, 3)))
        nodes = nodes.view(*patch_boxes.shape[:3], -1)  # [B,T,N,D]
        best, second = (nodes[:, :-1] @ nodes[:, 1:].mT).topk(2).values.unbind(-1)
        loss, accuracy = walk(nodes, train.temperature)
        dropped_loss, _ = walk(nodes, train.temperature, dropped)
        rows.append(torch.stack([(best - second).mean(), accuracy[0], loss[0], dropped_loss[0]]))
    return torch.stack(rows).mean(0)
