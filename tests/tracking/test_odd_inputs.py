"""Ordinary files that a plain reader gets wrong."""

import io
from fractions import Fraction

import av
import numpy as np
import pytest
import tifffile
from PIL import Image
from test_masks_and_points import BLACK, BLUE, ONE, RED, TWO, WHITE, X, Y, indexed, painted, read

import crwalk
from crwalk.data.media.listing import list_videos
from crwalk.data.media.masks import write_mask
from crwalk.data.media.video import read_video
from crwalk.data.resample import resample_source
from crwalk.data.shards import read_index, shard_files
from crwalk.runtime.errors import InputError
from crwalk.settings.shards import Shards
from crwalk.tracking.annotations.mask_import import import_mask
from support.videos import texture, write_frames, write_video

CLIP = np.array([texture(48, 64, seed) for seed in range(4)])
GREY = CLIP[..., :1].repeat(3, axis=3)


def frames(path, **options):
    return np.array([frame.rgb() for frame in read_video(path, **options)])


def apart(a, b):
    assert a.shape == b.shape
    return np.abs(a.astype(int) - b).mean()


@pytest.mark.parametrize(
    ("ending", "values", "white"),
    [
        ("png", GREY[..., 0].astype(np.uint16) * 16, 4095),
        ("tif", GREY[..., 0].astype(np.uint16) * 4, 1023),
        ("png", GREY[..., 0].astype(np.uint16) * 257, 65535),
        ("tif", GREY[..., 0] / np.float32(255), 1),
        ("tif", GREY[..., 0].astype(np.float32), 255),
        ("tif", CLIP.astype(np.uint16) * 16, 4095),
        ("tif", CLIP / np.float32(255), 1),
    ],
    ids=["12", "10", "16", "float", "float to 255", "12 in colour", "float in colour"],
)
def test_deep_frames_get_one_scale(tmp_path, caplog, ending, values, white):
    values, expected = values.copy(), (CLIP if values.ndim == 4 else GREY).copy()
    values[0], expected[0] = 0, 0  # a dark first frame must not set the scale
    for t, frame in enumerate(values):
        path = tmp_path / f"{t}.{ending}"
        if ending == "tif":
            tifffile.imwrite(path, frame, photometric="rgb" if frame.ndim == 3 else None)
        else:
            Image.fromarray(frame).save(path)
    np.testing.assert_array_equal(frames(tmp_path), expected)
    assert caplog.text.count(f"0 as black and {white} as white") == 1


def test_a_colour_png_of_12_bits(tmp_path):
    for t, frame in enumerate(CLIP.astype(np.uint16) * 16):
        encoder = av.CodecContext.create("png", "w")
        encoder.height, encoder.width, encoder.pix_fmt = 48, 64, "rgb48be"
        [packet] = encoder.encode(av.VideoFrame.from_ndarray(frame, format="rgb48be"))
        (tmp_path / f"{t}.png").write_bytes(bytes(packet))
    np.testing.assert_array_equal(frames(tmp_path), CLIP)


@pytest.mark.parametrize("name", ["a.tif", "a.png", "a.webp", "no ending"])
def test_a_stack_is_a_video_but_not_among_frames(tmp_path, name):
    first, *rest = map(Image.fromarray, CLIP)
    kind = None if "." in name else "TIFF"
    first.save(tmp_path / name, kind, save_all=True, append_images=rest, lossless=True, duration=50)
    np.testing.assert_array_equal(frames(tmp_path / name), CLIP)
    assert list_videos(tmp_path).found == [tmp_path / name]
    with pytest.raises(InputError, match=f"{name} is a stack of 4 pages"):
        frames(tmp_path)


