import tarfile

import numpy as np
import pytest
from PIL import Image

from crwalk.data.resample import resample_source
from crwalk.data.shards import read_index
from crwalk.settings.shards import Shards
from crwalk.settings.training import Train
from crwalk.training.batches import Batches
from crwalk.training.job import Share
from support.workspaces import TINY_TRAIN

SHARDS = Shards(size=48)
# A size, a mode and a name for each. All are mid-grey.
IMAGES = [
    ((1, 1), "RGB", "a/1.JPEG"),
    ((500, 37), "L", "a/2.jpg"),
    ((33, 75), "CMYK", "a/deep/3.jpg"),
    ((64, 64), "RGBA", "b/4.png"),
    ((20, 21), "P", "alone.gif"),
]


@pytest.fixture
def photos(tmp_path):
    for size, mode, name in IMAGES:
        (path := tmp_path / "photos" / name).parent.mkdir(parents=True, exist_ok=True)
        Image.new("RGB", size, (153, 153, 153)).convert(mode).save(path)
    (tmp_path / "photos/b/cut.jpg").write_bytes(b"\xff\xd8")
    (tmp_path / "photos/README.txt").write_text("Photographs")
    return tmp_path / "photos"


@pytest.mark.parametrize("is_packed", [False, True])
def test_every_image_of_a_tree_is_a_clip(photos, tmp_path, is_packed):
    if is_packed:
        with tarfile.open(tmp_path / "photos.tar", "w") as archive:
            archive.add(photos, ".")
    source, shard = tmp_path / "photos.tar" if is_packed else photos, tmp_path / "out/clips.shard"
    resample_source(source, {1.0: shard}, SHARDS, kind="images")
    index = read_index(shard)
    assert sorted(index["names"]) == sorted(name for *_, name in IMAGES)
    assert list(index["skipped"]) == ["b/cut.jpg"]


def test_a_mixture_draws_each_set_as_often_as_its_weight_says(photos, shard, tmp_path):
    resample_source(photos, {1.0: (stills := tmp_path / "clips.shard")}, SHARDS, kind="images")
    mixture = [
        Share(kind="images", fingerprint="a", chance=0.25, parts=1),
        Share(kind="videos", fingerprint="b", chance=0.75, parts=1),
    ]
    train = Train(**TINY_TRAIN | {"batch_size": 400, "clip_length": 3})
    whole = Batches([stills, shard], train, SHARDS, 0, mixture=mixture)[0].frames
    is_grey = (whole.float() - 153).abs().flatten(1).amax(dim=1) < 4
    assert is_grey.float().mean() == pytest.approx(0.25, abs=0.06)
    assert whole.shape[1] == 3
    np.testing.assert_array_equal(
        Batches([stills, shard], train, SHARDS, 0, 1, 2, mixture)[0].frames, whole[1::2]
    )


def test_crwalk_train_takes_photographs_only_where_the_settings_say_so(crwalk_command, tmp_path):
    (folder := tmp_path / "photos").mkdir()
    for n, pixels in enumerate(np.random.default_rng(0).integers(256, size=(8, 4, 4, 3))):
        Image.fromarray(pixels.astype(np.uint8)).resize((64, 64)).save(folder / f"{n}.jpg")
    command = ["train", folder, "--preset", "demo", "--steps", "2"]
    assert "kind: images" in crwalk_command(*command, "--out", tmp_path / "a", status=2).err
    settings = ["--set", "datasets.photos.kind=images", "--set", "train.data=photos"]
    crwalk_command(*command, "--out", tmp_path / "b", *settings)
    assert (tmp_path / "b/model.safetensors").exists()
