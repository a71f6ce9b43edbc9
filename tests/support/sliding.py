"""A photograph that slides by known fractions of a pixel, behind a bar."""

import numpy as np
from scipy import ndimage

import crwalk


def sliding_scores(encoder, photo, speed, bar=(150, 180), frames=36):
    """The shares: of visible points within 2 px, of hidden ones called so, and of those that have
    come out again within 4 px."""
    start = np.array([(x, y) for x in (90.3, 115, 135.6, 220) for y in (50, 90.5, 130, 170)])
    tracker, found = crwalk.Tracker(encoder), []
    for t in range(frames):
        offset = (40 - speed[1] * t, 150 - speed[0] * t, 0)
        frame = ndimage.affine_transform(photo, np.ones(3), offset, (224, 352, 3), order=1)
        frame[:, slice(*bar)] = 40
        result = tracker.step(frame)
        found.append(
            [*(result if t else tracker.add_points(dict(enumerate(start)))).points.values()]
        )
    found, true = np.array(found[1:]), start + np.arange(1, frames)[:, None, None] * speed
    error = np.linalg.norm(found[..., :2] - true, axis=-1)
    hidden = (bar[0] - 0.5 < true[..., 0]) & (true[..., 0] < bar[1] - 0.5)
    visible = ~hidden & (true[..., 0] < 351)
    again = visible & (hidden.cumsum(axis=0) > 0)
    return (
        (error < 2)[visible].mean(),
        (found[..., 2] == 0)[hidden].mean(),
        (error < 4)[again].mean(),
    )
