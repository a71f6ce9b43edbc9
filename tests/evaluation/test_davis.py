import json
import math
import shutil
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage

import crwalk
from crwalk.data.media.masks import read_ids, write_mask
from crwalk.evaluation import loop as evaluation
from crwalk.evaluation.benchmarks import REGISTRY, benchmark_class
from crwalk.evaluation.benchmarks.davis import Davis
from crwalk.evaluation.benchmarks.jf import j_and_f, statistics
from crwalk.runtime.storage import file_hash, write_text


@pytest.fixture
def davis(generated, tmp_path):
    return shutil.copytree(generated / "davis/DAVIS", tmp_path / "data/DAVIS")


@pytest.fixture
def perfect(davis, tmp_path):
    return shutil.copytree(davis / "Annotations/480p", tmp_path / "predictions")


def test_scores_equal_the_toolkits(shared, crwalk_command):
    data, predictions = shared / "data/DAVIS", shared / "data/osvos-predictions"
    printed = crwalk_command(
        "score", "davis", "--data", data, "--predictions", predictions, "--json"
    )
    found = json.loads(printed.out)
    reference = json.loads((shared / "reference-outputs/davis-osvos.json").read_text())
    assert found["global"] == pytest.approx(reference["global"], abs=1e-6)
    assert found["objects"].keys() == reference["objects"].keys()
    for name, scores in reference["objects"].items():
        assert {key: found["objects"][name][key] for key in scores} == pytest.approx(
            scores, abs=1e-6
        )
    assert "10 of 30 videos" in found["data"]


def test_j_and_f_equal_the_toolkits_on_made_up_masks(references, tmp_path):
    """One object reaches a corner, one is thin, and one is absent from either side or both."""
    given, root = np.load(references / "j-and-f.npz"), tmp_path / "DAVIS"
    folders = {"true": root / "Annotations/480p/a", "predicted": tmp_path / "predictions/a"}
    for key, folder in folders.items():
        folder.mkdir(parents=True)
        for t, ids in enumerate(given[key]):
            write_mask(folder / f"{t:05d}.png", ids)
    write_text(root / "ImageSets/2017/val.txt", "a")
    objects = crwalk.score("davis", root, tmp_path / "predictions")["objects"]
    pairs = list(zip(given["predicted"], given["true"], strict=True))[1:-1]
    for id_, j, f in zip((1, 2, 3), given["j"], given["f"], strict=True):
        found = [j_and_f(predicted == id_, true == id_) for predicted, true in pairs]
        np.testing.assert_allclose(np.transpose(found), [j, f], 0, 1e-12)
        means = [objects[f"a_{id_}"][name] for name in ("J-Mean", "F-Mean")]
        assert means == pytest.approx([j.mean(), f.mean()], abs=1e-12)


def plain_f(predicted, true):
    def boundary(mask):
        padded = np.pad(mask, (0, 1), "edge")
        return (mask != padded[:-1, 1:]) | (mask != padded[1:, :-1]) | (mask != padded[1:, 1:])

    ours, theirs = boundary(predicted), boundary(true)
    if not (ours.any() and theirs.any()):
        return float(ours.any() == theirs.any())
    radius = math.ceil(0.008 * math.hypot(*true.shape))
    precision = (ndimage.distance_transform_edt(~theirs)[ours] <= radius).mean()
    recall = (ndimage.distance_transform_edt(~ours)[theirs] <= radius).mean()
    return 2 * precision * recall / (precision + recall or 1)


@given(
    st.integers(1, 300), st.integers(1, 300), st.integers(0, 99), st.floats(0, 1), st.floats(0, 1)
)
def test_j_and_f_equal_their_plain_definitions(h, w, seed, a, b):
    rng = np.random.default_rng(seed)
    fields = (Image.fromarray(rng.random((4, 4), np.float32)).resize((w, h)) for _ in "ab")
    predicted, true = (np.array(field) > level for field, level in zip(fields, (a, b), strict=True))
    either = (predicted | true).sum()
    expected = (predicted & true).sum() / either if either else 1, plain_f(predicted, true)
    assert j_and_f(predicted, true) == pytest.approx(expected, abs=1e-12)


def test_decay_past_256_frames():
    # The edges are 0, 100, 200, 300 and 400, and each bin includes both of its own.
    assert statistics(1 - np.arange(401) / 400) == pytest.approx(
        {"Mean": 0.5, "Recall": 200 / 401, "Decay": 0.75}
    )


