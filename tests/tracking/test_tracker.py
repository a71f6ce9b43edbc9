"""Masks and points from any frame, in both directions."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import torch
from PIL import Image
from skimage import data as photos
from test_track import box, masks_in, pixels

import crwalk
from crwalk.data.media.masks import read_ids, write_mask
from crwalk.evaluation.track.search_region import encode_region
from support.sliding import sliding_scores
from support.videos import texture, write_video

WORLD = texture(96, 200)
PAN = [WORLD[:, 40 - 8 * t : 168 - 8 * t] for t in range(5)]  # 8 px to the right in each frame


def iou(a, b):
    return (a & b).sum() / (a | b).sum()


@pytest.fixture
def track(tmp_path):
    video = write_video(tmp_path / "v.mkv", PAN, codec="ffv1", pixels="bgr0")

    def run(**options):
        crwalk.track(video, pixels(), tmp_path / "out", topk=1, overwrite=True, **options)
        return tmp_path / "out"

    return run


def test_a_mask_in_the_middle_is_followed_both_ways_with_its_probabilities(track, tmp_path):
    write_mask(tmp_path / "mask.png", box(2))
    out = track(mask=tmp_path / "mask.png", frame=2, soft=True)
    masks, soft = masks_in(out), np.load(out / "soft.npy", mmap_mode="r")
    np.testing.assert_array_equal(masks[2], box(2))
    for t in range(5):
        assert iou(masks[t, :, 16:112] == 3, box(t)[:, 16:112] == 3) > 0.85
    ids = pd.read_csv(out / "soft-ids.csv")["id"].to_numpy()
    assert (soft.shape, ids.tolist()) == ((5, 3, 96, 128), [0, 3, 7])
    np.testing.assert_allclose(soft.sum(axis=1), 1, atol=2e-3)
    assert (ids[soft.argmax(axis=1)] == masks).mean() > 0.999
    assert sorted(p.name for p in track(mask=tmp_path / "mask.png").iterdir()) == [
        "masks", "overlay.mp4",
    ]  # fmt: skip


def test_a_later_mask_starts_or_corrects_its_own_objects_alone(track, tmp_path, caplog):
    (folder := tmp_path / "given").mkdir()
    moved = np.zeros_like(box())
    moved[8:24, 40:72] = 3
    write_mask(folder / "0.png", box() * (box() == 3))
    write_mask(folder / "frame_001.png", np.zeros_like(moved))
    write_mask(folder / "2.png", (box(2) * (box(2) == 7))[:, :-1])
    write_mask(folder / "3.png", moved)
    masks = masks_in(track(mask=folder))
    assert [set(mask.flat) for mask in masks] == [{0, 3}] * 2 + [{0, 3, 7}] * 3
    assert iou(masks[2, :, 16:] == 3, box(2)[:, 16:] == 3) > 0.85
    np.testing.assert_array_equal(masks[3] == 3, moved == 3)
    assert iou(masks[4, :, 8:] == 3, np.roll(moved, 8, axis=1)[:, 8:] == 3) > 0.8
    assert iou(masks[4, :, 16:] == 7, box(4)[:, 16:] == 7) > 0.8
    assert "2.png is 127x96" in caplog.text


def test_a_colour_keeps_its_id_from_mask_to_mask(track, tmp_path):
    (folder := tmp_path / "given").mkdir()
    for t, colours in ((0, {3: (250, 0, 9)}), (2, {7: (0, 9, 250)}), (3, {3: (250, 0, 9)})):
        palette = np.array([colours.get(id_, (0, 0, 0)) for id_ in range(8)], np.uint8)
        Image.fromarray(palette[box(t)]).save(folder / f"{t}.png")
    masks = masks_in(track(mask=folder))
    assert (masks[0, 40, 48], masks[2, 70, 90], masks[3, 40, 72], masks.max()) == (1, 2, 1, 2)


def test_masks_that_are_named_as_frames_go_with_those(tmp_path, weights):
    for folder in ("frames", "given"):
        (tmp_path / folder).mkdir()
    for t, frame in enumerate(PAN):
        Image.fromarray(frame).save(tmp_path / f"frames/{t + 1:03d}.jpg")
    write_mask(tmp_path / "given/002.png", box(1))
    crwalk.track(tmp_path / "frames", weights, tmp_path / "out", mask=tmp_path / "given")
    np.testing.assert_array_equal(masks_in(tmp_path / "out")[1], box(1))


def test_real_late_objects(shared, weights, tmp_path):
    late = shared / "data/late-objects"
    [frames], [masks] = ({p.parent for p in late.rglob(f"*.{kind}")} for kind in ("jpg", "png"))
    crwalk.track(frames, weights, tmp_path, mask=masks, size=120)
    found = masks_in(tmp_path)
    assert [(found == id_).any(axis=(1, 2)).argmax() for id_ in (1, 2, 3, 4)] == [0, 5, 8, 13]


@pytest.mark.parametrize("protocol", ["track", "crw"])
@pytest.mark.parametrize("column", ["frame", "t", "Frame index", "frame_idx"])
def test_each_point_is_followed_both_ways_from_its_own_frame(track, tmp_path, protocol, column):
    (tmp_path / "p.csv").write_text(f"{column},id,x,y\n1,late,59.5,43.5\n0,early,43.5,59.5\n")
    found = pd.read_csv(track(points=tmp_path / "p.csv", protocol=protocol) / "points.csv")
    assert (list(found), found["id"].tolist()) == (["frame", "id", "x", "y"], ["late", "early"] * 5)
    expected = [(x + 8 * t, y) for t in range(5) for x, y in ((51.5, 43.5), (43.5, 59.5))]
    np.testing.assert_allclose(found[["x", "y"]], expected, 0, 0.1)


def test_a_point_is_corrected_and_is_hidden_once_it_leaves(track, tmp_path):
    (tmp_path / "p.csv").write_text("frame,id,x,y\n0,a,20,20\n2,a,60,70\n0,edge,108,50\n")
    found = pd.read_csv(track(points=tmp_path / "p.csv", occlusion=True) / "points.csv")
    a, edge = (found[found["id"] == name] for name in ("a", "edge"))
    np.testing.assert_allclose(a["x"], [20, 28, 60, 68, 76], 0, 0.1)
    assert (a["visible"].tolist(), edge["visible"].tolist()) == ([1] * 5, [1, 1, 1, 0, 0])
    assert found["visible"].dtype == int
    assert (found["confidence"].between(0.5, 1) == found["visible"]).all()


def test_points_stay_put_on_a_still_clip_with_noise():
    tracker, rng, photo = (
        crwalk.Tracker(),
        np.random.default_rng(0),
        photos.chelsea()[:200, 100:400],
    )
    given = rng.uniform(20, 180, (12, 2))
    for t in range(12):
        noisy = (photo + rng.normal(0, 1, photo.shape)).clip(0, 255).round().astype(np.uint8)
        result = tracker.step(noisy)
        result = result if t else tracker.add_points(dict(enumerate(given)))
    found = np.array([*result.points.values()])
    assert np.linalg.norm(found[:, :2] - given, axis=1).mean() < 0.1
    assert found[:, 2].all()


def test_points_on_a_photo_that_slides_behind_a_bar():
    near, called_hidden, found_again = sliding_scores("builtin", photos.coffee(), (2.7, 0.4))
    assert (near >= 0.9, called_hidden >= 0.85, found_again >= 0.7) == (True, True, True)


def test_a_crop_around_the_objects_has_the_features_of_the_whole_frame():
    encoder, region = crwalk.load_encoder(), torch.zeros(50, 75, dtype=torch.bool)
    images = encoder.images(photos.coffee()[:398, :598])  # neither side is a multiple of 8
    region[9:, :41] = True
    whole = encoder.features(images)
    found = encode_region(encoder, images, region, torch.zeros_like(whole))
    assert not found[:, :8].any()
    assert not found[:, :, 44:].any()
    torch.testing.assert_close(found[:, 26:, :26], whole[:, 26:, :26], atol=1e-4, rtol=0)


def test_an_object_that_was_lost_is_sought_in_the_whole_frame():
    tracker, mask = crwalk.Tracker(), np.zeros((160, 400), np.uint8)
    mask[48:112, 24:88] = 1

    def frame(left):
        scene = photos.astronaut()[350:510, 100:500] // 4
        if left:
            scene[48:112, left : left + 64] = photos.chelsea()[80:144, 140:204]
        return scene

    tracker.step(frame(24))
    tracker.add_mask(mask)
    *_, gone, back = (tracker.step(frame(left)).mask for left in (24, None, None, 304))
    assert not gone.any()
    assert iou(back == 1, np.roll(mask, 280, axis=1) == 1) > 0.7


def test_a_fast_object_is_kept():
    """It moves 60 pixels a frame, so a part of it is always within the usual margin."""
    tracker, y, x = crwalk.Tracker(), *np.mgrid[:160, :480]
    for t in range(7):
        ball = np.hypot(x - 50 - 60 * t, y - 80) < 36
        frame = photos.astronaut()[350:510, :480] // 2
        frame[ball] = np.roll(photos.chelsea()[40:200], 60 * t - 120, axis=1)[:, x[0] % 451][ball]
        found = tracker.step(frame).mask
        if t == 0:
            tracker.add_mask(ball)
    assert iou(found == 1, ball) > 0.75


@pytest.mark.parametrize("protocol", ["track", "crw"])
def test_a_point_stays_on_its_own_among_like_particles(protocol):
    rng, (y, x) = np.random.default_rng(0), np.mgrid[:200, :240]
    places = np.mgrid[40:200:40, 40:170:40].reshape(2, -1).T + rng.uniform(-6, 6, (16, 2))
    tracker, velocities = crwalk.Tracker(protocol=protocol, size=200), rng.uniform(-1, 1, (16, 2))
    for t in range(10):
        now = places + t * velocities
        grey = sum(200 * np.exp(-((x - u) ** 2 + (y - v) ** 2) / 18) for u, v in now)
        result = tracker.step((20 + grey[..., None].repeat(3, 2)).astype(np.uint8))
        found = np.array(
            [*(result if t else tracker.add_points(dict(enumerate(now)))).points.values()]
        )
        assert np.linalg.norm(found[:, :2] - now, axis=1).max() < 8
    assert found[:, 3].mean() < 0.9  # by now the labels have spread to the others


def test_evaluate_measures_what_track_does(generated, tmp_path):
    davis = generated / "davis/DAVIS"
    frames, first = (
        davis / "JPEGImages/480p/scene-01",
        davis / "Annotations/480p/scene-01/00000.png",
    )
    crwalk.evaluate("davis", davis, "builtin", tmp_path / "scored", protocol="track")
    scored = [read_ids(path) for path in sorted((tmp_path / "scored/scene-01").iterdir())]
    for protocol in ("track", "crw"):
        crwalk.track(frames, out=tmp_path / protocol, mask=first, protocol=protocol)
        assert np.array_equal(masks_in(tmp_path / protocol), scored) == (protocol == "track")


def test_memory_is_flat_going_backwards(tmp_path, weights):
    write_mask(tmp_path / "mask.png", box())
    peaks = []
    for n in (10, 10, 100):  # the first loads the kernels
        video = write_video(tmp_path / f"{n}.mp4", PAN * (n // 5))
        tracemalloc.start()
        options = {"mask": tmp_path / "mask.png", "frame": n - 1, "soft": True, "overwrite": True}
        crwalk.track(video, weights, tmp_path / "out", **options)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 20 * PAN[0].nbytes


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"frame": 5}, "is for frame 5, but .* ends with frame 4"),
        ({"frame": -1}, "frame 0 or more"),
        ({"occlusion": True}, "occlusion goes with points"),
        ({"protocol": "dino"}, "track or crw"),
    ],
)
def test_an_impossible_request_leaves_nothing(track, tmp_path, options, cause):
    write_mask(tmp_path / "mask.png", box())
    with pytest.raises(crwalk.InputError, match=cause):
        track(mask=tmp_path / "mask.png", **options)
    assert not list(tmp_path.glob("out/*"))


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (["first.png"], "no frame number"),
        (["1.png", "01.png"], "both for frame 1"),
        ([], "no masks"),
    ],
)
def test_a_folder_of_masks_must_say_their_frames(track, tmp_path, names, cause):
    (tmp_path / "given").mkdir()
    for name in names:
        write_mask(tmp_path / "given" / name, box())
    with pytest.raises(crwalk.InputError, match=cause):
        track(mask=tmp_path / "given")


def test_the_tracker_explains_misuse_and_lets_a_caller_reuse_arrays():
    tracker, buffer = crwalk.Tracker(pixels(), topk=1), PAN[0].copy()
    with pytest.raises(crwalk.InputError, match="step"):
        tracker.add_mask(box())
    assert not tracker.step(buffer).mask.any()
    buffer[:] = 0
    for call, argument, cause in (
        (tracker.step, PAN[0] / 255, "uint8"),
        (tracker.step, PAN[0][:50], "as the first"),
        (tracker.add_mask, box()[:50], "integer ids"),
        (tracker.add_mask, 0 * box(), "needs an object"),
        (tracker.add_points, {"a": (500, 1)}, "outside"),
        (tracker.add_points, [(5, 1)], "mapping"),
    ):
        with pytest.raises(crwalk.InputError, match=cause):
            call(argument)
    tracker.add_mask(box() == 3)
    tracker.add_points({"a": (40, 40)})
    result = tracker.step(PAN[1])
    assert iou(result.mask[:, 8:] == 1, box(1)[:, 8:] == 3) > 0.85
    assert result.points["a"][:3] == pytest.approx((48, 40, True), abs=0.05)