@pytest.mark.parametrize(
    ("matrix", "stored"),
    [
        ((-1, 0, 0, 0, 1, 0, 0, 0), CLIP[:, :, ::-1]),
        ((1, 0, 0, 0, -1, 0, 0, 0), CLIP[:, ::-1]),
        ((0, 1, 0, 1, 0, 0, 0, 0), CLIP.swapaxes(1, 2)),
        ((0, 1, 0, -1, 0, 0, 0, 0), np.rot90(CLIP, 1, (1, 2))),
    ],
    ids=["mirrored", "flipped", "transposed", "turned"],
)
def test_the_display_matrix_is_applied(tmp_path, matrix, stored):
    path = write_video(tmp_path / "v.mp4", stored, pixels="yuv444p", matrix=matrix)
    assert apart(frames(path), CLIP) < 6  # compression leaves 4, and a wrong turn over 60
    assert (
        apart(
            next(read_video(path)).square(64).to_ndarray(format="rgb24")[::4, ::4],
            np.array(Image.fromarray(CLIP[0]).resize((64, 64)))[::4, ::4],
        )
        < 16
    )


def test_wide_pixels_stay_wide_in_the_overlay(tmp_path, weights):
    video = write_video(tmp_path / "v.mp4", CLIP, aspect=Fraction(4, 3))
    write_mask(tmp_path / "m.png", ONE[40:88, 20:84])
    crwalk.track(video, weights, tmp_path / "out", mask=tmp_path / "m.png")
    with av.open(tmp_path / "out/overlay.mp4") as overlay:
        assert overlay.streams.video[0].display_aspect_ratio == Fraction(16, 9)


def test_a_raw_stream_whose_size_changes(tmp_path, caplog):
    stream = io.BytesIO()
    for t, frame in enumerate(CLIP):
        picture = Image.fromarray(frame).resize((128, 96) if t > 1 else (64, 48))
        picture.save(stream, "JPEG", quality=98, subsampling=0)
    (tmp_path / "camera.dat").write_bytes(stream.getvalue())
    assert apart(frames(tmp_path / "camera.dat"), CLIP) < 6
    assert caplog.text.count("its size changes") == 1


def test_a_dv_tape(tmp_path):
    tape = [texture(480, 720)] * 2
    with av.open(tmp_path / "tape.dv", "w") as container:
        stream = container.add_stream("dvvideo", Fraction(30000, 1001))
        stream.width, stream.height, stream.pix_fmt = 720, 480, "yuv411p"
        for frame in tape:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, format="rgb24")))
    assert frames(tmp_path / "tape.dv").shape == (2, 480, 720, 3)


@pytest.mark.parametrize("matrix", ["YCgCo", "bt2020c", "chroma-derived-nc", "ICtCp"])
def test_a_rare_colour_matrix_stops_nothing(tmp_path, caplog, matrix):
    video = write_video(tmp_path / "videos/v.mp4", GREY, x264=f"colormatrix={matrix}")
    assert apart(frames(video), GREY) < 4
    assert "colour matrix" in caplog.text
    resample_source(video.parent, shard_files(tmp_path / "out", [25]), Shards(size=32))


def test_training_finds_every_video_and_names_the_rest(tmp_path, caplog):
    root, masks = tmp_path / "set", np.uint8(CLIP[..., 0] < 0) + ONE[40:88, 20:84]
    write_video(root / "card/00001.MTS", CLIP, format="mpegts")
    write_video(root / "card/phone.3gp", CLIP, format="mp4")
    write_frames(root / "JPEGImages/one", CLIP, "{}.jpg")
    write_frames(root / "simulated", 255 * masks)
    for folder in ("other/one", "Annotations/two"):
        write_frames(root / folder, masks)
    (root / "card/notes.txt").write_text("The second take is better.\n" * 99)
    resample_source(root, shard_files(tmp_path / "out", [25]), Shards(size=32))
    assert read_index(tmp_path / "out/25fps.shard")["names"] == [
        "card/00001.MTS", "card/phone.3gp", "JPEGImages/one", "simulated",
    ]  # fmt: skip
    assert "left out 2 (folders of masks): Annotations/two, other/one" in caplog.text
    assert "card/notes.txt" in (tmp_path / "out/left-out.csv").read_text()


