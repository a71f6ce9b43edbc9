import enum
import json
import os
import re
from argparse import Namespace
from collections import defaultdict, deque
from datetime import datetime
from decimal import Decimal
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import safetensors.torch
import torch
from torch.nn import functional as F

import crwalk
from crwalk.encoders.node_encoder import EncoderConfig, NodeEncoder
from crwalk.encoders.weights import save_weights
from crwalk.pipeline.plan import load_plan
from crwalk.settings.training import Network
from support.checkpoints import backbone, in_layout
from support.videos import tar, texture

FRAME = texture(40, 56)
LEGACY_MEMBERS = ("sys_info", "pickle", "tensors", "storages")
IMAGES = torch.tensor(FRAME).permute(2, 0, 1)[None] / 255


def imagenet(images):
    mean, std = torch.tensor([[0.485, 0.456, 0.406], [0.229, 0.224, 0.225]])[..., None, None]
    return (images - mean) / std


def lightness(images):
    linear = torch.where(images > 0.04045, ((images + 0.055) / 1.055) ** 2.4, images / 12.92)
    y = torch.einsum("c,bchw->bhw", torch.tensor([0.212671, 0.715160, 0.072169]), linear)
    level = torch.where(y > 0.008856, 116 * y ** (1 / 3) - 16, 903.3 * y)
    return imagenet(((level * 2.55).round() / 256).expand(1, 3, -1, -1))


@pytest.mark.parametrize(
    ("layout", "depth", "padding", "prepare", "temperature"),
    [
        ("torchvision", 18, "zeros", imagenet, 0.07),
        ("torchvision", 50, "zeros", imagenet, 0.07),
        ("moco", 50, "zeros", imagenet, 0.07),
        ("vince", 18, "zeros", imagenet, 0.07),
        ("uvc", 18, "zeros", lightness, 0.07),
        ("timecycle", 50, "zeros", imagenet, 0.07),
        ("authors", 18, "reflect", imagenet, 0.05),
        ("authors, wrapped", 18, "reflect", imagenet, 0.05),
    ],
)
def test_each_layout_gives_its_networks_features(
    tmp_path, layout, depth, padding, prepare, temperature
):
    resnet = backbone(depth, padding)
    torch.save(in_layout(layout, resnet), tmp_path / "weights.pth")
    encoder = crwalk.load_encoder(tmp_path / "weights.pth")
    expected = F.normalize(resnet(prepare(IMAGES), 3)[0], dim=0)
    torch.testing.assert_close(encoder.encode(FRAME), expected, rtol=0, atol=2e-4)
    assert encoder.temperature == temperature


@pytest.mark.parametrize("fault", ["renamed", "misshapen", "not finite", "deeper"])
def test_a_faulty_backbone_key_is_named(tmp_path, fault):
    state = in_layout("vince", backbone(18))
    key = "feature_extractor.module.model.layer2.1.conv1.weight"
    if fault == "renamed":
        state[key + "s"] = state.pop(key)
    elif fault == "deeper":
        state[key.replace("2.1", "2.2")], key = state[key], key.replace("2.1", "2.2")
    else:
        state[key] = state[key][:3] if fault == "misshapen" else state[key] * torch.nan
    torch.save(state, tmp_path / "weights.pth")
    with pytest.raises(crwalk.InputError, match=key):
        crwalk.load_encoder(tmp_path / "weights.pth")


def under(prefix, state):
    return {prefix + key: value for key, value in state.items()}


def features(path):
    return crwalk.load_encoder(path).encode(FRAME)


@pytest.fixture(scope="module")
def plain():
    """A ResNet-18's tensors up to res3, and its features."""
    resnet = backbone(18)
    state = {key: value for key, value in resnet.state_dict().items() if "layer4" not in key}
    return state, F.normalize(resnet(imagenet(IMAGES), 3)[0], dim=0)


def numbered(state):
    places = {"conv1": 0, "bn1": 1, "layer1": 4, "layer2": 5, "layer3": 6}
    return {re.sub(r"^\w+", lambda m: str(places[m[0]]), key): v for key, v in state.items()}


class Options(dict):
    """As Lightning's hyper-parameters are."""


Mode = enum.Enum("Mode", "fast", module=__name__)
EXTRAS = [
    np.mean([1.0]), np.arange(3), np.array([None]), Path("runs/a"), datetime.now(), range(3),
    Options(a=1), defaultdict(list, a=[1]), deque([1]), Mode.fast, np.random.default_rng(0),
    Namespace(out=Path("a")), SimpleNamespace(a=1), Decimal(1), frozenset([1]),
]  # fmt: skip


@pytest.mark.parametrize(
    "pack",
    [
        lambda s: {"state_dict": under("_orig_mod.", s)},
        lambda s: {"net": {"trunk": under("online.backbone.", s)}},
        lambda s: under("backbone.", numbered(s)) | {"head.0.weight": torch.ones(2)},
        lambda s: [s, {"epoch": 3}],
        lambda s: {"a": s, "b": dict(s)},
        lambda s: {"model": s, "extras": EXTRAS},
    ],
    ids=["compiled", "nested", "numbered", "list", "equal copies", "extras"],
)
def test_a_resnet_is_found_under_any_prefix_and_beside_plain_values(tmp_path, plain, pack):
    torch.save(pack(plain[0]), tmp_path / "w")
    torch.testing.assert_close(features(tmp_path / "w"), plain[1], rtol=0, atol=2e-4)


