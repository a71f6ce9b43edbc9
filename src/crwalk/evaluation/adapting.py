"""Label propagation with test-time adaptation (Section 3.3)."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice

from torch import Tensor

from crwalk.data.media.images import Pixels, resize
from crwalk.encoders.encoder import Encoder
from crwalk.evaluation.propagation.video import Start, input_images
from crwalk.settings.evaluation import Adapt
from crwalk.settings.protocols import PropagationConfig
from crwalk.settings.training import Train
from crwalk.training.adaptation import Adapter

PAPERS_PROTOCOL = PropagationConfig()


def propagate_adapting(
    trained: Encoder,
    frames: Iterable[Pixels],
    start: Start,
    adapt: Adapt,
    train: Train,
    protocol: PropagationConfig = PAPERS_PROTOCOL,
) -> Iterator[list[Tensor]]:
    """As `propagate`, but before every few frames the encoder learns from those around them.

    Each video starts from the trained weights. After each round the first frame and the context
    are encoded again, since features of different networks cannot be compared.
    """
    adapter = Adapter(trained, adapt, train)
    encoder = adapter.encoder

    def encode(frame: Pixels) -> Tensor:
        return encoder.features(input_images(encoder, frame, protocol))

    frames = iter(frames)
    first = next(frames)
    size = protocol.input_size(first.shape[0], first.shape[1], encoder.patch)
    propagation = start(encode(first))
    [setting], t = propagation.settings, 0
    yield propagation.first_labels()

    past = deque([first], maxlen=max(adapt.window, setting.context))
    ahead = deque(islice(frames, adapt.window + 1))  # frames t to t + window
    while ahead:
        if t % adapt.every == 0:
            around = [*list(past)[-adapt.window :], *ahead]
            adapter.learn([resize(frame, *size) for frame in around])
            recent = list(past)[len(past) - min(setting.context, t) :]
            propagation.replace_features(encode(first), [encode(f) for f in recent])
        t += 1
        past.append(ahead.popleft())
        ahead.extend(islice(frames, 1))
        yield propagation.step(encode(past[-1]))
