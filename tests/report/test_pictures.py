"""The pictures of where two methods differ, and of where a walk goes."""

import shutil

import numpy as np
import pytest
import torch
from PIL import Image
from torch.nn import functional as F

import crwalk
from crwalk.data.media.masks import read_ids, write_mask
from crwalk.evaluation.benchmarks import benchmark_class
from crwalk.evaluation.scoring import open_benchmark, score_videos
from crwalk.pipeline.plan import load_plan
from crwalk.report.pictures.differences import Side, draw_differences, most_different
from crwalk.report.pictures.walk import draw_walks, walk
from crwalk.settings.evaluation import KnnConfig
from crwalk.settings.protocols import PropagationConfig
from crwalk.settings.report import Walk
from support.layouts import write_youtube_vos
from support.videos import texture


def stored_side(data, label, folder):
    def predictions(video):
        return data.predictions(data.prediction_path(folder, video), video)

    return Side(label, score_videos(data, folder), predictions)


def test_the_walk_is_the_product_of_the_transition_matrices():
    maps = F.normalize(torch.randn(4, 8, 9, 13, generator=torch.manual_seed(0)), dim=1)
    cells = torch.cartesian_prod(torch.arange(9.0), torch.arange(13.0))
    is_far = torch.cdist(cells, cells) >= 3.5
    expected = F.one_hot(torch.tensor(2 * 13 + 6), 9 * 13).float()
    found = walk(maps, (0.5, 0.25), 0.1, KnnConfig(topk=4, radius=3.5))
    for features, following, distribution in zip(maps[:-1], maps[1:], found, strict=True):
        similarity = (features.flatten(1).T @ following.flatten(1)).masked_fill(is_far, -torch.inf)
        is_dropped = similarity < similarity.topk(4).values[:, -1:]
        expected = expected @ (similarity / 0.1).masked_fill(is_dropped, -torch.inf).softmax(1)
        torch.testing.assert_close(distribution.flatten(), expected)


