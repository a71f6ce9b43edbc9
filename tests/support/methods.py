"""Objectives, backbones and augmentations as a user might write them, sound and mistaken."""

import random

import numpy as np
import torch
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
