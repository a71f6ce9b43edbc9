"""How the report's time grows with the number of videos."""

import time
from collections.abc import Iterator
from contextlib import chdir
from tempfile import TemporaryDirectory

from crwalk.pipeline.plan import load_plan
from support.scores import build_report, make_up_scores

FEW, MANY = 100, 1000


def seconds_for(videos: int) -> dict[str, float]:
    """The CPU time of each part of the demo's report, on made-up scores."""
    with TemporaryDirectory() as folder, chdir(folder):
        plan, seconds = load_plan({"report": {"examples": False}}), {}
        make_up_scores(plan, videos)
        for part in plan.report_keys:
            start = time.process_time()
            build_report(plan, part)
            seconds[part] = time.process_time() - start
    return seconds


def growth() -> Iterator[str]:
    seconds_for(8)  # which imports the libraries
    few, many = seconds_for(FEW), seconds_for(MANY)
    for part in few:
        times = f"{few[part]:.3g} s | {many[part]:.3g} s | {many[part] / few[part]:.3g}x"
        yield f"| The {part}, for {FEW} videos and for {MANY:,} | {times} | CPU time |"
