"""Killed processes, file systems without locks, and damaged files."""

import errno
import fcntl
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time

import av
import pytest

import crwalk
from crwalk.data.download import fetch_and_unpack
from crwalk.data.media.truncation import truncation
from crwalk.data.media.video import read_video
from crwalk.data.resample import resample_source
from crwalk.data.shards import shard_files
from crwalk.runtime import locks
from crwalk.runtime.storage import atomic, exclusive, write_text
from crwalk.settings.params import load_settings
from crwalk.settings.shards import Shards
from crwalk.settings.sources import Download
from support.videos import tar, texture


def killed_within(statement, **environment):
    """Run a process that dies inside `with <statement> as path`, after it has written there."""
    code = f"""
import os
from pathlib import Path
from crwalk.runtime.storage import atomic
from crwalk.runtime.temporary import temporary_folder
with {statement} as path:
    (Path(path, "video") if Path(path).is_dir() else path).write_text("half")
    os.kill(os.getpid(), 9)
"""
    done = subprocess.run([sys.executable, "-c", code], env=os.environ | environment)
    assert done.returncode == -9


def test_two_writers_of_one_file_do_not_mix(tmp_path):
    with atomic(tmp_path / "shard") as first:
        first.write_text("first")
        write_text(tmp_path / "shard", "second")
        assert first.read_text() == "first"
    assert [path.read_text() for path in tmp_path.iterdir()] == ["first"]


def test_the_next_writer_removes_what_a_killed_one_left(tmp_path):
    killed_within(f"atomic(Path('{tmp_path}/shard'))")
    assert len(list(tmp_path.iterdir())) == 1
    write_text(tmp_path / "shard", "whole")
    assert [path.name for path in tmp_path.iterdir()] == ["shard"]


def test_the_next_resampling_removes_what_a_killed_one_unpacked(generated, tmp_path, monkeypatch):
    (temporary := tmp_path / "tmp").mkdir()
    killed_within("temporary_folder()", TMPDIR=str(temporary))
    (temporary / "crwalk-notes").mkdir()
    assert len(list(temporary.iterdir())) == 2
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    archive = shutil.copy(generated / "videos.archive", tmp_path / "videos.tar.gz")
    resample_source(archive, shard_files(tmp_path / "out", [8]), Shards(size=32))
    assert [path.name for path in temporary.iterdir()] == ["crwalk-notes"]


def test_a_lock_names_its_holder(tmp_path):
    in_use = pytest.raises(crwalk.InputError, match=f"in use.*process {os.getpid()}")
    with exclusive(tmp_path), in_use, exclusive(tmp_path):
        pass


@pytest.fixture
def without_flock(monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(locks, "EXPIRY", 1.5)


def test_without_flock_the_lock_of_a_killed_job_expires(tmp_path, without_flock, caplog):
    with exclusive(tmp_path):
        held = (tmp_path / ".lock-lease").read_text()
    (tmp_path / ".lock-lease").write_text(held.replace(socket.gethostname(), "another-host"))
    with exclusive(tmp_path):
        assert "Waiting for it" in caplog.text
    assert not (tmp_path / ".lock-lease").exists()


def test_without_flock_the_lock_of_a_live_job_does_not(tmp_path, without_flock):
    start = time.monotonic()
    in_use = pytest.raises(crwalk.InputError, match="in use")
    with exclusive(tmp_path), in_use, exclusive(tmp_path):
        pass
    assert time.monotonic() - start > locks.EXPIRY


def test_a_damaged_archive_is_fetched_again(server, tmp_path):
    sound = tar({"a": os.urandom(5000)})
    files = [Download(url=server.add("a.tgz", sound[:2000]))]
    with pytest.raises(crwalk.InputError, match="next run fetches it again"):
        fetch_and_unpack(files, tmp_path / "out", tmp_path / "downloads", "")
    server.add("a.tgz", sound)
    fetch_and_unpack(files, tmp_path / "out", tmp_path / "downloads", "")
    assert (tmp_path / "out/a").stat().st_size == 5000


def write_container(path, codec, options=None):
    with av.open(str(path), "w", options=options) as container:
        stream = container.add_stream(codec, 24)
        stream.width, stream.height = 64, 48
        for seed in range(40):
            frame = av.VideoFrame.from_ndarray(texture(48, 64, seed), format="rgb24")
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))
    return path


