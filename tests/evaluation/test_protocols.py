import json
import shutil

import numpy as np
import pandas as pd
import pytest
import torch
from torch import nn
from torch.nn import functional as F

import crwalk
from crwalk.data.media.masks import read_ids
from crwalk.evaluation.benchmarks.davis import Davis
from crwalk.evaluation.config import EvalConfig
from crwalk.evaluation.predict import predict
from crwalk.evaluation.propagation import memory
from crwalk.evaluation.propagation.fused_search import FusedSearch
from crwalk.evaluation.propagation.label_propagation import LabelPropagation
from crwalk.evaluation.propagation.tiled_search import TiledSearch
from crwalk.pipeline.plan import load_plan
from crwalk.settings.protocols import PropagationConfig, find_protocol
from support.scores import build_report
from support.workspaces import work_here

ROWS = {name: find_protocol(name) for name in ("crw", "dino", "dinov3", "cropmae")} | {
    "vfs_r18": find_protocol("vfs"),
    "vfs_r50": find_protocol("vfs").changed(radius=18),
}


@pytest.fixture(params=[FusedSearch, TiledSearch])
def either_search(request, monkeypatch):
    monkeypatch.setattr(memory, "search_for", lambda _: request.param)


def propagated(features, first, row, settings=None):
    propagation = LabelPropagation(settings or [row.knn], 0.07, features[0], first, row.propagation)
    return torch.stack([torch.stack(propagation.step(frame)) for frame in features[1:]], dim=1)


@pytest.mark.usefixtures("either_search")
@pytest.mark.parametrize(
    ("file", "peer"),
    [*(("propagation", peer) for peer in list(ROWS)[1:]), ("ties", "dino"), ("ties", "dinov3")],
)
def test_soft_labels_equal_the_peers(references, file, peer):
    reference = np.load(references / f"peers/{file}.npz")
    features = F.normalize(torch.tensor(reference["features"]).float(), dim=1)
    [found] = propagated(features, torch.tensor(reference["first"]).float(), ROWS[peer])
    np.testing.assert_allclose(found[reference["frames"] - 1], reference[peer], 0, 1e-4)


@pytest.mark.usefixtures("either_search")
def test_on_a_flat_picture_every_source_in_the_window_votes():
    torch.manual_seed(0)
    features = F.normalize(torch.rand(40), dim=0)[:, None, None].expand(2, -1, 30, 31)
    first = torch.rand(2, 30, 31)
    [[found]] = propagated(features, first, ROWS["dino"])
    torch.testing.assert_close(found, F.avg_pool2d(first, 25, 1, 12, count_include_pad=False))


@pytest.mark.parametrize("peer", ["dino", "vfs_r18"])
def test_a_sweep_under_a_peers_rules_equals_single_runs(peer):
    torch.manual_seed(0)
    features, first = F.normalize(torch.randn(6, 12, 9, 11), dim=1), torch.rand(3, 9, 11)
    every = [ROWS[peer].changed(context=m, radius=3).knn for m in (0, 1, 3, 9)]
    alone = torch.cat([propagated(features, first, ROWS[peer], [one]) for one in every])
    torch.testing.assert_close(propagated(features, first, ROWS[peer], every), alone)


class StandIn(nn.Module):
    def __init__(self, file, peer):
        super().__init__()
        self.parts = {key: torch.tensor(value).float() for key, value in np.load(file).items()}
        self.std = torch.tensor([0.228 if peer == "dino" else 0.229, 0.224, 0.225]).view(3, 1, 1)
        self.patch_size = None if peer == "vfs_r18" else 16

    def forward(self, images):
        images = (images - torch.tensor([0.485, 0.456, 0.406]).view(3, 1, 1)) / self.std
        cells = F.conv2d(images, self.parts["weight"], self.parts["bias"], stride=16)
        if not self.patch_size:
            return cells
        return torch.cat([self.parts["class_token"][None, None], cells.flatten(2).mT], dim=1)


@pytest.mark.parametrize(
    "folder", ["dino/shooting", "dino/dog", "dinov3/dog", "cropmae/shooting", "vfs_r18/shooting"]
)
def test_masks_equal_the_peers(shared, folder):
    peers, (peer, video) = shared / "reference-outputs/peers", folder.split("/")
    encoder = crwalk.load_encoder(StandIn(peers / "stand-in.npz", peer))
    expected = list(map(read_ids, sorted((peers / "masks" / folder).iterdir())))
    found = predict(
        Davis(shared / "data/DAVIS"), video, encoder, [EvalConfig.of(Davis, ROWS[peer])]
    )
    agreement = [(a == b).mean() for a, [[b]] in zip(expected, found, strict=False)]
    assert len(agreement) == len(expected)
    assert np.mean(agreement[1:]) > 0.999


