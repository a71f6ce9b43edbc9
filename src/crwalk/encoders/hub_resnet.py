"""A hub's ResNet as crwalk's own, which gives res3 at stride 8, as in the paper."""

import re
from pathlib import Path
from typing import Any

import torch
from torch import nn

from crwalk.encoders.checkpoints import load_resnet
from crwalk.encoders.hub_model import HubModel
from crwalk.encoders.node_encoder import NodeEncoder
from crwalk.runtime.errors import InputError

CHOICE = "res3"  # after a # in the model's name, it refuses any other network
# From the names of transformers to those of torchvision, which timm has already.
NAMES: dict[str, Any] = {
    r"embedder\.embedder\.convolution": "conv1",
    r"embedder\.embedder\.normalization": "bn1",
    r"encoder\.stages\.(\d)\.layers": lambda found: f"layer{int(found[1]) + 1}",
    r"layer\.(\d)\.convolution": lambda found: f"conv{int(found[1]) + 1}",
    r"layer\.(\d)\.normalization": lambda found: f"bn{int(found[1]) + 1}",
    r"shortcut\.convolution": "downsample.0",
    r"shortcut\.normalization": "downsample.1",
}


@torch.no_grad()
def as_resnet(model: HubModel, reference: str) -> NodeEncoder | None:
    """None for any other network than a plain ResNet-18 or ResNet-50."""
    state = {_renamed(key): tensor for key, tensor in model.model.state_dict().items()}
    try:
        plain = load_resnet(state, Path(reference))
    except InputError:
        return None
    mean, std = (values.flatten().tolist() for values in (model.mean, model.std))
    encoder = NodeEncoder(plain.config.replace(mean=mean, std=std)).eval()
    encoder.load_state_dict(plain.state_dict())

    # Equal keys do not prove an equal network, but equal features at stride 8 do.
    image = torch.rand(1, 3, 64, 64, generator=torch.Generator().manual_seed(0))
    ours = encoder.resnet(encoder.normalise(image), stages=2)
    theirs = (maps for maps in model(image) if maps.shape == ours.shape)
    return encoder if any((maps - ours).norm() < 1e-3 * ours.norm() for maps in theirs) else None


def remove_third_stride(model: HubModel) -> None:
    """For a ResNet of another depth or kind, whose res3 is then its last map at stride 8."""
    modules = dict(model.model.named_modules())
    is_hugging_faces = type(model.model).__name__ == "ResNetModel"
    if (stage := modules.get("encoder.stages.2" if is_hugging_faces else "layer3")) is None:
        return
    strided = [m for m in stage.modules() if getattr(m, "stride", 1) in (2, (2, 2))]
    leaves = [m for m in strided if not any(m.children())]
    if all(isinstance(module, nn.Conv2d) for module in leaves):  # a pooling would lose a row
        for module in leaves:
            module.stride = (1, 1)


def _renamed(key: str) -> str:
    for pattern, name in NAMES.items():
        key = re.sub(pattern, name, key)
    return key
