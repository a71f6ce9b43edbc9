"""Networks as people have them: from a library, or wrapped in their own code."""

import json
import os
import sys
from collections import namedtuple
from functools import partial
from types import SimpleNamespace

import pytest
import torch
from torch import nn
from torch.nn import functional as F

import crwalk
from support.videos import texture

os.environ["HF_HUB_OFFLINE"] = "1"

FRAME = texture(112, 168)
IMAGES = torch.tensor(FRAME).permute(2, 0, 1)[None] / 255
MEAN, STD = [0.1, 0.2, 0.3], [0.5, 0.4, 0.3]
NORMALISED = (IMAGES - torch.tensor(MEAN).view(3, 1, 1)) / torch.tensor(STD).view(3, 1, 1)


def assert_encodes_as(weights, cells, frame=FRAME, tolerance=1e-5):
    found = crwalk.load_encoder(weights).encode(frame)
    torch.testing.assert_close(found, F.normalize(cells[0], dim=0), rtol=0, atol=tolerance)


def grid(tokens, patch):
    h, w = 112 // patch, 168 // patch
    return tokens[:, -h * w :].mT.unflatten(2, (h, w))


class Net(nn.Module):
    def __init__(self, channels=8):
        super().__init__()
        self.layers = nn.Sequential(nn.Conv2d(3, channels, 8, 8), nn.BatchNorm2d(channels))

    def features(self, images):
        return F.dropout(self.layers(images), training=self.training)

    forward = features


class Holder:
    def __init__(self, net):
        self.nets = {"backbone": net}

    def __call__(self, images):
        return self.nets["backbone"](images)


def nested(net):
    def inner(images):
        return net.features(images)

    return lambda images: inner(images)


@pytest.mark.parametrize(
    "wrap", [lambda net: net.features, nested, Holder, lambda net: partial(Net.features, net)]
)
def test_a_wrapped_network_is_put_into_testing_mode(wrap):
    net = Net()
    expected = net.eval()(IMAGES)
    assert_encodes_as(wrap(net.train()), expected)


@pytest.mark.parametrize(
    "pack",
    [
        lambda m: m.permute(0, 2, 3, 1),
        lambda m: [m.repeat(1, 1, 2, 2), -m, m, m[..., ::2, ::2]],
        lambda m: [x.permute(0, 2, 3, 1) for x in (m, m[..., ::2, ::2])],
        lambda m: (m.mean(dim=(2, 3)), m),
        lambda m: {"fine": m, "coarse": m[..., ::4, ::4], "loss": None},
        lambda m: {"x_norm_patchtokens": m.flatten(2).mT, "x_prenorm": -m.flatten(2).mT},
        lambda m: SimpleNamespace(last_hidden_state=m, hidden_states=[-m]),
        lambda m: namedtuple("Output", "last_hidden_state other")(m, -m),
    ],
)
def test_the_map_is_found_in_what_a_network_returns(pack):
    net = Net(48).eval()
    assert_encodes_as(lambda images: pack(net(images)), net(IMAGES))


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (0, 2, 3, 1)])
def test_a_cube_of_a_map_is_read_the_right_way(order):
    net = Net(14).eval()
    assert_encodes_as(lambda x: net(x).permute(order), net(IMAGES[..., :112]), FRAME[:, :112])


def test_the_choice_among_maps_is_said_once(caplog):
    encoder = crwalk.load_encoder(lambda x: [x[..., ::4, ::4], x[..., ::8, ::8]])
    for _ in range(2):
        encoder.encode(FRAME)
    assert caplog.text.count("returns 2 maps; took number 2, [3, 14, 21], at stride 8") == 1


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16, torch.float64])
def test_the_input_takes_the_type_of_the_weights(dtype):
    net = Net().eval()
    expected = net(IMAGES)
    assert_encodes_as(net.to(dtype), expected, tolerance=0.05)


class Strict(nn.Conv2d):
    patch_size = (14, 14)

    def forward(self, images):
        assert not images.shape[2] % 14 + images.shape[3] % 14
        return F.pad(super().forward(images).flatten(2).mT, (0, 0, 5, 0))


@pytest.mark.parametrize("name", ["patch_embed", "deeper"])
def test_a_patch_size_is_found_inside(name):
    patches, outer = Strict(3, 6, 14, 14), nn.Sequential()
    outer.add_module(name, patches)
    frame = texture(100, 150)
    assert_encodes_as(outer, crwalk.load_encoder(patches).encode(frame)[None], frame)


