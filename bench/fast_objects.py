"""`track` against `crw` on real video from which frames are left out."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import crwalk
from bench.measure import DATA
from crwalk.evaluation.benchmarks.davis import Davis, object_ids
from crwalk.evaluation.benchmarks.jf import j_and_f

STEPS = (3, 5)


def left_out() -> Iterator[str]:
    data, encoder = Davis(Path(DATA, "DAVIS")), crwalk.load_encoder()
    for step in STEPS:
        crw, track = (
            np.array([_mean_j(data, video, step, encoder, protocol) for video in data.videos])
            for protocol in ("crw", "track")
        )
        worst = (track - crw).argmin()
        note = f"{len(crw)} videos; the worst is {data.videos[worst]}, {(track - crw)[worst]:+.1f}"
        means = f"{crw.mean():.1f} | {track.mean():.1f}"
        yield f"| J on one frame in {step}: crw, then track | {means} | | {note} |"


def _mean_j(data: Davis, video: str, step: int, encoder: crwalk.Encoder, protocol: str) -> float:
    (frame, first), *rest = list(zip(data.frames(video), data.truth(video), strict=True))[::step]
    tracker, scores = crwalk.Tracker(encoder, protocol=protocol), []
    tracker.step(frame)
    tracker.add_mask(first)
    for frame, true in rest:
        found = tracker.step(frame).mask
        scores += [j_and_f(found == i, true == i)[0] for i in object_ids(first)]
    return 100 * float(np.mean(scores))
