"""Keep a point from jumping to another thing that looks the same, such as the next particle."""

import numpy as np

from crwalk.data.media.images import Pixels
from crwalk.data.media.points import Points
from crwalk.evaluation.track.patch_matching import HALF, SATURATION, cut, match, near_miss

JUMP = 6  # pixels from where a point was expected, beyond which a nearer match is sought
FURTHEST = 16  # pixels that this search reaches
REACH = 4  # pixels by which a propagated position may miss its match
EQUAL = 0.03  # how much worse the nearer match may be
DISTINCT = 0.85  # and how bad, as a share of the mismatch of a near miss


def nearer_match(
    before: Pixels, point: Points, frame: Pixels, expected: Points, found: Points
) -> Points:
    """Where `point` of the frame `before` is in `frame`: at `found`, or nearer to `expected`."""
    distance = np.linalg.norm(found - expected)
    if not distance > JUMP:
        return found
    patch = cut(before, point, HALF)
    near, cost = match(frame, patch, expected, min(FURTHEST, int(distance)), SATURATION)
    far, far_cost = match(frame, patch, found, REACH, SATURATION)
    is_nearer = np.linalg.norm(near - expected) + 1 < np.linalg.norm(far - expected)
    is_other = is_nearer and np.linalg.norm(near - far) > JUMP
    # On a plain surface or along an edge, the pixels say nothing against the propagation.
    if is_other and cost < min(far_cost + EQUAL, DISTINCT * near_miss(before, point)):
        return near
    return found