def test_the_callers_model_keeps_the_mode_of_each_layer(generated, tmp_path):
    net = Net()
    net.layers[0].eval()
    before = [module.training for module in net.modules()]
    crwalk.evaluate("davis", generated / "davis", net.features, tmp_path)
    assert [module.training for module in net.modules()] == before == [True, True, False, True]
    assert net.layers[1].num_batches_tracked == 0


ORDER = torch.randperm(14 * 21, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda m: m.flatten(2).mT[:, torch.randperm(14 * 21)], "shuffled or random"),
        (lambda m: m.flatten(2).mT[:, torch.randperm(14 * 21)[:74]], "shuffled or random"),
        (F.dropout, "another output each time"),
        (lambda m: m.flatten(2).mT[:, ORDER], "does not change where the image does"),
        (lambda m: m.mT.flatten(2).mT, "does not change where the image does"),
        (lambda m: m.flip(3), "does not change where the image does"),
        (lambda m: m.mean(dim=(2, 3), keepdim=True), "pooled to one cell"),
        (lambda m: m.mean(dim=(2, 3))[:, None, None], "pooled to one cell"),
    ],
)
def test_an_output_that_is_no_feature_map_is_refused(spoil, cause):
    net = Net().eval()
    with pytest.raises(crwalk.InputError, match=cause):
        crwalk.load_encoder(lambda images: spoil(net(images))).encode(FRAME)


def test_a_pooled_output_beside_a_map_is_passed_over():
    net = Net().eval()
    assert_encodes_as(lambda x: [m := net(x), m.mean(dim=(2, 3), keepdim=True)], net(IMAGES))


def saved(folder, kind, **config):
    import transformers

    torch.manual_seed(0)
    model = transformers.AutoModel.from_config(transformers.AutoConfig.for_model(kind, **config))
    model.save_pretrained(folder)
    settings = {"image_mean": MEAN, "image_std": STD}
    (folder / "preprocessor_config.json").write_text(json.dumps(settings))
    return model.eval()


VIT = {"hidden_size": 16, "num_hidden_layers": 1, "num_attention_heads": 2, "image_size": 56}


@pytest.mark.parametrize(
    ("kind", "patch", "options"),
    [("vit", 8, {"interpolate_pos_encoding": True}), ("dinov2_with_registers", 14, {})],
)
def test_a_hugging_face_vit(tmp_path, kind, patch, options):
    model = saved(tmp_path, kind, patch_size=patch, **VIT)
    assert_encodes_as(f"hf:{tmp_path}", grid(model(NORMALISED, **options)[0], patch))
    assert crwalk.load_encoder(f"hf:{tmp_path}").patch == patch


def test_a_masked_autoencoder_sees_every_patch_in_order(tmp_path):
    model = saved(tmp_path, "vit_mae", patch_size=8, **VIT)
    model.config.mask_ratio = 0.0
    shuffled = model(NORMALISED, interpolate_pos_encoding=True)
    assert_encodes_as(f"hf:{tmp_path}", grid(shuffled[0][:, 1 + shuffled.ids_restore[0]], 8))


def test_a_hugging_face_resnet_of_another_shape_gives_its_third_stage_at_stride_8(tmp_path):
    sizes = {"embedding_size": 4, "hidden_sizes": [4, 8, 12], "depths": [1, 1, 1]}
    model = saved(tmp_path, "resnet", layer_type="basic", **sizes)
    third = model.encoder.stages[2].layers[0]
    third.shortcut.convolution.stride = third.layer[0].convolution.stride = (1, 1)
    res3 = model(NORMALISED, output_hidden_states=True).hidden_states[3]
    assert res3.shape == (1, 12, 14, 21)
    assert_encodes_as(f"hf:{tmp_path}", res3)


def with_uneven_norms(folder, model, processor):
    """A new model's norms do nothing, and would hide that one was left out."""
    torch.manual_seed(0)
    for name, parameter in model.named_parameters():
        if "norm" in name:
            parameter.data.uniform_(0.3, 1.7)
    model.save_pretrained(folder)
    processor.save_pretrained(folder)
    unresized = {"do_resize": False, "do_center_crop": False, "return_tensors": "pt"}
    return model.eval(), lambda: processor(FRAME, **unresized).pixel_values


