"""Tell a folder of unrelated photographs from the frames of a video."""

from collections.abc import Sequence

import av
import numpy as np

COMPARED, SIDE = 16, 16  # the first images, and the side that they are shrunk to
FEWEST = 5  # of fewer, one cut would decide
# A distance is one minus a correlation. Photographs have about 1, and neighbouring frames 0.1.
UNLIKE = 0.4
# Of the distance between images that lie further apart. Even a fast video stays below this.
NO_NEARER = 0.75


def are_unrelated(pictures: Sequence[av.VideoFrame]) -> bool:
    """Whether most neighbouring images are unlike, and no more alike than any others."""
    if len(pictures) < FEWEST:
        return False
    small = [p.reformat(SIDE, SIDE, "rgb24", interpolation="AREA").to_ndarray() for p in pictures]
    pixels = np.array(small, np.float64)  # [T,SIDE,SIDE,3]
    vectors = (pixels - pixels.mean(axis=(1, 2), keepdims=True)).reshape(len(pixels), -1)
    vectors /= np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-9)
    distances = np.square(vectors[:, None] - vectors).sum(axis=2) / 2
    neighbours = np.diagonal(distances, 1)
    further = distances[np.triu_indices(len(pixels), 2)]
    is_no_nearer = np.median(neighbours) > NO_NEARER * np.median(further)
    return bool(is_no_nearer and np.quantile(neighbours, 0.25) > UNLIKE)
