"""DAVIS 2017 test-challenge, which like test-dev is scored only by its server."""

from crwalk.evaluation.benchmarks.davis_test_dev import DavisTestDev


class DavisTestChallenge(DavisTestDev):
    name, title, split = "davis-test-challenge", "DAVIS test-challenge", "test-challenge"
    marks, official = ("Annotations/480p", "ImageSets/2017/test-challenge.txt"), frozenset()
