"""Encode a video's frames at a protocol's input size, and propagate labels through them."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from PIL import Image
from torch import Tensor
from torch.nn import functional as F

from crwalk.encoders.encoder import Encoder
from crwalk.media.images import Pixels, resize
from crwalk.propagation.label_propagation import LabelPropagation
from crwalk.settings.protocols import PropagationConfig

# Begins a propagation from the first frame's features, since only they tell the size of the map.
Start = Callable[[Tensor], LabelPropagation]


class FeatureCache:
    """A frame's features under any protocol. Those that give it one size share them."""

    def __init__(self, encoder: Encoder) -> None:
        self.encoder = encoder
        self._frame: Pixels | None = None
        self._known: dict[object, Tensor] = {}

    def __call__(self, frame: Pixels, config: PropagationConfig) -> Tensor:
        if frame is not self._frame:
            self._frame, self._known = frame, {}
        size = config.input_size(frame.shape[0], frame.shape[1], self.encoder.patch)
        key = None if size == frame.shape[:2] else (size, config.resize)
        if key not in self._known:
            self._known[key] = self._resized(frame, *key) if key else self.encoder.encode(frame)
        return self._known[key]

    def _resized(self, frame: Pixels, size: tuple[int, int], how: str) -> Tensor:
        if how == "pillow_bilinear":
            return self.encoder.encode(resize(frame, *size))
        if how == "pillow_bicubic":
            image = Image.fromarray(frame).resize(size[::-1], Image.Resampling.BICUBIC)
            return self.encoder.encode(np.asarray(image))
        images = F.interpolate(self.encoder.images(frame), size, mode="bilinear")
        if how == "bilinear_8_bit":
            images = (images * 255).round() / 255
        return self.encoder.features(images)


def propagate(features: Iterable[Tensor], start: Start) -> Iterator[list[Tensor]]:
    """For every frame, the first too, its soft labels [L,h,w] under each setting."""
    features = iter(features)
    propagation = start(next(features))
    yield propagation.first_labels()
    yield from map(propagation.step, features)
