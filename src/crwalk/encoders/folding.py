"""A copy of the ResNet for inference, with BatchNorm folded into the convolutions."""

import copy
from itertools import pairwise

import torch
from torch import nn
from torch.nn.utils import fuse_conv_bn_eval

from crwalk.encoders.node_encoder import EVAL_STAGES, NodeEncoder


@torch.no_grad()
def fastest_copy(encoder: NodeEncoder, device: torch.device) -> NodeEncoder:
    """It has only the stages that `feature_map` runs."""
    unused = [
        getattr(encoder.resnet, f"layer{n + 1}") for n in range(EVAL_STAGES, encoder.resnet.stages)
    ]
    folded = copy.deepcopy(encoder, {id(layer): nn.Sequential() for layer in unused})
    for module in list(folded.modules()):
        for (name, first), (following, second) in pairwise(list(module.named_children())):
            if isinstance(first, nn.Conv2d) and isinstance(second, nn.BatchNorm2d):
                setattr(module, name, fuse_conv_bn_eval(first, second))
                setattr(module, following, nn.Identity())
    if device.type == "cpu" and encoder.config.network.padding != "none":
        from crwalk.encoders.fused_inference import fuse_blocks  # loads numba

        fuse_blocks(folded.resnet)
    return folded