def test_an_all_background_prediction_scores_0(davis, perfect):
    for path in (perfect / "scene-00").iterdir():
        write_mask(path, np.zeros_like(read_ids(path)))
    objects = crwalk.score("davis", davis, perfect)["objects"]
    assert (objects["scene-00_3"]["J-Mean"], objects["scene-00_3"]["F-Mean"]) == (0, 0)
    assert objects["scene-01_3"]["J-Mean"] == 1


def test_void_and_the_end_frames_do_not_count(davis, perfect):
    for path in (davis / "Annotations/480p/scene-00").iterdir():
        ids = read_ids(path)
        write_mask(path, np.where(ids == 0, 255, ids).astype(np.uint8))
    (perfect / "scene-00/00000.png").unlink()
    write_mask(perfect / "scene-00/00004.png", np.zeros_like(ids))
    assert crwalk.score("davis", davis, perfect)["global"]["J&F-Mean"] == 1


@pytest.mark.parametrize("level", ["..", "JPEGImages", "Annotations/480p"])
def test_a_folder_given_too_high_or_too_low(davis, perfect, level):
    scores = crwalk.score("davis", (davis / level).resolve(), perfect)
    assert scores["data"] == "2 synthetic videos in the layout of DAVIS"


@pytest.mark.parametrize(
    ("lost", "cause"),
    [
        ("predictions/scene-01", "1 of the 2 videos .* no predictions"),
        ("predictions/scene-01/00002.png", "00002.png does not exist"),
        ("data/DAVIS/Annotations/480p/scene-01", "1 of the 2 videos .* no annotations"),
        ("data/DAVIS/Annotations/480p/scene-01/00002.png", "4 masks for 5 frames"),
        ("data/DAVIS/ImageSets", "is not DAVIS"),
    ],
)
def test_nothing_missing_goes_unnoticed(davis, perfect, tmp_path, lost, cause):
    (tmp_path / lost).rename(tmp_path / "gone")
    with pytest.raises(crwalk.InputError, match=cause):
        crwalk.score("davis", davis, perfect)


@pytest.mark.parametrize(
    ("pixels", "cause"),
    [(np.zeros((9, 9)), "shape"), (np.full((64, 96), 9), "id 9"), (np.zeros((64, 96, 3)), "RGB")],
)
def test_a_malformed_prediction_is_named(davis, perfect, pixels, cause):
    Image.fromarray(pixels.astype(np.uint8)).save(perfect / "scene-00/00001.png")
    with pytest.raises(crwalk.InputError, match=f"00001.png.*{cause}"):
        crwalk.score("davis", davis, perfect)


def test_predictions_are_palette_pngs_that_score_the_same(davis, tmp_path, crwalk_command):
    out = tmp_path / "out"
    printed = crwalk_command(
        "evaluate", "davis", "--data", davis, "--weights", "random", "--out", out, "--json"
    )
    scores = json.loads(printed.out)
    assert scores["global"] == crwalk.score("davis", davis, out)["global"]
    assert scores["global"]["J-Mean"] > 0.3
    assert [path.name for path in sorted((out / "scene-01").iterdir())] == [
        f"0000{t}.png" for t in range(5)
    ]
    with Image.open(out / "scene-01/00003.png") as image:
        assert (image.mode, image.size) == ("P", (96, 64))
        assert image.getpalette()[:12] == [0, 0, 0, 128, 0, 0, 0, 128, 0, 128, 128, 0]


def test_a_score_records_its_protocol_weights_and_data(davis, weights, tmp_path):
    first = crwalk.evaluate("davis", davis, weights, tmp_path / "a", topk=3)["provenance"]
    assert json.loads((tmp_path / "a/scores.json").read_text())["provenance"] == first
    assert first["weights_sha256"] == file_hash(weights)
    assert first["trial"]["settings"] == [{"context": 20, "topk": 3, "radius": 12}]
    assert first["libraries"]["torch"]
    shutil.copy(
        davis / "JPEGImages/480p/scene-00/00001.jpg", davis / "JPEGImages/480p/scene-00/00002.jpg"
    )
    second = crwalk.evaluate("davis", davis, weights, tmp_path / "b", topk=3)["provenance"]
    assert second["data_sha256"] != first["data_sha256"]


