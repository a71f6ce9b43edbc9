import tracemalloc
from pathlib import Path
from unittest.mock import patch

import av
import numpy as np
import pytest
import torch

from crwalk.data import resample
from crwalk.data.local import read_parts, scan_training_set
from crwalk.data.media.images import resize
from crwalk.data.media.video import read_video
from crwalk.data.resample import resample_source
from crwalk.data.shards import GROUP, Shard, ShardWriter, read_index, shard_files
from crwalk.runtime.errors import InputError
from crwalk.settings.shards import Shards
from crwalk.settings.training import Train
from crwalk.training.batches import Batches
from support.disks import full_disk
from support.videos import number_of, numbered, tar, write_frames, write_video

SMALL = Shards(size=32, max_skipped=0.6)
RATES = [2, 4, 8, 30]
UNEVEN = np.cumsum([0, *np.random.default_rng(0).choice([0.011, 0.037, 0.173], 59)])


def open_shard(path):
    index = read_index(path)
    return Shard(path, np.array(index["offsets"]), np.array(index["frames"]))


def numbers(path, video=0):
    shard = open_shard(path)
    return [number_of(frame) for frame in shard.read(video, 0, shard.frames[video])]


@pytest.fixture(scope="module")
def counting(tmp_path_factory):
    """A shard of 4 videos at their own rate. Video v shows the numbers from 50 v to 50 v + 39."""
    folder = tmp_path_factory.mktemp("counting")
    for v in range(4):
        write_video(folder / f"in/{v}.mp4", map(numbered, range(50 * v, 50 * v + 40)))
    resample_source(folder / "in", shard_files(folder, [25]), SMALL)
    return folder / "25fps.shard"


@pytest.mark.parametrize(
    "times",
    [np.arange(60) / 24, np.arange(60) / 25, np.arange(60) * 1001 / 30000, UNEVEN, UNEVEN + 7],
    ids=["24", "25", "29.97", "variable", "late start"],
)
def test_each_stored_frame_is_the_nearest_in_time(tmp_path, times):
    write_video(tmp_path / "v.mp4", map(numbered, range(60)), times)
    with patch("av.open", wraps=av.open) as opened:
        resample_source(tmp_path / "v.mp4", shard_files(tmp_path / "out", RATES), SMALL)
    assert opened.call_count == 1
    times = times - times[0]
    for rate in RATES:
        found = numbers(tmp_path / "out" / f"{rate:g}fps.shard")
        ticks = np.arange(len(found)) / rate
        nearest = np.abs(times[:, None] - ticks).min(axis=0)
        np.testing.assert_allclose(np.abs(times[found] - ticks), nearest, 0, 1e-4)
        assert len(found) - int(times[-1] * rate) in range(1, 5)


def test_any_clip_decodes_little_more_than_itself(counting):
    shard = open_shard(counting)
    for start in range(36):
        with patch.object(av, "Packet", wraps=av.Packet) as packets:
            clip = shard.read(2, start, 5)
        assert list(map(number_of, clip)) == list(range(100 + start, 105 + start))
        assert packets.call_count < 5 + GROUP


def test_any_folder_of_videos_and_frames(tmp_path):
    frames, source = [numbered(n) for n in range(12)], tmp_path / "my clips (é) [1]"
    write_video(source / "a/b/one.MP4", frames)
    write_video(source / "a/two.mkv", frames)
    write_video(source / "three.webm", frames, codec="libvpx-vp9")
    write_frames(source / "four", frames, "{}.JPG")
    write_frames(source / "a", frames[:2], "thumbnail {}.png")
    for stray in ("._three.webm", "four/.DS_Store", "four/._1.JPG", "four/Thumbs.db", "notes.txt"):
        (source / stray).write_text("x")
    resample_source(source, shard_files(tmp_path / "out", [25]), SMALL.replace(folder_fps=25))
    index = read_index(tmp_path / "out/25fps.shard")
    assert (index["names"], index["skipped"]) == (
        ["three.webm", "a/two.mkv", "a/b/one.MP4", "four"],
        {},
    )
    for video in range(4):
        assert numbers(tmp_path / "out/25fps.shard", video) == list(range(12))


def test_bad_videos_are_replaced_or_skipped_listed_and_counted(tmp_path):
    good = write_video(tmp_path / "good.mp4", map(numbered, range(20))).read_bytes()
    still = write_video(tmp_path / "still.mp4", [numbered(0)]).read_bytes()
    members = {"-good______.mp4": good, "good2.mp4": good, "empty.mp4": b"", "cut.mp4": good[:-400]}
    members |= {"still.mp4": still, "_replaced-1_000000_000010.mp4": b""}
    (tmp_path / "part.tar.gz").write_bytes(tar(members))
    write_video(tmp_path / "spare/deep/_replaced-1.mp4", map(numbered, range(50, 70)))

    arguments = tmp_path / "part.tar.gz", shard_files(tmp_path / "out", [25])
    with pytest.raises(InputError, match=r"4 of 6 videos .*max_skipped allows 60%"):
        resample_source(*arguments, SMALL)
    assert not list((tmp_path / "out").iterdir())

    resample_source(*arguments, SMALL, replacements=tmp_path / "spare")
    listed = (tmp_path / "out/skipped.csv").read_text().splitlines()[1:]
    assert [line.split(",")[0] for line in listed] == ["cut.mp4", "empty.mp4", "still.mp4"]
    assert numbers(tmp_path / "out/25fps.shard", 1)[0] == 50