@pytest.mark.parametrize("family", ["clip", "beit", "beit for pretraining"])
def test_tokens_go_through_a_norm_that_the_model_applies_only_later(tmp_path, family):
    import transformers as hf

    sizes = VIT | {"patch_size": 8, "intermediate_size": 16}
    build, processor, norm = {
        "clip": (hf.CLIPVisionModel, hf.CLIPImageProcessorPil, "post_layernorm"),
        "beit": (hf.BeitModel, hf.BeitImageProcessorPil, "pooler.layernorm"),
        "beit for pretraining": (
            hf.BeitForMaskedImageModeling,
            hf.BeitImageProcessorPil,
            "layernorm",
        ),
    }[family]
    model, pixels = with_uneven_norms(tmp_path, build(build.config_class(**sizes)), processor())
    tokens = model.base_model(pixels(), interpolate_pos_encoding=True).last_hidden_state
    assert_encodes_as(f"hf:{tmp_path}", grid(model.get_submodule(norm)(tokens), 8), tolerance=1e-4)


@pytest.mark.parametrize("name", ["EfficientNet", "MobileViT"])
def test_a_model_gets_what_its_own_processor_gives(tmp_path, name):
    """EfficientNet's divides by the deviation twice, and MobileViT's gives BGR."""
    import transformers as hf

    config = hf.ResNetConfig(
        embedding_size=4, hidden_sizes=[4, 8], depths=[1, 1], layer_type="basic"
    )
    processor = getattr(hf, f"{name}ImageProcessorPil")()
    model, pixels = with_uneven_norms(tmp_path, hf.ResNetModel(config), processor)
    assert_encodes_as(f"hf:{tmp_path}", model(pixels()).last_hidden_state, tolerance=1e-4)


def test_a_hybrid_of_convolutions_and_attention_gives_its_map_at_stride_8(tmp_path):
    saved(
        tmp_path,
        "mobilevit",
        hidden_sizes=[8] * 3,
        neck_hidden_sizes=[8] * 7,
        num_attention_heads=2,
    )
    assert crwalk.load_encoder(f"hf:{tmp_path}").encode(texture(128, 192)).shape == (8, 16, 24)


def test_a_model_that_takes_flat_patches(tmp_path):
    model = saved(tmp_path, "siglip2_vision_model", patch_size=8, num_patches=49, **VIT)
    patches = NORMALISED.view(1, 3, 14, 8, 21, 8).permute(0, 2, 4, 3, 5, 1).reshape(1, 14 * 21, -1)
    tokens = model(patches, torch.ones(1, 14 * 21), torch.tensor([[14, 21]])).last_hidden_state
    assert_encodes_as(f"hf:{tmp_path}", grid(tokens, 8), tolerance=1e-4)


def test_a_model_of_one_size_gets_resized_frames(tmp_path, caplog):
    model = saved(tmp_path, "hiera", embed_dim=8, depths=[1] * 4, num_heads=[1] * 4)
    square = F.interpolate(NORMALISED, (224, 224), mode="bilinear")
    stride_8 = model(square, output_hidden_states=True).reshaped_hidden_states[2]
    assert_encodes_as(f"hf:{tmp_path}", stride_8.movedim(-1, 1), tolerance=1e-4)
    assert "takes only 224x224 pixels" in caplog.text


