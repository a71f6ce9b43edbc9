"""Checkpoints in other people's layouts, with random values."""

import argparse
import re

import torch

from crwalk.encoders.resnet import ResNet
from crwalk.settings.training import Network


def backbone(depth, padding="zeros"):
    torch.manual_seed(depth)
    resnet = ResNet(Network(depth=depth, padding=padding)).eval()
    for name, tensor in resnet.state_dict().items():
        if name.endswith(("running_mean", "bias")):
            tensor.normal_(std=0.1)
    return resnet


def in_layout(layout, resnet):
    state = dict(resnet.state_dict())

    def prefixed(prefix):
        return {prefix + key: value for key, value in state.items()}

    if layout == "torchvision":
        old = {key: value for key, value in state.items() if "num_batches" not in key}
        return old | {"fc.weight": torch.zeros(10, 512)}
    if layout == "moco":
        other = {key: torch.zeros_like(v) for key, v in prefixed("module.encoder_k.").items()}
        return {"epoch": 800, "state_dict": other | prefixed("module.encoder_q.")}
    if layout == "vince":
        return prefixed("feature_extractor.module.model.")
    if layout == "uvc":
        return {"state_dict": prefixed("module.gray_encoder.")}
    if layout == "timecycle":
        state = {
            k: v[:, :, None] if v.ndim == 4 else v for k, v in state.items() if "layer4" not in k
        }
        return {"state_dict": prefixed("module.encoderVideo.")}
    if layout == "authors, wrapped":
        state = {re.sub(r"(conv\d)\.weight", r"\1.1.weight", key): v for key, v in state.items()}
    model = prefixed("encoder.model.") | {"selfsim_fc.0.weight": torch.zeros(128, 512)}
    return {"model": model, "args": argparse.Namespace(lr=1e-4)}