@pytest.mark.parametrize("key", ["layer1.0.se.fc.0.weight", "conv1.bias", "maxpool.1.filt"])
def test_a_layer_that_would_be_dropped_is_named(tmp_path, plain, key):
    torch.save(under("backbone.", plain[0] | {key: torch.ones(3)}), tmp_path / "w")
    with pytest.raises(crwalk.InputError, match=f"backbone.{key}.*plain ResNet-18 lacks"):
        crwalk.load_encoder(tmp_path / "w")


def test_the_user_chooses_among_several_copies(tmp_path, plain, caplog, monkeypatch):
    monkeypatch.chdir(tmp_path)
    state, expected = plain
    other = state | {"conv1.weight": -state["conv1.weight"]}
    torch.save({"model": other, "ema": state}, "both")
    assert not torch.allclose(features("both"), expected, atol=0.01)
    assert "Took model. For another, give 'both#ema'" in caplog.text
    torch.testing.assert_close(features("both#ema"), expected, rtol=0, atol=2e-4)
    assert crwalk.load_encoder("both").sha256 != crwalk.load_encoder("both#ema").sha256
    baselines = {name: {"weights": name.replace("-", "#")} for name in ("both", "both-ema")}
    sources = load_plan({"baselines": baselines}).sources
    assert sources["both"].id != sources["both-ema"].id
    torch.testing.assert_close(features(sources["both-ema"].path), expected, rtol=0, atol=2e-4)

    torch.save({"online": other, "target": state}, "unknown")
    with pytest.raises(crwalk.InputError, match=r"online, target\. Choose one"):
        crwalk.load_encoder("unknown")
    with pytest.raises(crwalk.InputError, match="'ema' does not name"):
        crwalk.load_encoder("unknown#ema")


class WritesWhenRestored:
    def __setstate__(self, state):
        Path(state["path"]).touch()


def test_an_objects_own_code_is_not_run_to_restore_it(tmp_path, plain):
    (extra := WritesWhenRestored()).path = str(tmp_path / "ran")
    torch.save({"model": plain[0], "extra": extra}, tmp_path / "w")
    crwalk.load_encoder(tmp_path / "w")
    assert not (tmp_path / "ran").exists()


def test_a_pickle_runs_no_code(tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    torch.save({"model": MakesAFolder()}, tmp_path / "weights.pth")
    with pytest.raises(crwalk.InputError, match="would run"):
        crwalk.load_encoder(tmp_path / "weights.pth")
    assert not (tmp_path / "ran").exists()


def test_own_weights_rebuild_their_encoder(tmp_path):
    network = NodeEncoder(
        EncoderConfig(network=Network(depth=10, width=6, padding="zeros"), temperature=0.03), seed=4
    ).eval()
    save_weights(tmp_path / "any name", network.config, network.state_dict())
    encoder = crwalk.load_encoder(tmp_path / "any name")
    torch.testing.assert_close(encoder.encode(FRAME), F.normalize(network(IMAGES)[0], dim=0))
    assert encoder.temperature == 0.03


def test_random_is_seeded_and_leaves_the_global_generator_alone():
    before = torch.get_rng_state()
    first, second = crwalk.load_encoder("random"), crwalk.load_encoder("random")
    assert torch.equal(torch.get_rng_state(), before)
    assert first.sha256 == second.sha256
    assert first.encode(FRAME).shape == (256, 5, 7)


def test_unusable_files_are_explained(tmp_path, weights):
    newer = {"crwalk": json.dumps({"format": "weights", "version": 99})}
    contents = {
        "cut": weights.read_bytes()[:-100],
        "no checkpoint": b"<html>",
        "legacy tar.*weights_only=False": tar(dict.fromkeys(LEGACY_MEMBERS, b""), "w"),
        "archive, with moco-in.pt.*give one": tar({"moco-in.pt": b"", "vince.pt": b""}, "w"),
        "Upgrade crwalk": safetensors.torch.save({}, newer),
        "known layout": safetensors.torch.save({"a": torch.zeros(1)}),
    }
    for cause, content in contents.items():
        (tmp_path / "w").write_bytes(content)
        with pytest.raises(crwalk.InputError, match=cause):
            crwalk.load_encoder(tmp_path / "w")
    with pytest.raises(crwalk.InputError, match="no file"):
        crwalk.load_encoder("randon")


class Tokens(torch.nn.Module):
    def __init__(self, patch, extra):
        super().__init__()
        self.embed, self.extra = torch.nn.Conv2d(3, 5, patch, patch), extra

    def forward(self, images):
        return F.pad(self.embed(images).flatten(2).mT, (0, 0, self.extra, 0))


@pytest.mark.parametrize("extra", [0, 1, 5])
def test_vit_tokens_become_a_map(extra):
    network, frame = Tokens(16, extra), texture(160, 250)
    expected = crwalk.load_encoder(network.embed).encode(frame)
    torch.testing.assert_close(crwalk.load_encoder(network).encode(frame), expected)
    network.patch_size = 16  # the frame is now resized to whole patches
    assert crwalk.load_encoder(network).encode(frame).shape == (5, 10, 16)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("def other(): ...", "has no attribute 'build'"),
        ("def build(): return 3", "not a network"),
        ("def build(): return lambda x: {'a': x.sum()}", "got dict"),
        ("def build(): return lambda x: x / 0", "not finite"),
        ("def build(): return lambda x: x.view(7, 7)", "failed on"),
    ],
)
def test_a_faulty_own_encoder_is_explained(tmp_path, monkeypatch, source, cause):
    module = f"own_{abs(hash(source))}"
    (tmp_path / f"{module}.py").write_text(source)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(crwalk.InputError, match=cause):
        crwalk.load_encoder(f"{module}:build").encode(FRAME)