def test_a_folder_with_code_or_too_few_weights_is_refused(tmp_path):
    saved(tmp_path, "vit", patch_size=8, **VIT)
    config = json.loads((tmp_path / "config.json").read_text())
    (tmp_path / "config.json").write_text(json.dumps(config | {"num_hidden_layers": 2}))
    with pytest.raises(crwalk.InputError, match="lack the key"):
        crwalk.load_encoder(f"hf:{tmp_path}")

    (tmp_path / "own.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    code = {"model_type": "own", "auto_map": {"AutoConfig": "own.A", "AutoModel": "own.B"}}
    (tmp_path / "config.json").write_text(json.dumps(code))
    with pytest.raises(crwalk.InputError, match="custom code"):
        crwalk.load_encoder(f"hf:{tmp_path}")
    assert not (tmp_path / "ran").exists()
    with pytest.raises(crwalk.InputError, match="not a folder"):
        crwalk.load_encoder(f"hf:{tmp_path}/absent")


def test_a_final_norm_that_only_the_classifier_has(tmp_path):
    import transformers as hf

    config = hf.Data2VecVisionConfig(**VIT, patch_size=8, intermediate_size=16)
    classifier = hf.Data2VecVisionForImageClassification(config)
    model, pixels = with_uneven_norms(tmp_path, classifier, hf.BeitImageProcessorPil())
    tokens = model.base_model(pixels(), interpolate_pos_encoding=True).last_hidden_state
    expected = grid(model.base_model.pooler.layernorm(tokens), 8)
    assert_encodes_as(f"hf:{tmp_path}", expected, tolerance=1e-4)


@pytest.mark.parametrize("absolute", [False, True])
def test_a_swin_gives_its_own_features_at_a_size_that_it_cannot_take(tmp_path, absolute):
    sizes = {"embed_dim": 8, "depths": [2] * 4, "num_heads": [1] * 4}
    model = saved(tmp_path, "swin", use_absolute_embeddings=absolute, **sizes)
    square = F.interpolate(NORMALISED, (224, 224), mode="bilinear")
    stride_8 = model(square, output_hidden_states=True).reshaped_hidden_states[1]
    assert_encodes_as(f"hf:{tmp_path}", stride_8, tolerance=1e-4)


def test_a_swin_with_absolute_positions_interpolates_them(tmp_path):
    sizes = {"embed_dim": 8, "depths": [2] * 4, "num_heads": [1] * 4, "window_size": 2}
    model = saved(tmp_path, "swin", use_absolute_embeddings=True, **sizes)
    torch.nn.init.normal_(model.embeddings.position_embeddings)
    model.save_pretrained(tmp_path)
    output = model(NORMALISED, output_hidden_states=True, interpolate_pos_encoding=True)
    assert_encodes_as(f"hf:{tmp_path}", output.reshaped_hidden_states[1], tolerance=1e-4)


def test_a_hubs_resnet_gives_the_papers_stage(tmp_path):
    sizes = {"hidden_sizes": [64, 128, 256, 512], "depths": [2] * 4, "layer_type": "basic"}
    saved(tmp_path, "resnet", **sizes)
    assert crwalk.load_encoder(f"hf:{tmp_path}").encode(FRAME).shape == (256, 14, 21)
    assert crwalk.load_encoder(f"hf:{tmp_path}#res3").encode(FRAME).shape == (256, 14, 21)
    saved(tmp_path, "resnet", **sizes, hidden_act="gelu")
    assert crwalk.load_encoder(f"hf:{tmp_path}").encode(FRAME).shape == (256, 14, 21)
    with pytest.raises(crwalk.InputError, match="no plain ResNet"):
        crwalk.load_encoder(f"hf:{tmp_path}#res3")


def test_timm_by_its_documented_interface(monkeypatch):
    """timm itself needs torchvision, which does not import beside the pinned CPU torch."""
    patches, net = nn.Conv2d(3, 6, 14, 14), Net().eval()

    def create_model(name, pretrained, features_only=False, num_classes=1000, **more):
        model = nn.Module()
        model.pretrained_cfg = {"mean": MEAN, "std": STD}
        if name == "vit":
            model.feature_info = [{"reduction": 14}] * 2
            model.forward_intermediates = lambda images, **_: [patches(images)]
        elif more:
            raise TypeError(f"unexpected keyword arguments {more}")
        elif features_only:
            model.forward = lambda images: [images, net(images), images[..., ::16, ::16]]
        return model

    monkeypatch.setitem(sys.modules, "timm", SimpleNamespace(create_model=create_model))
    assert_encodes_as("timm:vit", patches(NORMALISED))
    assert_encodes_as("timm:resnet.a1", net(NORMALISED))


@pytest.mark.parametrize(
    "name",
    [
        "vit_tiny_patch16_224",
        "vit_tiny_r_s16_p8_224",
        "beit_base_patch16_224",
        "cait_xxs24_224",
        "xcit_nano_12_p16_224",
        "vit_relpos_small_patch16_224",
        "naflexvit_base_patch16_gap",
    ],
)
def test_timms_own_vits_give_their_tokens_after_the_final_norm(monkeypatch, name):
    timm = pytest.importorskip("timm", reason="torchvision does not import beside the pinned torch")
    create = timm.create_model

    def untrained(name, pretrained, **options):
        """Its final norm lifts every channel, so it cannot be left out unseen."""
        model = create(name, **options)
        final = [m for key in ("norm", "fc_norm") if hasattr(m := getattr(model, key, 0), "bias")]
        final[-1].bias.data.fill_(3)
        return model

    monkeypatch.setattr(timm, "create_model", untrained)
    assert crwalk.load_encoder(f"timm:{name}").encode(FRAME).mean(dim=0).min() > 0.02


def test_a_missing_library_gets_its_command_and_a_module_of_that_name_wins(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "transformers", None)
    with pytest.raises(crwalk.InputError, match="pip install transformers"):
        crwalk.load_encoder("hf:build")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hf.py").write_text("def build(): return lambda images: images[..., ::8, ::8]")
    assert_encodes_as("hf:build", IMAGES[..., ::8, ::8])
