"""Encode and propagate, frame by frame."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from torch import Tensor

from crwalk.media.images import Pixels
from crwalk.model.encoder import Encoder
from crwalk.propagation.propagator import Sweep
from crwalk.settings import Propagation


def propagate(
    encoder: Encoder,
    frames: Iterable[Pixels],
    first_labels: Callable[[Tensor], Tensor],
    settings: Sequence[Propagation],
) -> Iterator[list[Tensor]]:
    """For every frame, the first too, its soft labels [L,h,w] under each setting.

    `first_labels` is given the first frame's features, since only they tell the map's size.
    """
    sweep = None
    for features in map(encoder.encode, frames):
        if sweep is None:
            labels = first_labels(features)
            sweep = Sweep(settings, encoder.temperature, features, labels)
            yield [labels] * len(settings)
        else:
            yield sweep.step(features)