def cut(path, share=0.3):
    content = path.read_bytes()
    path.write_bytes(content[: int(share * len(content))])


@pytest.mark.parametrize(
    ("name", "codec", "options"),
    [
        ("a.avi", "mpeg4", None),
        ("a.mkv", "mpeg4", None),
        ("a.webm", "libvpx", None),
        ("a.mp4", "mpeg4", {"movflags": "faststart"}),
        ("a.flv", "flv", None),
    ],
)
def test_reading_a_cut_video_says_so(tmp_path, caplog, name, codec, options):
    path = write_container(tmp_path / name, codec, options)
    assert len(list(read_video(path))) == 40
    assert not caplog.text
    cut(path, 0.6)
    try:
        assert len(list(read_video(path))) < 40
        said = caplog.text
    except crwalk.InputError as error:  # the decoder may refuse the half frame
        said = str(error)
    assert "cut" in said.replace(str(path), "")


def test_real_videos_with_odd_headers_are_whole(shared, caplog):
    for path in (shared / "data/odd-videos").iterdir():
        assert not truncation(path)
        assert sum(1 for _ in read_video(path)) > 1
    assert "cut" not in caplog.text


def test_a_benchmark_refuses_a_cut_clip_before_it_scores_any(shared, weights, tmp_path):
    data = shutil.copytree(shared / "data/JHMDB", tmp_path / "data", copy_function=shutil.copyfile)
    cut(clip := max(data.rglob("*.avi")))
    with pytest.raises(crwalk.InputError, match="is cut") as refusal:
        crwalk.evaluate("jhmdb", data, weights, tmp_path / "out")
    assert clip.name in str(refusal.value)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("is_known_to_have_none", [False, True])
def test_a_hub_model_needs_its_processor_unless_it_has_none(tmp_path, is_known_to_have_none):
    hf = pytest.importorskip("transformers")
    model, revision = tmp_path / "models--some--net", "0" * 40
    config = hf.ResNetConfig(embedding_size=4, hidden_sizes=[4, 4], depths=[1, 1])
    hf.ResNetModel(config).save_pretrained(model / "snapshots" / revision)
    (model / "refs").mkdir()
    (model / "refs/main").write_text(revision)
    if is_known_to_have_none:
        write_text(model / ".no_exist" / revision / "preprocessor_config.json", "")
    done = subprocess.run(
        [sys.executable, "-c", "import crwalk; crwalk.load_encoder('hf:some/net')"],
        env=os.environ | {"HF_HUB_CACHE": str(tmp_path), "HF_HUB_OFFLINE": "1"},
        capture_output=True,
        text=True,
    )
    assert (done.returncode == 0) == is_known_to_have_none
    assert ("took ImageNet's" if is_known_to_have_none else "could not be reached") in done.stderr


@pytest.mark.parametrize("status", [404, 403])
def test_only_a_404_means_that_a_hub_model_has_no_processor(server, tmp_path, status):
    pytest.importorskip("transformers")
    server.faults = [status] * 9
    check = "from crwalk.encoders import hugging_face as h; print(h._has_no_processor('a/b', None))"
    hub = {"HF_ENDPOINT": server.url("")[:-1], "HF_HOME": str(tmp_path), "HF_HUB_OFFLINE": "0"}
    said = subprocess.check_output([sys.executable, "-c", check], env=os.environ | hub, text=True)
    assert said.strip() == str(status == 404)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"runs": {"dense": {"patch_area": [0.1, 0.2]}}}, "runs.dense.patch_area"),
        ({"runs": {"tuned": {"init": "builtin", "depth": 50}}}, "runs.tuned.depth"),
        ({"preset": "dense", "train": {"patch_stride": 8}}, "train.patch_stride"),
        ({"preset": "lab"}, None),
        ({"preset": "small"}, None),
    ],
    ids=json.dumps,
)
def test_a_setting_with_no_effect_is_named(caplog, changes, named):
    load_settings(changes)
    assert [message.split()[0] for message in caplog.messages] == [named] * bool(named)