def test_evaluation_resumes_by_video(davis, weights, tmp_path, monkeypatch):
    expected = crwalk.evaluate("davis", davis, weights, tmp_path / "whole")
    run_video, started = evaluation.run_video, []

    def stops_once(data, video, *rest):
        started.append(video)
        if len(started) == 2:
            raise KeyboardInterrupt
        return run_video(data, video, *rest)

    monkeypatch.setattr(evaluation, "run_video", stops_once)
    with pytest.raises(KeyboardInterrupt):
        crwalk.evaluate("davis", davis, weights, tmp_path / "out")
    assert not (tmp_path / "out/scores.json").exists()
    assert crwalk.evaluate("davis", davis, weights, tmp_path / "out") == expected
    assert started == ["scene-00", "scene-01", "scene-01"]


def test_inputs_and_earlier_results_are_safe(davis, weights, tmp_path):
    with pytest.raises(crwalk.InputError, match="inside the input folder"):
        crwalk.evaluate("davis", davis, weights, davis / "Annotations/480p", overwrite=True)
    first = crwalk.evaluate("davis", davis, weights, tmp_path / "out")
    with pytest.raises(crwalk.InputError, match="--overwrite"):
        crwalk.evaluate("davis", davis, weights, tmp_path / "out", topk=1)
    second = crwalk.evaluate("davis", davis, weights, tmp_path / "out", topk=1, overwrite=True)
    assert (
        first["global"]
        != second["global"]
        == crwalk.score("davis", davis, tmp_path / "out")["global"]
    )


def test_another_function_is_not_taken_for_the_one_already_scored(davis, tmp_path):
    crwalk.evaluate("davis", davis, lambda x: x[..., ::8, ::8], tmp_path / "out")
    with pytest.raises(crwalk.InputError, match="other results"):
        crwalk.evaluate("davis", davis, lambda x: x[..., ::8, ::8] - 0.5, tmp_path / "out")


def test_a_label_goes_by_which_videos_there_are():
    assert [
        Davis.describe(videos, synthetic=False)
        for videos in (["dog", "pigs"], ["bus", "hockey"], ["dog", "bus"])
    ] == [
        "DAVIS, 2 of 30 videos",
        "2 videos in the layout of DAVIS, none from its val set",
        "DAVIS, 1 of 30 videos, and 1 from outside its val set",
    ]
    assert {name: len(benchmark_class(name).official) for name in REGISTRY} == {
        "davis": 30, "davis-2016": 20, "davis-test-dev": 30, "jhmdb": 268, "tapvid": 30,
        "vip": 50, "youtube-vos": 0, "davis-test-challenge": 0,
    }  # fmt: skip


def test_davis_2016_in_its_own_layout_and_within_2017s(davis, weights, tmp_path):
    masks = sorted(davis.glob("Annotations/480p/*/*.png"))
    shutil.copytree(davis / "ImageSets/2017", davis / "ImageSets/2016")
    joined = crwalk.evaluate("davis-2016", davis, weights, tmp_path / "a")
    assert list(joined["objects"]) == ["scene-00_1", "scene-01_1"]

    shutil.rmtree(davis / "ImageSets")
    (davis / "ImageSets/480p").mkdir(parents=True)
    lines = (
        f"/JPEGImages/480p/{m.parent.name}/{m.stem}.jpg /{m.relative_to(davis)} \n" for m in masks
    )
    (davis / "ImageSets/480p/val.txt").write_text("".join(lines))
    for path in (*masks, *(tmp_path / "a").glob("*/*.png")):
        grey = Image.fromarray(np.uint8(255) * (read_ids(path) > 0))
        grey.convert("LA" if path.stem == "00002" else "L").save(path)
    own = crwalk.evaluate("davis", davis, weights, tmp_path / "b")
    assert (
        own["global"] == joined["global"] == crwalk.score("davis", davis, tmp_path / "a")["global"]
    )
    assert "DAVIS 2016" in own["data"]


def test_test_dev_gives_a_zip_for_the_server_and_no_score(davis, weights, tmp_path, crwalk_command):
    crwalk.evaluate("davis", davis, weights, tmp_path / "val")
    (davis / "ImageSets/2017/val.txt").rename(davis / "ImageSets/2017/test-dev.txt")
    for later in davis.glob("Annotations/480p/*/0000[1-9].png"):
        later.unlink()
    options = "--data", davis, "--weights", weights, "--out", tmp_path / "out"
    printed = crwalk_command("evaluate", "davis", *options)
    assert (printed.out, "no score" in printed.err) == ("", True)
    with zipfile.ZipFile(tmp_path / "out/submission.zip") as archive:
        assert {name: archive.read(name) for name in archive.namelist()} == {
            f"{p.parent.name}/{p.name}": p.read_bytes() for p in tmp_path.glob("val/*/*.png")
        }
