"""What the benchmarks' metrics, all from 0 to 1, are computed from.

The stored rows first become totals that add up over videos, so that any resampling is one sum.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Row = dict[str, Any]
Totals = NDArray[np.float64]  # [..., quantity, class or joint]


def mean_ratio(part: Totals, whole: Totals) -> Totals:
    """Over the classes or joints that occur."""
    occurs = whole > 0
    return (part / np.where(occurs, whole, 1)).sum(axis=-1) / np.maximum(occurs.sum(axis=-1), 1)
