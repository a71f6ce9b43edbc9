"""Data that nearly fits a layout is either honoured or refused by name."""

import json
import shutil
import tarfile
from types import SimpleNamespace

import av
import numpy as np
import pytest
from PIL import Image

import crwalk
from crwalk.data import archives
from crwalk.data.media.listing import list_frames, list_videos
from crwalk.data.media.masks import read_ids, write_mask
from crwalk.data.media.truncation import truncation
from crwalk.data.media.video import read_video
from crwalk.data.resample import resample_source
from crwalk.data.shards import shard_files
from crwalk.settings.shards import Shards
from support.layouts import truth, write_youtube_vos
from support.videos import texture


def write_masks(folder, masks):
    folder.mkdir(parents=True)
    for t, ids in enumerate(masks):
        write_mask(folder / f"{t:05d}.png", np.asarray(ids, np.uint8))


def write_images(folder, *patterns, count=4):
    folder.mkdir(parents=True, exist_ok=True)
    for seed, pattern in enumerate(patterns):
        for t in range(count):
            Image.fromarray(texture(48, 80, seed)[:, t : t + 64]).save(folder / pattern.format(t))


def test_every_class_is_scored(tmp_path):
    true = {"few": np.arange(32)[None] % 4, "many": np.arange(32)[None]}
    for video, ids in true.items():
        write_masks(tmp_path / "data/Category_ids" / video, [ids] * 2)
        write_masks(tmp_path / "out" / video, [np.where(ids < 20, ids, 255)] * 2)
    (tmp_path / "data/lists").mkdir()
    (tmp_path / "data/lists/val_videos.txt").write_text("few\nmany\n")
    scores = crwalk.score("vip", tmp_path / "data", tmp_path / "out")
    assert scores["global"]["mIoU"] == pytest.approx(20 / 32)
    assert len(scores["classes"]) == 32


def test_the_davis_layout_refuses_an_object_that_enters_later(tmp_path):
    write_masks(tmp_path / "Annotations/480p/a", map(truth, range(7)))
    (tmp_path / "ImageSets/2017").mkdir(parents=True)
    (tmp_path / "ImageSets/2017/val.txt").write_text("a\n")
    write_masks(tmp_path / "out/a", [truth(0)] * 7)
    with pytest.raises(crwalk.InputError, match=r"00004.png has object 2.*youtube-vos"):
        crwalk.score("davis", tmp_path, tmp_path / "out")


@pytest.fixture
def two_videos(tmp_path):
    data = write_youtube_vos(tmp_path / "data", meta=False)
    for folder in ("Annotations", "JPEGImages"):
        shutil.copytree(data / folder / "a", data / folder / "b")
    (data / "ImageSets").mkdir()
    return data


def scored(data, predictions=None):
    return crwalk.score("youtube-vos", data, predictions or data / "Annotations")["objects"]


@pytest.mark.parametrize(
    "files",
    [
        {
            "ImageSets/val.txt": "b\n",
            "ImageSets/train.txt": "a\n",
            "ImageSets/trainval.txt": "a\nb",
        },
        {"valid.txt": "b\r\n"},
        {"meta_valid.json": '{"videos": {"b": {"objects": [1, 2]}}}', "meta_train.json": "{}"},
        {"valid_meta.json": '{"videos": {"b": {}}}'},
    ],
    ids=["VOST", "a list at the top", "MOSE", "LVOS"],
)
def test_only_the_validation_split_is_scored(two_videos, files):
    for name, text in files.items():
        (two_videos / name).write_text(text)
    assert list(scored(two_videos)) == ["b_1", "b_2"]


def test_splits_of_other_names_and_videos_without_masks_are_refused(two_videos):
    shutil.rmtree(two_videos / "Annotations/b")
    with pytest.raises(crwalk.InputError, match=r"1 of the 2 videos .* no annotations"):
        scored(two_videos)
    (two_videos / "ImageSets/fold1.txt").write_text("a\n")
    with pytest.raises(crwalk.InputError, match=r"ImageSets/fold1\.txt"):
        scored(two_videos)


@pytest.mark.parametrize(
    "about",
    [{"frames": ["00000", "00002", "00004"]}, {"frame_range": {"start": "00000", "end": "00004"}}],
    ids=["YouTube-VOS", "LVOS"],
)
def test_an_object_counts_only_in_its_frames(tmp_path, about):
    data = write_youtube_vos(tmp_path / "data")
    (data / "meta.json").write_text(json.dumps({"videos": {"a": {"objects": {1: about, 2: {}}}}}))
    write_masks(tmp_path / "out/a", [truth(t) * (t == 2) for t in range(11)])
    assert scored(data, tmp_path / "out")["a_1"]["J-Mean"] == 0.5  # right in 2, and wrong in 4


def test_masks_and_a_meta_file_must_agree(tmp_path):
    data = write_youtube_vos(tmp_path / "data")
    (data / "Annotations/a/00010.png").unlink()
    with pytest.raises(crwalk.InputError, match="lists frame 00010, which has no mask"):
        scored(data)
    (data / "meta.json").write_text('{"videos": {"a": {"objects": [1]}}}')
    with pytest.raises(crwalk.InputError, match="has object 2"):
        scored(data)


@pytest.mark.parametrize(
    ("objects", "cause"),
    [
        ("[1, 2,]", "not valid JSON.*line 1"),
        ('["one"]', "whole numbers.*'one'"),
        ('{"1": {"frame_range": {"start": 0, "end": Infinity}}}', "whole numbers.*infinity"),
    ],
)
def test_a_bad_meta_file_is_refused_with_the_cause(tmp_path, objects, cause):
    data = write_youtube_vos(tmp_path / "data")
    (data / "meta.json").write_text('{"videos": {"a": {"objects": ' + objects + "}}}")
    with pytest.raises(crwalk.InputError, match=cause):
        scored(data)


