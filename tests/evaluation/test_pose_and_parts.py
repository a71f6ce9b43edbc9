import json
import shutil

import numpy as np
import pytest
import torch
from PIL import Image
from scipy.io import savemat

import crwalk
from crwalk.data.media.masks import read_ids
from crwalk.data.media.points import read_tracks, track_writer
from crwalk.evaluation.benchmarks.jhmdb import ALPHAS, JOINTS, Jhmdb
from crwalk.evaluation.propagation.masks import MaskLabels
from crwalk.evaluation.propagation.points import ExactPoints, SnappedPoints, snapped_maps, top_three
from crwalk.runtime.storage import write_text
from support.videos import texture, write_frames


def write_tracks(path, tracks):
    with track_writer(path, JOINTS) as write:
        for points in np.array(tracks, float):
            write(points)


def one_clip(root, joints, frames):
    """`joints` are [T,15,2] and zero-based."""
    write_frames(root / "Rename_Images/wave/a (b)!@", frames)
    (root / "joint_positions/wave/a (b)!@").mkdir(parents=True)
    savemat(root / "joint_positions/wave/a (b)!@/joint_positions.mat", {"pos_img": joints.T + 1})
    (root / "splits/.AppleDouble").mkdir(parents=True)
    (root / "splits/wave_test_split1.txt").write_text("trained_on.avi 1\na (b)!@.avi 2 \n")
    return root


def test_pose_maps_equal_the_reference(references):
    reference = np.load(references / "pose-maps.npz")
    maps = snapped_maps(reference["joints_xy"], 40, 40)
    np.testing.assert_allclose(maps, reference["start_maps"], 0, 1e-4)
    read_out = np.nan_to_num(top_three(torch.tensor(reference["soft_maps"])), nan=-1)
    np.testing.assert_allclose(read_out, reference["read_out_xy"], 0, 1e-4)


def test_pck_equals_the_reference(shared, tmp_path):
    reference = json.loads((shared / "reference-outputs/pck.json").read_text())
    for clip, frames in reference["predictions"].items():
        write_tracks(tmp_path / f"{clip}.csv", [[xy or [None] * 2 for xy in f] for f in frames])
    scores = crwalk.score("jhmdb", shared / "data/JHMDB", tmp_path)
    for alpha, pck in reference["pck"].items():
        assert 100 * scores["global"][f"PCK@{alpha}"] == pytest.approx(pck, abs=0.01)
    assert scores["data"] == "JHMDB, 28 of 268 videos"


def test_pck_equals_the_authors_on_made_up_joints(references, tmp_path):
    given, root = np.load(references / "pck.npz"), tmp_path / "JHMDB"
    for clip in "abc":
        (folder := root / f"joint_positions/wave/{clip}").mkdir(parents=True)
        savemat(folder / "joint_positions.mat", {"pos_img": given[f"true_{clip}"].T + 1})
        write_tracks(tmp_path / f"predictions/wave/{clip}.csv", given[f"predicted_{clip}"])
    write_text(root / "splits/wave_test_split1.txt", "a.avi 2\nb.avi 2\nc.avi 2\n")
    scores = crwalk.score("jhmdb", root, tmp_path / "predictions")["global"]
    assert [100 * scores[f"PCK@{alpha}"] for alpha in ALPHAS] == pytest.approx(given["pck"])


def test_the_official_split_has_268_clips(shared, tmp_path, monkeypatch):
    shutil.copytree(shared / "data/official-lists/jhmdb-splits", tmp_path / "splits")
    (tmp_path / "joint_positions").mkdir()
    with pytest.raises(crwalk.InputError, match="268 of the 268 videos"):
        Jhmdb(tmp_path)


def test_real_clips_are_evaluated(shared, weights, tmp_path):
    scores = crwalk.evaluate("jhmdb", shared / "data/JHMDB", weights, tmp_path)
    assert len(scores["objects"]) == 28
    assert scores["global"]["PCK@0.5"] > 0.5
    rescored = crwalk.score("jhmdb", shared / "data/JHMDB", tmp_path)
    assert rescored["global"] == pytest.approx(scores["global"], abs=1e-3)


