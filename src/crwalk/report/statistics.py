"""The difference between two methods, with an interval that covers both videos and seeds.

Each of the two variances gets the t quantile of its own degrees of freedom (Banerjee 1961). With
three seeds, pooling them by Satterthwaite's rule gives too many false verdicts, and so does a
percentile bootstrap.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from crwalk.evaluation.benchmarks.base import Benchmark
from crwalk.evaluation.benchmarks.metrics import Totals

ALPHA, POWER = 0.05, 0.8
LEAST_P = 1e-12


class Difference(NamedTuple):
    mean: float
    variances: tuple[tuple[float, int], ...]  # of that mean, each with its degrees of freedom

    def margin(self, alpha: float = ALPHA) -> float:
        """Half the width of the interval that misses with the chance `alpha`."""
        squares = (special.stdtrit(df, alpha / 2) ** 2 * v for v, df in self.variances)
        return math.sqrt(sum(squares))

    @property
    def p(self) -> float:
        """The least `alpha` whose interval leaves out 0."""
        if not (self.mean and self.variances):
            return 1.0
        if self.margin(LEAST_P) <= abs(self.mean):
            return 0.0
        return optimize.brentq(lambda alpha: self.margin(alpha) - abs(self.mean), LEAST_P, 1)

    def detectable(self, alpha: float) -> float:
        """The smallest true effect that a test at `alpha` would find with the chance POWER."""
        return self.margin(alpha) + self.margin(2 * (1 - POWER))


def paired_difference(kind: type[Benchmark], better: Totals, worse: Totals) -> Difference:
    """In the headline metric, between totals [seeds,videos,...] on the same videos.

    Seeds are paired where both sides have equally many.
    """

    def scores(totals: Totals) -> Totals:
        return kind.compute_metrics(totals)[kind.headline]

    sides, videos, variances = (better, worse), better.shape[1], []
    ours, theirs = (scores(side.sum(axis=1)) for side in sides)  # [seeds]
    if videos > 1:  # a jackknife, since a metric need not be a mean over videos
        without_each = [scores(s.sum(axis=1, keepdims=True) - s).mean(axis=0) for s in sides]
        variances.append(((videos - 1) * float(np.subtract(*without_each).var()), videos - 1))
    for by_seed in [ours - theirs] if len(ours) == len(theirs) else [ours, theirs]:
        if (seeds := len(by_seed)) > 1:
            variances.append((float(by_seed.var(ddof=1)) / seeds, seeds - 1))
    return Difference(float(ours.mean() - theirs.mean()), tuple(variances))


def holm(p_values: Sequence[float]) -> list[float]:
    """Corrected for their number (Holm 1979), so that any false verdict has the chance ALPHA."""
    corrected, highest = [1.0] * len(p_values), 0.0
    for rank, i in enumerate(np.argsort(p_values, kind="stable")):
        highest = max(highest, (len(p_values) - rank) * p_values[i])
        corrected[i] = min(1.0, highest)
    return corrected
