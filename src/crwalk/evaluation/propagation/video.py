"""Encode a video's frames at a protocol's input size, and propagate labels through them."""

from collections.abc import Callable, Iterable, Iterator
from itertools import groupby, islice

import numpy as np
import torch
from PIL import Image
from torch import Tensor
from torch.nn import functional as F

from crwalk.data.media.images import Pixels, resize
from crwalk.encoders.encoder import Encoder
from crwalk.evaluation.propagation.label_propagation import LabelPropagation
from crwalk.evaluation.propagation.own_propagator import OwnPropagation
from crwalk.settings.protocols import PropagationConfig

BATCH, BATCH_PIXELS = 8, 2**22  # the most that are encoded at once

Propagation = LabelPropagation | OwnPropagation
# Begins a propagation from the first frame's features, since only they tell the size of the map.
Start = Callable[[Tensor], Propagation]


class FeatureCache:
    """A frame's features under any protocol. Those that give it one size share them."""

    def __init__(self, encoder: Encoder) -> None:
        self.encoder = encoder
        self._batch: list[Pixels] = []
        self._known: dict[object, list[Tensor]] = {}

    def in_batches(self, frames: Iterable[Pixels]) -> Iterator[Pixels]:
        """The same frames. Where that is quicker, each is encoded with those around it."""
        for (height, width, *_), alike in groupby(frames, np.shape):
            size = np.clip(BATCH_PIXELS // (height * width), 1, BATCH)
            while batch := list(islice(alike, size if self.encoder.takes_batches else 1)):
                self._batch, self._known = batch, {}
                yield from batch

    def __call__(self, frame: Pixels, config: PropagationConfig) -> Tensor:
        if id(frame) not in map(id, self._batch):
            self._batch, self._known = [frame], {}
        size = config.input_size(frame.shape[0], frame.shape[1], self.encoder.patch)
        key = None if size == frame.shape[:2] else (size, config.resize)
        if key not in self._known:
            images = [input_images(self.encoder, each, config) for each in self._batch]
            batch = torch.cat(images) if images[1:] else images[0]
            self._known[key] = self.encoder.batch_features(batch)
        return self._known[key][list(map(id, self._batch)).index(id(frame))]


def input_images(encoder: Encoder, frame: Pixels, config: PropagationConfig) -> Tensor:
    """The frame at the protocol's input size, [1,3,H,W]."""
    size = config.input_size(frame.shape[0], frame.shape[1], encoder.patch)
    if size == frame.shape[:2] or config.resize == "pillow_bilinear":
        return encoder.images(resize(frame, *size))
    if config.resize == "pillow_bicubic":
        image = Image.fromarray(frame).resize(size[::-1], Image.Resampling.BICUBIC)
        return encoder.images(np.asarray(image))
    images = F.interpolate(encoder.images(frame), size, mode="bilinear")
    return (images * 255).round() / 255 if config.resize == "bilinear_8_bit" else images


def propagate(features: Iterable[Tensor], start: Start) -> Iterator[list[Tensor]]:
    """For every frame, the first too, its soft labels [L,h,w] under each setting."""
    features = iter(features)
    propagation = start(next(features))
    yield propagation.first_labels()
    yield from map(propagation.step, features)