def test_all_gives_one_table_and_encodes_once_for_each_size(generated, tmp_path, crwalk_command):
    seen, davis = [], generated / "davis"

    def network(images):
        seen.append(tuple(images.shape[2:]))
        return F.avg_pool2d(images, 32) - 0.4

    scores = crwalk.evaluate("davis", davis, network, tmp_path / "all", protocol="all")
    assert list(scores) == ["crw", "dino", "dinov3", "cropmae", "vfs"]
    # Ten frames. Each of the five protocols also encodes one, to know the network again.
    # Three more calls at the first size check that its output is a feature map.
    sizes = {(64, 96): 15, (480, 704): 11, (960, 1440): 11, (480, 880): 11}
    assert {size: seen.count(size) for size in sizes} == sizes
    for name in ("dino", "vfs"):
        alone = crwalk.evaluate("davis", davis, network, tmp_path / name, protocol=name)
        assert alone == scores[name]
        assert json.loads((tmp_path / name / "scores.json").read_text())["protocol"] == name
    table = pd.read_csv(tmp_path / "all/protocols.csv", index_col="protocol")
    assert table.loc["dino", "J-Mean"] == pytest.approx(scores["dino"]["global"]["J-Mean"])

    options = "--data", davis, "--weights", "builtin", "--size", 64, "--device", "cpu"
    printed = crwalk_command(
        "evaluate", "davis", *options, "--protocol=all", "--out", tmp_path / "o"
    )
    assert "cropmae with size 64x117" in printed.out


def test_a_copied_row_is_the_protocol_and_a_change_is_named(generated, weights, tmp_path):
    def evaluate(out, **options):
        return crwalk.evaluate("davis", generated / "davis", weights, tmp_path / out, **options)

    row = ROWS["vfs_r18"].changes("name")
    (tmp_path / "mine.yaml").write_text(json.dumps({"vfs": row | {"temperature": 0.5}}))
    own = evaluate("a", protocol=tmp_path / "mine.yaml")
    changed = evaluate("b", protocol="vfs", temperature=0.5)
    assert (own["protocol"], changed["protocol"]) == ("mine.yaml", "vfs with temperature 0.5")
    assert own["global"] == changed["global"] != evaluate("c", protocol=row)["global"]
    assert own["provenance"]["temperature"] == 0.5


def test_the_papers_row_spells_out_the_defaults():
    assert ROWS["crw"].model_fields_set == type(ROWS["crw"]).model_fields.keys()
    assert ROWS["crw"].propagation == PropagationConfig()


@pytest.mark.parametrize(
    ("benchmark", "options", "cause"),
    [
        ("davis", {"protocol": "dinno"}, "Did you mean 'dino'"),
        ("davis", {"protocol": {"top_k": 3}}, "Did you mean 'topk'"),
        ("davis", {"temperature": 0}, "temperature"),
        ("davis", {"size": 3}, "size"),
        ("davis", {"device": "tpu"}, "not available"),
        ("vip", {"protocol": "dino"}, "Others are for DAVIS"),
    ],
)
def test_a_wrong_choice_is_explained(generated, weights, tmp_path, benchmark, options, cause):
    with pytest.raises(crwalk.InputError, match=cause):
        crwalk.evaluate(benchmark, generated / benchmark, weights, tmp_path, **options)


def test_the_workflow_scores_its_rows_under_a_protocol_and_on_another_benchmark(
    generated, weights, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    davis = shutil.copytree(generated / "davis/DAVIS", tmp_path / "DAVIS")
    shutil.copytree(davis / "ImageSets/2017", davis / "ImageSets/2016")
    changes = {
        "preset": "pretrained", "download": False, "sweep": None, "report": {"examples": False},
        "davis": str(davis), "davis-2016": str(davis), "authors": str(weights),
        "evaluate": {"davis": {"protocol": "vfs", "topk": 3}},
    }  # fmt: skip
    work_here(plan := load_plan(changes))
    build_report(plan, "tables")
    tables = plan.paths.report / "tables"
    assert "protocol vfs with topk 3" in (tables / "davis.md").read_text()
    assert "layout of DAVIS 2016, protocol crw" in (tables / "davis-2016.md").read_text()
    direct = crwalk.evaluate("davis", davis, weights, tmp_path / "out", protocol="vfs", topk=3)
    stored = json.loads((plan.paths.report / "metrics.json").read_text())["authors"]
    assert stored["davis"]["J&F-Mean"] == pytest.approx(direct["global"]["J&F-Mean"])
    assert stored["davis-2016"]["J&F-Mean"] > 0
