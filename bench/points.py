"""How far joints move on a clip in which nothing does."""

from collections.abc import Iterator

import numpy as np

from bench.measure import DATA
from crwalk import load_encoder
from crwalk.benchmarks.jhmdb import Jhmdb
from crwalk.media.images import resize
from crwalk.propagation.points import ExactPoints, SnappedPoints
from crwalk.propagation.propagator import Sweep
from crwalk.settings import Propagation

FRAMES = 10


def still() -> Iterator[str]:
    """The first frame of each JHMDB clip, repeated, under the pose protocol's settings."""
    data, encoder, errors = Jhmdb(DATA / "JHMDB"), load_encoder("random"), {}
    for video in data.videos:
        frame, joints = next(data.frames(video)), next(data.truth(video))
        features = encoder.encode(resize(frame, 320, 320))
        for kind in (SnappedPoints, ExactPoints):
            labels = kind(joints, frame.shape[1::-1])
            sweep = Sweep(
                [Propagation(context=7)],
                encoder.temperature,
                features,
                labels.encode(features),
            )
            *_, [last] = (sweep.step(features) for _ in range(FRAMES - 1))
            errors.setdefault(kind, []).append(np.linalg.norm(labels.decode(last) - joints, axis=1))
    snapped, exact = (np.nanmean(found) for found in errors.values())
    work = "Joint error on a still clip: protocol, then sub-cell"
    yield f"| {work} | {snapped:.2f} px | {exact:.2f} px | | |"
