"""How often the interval gives a verdict where there is no effect, and where there is one."""

import numpy as np
import pytest
from scipy import stats

from crwalk.evaluation.benchmarks.davis import FIELDS, Davis
from crwalk.report.statistics import ALPHA, holm, paired_difference

TRIALS = 1500


def totals(scores):
    """[seeds,videos] -> DAVIS's totals, with one object in each video."""
    return np.stack([np.ones_like(scores), *[scores] * len(FIELDS)], axis=-1)[..., None]


def difference(gains):
    return paired_difference(Davis, totals(gains), totals(0 * gains))


@pytest.mark.parametrize("videos", [10, 21, 30, 268])
@pytest.mark.parametrize(
    ("of_videos", "of_seeds"), [(1, 0), (0, 1), (1, 1)], ids=["videos", "seeds", "both"]
)
def test_false_verdicts_stay_under_seven_percent(videos, of_videos, of_seeds):
    rng, false = np.random.default_rng([videos, of_videos, of_seeds]), 0
    for _ in range(TRIALS):
        by_video = of_videos * np.sqrt(videos) * rng.standard_t(5, videos)
        by_seed = of_seeds * rng.normal(size=(3, 1))
        found = difference(by_video + by_seed + 0.1 * rng.normal(size=(3, videos)))
        false += abs(found.mean) > found.margin()
    assert 0.01 < false / TRIALS <= 0.07


def test_with_one_seed_it_is_the_paired_t_test():
    gains = np.random.default_rng(0).normal(0.05, 0.1, (1, 21))
    found, expected = difference(gains), stats.ttest_1samp(gains[0], 0)
    assert found.p == pytest.approx(expected.pvalue)
    assert found.mean + found.margin() == pytest.approx(expected.confidence_interval().high)


def test_the_detectable_effect_is_found_four_times_in_five():
    rng = np.random.default_rng(0)
    effect = np.mean([difference(rng.normal(size=(1, 21))).detectable(ALPHA) for _ in range(200)])
    found = [difference(rng.normal(effect, size=(1, 21))).p < ALPHA for _ in range(500)]
    assert np.mean(found) == pytest.approx(0.8, abs=0.05)


def test_holms_correction():
    assert holm([0.03, 0.01, 0.04, 0.9]) == pytest.approx([0.09, 0.04, 0.09, 0.9])