def test_the_drawn_walk_follows_a_pan():
    world = texture(160, 300)
    frames = [world[:, 60 - 8 * t : 300 - 8 * t] for t in range(7)]
    request, encoder = Walk(video="pan", point=(84, 60), frame=2), crwalk.load_encoder()
    figure = draw_walks(frames, [("a", encoder)], request, PropagationConfig(), KnnConfig(topk=1))
    last = figure.axes[-1]
    assert last.get_title().startswith("Frame 6, peak")  # the video ends before twelve steps
    heat = last.images[1].get_array()
    assert np.unravel_index(heat.argmax(), heat.shape) == (60 // 8, 84 // 8 + 4)


def test_the_videos_with_the_largest_gaps_come_first_whoever_is_ahead():
    ours, theirs = {"a": 50, "b": 20, "c": 90}, {"a": 45, "b": 60, "c": 80}
    assert most_different(ours, theirs, 2) == ["b", "c"]


def test_the_picture_shows_the_video_and_the_frame_that_went_wrong(generated, tmp_path):
    data = open_benchmark(benchmark_class("davis"), generated / "davis")
    right = data.root / "Annotations/480p"
    wrong = shutil.copytree(right, tmp_path / "wrong")
    lost = wrong / data.videos[1] / "00002.png"
    write_mask(lost, 0 * read_ids(lost))
    sides = [stored_side(data, "Right", right), stored_side(data, "Wrong", wrong)]
    figure = draw_differences(data, sides, 1)
    assert [axes.get_title() for axes in figure.axes] == [
        f"{data.videos[1]}\nThe truth in frame 2",
        "Right: 100.0",
        "Wrong: 0.0",
        "J&F of the video: 100.0 against 66.7",
    ]
    assert figure.axes[3].lines[1].get_xydata().tolist() == [[1, 100], [2, 0], [3, 100]]
    assert "2 synthetic videos" in figure.get_suptitle()
    truth, ours, theirs = (axes.images[0].get_array() for axes in figure.axes[:3])
    assert (truth == ours).all()
    assert np.ptp(truth, axis=2).any()
    assert not np.ptp(theirs, axis=2).any()  # nothing but grey


@pytest.mark.parametrize("benchmark", ["davis", "jhmdb", "vip", "youtube-vos"])
def test_two_encoders_are_compared(benchmark, generated, weights, tmp_path, crwalk_command):
    is_generated = benchmark != "youtube-vos"
    folder = generated / benchmark if is_generated else write_youtube_vos(tmp_path / "data")
    out = tmp_path / "out"
    options = ("--data", folder, "--out", out)
    printed = crwalk_command("compare", benchmark, weights, weights, *options).out
    data = open_benchmark(benchmark_class(benchmark), folder)
    score = crwalk.score(benchmark, folder, out / "second")["global"][data.headline]
    assert printed.count(f"{100 * score:5.1f}  ") == 2
    drawn = (out / "differences.png").read_bytes()
    assert Image.open(out / "differences.png").width == 1650

    # Predictions can stand in for an encoder.
    crwalk_command("compare", benchmark, out / "first", weights, *options)
    assert (out / "differences.png").read_bytes() != drawn


@pytest.mark.parametrize("benchmark", ["davis", "jhmdb"])
def test_the_frames_scores_average_to_the_videos(benchmark, generated, weights, tmp_path):
    scores = crwalk.evaluate(benchmark, generated / benchmark, weights, tmp_path)
    data = open_benchmark(benchmark_class(benchmark), generated / benchmark)
    side, video = stored_side(data, "", tmp_path), data.videos[0]
    frames = data.score_frames(video, side.predictions(video))
    rows = [row for row in side.rows if row["video"] == video]
    assert scores["global"].get("lost", 0) == 0  # which would weight the frames unequally
    expected = data.summarise(rows)[data.headline]
    assert np.mean([frame.score for frame in frames]) == pytest.approx(expected)


def test_a_mistake_in_the_second_encoder_costs_no_evaluation(generated, tmp_path, crwalk_command):
    options = ("--data", generated / "davis", "--out", tmp_path / "out")
    assert (
        "absent.pt"
        in crwalk_command("compare", "davis", "builtin", "absent.pt", *options, status=2).err
    )
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--point", 96, 3), "outside the frames of 96x64"),
        (("--point", 3, 3, "--frame", 4), "no frame after frame 4"),
        (("--point", 3, 3, "--steps", 0), "steps"),
        (("--point", 3, "nan"), "point"),
    ],
)
def test_a_walk_that_cannot_be_drawn(
    generated, weights, tmp_path, crwalk_command, options, message
):
    video = next((generated / "davis").rglob("JPEGImages/480p/*"))
    out = ("--out", tmp_path / "walk.png")
    assert message in crwalk_command("walk", video, weights, *out, *options, status=2).err
    assert not list(tmp_path.iterdir())


def test_a_walk_replaces_no_file_unasked(generated, weights, tmp_path, crwalk_command):
    video, out = next((generated / "davis").rglob("JPEGImages/480p/*")), tmp_path / "walk.pdf"
    out.write_text("mine")
    command = ("walk", video, weights, weights, "--point", 30, 30, "--out", out)
    assert "--overwrite" in crwalk_command(*command, status=2).err
    assert out.read_text() == "mine"
    crwalk_command(*command, "--overwrite")
    assert out.read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("report", "message"),
    [
        ({"differences": [{"methods": ["main", "mian"]}]}, "unknown method 'mian'"),
        ({"walks": [{"point": [1, 1], "methods": ["copy_first"]}]}, "unknown encoder"),
        ({"walks": [{"point": [1, 1], "benchmark": "david"}]}, "unknown benchmark"),
    ],
)
def test_a_picture_of_an_unknown_name_is_refused(tmp_path, monkeypatch, report, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(crwalk.InputError, match=message):
        load_plan({"report": report})
