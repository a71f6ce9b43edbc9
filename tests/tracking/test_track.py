import csv
import io

import av
import numpy as np
import pytest
import torch
from PIL import Image

import crwalk
from crwalk.data.media.masks import read_ids, write_mask
from crwalk.data.media.points import read_tracks
from crwalk.data.media.video import read_video
from support.videos import texture, write_frames, write_video

WORLD = texture(96, 200)
PAN = [WORLD[:, 32 - 8 * t : 160 - 8 * t] for t in range(4)]  # everything moves 8 px to the right


def pixels():
    """An encoder that matches raw patches, and so with k = 1 follows a pan exactly."""
    return lambda images: torch.pixel_unshuffle(images - 0.5, 8)


def box(t=0):
    mask = np.zeros((96, 128), np.uint8)
    mask[24:56, 32 + 8 * t : 64 + 8 * t], mask[56:80, 56 + 8 * t : 88 + 8 * t] = 3, 7
    return mask


@pytest.fixture
def inputs(tmp_path):
    write_frames(tmp_path / "frames", PAN)
    write_mask(tmp_path / "mask.png", box())
    (tmp_path / "points.csv").write_text("x,y\n50.3,40.7\n")
    return tmp_path


def masks_in(out):
    return np.array([read_ids(path) for path in sorted((out / "masks").iterdir())])


def overlap(a, b):
    """In the last frame, without the strip that has come into view and so has no true match."""
    a, b = a[:, 24:], b[:, 24:]
    return ((a == b) & (a > 0)).sum() / ((a > 0) | (b > 0)).sum()


def test_masks_follow_the_motion_with_their_own_ids(inputs, crwalk_command):
    crwalk_command(
        "track",
        inputs / "frames",
        "--mask",
        inputs / "mask.png",
        "--weights",
        "test_track:pixels",
        "--topk=1",
        "--out",
        inputs / "out",
    )
    masks = masks_in(inputs / "out")
    assert (masks[0] == box()).all()
    assert set(masks[3].flat) == {0, 3, 7}
    assert overlap(masks[3], box(3)) > 0.95
    assert sorted(path.name for path in (inputs / "out").iterdir()) == ["masks", "overlay.mp4"]


def test_an_object_that_leaves_does_not_renumber_the_others(tmp_path):
    mask = (box() // 3).astype(np.uint8)
    frames = [np.eye(3, dtype=np.uint8)[ids] * 255 for ids in (mask, mask * (mask == 2))]
    write_mask(tmp_path / "mask.png", mask)
    crwalk.track(
        write_frames(tmp_path / "f", frames),
        lambda x: x[..., 4::8, 4::8],
        tmp_path / "out",
        mask=tmp_path / "mask.png",
    )
    assert set(masks_in(tmp_path / "out")[1].flat) == {0, 2}


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("v.mp4", {"sound": True}),
        ("v.mov", {}),
        ("v.mkv", {"pixels": "yuv420p10le"}),
        ("v.webm", {"codec": "libvpx-vp9"}),
        ("v.avi", {"codec": "mpeg4"}),
        ("a: b [é].mp4", {"pixels": "yuv444p"}),
    ],
)
def test_containers_give_the_clean_result(inputs, name, options):
    crwalk.track(
        write_video(inputs / name, PAN, **options),
        pixels(),
        inputs / "out",
        mask=inputs / "mask.png",
        topk=1,
    )
    masks = masks_in(inputs / "out")
    assert len(masks) == 4
    assert overlap(masks[3], box(3)) > 0.95


def test_undecodable_metadata_and_grey_video(tmp_path):
    path = write_video(
        tmp_path / "v.mkv", PAN, codec="ffv1", pixels="gray", metadata={"title": "MARKER"}
    )
    path.write_bytes(path.read_bytes().replace(b"MARKER", b"\xff\xfe\xe9\xe9\xe9\xe9"))
    frames = [frame.rgb() for frame in read_video(path)]
    assert len(frames) == 4
    assert np.abs(frames[1][..., 0] - PAN[1] @ (0.299, 0.587, 0.114)).mean() < 3


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("RATRACE_wave_f_nm_np1_fr_goo_37.avi", 72),
        ("no_duration.webm", 74),
        ("flipping_a_pancake.mkv", 310),
        ("bikes.mp4", 250),
        ("video_90.mov", 3),
    ],
)
def test_real_odd_videos_keep_their_frames_and_timing(shared, weights, inputs, name, count):
    video = shared / "data/odd-videos" / name
    crwalk.track(video, weights, inputs / "out", points=inputs / "points.csv", size=64)
    assert len(read_tracks(inputs / "out/points.csv", ["0"])) == count
    with av.open(video, metadata_errors="ignore") as source:
        times = np.sort([frame.time for frame in source.decode(video=0)])
    with av.open(inputs / "out/overlay.mp4") as overlay:
        shown = [frame.time for frame in overlay.decode(video=0)]
    np.testing.assert_allclose(shown, times - times[0], 0, 1e-3)


def test_a_rotation_tag_is_applied(shared):
    path = shared / "data/odd-videos/video_90.mov"
    with av.open(path) as container:
        stored = next(container.decode(video=0)).to_ndarray(format="rgb24")
    # The keyboard in it reads upright after a quarter turn clockwise.
    assert np.abs(np.rot90(stored, -1).astype(int) - next(read_video(path)).rgb()).mean() < 3


