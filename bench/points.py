"""Points: on a still clip, on photographs that slide behind a bar, and on real joints."""

import json
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.ndimage import map_coordinates

import crwalk
from bench.measure import DATA
from crwalk.data.media.images import Pixels
from crwalk.evaluation.benchmarks.davis import Davis
from crwalk.evaluation.benchmarks.jhmdb import BOX_SHARE, Jhmdb
from support.sliding import sliding_scores

FRAMES, PROTOCOLS = 10, ("crw", "track")
SPEEDS = ((2.7, 0.4), (3.3, -0.6), (1.9, 0.5))  # pixels a frame
BADJA_SCALE = (854 / 1920, 480 / 1080)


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
    hits = []
    for file in sorted(DATA.glob("BADJA/*.json")):
        roots = ("DAVIS", "DAVIS-train")
        if not (found := [r for r in roots if (DATA / r / "JPEGImages/480p" / file.stem).is_dir()]):
            continue
        data, entries = Davis(DATA / found[0]), json.loads(file.read_text())
        times = np.array([int(Path(entry["image_path"]).stem) for entry in entries])
        joints = np.array([entry["joints"] for entry in entries])[..., ::-1] * BADJA_SCALE
        visible = np.array([entry["visibility"] for entry in entries], bool)
        joints, visible = joints[:, visible.any(axis=0)], visible[:, visible.any(axis=0)]
        first = visible.argmax(axis=0)
        areas = np.array([mask.astype(bool).sum() for mask in data.truth(file.stem)])
        given = joints[first, np.arange(len(first))]
        tracks = _by_each_method(list(data.frames(file.stem)), times[first], given)
        is_right = (
            np.linalg.norm(tracks[:, times] - joints, axis=-1) < 0.2 * areas[times, None] ** 0.5
        )
        hits.append(is_right[:, visible & (np.arange(len(times))[:, None] > first)])
    yield from _rows(f"PCK on {len(hits)} BADJA videos", hits)


def jhmdb() -> Iterator[str]:
    """Joints that start inside the frame, in a third of the clips. Another third chose settings."""
    data, hits = Jhmdb(DATA / "JHMDB-tuning"), []
    for video in data.videos[1::3]:
        frames, joints = zip(*zip(data.frames(video), data.truth(video), strict=False), strict=True)
        true = np.array(joints)
        limits = 0.1 * BOX_SHARE * np.linalg.norm(np.ptp(true, axis=1), axis=1, keepdims=True)
        true = true[:, ((true[0] >= 0) & (true[0] + 0.5 < frames[0].shape[1::-1])).all(axis=1)]
        tracks = _by_each_method(frames, np.zeros(true.shape[1]), true[0])
        is_right = np.linalg.norm(tracks - true, axis=-1) < limits
        hits.append(is_right[:, 1:].reshape(len(tracks), -1))
    yield from _rows(f"PCK@0.1 on {len(hits)} JHMDB training clips", hits)


def _rows(title: str, hits: list[np.ndarray]) -> Iterator[str]:
    *others, ours = np.concatenate(hits, axis=1).mean(axis=1)
    count = sum(each.shape[1] for each in hits)
    for name, share in zip(("DIS flow", "crw"), others, strict=True):
        yield f"| {title}: {name}, then track | {share:.1%} | {ours:.1%} | | {count} joints |"


def _by_each_method(frames: Sequence[Pixels], starts: np.ndarray, given: np.ndarray) -> np.ndarray:
    """[3,T,P,2] by DIS flow and each protocol, for points `given` [P,2] in frames `starts` [P]."""
    tracks = np.full((1 + len(PROTOCOLS), len(frames), *given.shape), np.nan)
    tracks[0] = _chained_flow(frames, starts, given)
    for track, protocol in zip(tracks[1:], PROTOCOLS, strict=True):
        tracker = crwalk.Tracker(protocol=protocol)
        for t, frame in enumerate(frames):
            tracker.step(frame)
            new = {i: given[i] for i in np.flatnonzero(starts == t)}
            for i, point in tracker.add_points(new).points.items():
                track[t, i] = point[:2]
    return tracks


def _chained_flow(frames: Sequence[Pixels], starts: np.ndarray, given: np.ndarray) -> np.ndarray:
    import cv2  # from bench/requirements.txt

    flow, track = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM), [given]
    for t, pair in enumerate(pairwise(cv2.cvtColor(f, cv2.COLOR_RGB2GRAY) for f in frames)):
        field, where = flow.calc(*pair, None).transpose(2, 0, 1), track[-1].T[::-1]
        step = np.transpose([map_coordinates(f, where, order=1, mode="nearest") for f in field])
        track.append(track[-1] + step * (starts <= t)[:, None])
    return np.array(track)