def test_a_late_mask_that_is_one_pixel_too_narrow_is_fitted(shared, weights, tmp_path):
    crwalk.evaluate("youtube-vos", shared / "data/late-objects", weights, tmp_path, size=64)
    given = read_ids(shared / "data/late-objects/Annotations/judo/00005.png")
    found = read_ids(tmp_path / "judo/00005.png")
    assert (given.shape, found.shape) == ((480, 853), (480, 854))
    assert np.array_equal(found[:, :853] == 2, given == 2)


@pytest.mark.parametrize(("gone", "message"), [(slice(2, None), "only 2 of"), (slice(1), "only")])
def test_a_jhmdb_clip_that_lacks_frames_is_refused(generated, weights, tmp_path, gone, message):
    data = shutil.copytree(generated / "jhmdb", tmp_path / "data")
    clip = min(data.rglob("00001.png")).parent
    for frame in sorted(clip.glob("*.png"))[gone]:
        frame.unlink()
    with pytest.raises(crwalk.InputError, match=f"{clip.name} has {message}"):
        crwalk.evaluate("jhmdb", data, weights, tmp_path / "out")


def test_flow_and_a_thumbnail_are_no_frames(tmp_path):
    write_images(tmp_path / "a", "img_{}.jpg", "flow_x_{}.jpg", "flow_y_{}.jpg", "thumbnail.jpg")
    assert [path.name for path in list_frames(tmp_path / "a").found] == [
        f"img_{t}.jpg" for t in range(4)
    ]
    for name in ("b/rgb", "b/flow_x", "b/depth", "lava flow"):
        write_images(tmp_path / name, "{}.jpg")
    assert list_videos(tmp_path).found == [tmp_path / name for name in ("a", "b/rgb", "lava flow")]


@pytest.mark.parametrize(
    "patterns",
    [
        ("left_{}.jpg", "right_{}.jpg"),
        ("cam1_{}.jpg", "cam2_{}.jpg"),
        ("t{}_c1.png", "t{}_c2.png"),
        ("0001TP_{}.png", "Seq05VD_f{}.png"),
        ("{}.jpg", "{}.png"),
    ],
)
def test_two_sequences_in_one_folder_are_refused_by_name(tmp_path, patterns):
    write_images(tmp_path, *patterns)
    with pytest.raises(crwalk.InputError) as error:
        list_frames(tmp_path)
    assert all(pattern.format(0) in str(error.value) for pattern in patterns)


@pytest.mark.parametrize("classes", [1, 3])
def test_photographs_are_no_video(shared, tmp_path, classes):
    for n, photograph in enumerate(sorted((shared / "data/photos").glob("*.jpg"))[:30]):
        (folder := tmp_path / f"tree/class_{n % classes}").mkdir(parents=True, exist_ok=True)
        shutil.copy(photograph, folder / f"IMG_{n}.jpg")
    with pytest.raises(crwalk.InputError, match="class_0 holds unrelated photographs"):
        resample_source(tmp_path / "tree", shard_files(tmp_path / "out", [8]), Shards(size=48))


def test_every_second_frame_of_real_videos_is_a_video(shared, tmp_path):
    for video in (shared / "data/DAVIS/JPEGImages/480p").iterdir():
        (folder := tmp_path / "tree" / video.name).mkdir(parents=True)
        for frame in sorted(video.iterdir())[:12:2]:
            shutil.copy(frame, folder)
    resample_source(
        tmp_path / "tree", shard_files(tmp_path / "out", [8]), Shards(size=48, max_skipped=0)
    )
    assert (tmp_path / "out/skipped.csv").read_text() == "video,reason\n"


@pytest.mark.parametrize(
    ("name", "options"),
    [("a.ts", {}), ("a.m2ts", {}), ("a.mpg", {}), ("a.vob", {}), ("a.mkv", {"live": "1"})],
)
def test_a_cut_stream_is_named(tmp_path, caplog, name, options):
    with av.open(whole := tmp_path / name, "w", options=options) as container:
        stream = container.add_stream("mpeg2video", rate=25, width=96, height=64)
        for t in range(50):
            frame = av.VideoFrame.from_ndarray(texture(64, 96, t), format="rgb24")
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    assert truncation(whole) == ""
    (cut := tmp_path / f"cut-{name}").write_bytes(
        whole.read_bytes()[: whole.stat().st_size // 2 + 77]
    )
    assert 0 < sum(1 for _ in read_video(cut)) < 50
    assert f"{cut} is cut" in caplog.text


@pytest.mark.parametrize(
    ("free", "message"), [(200e9, "limit of 100 GB"), (1e9, "1.0 GB are free")]
)
def test_an_archive_that_cannot_fit_is_refused_before_it_is_unpacked(
    tmp_path, monkeypatch, free, message
):
    with (tmp_path / "big.tar").open("wb") as file:  # a sparse file
        for name in "ab":
            (member := tarfile.TarInfo(name)).size = 60 * 2**30
            file.write(member.tobuf(tarfile.GNU_FORMAT))
            file.seek(member.size, 1)
        file.write(bytes(1024))
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=free))
    with pytest.raises(crwalk.InputError, match=message):
        archives.unpack(tmp_path / "big.tar", tmp_path / "out")
    assert not any((tmp_path / "out").iterdir())
