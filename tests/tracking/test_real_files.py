"""Files as other tools really write them, each against the clean input that means the same."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile

import crwalk
from crwalk.data.media.masks import read_ids, write_mask
from crwalk.data.media.video import read_video
from crwalk.tracking.annotations.masks import MaskSource
from crwalk.tracking.annotations.points import read_points
from support.videos import texture, write_frames

SIZE = 128, 96


@pytest.fixture
def enter(shared, monkeypatch, caplog):
    caplog.set_level("WARNING", "crwalk")  # a command in an earlier test lowers it
    return lambda kind: monkeypatch.chdir(shared / "user-inputs/real-files" / kind)


def masks(name, video="frames", separate=False):
    return dict(MaskSource(Path(name), None, Path(video), separate).read(*SIZE))


def points(name, video="frames"):
    return read_points(Path(name), *SIZE, video=Path(video))


def assert_alike(found, clean):
    assert found.keys() == clean.keys()
    assert all((found[t] != clean[t]).sum() < 0.05 * (clean[t] > 0).sum() for t in clean)


@pytest.mark.parametrize(
    ("kind", "name", "video", "warning"),
    [
        ("renamed-images", "roboflow.coco.json", "frames", "same name"),
        ("renamed-images", "label-studio.json", "frames", "same name"),
        ("renamed-images", "label-studio-no-number.json", "frames", "for frame 0"),
        ("cvat-exported-frames", "every-second.xml", "every-second", "exported with it"),
        ("cvat-exported-frames", "later-job.xml", "later-job", "exported with it"),
        ("identity-fields", "coco-video.json", "frames", ""),
        ("identity-fields", "cvat-grouped.xml", "frames", ""),
        ("coco-kinds", "boxes.json", "frames", ""),
        ("coco-kinds", "youtube-vis.json", "frames", ""),
    ],
)
def test_masks(enter, caplog, kind, name, video, warning):
    enter(kind)
    found = masks(name, video)
    assert warning in caplog.text if warning else not caplog.text
    assert_alike(found, masks("clean", "no folder"))


def test_cvats_numbers_stay_as_they_are_against_the_video_itself(enter):
    enter("cvat-exported-frames")
    assert list(masks("every-second.xml", "video.mp4")) == [2]


def test_ambiguous_identities_get_a_warning(enter, caplog):
    enter("identity-fields")
    assert masks("cvat-ungrouped.xml")[2].max() == 2
    assert "recur in a later frame, as new objects: disc" in caplog.text
    enter("labelme-instances")
    assert masks("0.json")[0].max() == 1
    assert "group_id, or pass --separate-shapes" in caplog.text
    assert_alike(masks("0.json", separate=True), masks("clean"))


@pytest.mark.parametrize(
    ("kind", "name", "clean", "warning"),
    [
        ("unlikely-predictions", "unlikely.csv", "clean.csv", "2 points with a likelihood under"),
        ("unlikely-predictions", "unlikely-outside.csv", "clean.csv", "under 0.6"),
        ("unlikely-predictions", "padded.csv", "clean-padded.csv", "left out 4"),
        ("cvat-skeleton", "annotations.xml", "clean.csv", ""),
        ("identity-fields", "sleap-frames.csv", "clean.csv", ""),
        ("trackmate-units", "blank-unit.csv", "clean.csv", "names no unit"),
        ("trackmate-units", "calibrated.xml", "clean.csv", "pixels of 0.25 x 0.25 µm"),
        ("napari-rounding", "Points.csv", "clean.csv", "as the frame's number"),
    ],
)
def test_points(enter, caplog, kind, name, clean, warning):
    enter(kind)
    assert points(name) == points(clean)
    assert warning in caplog.text if warning else not caplog.text


def test_a_track_that_divides(enter, caplog):
    enter("dividing-tracks")
    found = points("dividing.xml")
    heights = {name: {y for (n, _), (_, y) in found.items() if n == name} for name, _ in found}
    assert heights == {"0.1": {32}, "0.2": {24}, "0.3": {40}}
    points("dividing.csv")
    assert "divide or merge" in caplog.text


@pytest.mark.parametrize("name", ["cvat-project.xml", "coco-videos.json", "sleap-videos.csv"])
def test_several_videos_are_refused(enter, name):
    enter("several-videos")
    with pytest.raises(crwalk.InputError, match=f"{name} has labels of several videos"):
        points(name)


def test_an_unused_id_is_no_object_and_a_late_one_is_refused(generated, tmp_path, caplog):
    data = shutil.copytree(generated / "davis/DAVIS", tmp_path / "data")
    truth = data / "Annotations/480p"
    for file in truth.rglob("*.png"):
        ids = read_ids(file)
        write_mask(file, 38 * ids)
        (empty := tmp_path / "empty" / file.relative_to(truth)).parent.mkdir(
            exist_ok=True, parents=True
        )
        write_mask(empty, 0 * ids)
    found, clean = (
        crwalk.score("davis", d, tmp_path / "empty") for d in (data, generated / "davis")
    )
    assert found["global"] == clean["global"]
    assert crwalk.score("davis", data, truth)["global"]["J&F-Mean"] == 1
    assert not caplog.text
    write_mask(truth / "scene-00/00002.png", np.ones_like(ids))
    with pytest.raises(crwalk.InputError, match="layout youtube-vos"):
        crwalk.score("davis", data, tmp_path / "empty")


@pytest.mark.parametrize(
    ("name", "frame"),
    [
        ("take_mp4-7_jpg.rf.7be04d19c6a85f20e9d1b47ac58fd3e2.jpg", 7),
        ("4c81be73-frame_0012.jpg", 12),
        ("12345678-frame_0012.jpg", 12),
        ("00000012-left.png", 12),
        ("frame_5_1b9d6bcd-bbfd-4b2d-9b5d-ab8dfbbd4be1.png", 5),
        ("face0003.png", 3),
        ("be91ca23-start.jpg", 0),
    ],
)
def test_no_digit_of_a_hash_is_a_frame(tmp_path, name, frame):
    shape = {"label": "a", "shape_type": "point", "points": [[4, 5]]}
    (tmp_path / "a.json").write_text(json.dumps({"shapes": [shape], "imagePath": name}))
    assert list(points(tmp_path / "a.json", "video.mp4")) == [("a", frame)]


@pytest.mark.parametrize(
    "text",
    ["x,y\n" + "1,2\n" * 400_000, "[[" + "0," * 7_000_000 + "0]]", "<a>" + "<b/>" * 800_000],
    ids=["csv", "json", "xml"],
)
def test_too_many_items_are_refused_before_they_are_parsed(tmp_path, text):
    (tmp_path / "large").write_text(text)
    with pytest.raises(crwalk.InputError, match="more than the limit"):
        points(tmp_path / "large")


def test_a_timestamp_is_no_frame(tmp_path, weights, crwalk_command):
    frames = write_frames(tmp_path / "frames", [texture(48, 64)] * 2)
    (tmp_path / "p.csv").write_text("frame,x,y\n1700000000000000,4,5")
    options = ["--points", tmp_path / "p.csv", "--weights", weights, "--out", tmp_path / "out"]
    assert "and not times" in crwalk_command("track", frames, *options, status=2).err


def test_imagejs_axes_are_read(tmp_path):
    def frames(values, axes, **options):
        tifffile.imwrite(
            tmp_path / "v.tif", values, imagej=True, metadata={"axes": axes}, **options
        )
        return np.array([frame.rgb() for frame in read_video(tmp_path / "v.tif")])

    values = np.random.default_rng(0).integers(256, size=(4, 2, 20, 24), dtype=np.uint8)
    for truncate in (False, True):  # with which the file lists only its first page
        found = frames(values, "TCYX", truncate=truncate)
        np.testing.assert_equal(found[..., :2], np.moveaxis(values, 1, -1))
        np.testing.assert_equal(
            frames(values[:, 0], "TYX", truncate=truncate)[..., 2], values[:, 0]
        )
    with pytest.raises(crwalk.InputError, match="a video has no depth"):
        frames(values, "TZYX")
