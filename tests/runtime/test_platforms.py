"""Other systems and optional libraries, each through a stand-in, and other people's media."""

import shutil
import subprocess
import sys
import zipfile
from importlib.machinery import ModuleSpec
from types import SimpleNamespace
from unittest.mock import MagicMock

import numba.core.caching
import numpy as np
import pytest
import torch

import crwalk
from crwalk.data.media import hdr
from crwalk.data.media.video import read_video
from crwalk.data.resample import resample_source
from crwalk.data.shards import read_index, shard_files
from crwalk.encoders.kernels.jit import kernel
from crwalk.pipeline import tasks
from crwalk.pipeline.plan import load_plan
from crwalk.pipeline.workspace.migration import migrate
from crwalk.runtime import devices
from crwalk.runtime.fingerprints import fingerprint
from crwalk.runtime.storage import write_record
from crwalk.settings.shards import Shards
from crwalk.settings.training import Train
from crwalk.training.batches import Batches
from crwalk.training.loop import train
from crwalk.training.state import TrainState
from support.training import tiny_run
from support.videos import tar, texture, write_video
from support.workspaces import TINY_DENSE, TINY_TRAIN


def twice(value):
    return 2 * value


def test_kernels_compile_where_no_cache_can_be_written(monkeypatch):
    monkeypatch.setattr(numba.core.caching.CacheImpl, "_locator_classes", [])
    with pytest.raises(RuntimeError, match="no locator"):
        numba.njit(cache=True)(twice)
    assert kernel(twice)(3) == 6


def test_training_works_without_the_signals_that_windows_lacks(generated, tmp_path):
    program = "import signal; del signal.SIGUSR1; from crwalk.cli import main; main()"
    arguments = ["train", generated / "videos", "--out", tmp_path, "--steps", "1"]
    subprocess.run([sys.executable, "-c", program, *arguments], check=True)
    assert (tmp_path / "model.safetensors").exists()


@pytest.mark.parametrize("walk", [{}, TINY_DENSE], ids=["paper", "dense"])
def test_no_tensor_is_channels_last_on_a_device_like_mps(shard, monkeypatch, walk):
    settings, cpu, seen = Train(**TINY_TRAIN | walk), torch.device("cpu"), []
    batch = Batches([shard], settings, Shards(), 0)[0]
    expected = TrainState(settings, 0, cpu).update(batch)
    monkeypatch.setattr(devices, "NO_CHANNELS_LAST", {"cpu"})
    state = TrainState(settings, 0, cpu)
    for module in state.encoder.modules():
        if isinstance(module, torch.nn.BatchNorm2d):
            module.register_forward_pre_hook(
                lambda _, inputs: seen.append(inputs[0].is_contiguous())
            )
    before = state.encoder.resnet.layer1[0].conv1.weight.clone()
    torch.testing.assert_close(state.update(batch)["loss"], expected["loss"])
    assert set(seen) == {True}
    assert not torch.equal(state.encoder.resnet.layer1[0].conv1.weight, before)


def test_the_log_goes_to_tensorboard_where_that_is_installed(shard, tmp_path, monkeypatch):
    library = MagicMock()
    monkeypatch.setitem(sys.modules, "tensorboard", SimpleNamespace(__spec__=ModuleSpec("t", None)))
    monkeypatch.setitem(sys.modules, "torch.utils.tensorboard", library)
    train(run := tiny_run(shard, tmp_path))
    written = [call.args for call in library.SummaryWriter().__enter__().add_scalar.call_args_list]
    log = np.loadtxt(run.out / "log.csv", delimiter=",", skiprows=1)
    assert [[step, value] for name, value, step in written if name == "loss"] == log[:, :2].tolist()