def test_masks_among_the_frames_are_no_frames(tmp_path, caplog):
    write_frames(tmp_path, CLIP, "frame{}.png")
    write_frames(tmp_path, [ONE[:48, :64]] * 2, "frame{}_label.png")
    Image.fromarray(CLIP[0]).save(tmp_path / "cut-out.png")
    np.testing.assert_array_equal(frames(tmp_path, masks=[tmp_path / "cut-out.png"]), CLIP)
    assert "left out 3 (masks)" in caplog.text


@pytest.mark.parametrize(
    ("names", "said"),
    [
        ("10.0 10.25 10.5 10.75", "decimal numbers"),
        ("t=0.96s t=1s t=1.04s t=1.1s", "decimal numbers"),
        ("1.8 1.9 1.10 1.11", "two counters"),
        ("0.05 0.10 0.15 1.00", ""),
    ],
)
def test_names_with_a_point(tmp_path, caplog, names, said):
    for name, frame in zip(names.split(), CLIP, strict=True):
        Image.fromarray(frame).save(tmp_path / f"{name}.png")
    np.testing.assert_array_equal(frames(tmp_path), CLIP)
    assert said in caplog.text if said else not caplog.text


APART = np.where(np.hypot(X - 120, Y - 55) < 25, 2, ONE)
SMALL = np.uint8(np.hypot(X - 50, Y - 60) < 9)
NOISE = np.random.default_rng(0).random(ONE.shape)
DULL = (200, 60, 30), (40, 90, 170)


@pytest.mark.parametrize(
    ("image", "name", "expected"),
    [
        (painted(ONE, BLACK, DULL[0]).convert("P"), "m.png", ONE),
        (painted(APART, WHITE, *DULL).convert("P"), "m.gif", APART),
        (painted(ONE, 0, 160).convert("1"), "m.png", ONE),
        (Image.fromarray(np.dstack([texture(120, 160), 255 * ONE])), "m.png", ONE),
        (painted(TWO, 0, 128, 255), "m.png", TWO),
        (indexed(np.uint8([0, 1, 255])[TWO], [BLACK, RED] + [BLUE] * 253 + [WHITE]), "m.bmp", TWO),
        (painted(SMALL, (68, 1, 84), (253, 231, 37)), "m.jpg", SMALL),
        (Image.fromarray(np.uint8(255 * (0.8 * ONE + 0.2 * NOISE))), "m.png", ONE),
        (Image.fromarray(np.float32(ONE * (0.7 + 0.3 * NOISE))), "m.tif", ONE),
        (Image.fromarray(np.uint8(ONE * np.clip(190 + 3 * (X - 40), 190, 255))), "m.png", ONE),
    ],
    ids=[
        "dithered", "two dithered", "dithered to 1 bit", "cut-out", "white and grey", "Paint",
        "plotted", "probabilities", "floats", "two plateaus",
    ],
)  # fmt: skip
def test_masks_that_are_not_flat(tmp_path, image, name, expected):
    ids = read(tmp_path, image, name)
    assert len(np.unique(ids)) == len(np.unique(expected))
    for id_ in np.unique(ids[ids > 0]):
        true = expected == np.bincount(expected[ids == id_]).argmax()
        assert (true & (ids == id_)).sum() / (true | (ids == id_)).sum() > 0.9


def test_a_dull_photograph_is_no_mask(shared):
    frame = shared / "data/DAVIS/JPEGImages/480p/drift-chicane/00000.jpg"
    with pytest.raises(InputError, match="photograph"):
        import_mask(frame, 854, 480)


def test_dithered_objects_that_touch_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"mask\.png is dithered"):
        read(tmp_path, painted(TWO, BLACK, *DULL).convert("P"))
