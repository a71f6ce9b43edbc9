"""Points: on a still clip, on photographs that slide behind a bar, and on a real dog."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import crwalk
from bench.measure import DATA
from crwalk.benchmarks.davis import Davis
from crwalk.benchmarks.jhmdb import Jhmdb
from crwalk.media.points import read_tracks
from crwalk.media.text import to_csv
from support.sliding import sliding_scores

FRAMES, PROTOCOLS = 10, ("crw", "track")
SPEEDS = ((2.7, 0.4), (3.3, -0.6), (1.9, 0.5))  # pixels a frame


def still() -> Iterator[str]:
    """The first frame of each JHMDB clip, repeated, with its joints that lie inside it."""
    data, encoder, errors = Jhmdb(DATA / "JHMDB"), crwalk.load_encoder(), {p: [] for p in PROTOCOLS}
    for video in data.videos:
        frame, joints = next(data.frames(video)), data.prompt(video)
        joints = joints[((joints >= 0) & (joints < frame.shape[1::-1])).all(axis=1)]
        for protocol, found in errors.items():
            tracker = crwalk.Tracker(encoder, protocol=protocol)
            tracker.step(frame)
            tracker.add_points(dict(enumerate(joints)))
            *_, last = (tracker.step(frame) for _ in range(FRAMES - 1))
            found += [*np.linalg.norm(np.array([*last.points.values()])[:, :2] - joints, axis=1)]
    old, new = (np.nanmean(found) for found in errors.values())
    yield f"| Error on a still clip: crw, then track | {old:.2f} px | {new:.3f} px | | |"


def sliding() -> Iterator[str]:
    """The first frame of each DAVIS video, with 16 points."""
    data, encoder = Davis(DATA / "DAVIS"), crwalk.load_encoder()
    photos = (next(data.frames(video))[80:, 150:] for video in data.videos)
    scores = [sliding_scores(encoder, p, SPEEDS[i % len(SPEEDS)]) for i, p in enumerate(photos)]
    names = ("within 2 px", "hidden and called so", "found again within 4 px")
    for name, shares in zip(names, np.transpose(scores), strict=True):
        yield f"| Behind a bar: {name} | | {shares.mean():.1%} | | at worst {min(shares):.0%} |"


def badja() -> Iterator[str]:
    """A joint is given where it is first visible, and right within 0.2 x the root of the area."""
    entries, data = json.loads((DATA / "BADJA/dog.json").read_text()), Davis(DATA / "DAVIS")
    times = np.array([int(Path(entry["image_path"]).stem) for entry in entries])
    joints = np.array([entry["joints"] for entry in entries])[..., ::-1] * (854 / 1920, 480 / 1080)
    visible = np.array([entry["visibility"] for entry in entries], bool)
    joints, visible = joints[:, visible.any(axis=0)], visible[:, visible.any(axis=0)]
    first, names = visible.argmax(axis=0), [str(j) for j in range(visible.shape[1])]
    scored = visible & (np.arange(len(times))[:, None] > first)
    limits = 0.2 * np.sqrt([mask.astype(bool).sum() for mask in data.truth("dog")])[times, None]
    shares = []
    with tempfile.TemporaryDirectory() as folder:
        rows = [(times[n], j, *joints[n, j]) for j, n in enumerate(first)]
        (points := Path(folder, "given.csv")).write_text(to_csv([("frame", "id", "x", "y"), *rows]))
        for protocol in PROTOCOLS:
            out = Path(folder, protocol)
            crwalk.track(data.frames_path("dog"), out=out, points=points, protocol=protocol)
            error = np.linalg.norm(read_tracks(out / "points.csv", names)[times] - joints, axis=-1)
            shares.append((error < limits)[scored].mean())
    cells = " | ".join(f"{share:.1%}" for share in shares)
    yield f"| PCK on BADJA's dog: crw, then track | {cells} | | {scored.sum()} joints |"
