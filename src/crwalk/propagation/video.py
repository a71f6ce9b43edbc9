"""Encode and propagate, frame by frame."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from PIL import Image
from torch import Tensor
from torch.nn import functional as F

from crwalk.media.images import Pixels, resize
from crwalk.model.encoder import Encoder
from crwalk.propagation.propagator import Sweep
from crwalk.settings import Propagation
from crwalk.settings.protocols import Rules


class Encodings:
    """A frame's features under any protocol. Those that give it one size share them."""

    def __init__(self, encoder: Encoder) -> None:
        self.encoder = encoder
        self._frame: Pixels | None = None
        self._known: dict[object, Tensor] = {}

    def __call__(self, frame: Pixels, rules: Rules) -> Tensor:
        if frame is not self._frame:
            self._frame, self._known = frame, {}
        size = rules.input_size(frame.shape[0], frame.shape[1], self.encoder.patch)
        key = None if size == frame.shape[:2] else (size, rules.resize)
        if key not in self._known:
            self._known[key] = self._resized(frame, *key) if key else self.encoder.encode(frame)
        return self._known[key]

    def _resized(self, frame: Pixels, size: tuple[int, int], how: str) -> Tensor:
        if how == "pillow_bilinear":
            return self.encoder.encode(resize(frame, *size))
        if how == "pillow_bicubic":
            picture = Image.fromarray(frame).resize(size[::-1], Image.Resampling.BICUBIC)
            return self.encoder.encode(np.asarray(picture))
        images = F.interpolate(self.encoder.images(frame), size, mode="bilinear")
        if how == "bilinear_8_bit":
            images = (images * 255).round() / 255
        return self.encoder.features(images)


def propagate(
    encoder: Encoder | Encodings,
    frames: Iterable[Pixels],
    first_labels: Callable[[Tensor], Tensor],
    settings: Sequence[Propagation],
    rules: Rules = Rules(),
) -> Iterator[list[Tensor]]:
    """For every frame, the first too, its soft labels [L,h,w] under each setting.

    `first_labels` is given the first frame's features, since only they tell the map's size.
    """
    encode, sweep = encoder if isinstance(encoder, Encodings) else Encodings(encoder), None
    for frame in frames:
        features = encode(frame, rules)
        if sweep is None:
            labels = first_labels(features)
            sweep = Sweep(settings, encode.encoder.temperature, features, labels, rules)
            yield [labels] * len(settings)
        else:
            yield sweep.step(features)
