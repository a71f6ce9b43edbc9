import json
import os

import pytest
import safetensors.torch
import torch
from torch.nn import functional as F

import crwalk
from crwalk.encoders.node_encoder import EncoderConfig, NodeEncoder
from crwalk.encoders.weights import save_weights
from crwalk.settings import Network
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


def test_a_pickle_runs_no_code(tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    torch.save({"model": MakesAFolder()}, tmp_path / "weights.pth")
    with pytest.raises(crwalk.InputError, match="would run"):
        crwalk.load_encoder(tmp_path / "weights.pth")
    assert not (tmp_path / "ran").exists()


def test_own_weights_rebuild_their_encoder(tmp_path):
    phi = NodeEncoder(
        EncoderConfig(network=Network(depth=10, width=6, padding="zeros"), temperature=0.03), seed=4
    ).eval()
    save_weights(tmp_path / "any name", phi.spec, phi.state_dict())
    encoder = crwalk.load_encoder(tmp_path / "any name")
    torch.testing.assert_close(encoder.encode(FRAME), F.normalize(phi(IMAGES)[0], dim=0))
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