def test_losing_a_joint_raises_the_usual_pck_but_not_the_strict_one(tmp_path):
    joints = np.tile(np.linspace((0, 0), (30, 40), 15), (3, 1, 1))
    data = one_clip(tmp_path / "data", joints, [texture(48, 48)] * 3)
    figures = []
    for error in (20, np.nan):
        predicted = joints.copy()
        predicted[1, 7] += error
        write_tracks(tmp_path / "p/wave/a (b)!@.csv", predicted)
        scores = crwalk.score("jhmdb", data, tmp_path / "p")["global"]
        figures.append([scores[name] for name in ("PCK@0.1", "strict-PCK@0.1", "lost")])
    np.testing.assert_allclose(figures, [[29 / 30, 29 / 30, 0], [1, 29 / 30, 1 / 30]])

    write_tracks(tmp_path / "p/wave/a (b)!@.csv", joints[:2])
    with pytest.raises(crwalk.InputError, match="ends after 2 of 3 frames"):
        crwalk.score("jhmdb", data, tmp_path / "p")


@pytest.mark.parametrize(("frames", "annotated"), [(3, 3), (5, 3)])
def test_a_clip_ends_with_its_joints(tmp_path, weights, frames, annotated):
    joints = np.tile(np.linspace((20, 20), (300, 220), 15), (annotated, 1, 1))
    data = one_clip(tmp_path / "data", joints, [texture(240, 320)] * frames)
    scores = crwalk.evaluate("jhmdb", data, weights, tmp_path / "out")
    assert len(read_tracks(tmp_path / "out/wave/a (b)!@.csv", JOINTS)) == 3
    assert scores["global"] == crwalk.score("jhmdb", data, tmp_path / "out")["global"]
    assert scores["provenance"]["trial"]["size"] == 320
    assert scores["global"]["PCK@0.1"] == 1


def test_the_protocol_moves_still_joints_and_sub_cell_points_do_not():
    points = np.random.default_rng(0).uniform((16, 16), (300, 220), (200, 2))
    errors = []
    for kind in (SnappedPoints, ExactPoints):
        labels = kind(points, (320, 240))
        moved = labels.decode(labels.encode(torch.empty(1, 40, 40))) - points
        errors.append(np.linalg.norm(moved, axis=1).mean())
    assert 2 < errors[0] < 4
    assert errors[1] < 1e-9


@pytest.mark.parametrize("masks", ["Category_ids", "Annotations/Category_ids"])
def test_miou_of_a_case_worked_by_hand(tmp_path, masks, crwalk_command):
    """Over both frames: class 0 has 3 of 5, class 2 has 2 of 4, class 13 has 1 of 1."""
    true = np.array([[[0, 0], [2, 2]], [[0, 0], [2, 13]]], np.uint8)
    predicted = np.array([[[0, 0], [2, 2]], [[0, 2], [0, 13]]], np.uint8)
    write_frames(tmp_path / "VIP" / masks / "videos1", true)
    write_frames(tmp_path / "predictions/videos1", predicted)
    (tmp_path / "VIP/lists").mkdir()
    (tmp_path / "VIP/lists/val_videos.txt").write_text("videos1\n")
    arguments = "--data", tmp_path / "VIP", "--predictions", tmp_path / "predictions", "--json"
    scores = json.loads(crwalk_command("score", "vip", *arguments).out)
    assert scores["classes"] == {"0": 0.6, "2": 0.5, "13": 1}
    assert scores["global"] == pytest.approx({"mIoU": 0.7})
    assert scores["data"] == "1 video in the layout of VIP, none from its val set"


def test_vip_uses_the_annotated_frames_only(generated, weights, tmp_path):
    data = shutil.copytree(generated / "vip", tmp_path / "data")
    Image.new("RGB", (5, 5)).save(data / "VIP_Fine/Images/videos1/000000000002.jpg")
    scores = crwalk.evaluate("vip", data, weights, tmp_path / "out")
    assert scores["global"] == crwalk.score("vip", data, tmp_path / "out")["global"]
    assert read_ids(tmp_path / "out/videos1/000000000026.png").shape == (64, 96)
    assert scores["global"]["mIoU"] > 0.2


def test_resizing_makes_no_new_ids():
    mask = np.zeros((50, 70), np.uint8)
    mask[11:37, 20:53] = 13
    labels = MaskLabels(mask, "mask")
    assert set(labels.decode(labels.encode(torch.empty(1, 7, 9))).flat) == {0, 13}


def test_a_joint_file_of_the_data_sets_own_time_reads(shared, tmp_path):
    root = one_clip(tmp_path, np.zeros((1, 15, 2)), [texture(24, 32)])
    [own] = (shared / "data/jhmdb-format").rglob("*.mat")
    shutil.copyfile(own, root / "joint_positions/wave/a (b)!@/joint_positions.mat")
    joints = np.array(list(Jhmdb(root).truth("wave/a (b)!@")))
    assert joints.shape == (40, 15, 2)
    assert 0 < np.median(joints[..., 0]) < 320
    assert joints[:, 2, 1].mean() < joints[:, 1, 1].mean()  # the face is above the belly
