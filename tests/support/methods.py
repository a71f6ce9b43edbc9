"""Objectives, backbones and augmentations as a user might write them, sound and mistaken."""

import random

import numpy as np
import torch
import torch.distributed as dist
from torch import nn
from torch.nn import functional as F

import crwalk


class Stateful(nn.Module):
    """Has all that a resumed run must restore: parameters, lazy ones, buffers and randomness."""

    def __init__(self, encoder, train, weight=1.0):
        super().__init__()
        self.encoder, self.train, self.weight = encoder, train, weight  # which hides a method
        self.head = nn.Sequential(nn.LazyConv2d(4, 1), nn.BatchNorm2d(4), nn.Dropout(0.2))
        self.unused = nn.Parameter(torch.zeros(1))
        self.register_buffer("mean", torch.zeros(()))

    def forward(self, clips):
        first, second = (self.head(self.encoder(clips.images[:, t])) for t in (0, 1))
        noise = random.random() + np.random.rand()  # noqa: NPY002
        loss = self.weight * F.mse_loss(first + noise, second + self.mean)
        self.mean = 0.9 * self.mean + 0.1 * first.mean().detach()
        return {"mean": self.mean, "loss": loss}


class Mistaken(crwalk.WalkObjective):
    def __init__(self, encoder, train, how):
        super().__init__(encoder, train)
        self.how, self.own = how, nn.Parameter(torch.ones(()))

    def forward(self, clips):
        loss = super().forward(clips)["loss"]
        return {
            "bare": lambda: loss,
            "unnamed": lambda: {"total": loss},
            "detached": lambda: {"loss": loss.detach()},
            "beside": lambda: {"loss": self.own * loss.detach()},
            "vector": lambda: {"loss": loss, "each": loss.expand(3)},
            "raises": lambda: open("no such file"),  # noqa: PTH123
        }[self.how]()


def convnet(stride=4, width=8):
    """With a depthwise layer, a matrix, dropout, and tied weights."""
    tied = nn.Conv2d(width, width, 1)
    return nn.Sequential(
        nn.Conv2d(3, width, stride, stride),
        nn.Sequential(nn.Conv2d(width, width, 3, padding=1, groups=width), nn.BatchNorm2d(width)),
        nn.Sequential(nn.Dropout(0.1), tied, nn.GELU(), tied),
    )


def tokens():
    return nn.Sequential(nn.Conv2d(3, 8, 8, 8), nn.Flatten(2))


def halve():
    return lambda clip: clip[..., ::2, ::2]


class Buffered(crwalk.WalkObjective):
    """Keeps features of earlier steps in a buffer of some kind, and is pulled towards them."""

    def __init__(self, encoder, train, kind):
        super().__init__(encoder, train)
        self.kind = kind
        if kind == "attribute":
            self.kept = None
        elif kind != "late":
            start = {"hidden": torch.zeros(1, train.embedding), "none": None}
            first = start.get(kind, torch.empty(0))
            self.register_buffer("kept", first, persistent=kind != "hidden")

    def losses(self, walk, clips):
        terms, nodes = super().losses(walk, clips), walk.nodes.flatten(0, 2)
        kept = getattr(self, "kept", None)
        if kept is not None and len(kept):
            terms["loss"] = terms["loss"] + (nodes @ kept.T.clone()).square().mean()
        new = nodes.detach()[nodes[:, 0] > nodes[:, 0].mean()]  # as many as this process finds
        if self.kind == "hidden":
            self.kept.lerp_(new.mean(dim=0), 0.5)
        elif kept is None and self.kind == "late":
            self.register_buffer("kept", new, persistent=False)
        else:
            self.kept = new if kept is None else torch.cat([kept, new])
        return terms


class Counting(crwalk.WalkObjective):
    """Its count changes nothing until step 1,000."""

    def __init__(self, encoder, train):
        super().__init__(encoder, train)
        self.calls = 0

    def losses(self, walk, clips):
        self.calls += 1
        return {"loss": super().losses(walk, clips)["loss"] * (1 + (self.calls > 1000))}


class Gathering(Buffered):
    """Needs a process group, and returns other terms in each process."""

    def losses(self, walk, clips):
        terms, rank = super().losses(walk, clips), dist.get_rank()
        parts = [torch.empty(()) for _ in range(dist.get_world_size())]
        dist.all_gather(parts, torch.tensor(rank + 1.0))
        own = {"second": 7, "also": 9} if rank else {"first": 3}
        return {"loss": terms["loss"], **own, "gathered": sum(parts), "at": clips.step}


class Taught(nn.Module):
    def __init__(self, encoder, train, teacher=None):
        super().__init__()
        self.encoder, self.teacher = encoder, teacher and crwalk.load_encoder(teacher)

    def forward(self, clips):
        target = self.teacher(clips.images).mean() if self.teacher else 0
        return {"loss": (self.encoder(clips.images) - target).square().mean()}


class Remembering(nn.Module):
    """A backbone with a buffer that grows, and one that is not persistent."""

    def __init__(self):
        super().__init__()
        self.layers = convnet()
        self.register_buffer("means", torch.zeros(1))
        self.register_buffer("last", torch.zeros(()), persistent=False)

    def forward(self, images):
        maps = self.layers(images + self.means.mean() + self.last)
        if self.training:
            self.last = maps.detach().mean()
            self.means = torch.cat([self.means, self.last[None]])
        return maps


def compiled():
    return torch.compile(convnet(), backend="eager")


def spoil():
    return lambda clip: clip * torch.nan


def two_rates(parameters, lr):
    groups = [{"params": parameters[:1], "lr": lr / 10}, {"params": parameters[1:]}]
    return torch.optim.SGD(groups, lr)