def test_davis_test_challenge_gets_a_submission(generated, weights, tmp_path):
    davis = shutil.copytree(generated / "davis/DAVIS", tmp_path / "DAVIS")
    (davis / "ImageSets/2017/val.txt").rename(davis / "ImageSets/2017/test-challenge.txt")
    assert crwalk.evaluate("davis", davis, weights, tmp_path / "out")["global"] == {}
    assert len(zipfile.ZipFile(tmp_path / "out/submission.zip").namelist()) == 10


def to_hdr(rgb, transfer):
    """The codes of an ordinary colour, by the formulas of ITU-R BT.2100."""
    nits = 203 * np.linalg.solve(hdr.BT2020_TO_BT709, (np.array(rgb) / 255) ** 2.4)
    if transfer == hdr.PQ:
        power = (nits / 10_000) ** (2610 / 16384)
        return ((3424 / 4096 + 2413 / 128 * power) / (1 + 2392 / 128 * power)) ** (2523 / 32)
    scene = nits / 1000 * (nits @ hdr.LUMINANCE / 1000) ** (-0.2 / 1.2)
    upper = 0.17883277 * np.log(np.abs(12 * scene - 0.28466892)) + 0.55991073
    return np.where(scene <= 1 / 12, np.sqrt(3 * scene), upper)


@pytest.mark.parametrize("transfer", [hdr.PQ, hdr.HLG, None])
def test_hdr_video_is_tone_mapped_and_other_deep_video_is_not(tmp_path, transfer):
    colour = (108, 199, 92)
    coded = (255 * to_hdr(colour, transfer)).round() if transfer else colour
    frames = [np.full((32, 32, 3), coded, np.uint8)] * 2
    path = write_video(tmp_path / "v.mp4", frames, pixels="yuv420p10le", transfer=transfer)
    frame = next(read_video(path))
    for pixels in (frame.rgb(), frame.square(16).to_ndarray(format="rgb24")):
        np.testing.assert_allclose(pixels[8, 8], colour, atol=10)


@pytest.fixture
def mixed_folder(tmp_path):
    """Of four videos, two lie unpacked. One of those is in an archive too."""
    a, _, c, d = (
        write_video(tmp_path / folder / f"{name}.mp4", [texture(32, 32, seed)] * 12).read_bytes()
        for seed, (folder, name) in enumerate(zip("vvxx", "abcd", strict=True))
    )
    (tmp_path / "v/deep").mkdir()
    (tmp_path / "v/deep/more.tar.gz").write_bytes(tar({"b.mp4": c, "d.mp4": d}))
    (tmp_path / "v/again.tar").write_bytes(tar({"a.mp4": a}, "w"))
    return tmp_path / "v"


FOUR = ["a.mp4", "b.mp4", "deep/more.tar.gz/b.mp4", "deep/more.tar.gz/d.mp4"]


def test_archives_among_the_videos_are_taken_and_each_video_counts_once(mixed_folder, tmp_path):
    resample_source(mixed_folder, shard_files(tmp_path / "out", [8]), Shards(size=32))
    assert read_index(tmp_path / "out/8fps.shard")["names"] == FOUR


def test_the_workflow_takes_them_too_but_keeps_a_released_key(mixed_folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan = load_plan(changes := {"videos": str(mixed_folder)})
    for part in plan.assets.parts.values():
        tasks.resample(part)
    shards = plan.assets.training_sets["videos"].shards[8]
    assert [len(read_index(path)["names"]) for path in shards] == [2, 0, 2]
    assert Batches(shards, Train(**TINY_TRAIN), Shards(), 0).videos == 4

    released = {"id": fingerprint(mixed_folder), "parts": 1, "place": None}
    write_record(
        tmp_path / "results/sources/demo.json", "sources", {"sources": {"videos": released}}
    )
    write_record(plan.paths.curves / "main-0123456789.json", "provenance", {"settings": {}})
    migrate(changes)
    videos = load_plan(changes).sources["videos"]
    assert (videos.id, videos.parts) == (released["id"], 1) != (plan.sources["videos"].id, 1)
