import numpy as np
import pytest
import torch
from torch.nn import functional as F

from crwalk.data.clips import random_boxes, randomise
from crwalk.encoders.encoder import untrained
from crwalk.encoders.node_encoder import EncoderConfig, NodeEncoder
from crwalk.encoders.resnet import ResNet
from crwalk.settings.training import Network, Train
from crwalk.walk.patches import jittered_patches
from support.videos import texture


@pytest.mark.parametrize(
    ("depth", "parameters", "keys", "channels"),
    [(18, 11_176_512, 120, 256), (50, 23_508_032, 318, 1024)],
)
def test_resnets_have_the_standard_size_and_stride_8(depth, parameters, keys, channels):
    """The counts are those of torchvision's networks without their classifier."""
    with torch.device("meta"):
        encoder = NodeEncoder(EncoderConfig(network=Network(depth=depth)))
        assert encoder(torch.empty(1, 3, 480, 854)).shape == (1, channels, 60, 107)
        assert encoder.resnet(torch.empty(1, 3, 64, 64)).shape == (1, 2 * channels, 8, 8)
    assert sum(p.numel() for p in encoder.resnet.parameters()) == parameters
    assert len(encoder.resnet.state_dict()) == keys
    assert "layer3.0.downsample.1.running_var" in encoder.resnet.state_dict()


@pytest.mark.parametrize("small_field", [False, True])
def test_reach_is_the_measured_receptive_field(small_field):
    resnet = ResNet(Network(depth=10, width=4, small_field=small_field)).eval()
    resnet.maxpool = torch.nn.Sequential(resnet.maxpool)  # still counted by reach()
    reach = resnet.reach()
    resnet.maxpool = torch.nn.AvgPool2d(3, 2, 1)  # passes a gradient to its whole window
    for parameter in resnet.parameters():
        torch.nn.init.constant_(parameter, 0.1)
    image = torch.ones(1, 3, 256, 256, requires_grad=True)
    resnet(image)[0, 0, 16, 16].backward()
    seen = image.grad[0, 0, 128].nonzero()
    assert (128 - seen.min(), seen.max() - 128) == (reach, reach)


def test_without_padding_a_centred_network_computes_the_inside_of_its_padded_map():
    network = Network(depth=10, width=4, stages=3, centred=True)
    padded, unpadded = ResNet(network).eval(), ResNet(network.replace(padding="none")).eval()
    unpadded.load_state_dict(padded.state_dict())
    images = torch.rand(1, 3, 192, 192)
    # Without padding the first cell lies 37 pixels further in, and 3 more make that 5 cells.
    inside = unpadded(images[..., 3:-5, 3:-5])
    side = inside.shape[-1]
    torch.testing.assert_close(inside, padded(images)[..., 5 : 5 + side, 5 : 5 + side])


def test_without_jitter_patches_are_the_papers_grid():
    images, whole = torch.rand(2, 3, 256, 256), torch.tensor([0.0, 0, 1, 1])
    patches = jittered_patches(images, whole.expand(2, 4), whole.expand(2, 49, 4), Train())
    expected = F.unfold(images, 64, stride=32).mT.reshape(98, 3, 64, 64)
    torch.testing.assert_close(patches, expected, rtol=0, atol=1e-4)


def test_frame_crop_and_jitter_take_the_right_pixels():
    y, x = torch.meshgrid(torch.arange(256.0), torch.arange(256.0), indexing="ij")
    frame, jitter = torch.tensor([[0.5, 0.25, 0.5, 0.5]]), torch.tensor([0.5, 0, 0.5, 0.25])
    patch = jittered_patches(torch.stack([x, y, x])[None], frame, jitter.expand(1, 49, 4), Train())[
        1
    ]
    # Patch 1 covers x 144 to 176 and y 64 to 96. Pixel centres lie half a pixel in.
    assert patch[0].mean().item() == pytest.approx(168 - 0.5, abs=1e-3)
    assert patch[1].mean().item() == pytest.approx(68 - 0.5, abs=1e-3)


def test_boxes_keep_to_their_area_ratio_and_frame():
    left, top, w, h = random_boxes(np.random.default_rng(0), (5000,), (0.7, 0.9), (0.7, 1.3)).T
    np.testing.assert_allclose([(w * h).min(), (w * h).max()], [0.7, 0.9], atol=2e-3)
    assert 0.7 - 1e-6 <= (w / h).min() < 0.75
    assert 1.25 < (w / h).max() <= 1.3 + 1e-6
    assert min(left.min(), top.min()) >= 0
    assert max((left + w).max(), (top + h).max()) <= 1 + 1e-6


def test_edges_are_dropped_independently_out_and_back():
    dropped = randomise(
        np.zeros((10, 8, 8, 3), np.uint8), Train(), np.random.default_rng(0)
    ).dropped
    out, back = dropped.float()
    assert (out.mean(), back.mean()) == pytest.approx((0.1, 0.1), abs=0.01)
    assert (out * back.mT).mean() == pytest.approx(0.01, abs=0.004)


@pytest.mark.parametrize(
    "network",
    [
        {},
        {"padding": "zeros", "centred": True, "surround": 1},
        {"depth": 50},
        {"small_field": True},
    ],
    ids=["paper", "centred", "bottleneck", "small field"],
)
def test_the_folded_encoder_gives_the_networks_features(network, monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    encoder = untrained(EncoderConfig(network=Network(width=32, **network)), 0, "cpu")
    frame = texture(107, 170)
    for seed in range(2):  # the second time, the weights have changed in place
        torch.manual_seed(seed)
        for name, tensor in encoder.network.state_dict().items():
            if name.endswith(("running_mean", "running_var", "bias")):
                tensor.uniform_(0.5, 1) if "var" in name else tensor.normal_(std=0.1)
        with torch.no_grad():
            expected = F.normalize(encoder.network(encoder.images(frame))[0], dim=0)
        torch.testing.assert_close(encoder.encode(frame), expected, rtol=0, atol=1e-5)
