"""DAVIS 2017 test-challenge, which like test-dev is scored only by its server."""

from collections.abc import Sequence

from crwalk.benchmarks.davis_test_dev import DavisTestDev


class DavisTestChallenge(DavisTestDev):
    name, title, split = "davis-test-challenge", "DAVIS test-challenge", "test-challenge"
    marks, official = ("Annotations/480p", "ImageSets/2017/test-challenge.txt"), frozenset()

    @classmethod
    def describe(cls, videos: Sequence[str], synthetic: bool) -> str:
        """crwalk has no list of this split's videos to compare with."""
        return f"{len(videos)} {'synthetic ' * synthetic}videos in the layout of {cls.title}"