def test_odd_sizes_come_back_whole_and_the_overlay_suits_a_browser(tmp_path, weights):
    video = write_video(
        tmp_path / "v.mp4", [f[:95, :127] for f in PAN], [0, 0.1, 0.2, 0.3], pixels="yuv444p"
    )
    write_mask(tmp_path / "mask.png", box()[:95, :127])
    crwalk.track(video, weights, tmp_path / "out", mask=tmp_path / "mask.png")
    assert masks_in(tmp_path / "out").shape == (4, 95, 127)
    content = (tmp_path / "out/overlay.mp4").read_bytes()
    assert content.index(b"moov") < content.index(b"mdat")
    with av.open(io.BytesIO(content)) as overlay:
        stream = overlay.streams.video[0]
        assert (stream.codec_context.name, stream.pix_fmt) == ("h264", "yuv420p")
        assert overlay.duration == pytest.approx(400_000, abs=2000)


def test_large_video_is_worked_small_and_returned_large(tmp_path):
    seen = []

    def network(images):
        seen.append(images.shape[2:])
        return images[..., ::8, ::8]

    write_mask(tmp_path / "mask.png", box().repeat(10, 0).repeat(10, 1))
    frames = write_frames(tmp_path / "f", [texture(960, 1280)] * 2, "{}.jpg")
    crwalk.track(frames, network, tmp_path / "out", mask=tmp_path / "mask.png")
    assert seen == [(480, 640)] * (2 + 3)  # the frames, and the check of the feature map
    assert masks_in(tmp_path / "out").shape == (2, 960, 1280)


def test_frame_folders_in_natural_order_and_upright(tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6  # turn clockwise to view
    for name, frame in zip(["Frame 1.PNG", "frame 2.png", "FRAME 10.Png"], PAN, strict=False):
        Image.fromarray(np.rot90(frame)).save(tmp_path / name, exif=exif)
    for stray in (".DS_Store", "._frame 2.png", "Thumbs.db"):
        (tmp_path / stray).write_text("x")
    np.testing.assert_array_equal([frame.rgb() for frame in read_video(tmp_path)], PAN[:3])


def test_points_keep_sub_cell_precision(inputs, weights):
    (inputs / "points.csv").write_text("id,x,y\n=1+1,50.3,40.7\nnosé,0,0\n007,127,95\n")
    ids, given = ["'=1+1", "nosé", "007"], np.array([[50.3, 40.7], [0, 0], [127, 95]])
    crwalk.track(
        write_frames(inputs / "still", PAN[:1] * 6),
        weights,
        inputs / "a",
        points=inputs / "points.csv",
    )
    np.testing.assert_allclose(read_tracks(inputs / "a/points.csv", ids)[-1], given, 0, 0.01)
    crwalk.track(inputs / "frames", weights, inputs / "b", points=inputs / "points.csv")
    np.testing.assert_allclose(read_tracks(inputs / "b/points.csv", ids)[-1, 0], [74.3, 40.7], 0, 2)
    with (inputs / "b/points.csv").open(encoding="utf-8-sig") as file:
        assert next(csv.reader(file)) == ["frame", "id", "x", "y"]


def test_a_tiny_object_is_kept_and_warned_of(inputs, weights, caplog):
    mask = box()
    mask[9, 9] = 5
    write_mask(inputs / "mask.png", mask)
    crwalk.track(
        write_frames(inputs / "still", PAN[:1] * 3),
        weights,
        inputs / "out",
        mask=inputs / "mask.png",
    )
    assert "too small for the feature grid, and may be lost: id 5" in caplog.text
    assert 5 in masks_in(inputs / "out")[-1]


def test_inputs_and_earlier_results_are_safe(inputs, weights):
    def track(out, mask=inputs / "mask.png", **options):
        crwalk.track(inputs / "frames", weights, out, mask=mask, **options)

    with pytest.raises(crwalk.InputError, match="inside the input folder"):
        track(inputs / "frames/out")
    track(inputs / "out")
    with pytest.raises(crwalk.InputError, match="--overwrite"):
        track(inputs / "out")
    with pytest.raises(crwalk.InputError, match="would replace the input"):
        track(inputs / "out", inputs / "out/masks/00000.png", overwrite=True)
    Image.new("RGB", (40, 40)).save(inputs / "frames/00003.png")
    with pytest.raises(crwalk.InputError, match="frame 3 is 40x40"):
        track(inputs / "out", overwrite=True)
    assert len(masks_in(inputs / "out")) == 4
    (inputs / "frames/00003.png").unlink()
    track(inputs / "out", overwrite=True)
    assert len(masks_in(inputs / "out")) == 3


@pytest.mark.parametrize(
    "fault", ["missing", "empty", "text", "playlist", "cut", "cut after its index"]
)
def test_a_bad_video_exits_with_2_and_its_name(inputs, weights, crwalk_command, fault):
    options = {"movflags": "+faststart"} if "index" in fault else {}
    whole = write_video(inputs / "good.mp4", PAN * 5, options=options).read_bytes()
    contents = {
        "empty": b"",
        "text": b"hello",
        "playlist": b"ffconcat version 1.0\nfile good.mp4\n",
    }
    if fault != "missing":
        (inputs / "bad.mp4").write_bytes(contents.get(fault, whole[: len(whole) * 2 // 3]))
    arguments = "--mask", inputs / "mask.png", "--weights", weights, "--out", inputs / "out"
    assert "bad.mp4" in crwalk_command("track", inputs / "bad.mp4", *arguments, status=2).err
    assert not list(inputs.glob("out/*"))


def test_an_oversized_frame_is_refused(tmp_path):
    Image.new("1", (9000, 9000)).save(tmp_path / "0.png")
    with pytest.raises(crwalk.InputError, match="above the limit"):
        next(read_video(tmp_path)).rgb()
