"""The layout of YouTube-VOS and MOSE: late objects, sparse masks, and the servers' archives."""

import json
import shutil
import zipfile

import numpy as np
import pytest

import crwalk
from crwalk.data.media.masks import read_ids
from support.layouts import LATE, truth, write_youtube_vos


def test_each_object_is_scored_after_its_first_mask(tmp_path):
    data = write_youtube_vos(tmp_path / "data")
    predictions = shutil.copytree(data / "Annotations", tmp_path / "out/Annotations")
    assert crwalk.score("youtube-vos", data, predictions.parent)["global"]["J&F-Mean"] == 1

    def without_second_object(t):
        shutil.copy(data / "Annotations/a/00000.png", predictions / f"a/{t:05d}.png")
        return crwalk.score("youtube-vos", data, predictions)["objects"]["a_2"]["J-Mean"]

    # Masks are in frames 0, 2, 4, 6, 8 and 10. That object is given in 4, and 10 is the last.
    assert [without_second_object(t) for t in (2, LATE, 10, 6, 8)] == [1, 1, 1, 0.5, 0]


def test_an_object_is_followed_from_the_frame_that_it_enters_in(tmp_path):
    data = write_youtube_vos(tmp_path / "data")
    scores = crwalk.evaluate("youtube-vos", data, "builtin", tmp_path / "out", device="cpu")
    masks = [read_ids(path) for path in sorted((tmp_path / "out/a").iterdir())]
    assert [2 in mask for mask in masks] == [t >= LATE for t in range(11)]
    assert np.array_equal(masks[LATE] == 2, truth(LATE) == 2)
    assert min(each["J-Mean"] for each in scores["objects"].values()) > 0.6
    assert scores["data"] == "1 video in the layout of YouTube-VOS"
    assert crwalk.score("youtube-vos", data, tmp_path / "out")["global"] == scores["global"]
    assert not (tmp_path / "out/submission.zip").exists()


@pytest.mark.parametrize(
    ("meta", "expected"),
    [
        (True, [f"Annotations/a/{t:05d}.png" for t in range(0, 11, 2)]),
        (False, [f"a/{t:05d}.png" for t in range(11)]),
    ],
    ids=["YouTube-VOS", "MOSE"],
)
def test_first_masks_alone_give_the_servers_archive(weights, tmp_path, meta, expected):
    data = write_youtube_vos(tmp_path / "data", first_only=True, meta=meta)
    assert crwalk.evaluate("youtube-vos", data, weights, tmp_path / "out")["global"] == {}
    with zipfile.ZipFile(tmp_path / "out/submission.zip") as archive:
        assert archive.namelist() == expected


@pytest.mark.parametrize(
    ("meta", "message"),
    [
        ("[]", 'a mapping under "videos"'),
        (json.dumps({"videos": {"a": {"objects": [1, 2, 3]}}}), "lists object 3"),
        (json.dumps({"videos": {"a": {}, "b": {}}}), "have no annotations"),
    ],
)
def test_a_wrong_meta_file_is_refused(tmp_path, meta, message):
    data = write_youtube_vos(tmp_path / "data")
    (data / "meta.json").write_text(meta)
    with pytest.raises(crwalk.InputError, match=message):
        crwalk.score("youtube-vos", data, data / "Annotations")
