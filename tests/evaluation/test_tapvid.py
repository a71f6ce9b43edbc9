import json
import os
import pickle

import numpy as np
import pytest

import crwalk
from crwalk.evaluation.benchmarks.tapvid import MODES, TapVid
from support.videos import texture

OFFICIAL = {
    "AJ": "average_jaccard",
    "delta": "average_pts_within_thresh",
    "OA": "occlusion_accuracy",
}


def save(folder, videos, protocol=4):
    (folder / "tapvid_davis.pkl").write_bytes(pickle.dumps(videos, protocol))
    return folder / "tapvid_davis.pkl"


@pytest.mark.parametrize("protocol", [2, 4, 5])
def test_queries_and_scores_equal_the_official_ones(references, tmp_path, protocol):
    given = np.load(references / "peers/tapvid.npz")
    videos = {v: {key: given[f"{v}_{key}"] for key in ("points", "occluded")} for v in "ab"}
    for arrays in videos.values():
        arrays["video"] = np.zeros((arrays["points"].shape[1], 4, 4, 3), np.uint8)
    data = TapVid(save(tmp_path, videos, protocol))
    for v in "ab":
        queries, places, hidden = (
            np.concatenate([given[f"{v}_{mode}_{key}"] for mode in MODES])
            for key in ("queries", "predicted_points", "predicted_occluded")
        )
        np.testing.assert_allclose(
            data.queries(v), queries[:, [0, 2, 1]] - (0, 0.5, 0.5), atol=1e-4
        )
        with data.writer(tmp_path / f"predicted/{v}.csv", v) as write:
            for frame in np.dstack([places.astype(float) - 0.5, ~hidden, ~hidden]).swapaxes(0, 1):
                write(frame)
    scores = crwalk.score("tapvid", tmp_path, tmp_path / "predicted")
    reference = json.loads((references / "peers/tapvid.json").read_text())
    for video, found in (*scores["objects"].items(), ("mean", scores["global"])):
        expected = {f"{m}-{a}": reference[m][video][b] for m in MODES for a, b in OFFICIAL.items()}
        assert found == pytest.approx(expected, abs=1e-6)


def test_the_tracker_is_scored_on_a_pan(tmp_path):
    world, times = texture(256, 600), np.arange(7)
    video = np.array([world[:, 60 - 6 * t : 572 - 6 * t] for t in times])
    points = np.array([[((x + 6 * t) / 512, 0.4) for t in times] for x in (100, 300, 492)])
    arrays = {"video": video, "points": np.float32(points), "occluded": points[..., 0] > 1}
    scores = crwalk.evaluate("tapvid", save(tmp_path, {"dog": arrays}), "builtin", tmp_path / "out")
    assert (scores["data"], scores["protocol"]) == ("TAP-Vid DAVIS, 1 of 30 videos", "track")
    assert min(scores["global"].values()) > 0.9
    assert crwalk.score("tapvid", tmp_path, tmp_path / "out")["global"] == scores["global"]


def test_the_file_runs_nothing(tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    for arrays, cause in (
        ({"video": MakesAFolder()}, "would run"),
        ({"video": np.array([None])}, "array of object"),
        ({"video": np.zeros(3)}, "needs video"),
    ):
        with pytest.raises(crwalk.InputError, match=cause):
            TapVid(save(tmp_path, {"dog": arrays}))
    assert not (tmp_path / "ran").exists()