@pytest.mark.parametrize("tags", ["", ":colormatrix=bt709", ":fullrange=on"])
def test_stored_colours_are_those_that_the_source_shows(tmp_path, tags):
    path, colour = tmp_path / "v.mp4", np.full((32, 32, 3), (200, 60, 40), np.uint8)
    write_video(path, [colour] * 20, x264=f"keyint=3{tags}")
    resample_source(path, shard_files(tmp_path, [25]), SMALL)
    stored = open_shard(tmp_path / "25fps.shard").read(0, 9, 2)
    assert np.abs(stored.astype(int) - next(read_video(path)).rgb()).max() <= 3


def test_a_turned_video_is_stored_upright(shared, tmp_path):
    path = shared / "data/odd-videos/video_90.mov"
    resample_source(path, shard_files(tmp_path, [30]), SMALL)
    stored = open_shard(tmp_path / "30fps.shard").read(0, 0, 1)[0]
    assert np.abs(stored.astype(int) - resize(next(read_video(path)).rgb(), 32, 32)).mean() < 8


def test_parts_cover_a_folder_once_and_none_lists_it(counting, tmp_path, monkeypatch):
    folder = counting.parent / "in"
    monkeypatch.setattr("crwalk.data.local.PER_PART", {"videos": 1.5})
    parts = scan_training_set(folder, "videos", str(tmp_path))["parts"]
    monkeypatch.setattr(resample, "list_training_data", None)
    for i, part in enumerate(parts):
        files = shard_files(tmp_path / str(i), [2])
        resample_source(folder, files, SMALL, read_parts([Path(part)], folder))
    names = [name for i in "012" for name in read_index(tmp_path / i / "2fps.shard")["names"]]
    assert names == ["0.mp4", "1.mp4", "2.mp4", "3.mp4"]


def test_resampling_repeats_byte_for_byte(counting, tmp_path):
    resample_source(counting.parent / "in", shard_files(tmp_path, [8, 25]), SMALL)
    assert (tmp_path / counting.name).read_bytes() == counting.read_bytes()


def test_a_full_disk_leaves_no_shard(counting, tmp_path):
    with full_disk(counting.stat().st_size // 2), pytest.raises(OSError, match="too large"):
        resample_source(counting.parent / "in", shard_files(tmp_path, [2, 25]), SMALL)
    assert not list(tmp_path.iterdir())


def test_a_cut_or_newer_shard_is_refused(counting, tmp_path):
    content = counting.read_bytes()
    for changed, cause in (
        (content[:-20], "cut or not a shard"),
        (content.replace(b'"version": 1', b'"version": 2'), "Upgrade crwalk"),
    ):
        (tmp_path / "s").write_bytes(changed)
        with pytest.raises(InputError, match=cause):
            read_index(tmp_path / "s")


def test_clips_are_consecutive_and_come_from_everywhere(counting):
    batches = Batches([counting], Train(clip_length=3, batch_size=8, fps=25), SMALL, seed=0)
    clips = np.array(
        [[number_of(f) for f in clip] for n in range(30) for clip in batches[n].frames.numpy()]
    )
    assert (np.diff(clips) == 1).all()
    assert set(clips[:, 0] // 50) == {0, 1, 2, 3}
    assert ((clips % 50).min(), (clips % 50).max()) == (0, 39)


def test_the_infinite_rate_repeats_a_frame_with_fresh_jitter(counting):
    clip = Batches([counting], Train(clip_length=50, batch_size=1, fps="inf"), SMALL, 0)[0]
    assert (clip.frames[0] == clip.frames[0, :1]).all()
    assert not torch.equal(clip.patch_boxes[0, 0], clip.patch_boxes[0, 1])


def test_a_batch_depends_on_seed_and_step_alone(counting):
    def batch(seed, step, *share):
        return Batches([counting], Train(clip_length=2, batch_size=4), SMALL, seed, *share)[step]

    for whole, half in zip(batch(0, 7), batch(0, 7, 1, 2), strict=True):
        assert torch.equal(whole[1::2], half)
    assert not torch.equal(batch(0, 7).patch_boxes, batch(0, 8).patch_boxes)
    assert not torch.equal(batch(0, 7).patch_boxes, batch(1, 7).patch_boxes)


def test_too_many_short_videos_are_an_error(counting):
    with pytest.raises(InputError, match=r"4 of 4 videos .* shorter than a clip of 41 frames"):
        Batches([counting], Train(clip_length=41), SMALL, 0)


def test_the_loader_keeps_two_numbers_a_video_and_opens_none(tmp_path):
    """The videos are no H.264, so decoding any of them would fail."""

    def held(videos):
        with (tmp_path / "s").open("wb") as file:
            writer = ShardWriter(file)
            for i in range(videos):
                writer.add(f"video {i}", [b"x"] * 10)
            writer.finish(skipped={})
        tracemalloc.start()
        batches = Batches([tmp_path / "s"], Train(), SMALL, 0)
        size = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        assert batches.videos == videos
        return size

    assert held(10_000) - held(1000) < 9000 * 17
